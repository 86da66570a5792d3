# SPDX-License-Identifier: GPL-3.0-or-later
"""The synchronizer's corrections, each of which a user may switch off."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields

from .._support import checks


@dataclass(frozen=True)
class Corrections:
    """Says which impairments the synchronizer removes from the frames that it puts out."""

    dc: bool = True  # the receiver's DC offset
    iq: bool = True  # the receiver's IQ imbalance
    carriers: bool = True  # other users' carriers within the band
    leak: bool = True  # the sender's LO leakage
    bursts: bool = True  # impulsive interference
    clock: bool = True  # the offset of the sample clock
    lag: bool = True  # antennas whose streams are out of step

    @staticmethod
    def without(disable: str | Iterable[str]) -> Corrections:
        """Return all corrections but those named, in a list or in a text with commas.

        It raises ValueError for a name that is none of the fields.
        """
        known = [field.name for field in fields(Corrections)]
        if isinstance(disable, str):
            disable = disable.replace(",", " ").split()
        if not isinstance(disable, Iterable):
            raise ValueError(
                f"disable={disable!r} is no list of corrections: use names from {known}"
            )
        return Corrections(**{checks.choice("disable", name, known): False for name in disable})
