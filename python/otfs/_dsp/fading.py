# SPDX-License-Identifier: GPL-3.0-or-later
"""Random channels with a power-delay profile and Jakes Doppler."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import checks
from .channel import Paths
from .frame import Frame
from .profiles import PROFILES

_LIGHT_KMH = 299_792_458 * 3.6


@dataclass(frozen=True)
class Fading:
    """Rayleigh paths of unit mean power, each with Doppler max_doppler_hz * cos(uniform angle).

    Args:
        profile: "epa", "eva", "etu" or "vehb".
        speed_kmh: of the moving end.
        carrier_hz: the carrier frequency.
        fractional_doppler: do not round Dopplers to whole bins.
    """

    profile: str = "eva"
    speed_kmh: float = 500.0
    carrier_hz: float = 4e9
    fractional_doppler: bool = False

    def __post_init__(self) -> None:
        self.__dict__.update(
            profile=checks.choice("profile", self.profile, PROFILES),
            speed_kmh=checks.real("speed_kmh", self.speed_kmh, 0, 1e6),
            carrier_hz=checks.positive("carrier_hz", self.carrier_hz),
        )

    def __str__(self) -> str:
        return f"{self.profile.upper()} at {self.speed_kmh:g} km/h"

    @property
    def max_doppler_hz(self) -> float:
        return self.carrier_hz * self.speed_kmh / _LIGHT_KMH

    def min_guard(self, frame: Frame) -> int:
        """The shortest guard, in samples, that holds this channel at the frame's sample rate."""
        return self.draw(frame, np.random.default_rng(0)).min_guard(frame)

    def draw(self, frame: Frame, rng: np.random.Generator) -> Paths:
        """One frame's channel."""
        checks.instance("frame", frame, Frame)
        powers = 10 ** (np.array(PROFILES[self.profile].powers_db) / 10)
        gains = rng.standard_normal(2 * len(powers)).view(complex)
        gains *= np.sqrt(powers / (2 * powers.sum()))
        bins = self.max_doppler_hz * frame.N / frame.subcarrier_spacing
        dopplers = bins * np.cos(rng.uniform(-np.pi, np.pi, len(powers)))
        if not self.fractional_doppler:
            dopplers = np.rint(dopplers)
        return Paths(gains, self._delays(frame.sample_rate), dopplers)

    def _delays(self, sample_rate: float) -> NDArray[np.float64]:
        return np.rint(np.array(PROFILES[self.profile].delays_ns) * 1e-9 * sample_rate)


def draw(channel: Paths | Fading, frame: Frame, rng: np.random.Generator) -> Paths:
    return channel.draw(frame, rng) if isinstance(channel, Fading) else channel
