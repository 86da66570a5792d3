# SPDX-License-Identifier: GPL-3.0-or-later
"""Random channels with a power-delay profile and Jakes Doppler."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._support import checks
from .._waveform.frame import Frame
from .channel import Paths
from .profile_csv import read_profile
from .profiles import PROFILES, SCALABLE, Profile

_LIGHT_KMH = 299_792_458 * 3.6
_NOMINAL_SPREAD_NS = 100.0
_LEAST_LIKELY_SPREAD_NS = 1.0  # 30 cm of path; less has probably been typed in seconds or in us
# Half of Jakes's Dopplers are below cos(pi / 4) of the largest. With fewer bins than this,
# they are below half a bin, and round to zero.
_FEWEST_BINS = 0.5 / math.cos(math.pi / 4)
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
            carrier_hz=checks.hertz("carrier_hz", self.carrier_hz, checks.LOW_CARRIER_HZ),
            _table=table,
            _amplitudes=np.sqrt(powers / powers.sum()),
        )
        if 0 < (self.delay_spread_ns or max(table.delays_ns)) < _LEAST_LIKELY_SPREAD_NS:
            checks.caution(
                f"delays are in nanoseconds, and a delay spread of {self._spread_ns:.3g} ns is "
                "next to none: for 0.3 us, write 300"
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
        """carrier_hz times the speed, over that of light."""
        return self.carrier_hz * self.speed_kmh / _LIGHT_KMH

    def min_guard(self, frame: Frame) -> int:
        """The shortest guard, in samples, that holds this channel at the frame's sample rate."""
        return self._draw(frame, np.random.default_rng(0)).min_guard(frame)

    def draw(self, frame: Frame, rng: np.random.Generator) -> Paths:
        """One frame's channel. It warns if rounding takes most of the Doppler or delay spread."""
        self._check_rounding(checks.instance("frame", frame, Frame))
        return self._draw(frame, rng)

    def _draw(self, frame: Frame, rng: np.random.Generator) -> Paths:
        checks.instance("frame", frame, Frame)
        count = len(self._amplitudes)
        gains = rng.standard_normal(2 * count).view(complex) * 0.5**0.5
        dopplers = np.cos(np.pi * rng.random(count))
        if self._table.line_of_sight:
            gains[0], dopplers[0] = gains[0] / abs(gains[0]), LINE_OF_SIGHT_DOPPLER
        dopplers *= self._doppler_bins(frame)
        if not self.fractional_doppler:
            dopplers = np.rint(dopplers)
        return Paths(gains * self._amplitudes, self._delays(frame.sample_rate), dopplers)

    def _draw_antennas(
        self, frame: Frame, rng: np.random.Generator, mixtures: NDArray[np.float64]
    ) -> list[Paths]:
        """Neighbouring antennas see the same paths, with gains of their own."""
        first = self._draw(frame, rng)
        others = [self._draw(frame, rng).gains for _ in mixtures[1:]]
        gains = mixtures[1:] @ np.array([first.gains, *others])
        if self._table.line_of_sight:
            gains[:, 0] *= self._amplitudes[0] / abs(gains[:, 0])
        return [first, *(Paths(own, first.delays, first.dopplers) for own in gains)]

    def _doppler_bins(self, frame: Frame) -> float:
        return self.max_doppler_hz * frame.N / frame.subcarrier_spacing

    def _spread(self, delays: NDArray[np.float64]) -> float:
        """The RMS delay spread: the root of the sum of p (delay - mean delay)^2 over the paths."""
        powers, delays = self._amplitudes**2, delays - delays[0]
        return math.sqrt(powers @ (delays - powers @ delays) ** 2)

    @property
    def _spread_ns(self) -> float:
        return self._spread(np.array(self._table.delays_ns))

    def _check_rounding(self, frame: Frame) -> None:
        bins = self._doppler_bins(frame)
        if not self.fractional_doppler and 0 < bins < _FEWEST_BINS:
            checks.caution(
                f"{self} has Dopplers of {bins:.2g} bins at most, so rounding makes "
                f"{'all' if bins <= 0.5 else 'most'} of them zero, as if nothing moved: set "
                "fractional_doppler=True (--fractional-doppler), or use a larger N"
            )
        self._check_delay_rounding(frame.sample_rate)

    def _check_delay_rounding(self, sample_rate: float) -> None:
        true_ns = self._spread_ns
        kept_ns = 1e9 * self._spread(self._delays(sample_rate)) / sample_rate
        if not self.fractional_delay and kept_ns < true_ns / 2:
            checks.caution(
                f"rounding to whole samples at {sample_rate / 1e6:g} MS/s leaves {kept_ns:.3g} ns "
                f"of this channel's delay spread of {true_ns:.3g} ns: set fractional_delay=True "
                "(--fractional-delay), or use a higher sample rate"
            )

    def _delays(self, sample_rate: float) -> NDArray[np.float64]:
        delays = np.array(self._table.delays_ns) * (1e-9 * sample_rate)
        return delays + _native.DELAY_FILTER_LEAD if self.fractional_delay else np.rint(delays)


def _names_a_file(profile: object) -> bool:
    if not isinstance(profile, str) or profile.lower() in PROFILES:
        return False
    return "." in profile or os.path.exists(profile)
