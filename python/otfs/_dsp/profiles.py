# SPDX-License-Identifier: GPL-3.0-or-later
"""Power-delay profiles."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Profile:
    delays_ns: tuple[float, ...]
    powers_db: tuple[float, ...]


# EPA, EVA and ETU are from 3GPP TS 36.104, annex B.2; Vehicular B from ITU-R M.1225.
PROFILES = {
    "epa": Profile((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": Profile(
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": Profile(
        (0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)
    ),
    "vehb": Profile((0, 300, 8900, 12900, 17100, 20000), (-2.5, 0, -12.8, -10, -25.2, -16)),
}
