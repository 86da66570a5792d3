# SPDX-License-Identifier: GPL-3.0-or-later
"""Random channels with a power-delay profile and Jakes Doppler."""

import os
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .. import _native
from . import checks
from .channel import Paths
from .frame import Frame
from .profile_csv import read_profile
from .profiles import PROFILES, SCALABLE, Profile

_LIGHT_KMH = 299_792_458 * 3.6
_NOMINAL_SPREAD_NS = 100.0
LINE_OF_SIGHT_DOPPLER = 0.7  # of the largest Doppler, as in TR 38.901


@dataclass(frozen=True)
class Fading:
    """Rayleigh paths of unit mean power, each with Doppler max_doppler_hz * cos(uniform angle).

    Args:
        profile: "epa", "eva", "etu", "vehb", "tdl-a" to "tdl-e", "tdl-a30", "tdl-b100" or
            "tdl-c300"; the path of a CSV file; or a Profile.
        speed_kmh: of the moving end.
        carrier_hz: the carrier frequency.
        fractional_doppler: do not round Dopplers to whole bins.
        fractional_delay: do not round delays to whole samples. Each then gains 4 samples, so
            that its interpolation filter is centred.
        delay_spread_ns: the RMS delay spread of "tdl-a" to "tdl-e"; 100 if not given.
    """

    profile: str | os.PathLike[str] | Profile = "eva"
    speed_kmh: float = 500.0
    carrier_hz: float = 4e9
    fractional_doppler: bool = False
    fractional_delay: bool = False
    delay_spread_ns: float | None = None
    _table: Profile = field(init=False, repr=False)
    _amplitudes: NDArray[np.float64] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        profile, table = self.profile, self.profile
        if isinstance(profile, os.PathLike) or _names_a_file(profile):
            table = read_profile(profile)  # type: ignore[arg-type]
        elif not isinstance(table, Profile):
            profile = checks.choice("profile", profile, [*PROFILES, "FILE.csv"])
            table = PROFILES[profile]
        if profile in SCALABLE:
            spread = _NOMINAL_SPREAD_NS if self.delay_spread_ns is None else self.delay_spread_ns
            table = table._stretched(checks.positive("delay_spread_ns", spread))
        elif self.delay_spread_ns is not None:
            raise ValueError(
                f"this profile's delays are fixed: drop delay_spread_ns={self.delay_spread_ns}, "
                f"or use one of {', '.join(SCALABLE)}"
            )
        powers = 10 ** (np.array(table.powers_db) / 10)
        self.__dict__.update(
            profile=profile,
            speed_kmh=checks.real("speed_kmh", self.speed_kmh, 0, 1e6),
            carrier_hz=checks.positive("carrier_hz", self.carrier_hz),
            _table=table,
            _amplitudes=np.sqrt(powers / powers.sum()),
        )

    def __str__(self) -> str:
        name = self._name.upper() if self._name in PROFILES else self._name
        return f"{name} at {self.speed_kmh:g} km/h"

    @property
    def _name(self) -> str:
        return (
            "own profile" if isinstance(self.profile, Profile) else os.path.basename(self.profile)
        )

    @property
    def max_doppler_hz(self) -> float:
        return self.carrier_hz * self.speed_kmh / _LIGHT_KMH

    def min_guard(self, frame: Frame) -> int:
        """The shortest guard, in samples, that holds this channel at the frame's sample rate."""
        return self.draw(frame, np.random.default_rng(0)).min_guard(frame)

    def draw(self, frame: Frame, rng: np.random.Generator) -> Paths:
        """One frame's channel."""
        checks.instance("frame", frame, Frame)
        count = len(self._amplitudes)
        gains = rng.standard_normal(2 * count).view(complex) * 0.5**0.5
        dopplers = np.cos(np.pi * rng.random(count))
        if self._table.line_of_sight:
            gains[0], dopplers[0] = gains[0] / abs(gains[0]), LINE_OF_SIGHT_DOPPLER
        dopplers *= self.max_doppler_hz * frame.N / frame.subcarrier_spacing
        if not self.fractional_doppler:
            dopplers = np.rint(dopplers)
        return Paths(gains * self._amplitudes, self._delays(frame.sample_rate), dopplers)

    def _delays(self, sample_rate: float) -> NDArray[np.float64]:
        delays = np.array(self._table.delays_ns) * (1e-9 * sample_rate)
        return delays + _native.DELAY_FILTER_LEAD if self.fractional_delay else np.rint(delays)


def _names_a_file(profile: object) -> bool:
    if not isinstance(profile, str) or profile.lower() in PROFILES:
        return False
    return "." in profile or os.path.exists(profile)


def draw(channel: Paths | Fading, frame: Frame, rng: np.random.Generator) -> Paths:
    return channel.draw(frame, rng) if isinstance(channel, Fading) else channel
