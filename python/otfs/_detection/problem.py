# SPDX-License-Identifier: GPL-3.0-or-later
"""What every detector is given, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._channel.antennas import Antenna
from .._channel.channel import Channel, pass_symbols
from .._support.checks import Samples
from .._waveform.constellation import Constellation, Variance, constellation
from .._waveform.frame import Frame

Estimate = tuple[Samples, Variance]
# The mean and the variance of each symbol that was sent.
Belief = tuple[Samples, NDArray[np.float32]]

TINY = 1e-30  # added to a divisor that is zero only where there is no channel


@dataclass(frozen=True)
class Problem:
    frame: Frame
    antennas: Sequence[Antenna]
    modulation: str
    # Only decisions will be taken, so the variance may be left out, and so may a scale factor
    # that cannot change them.
    hard: bool = False
    # What a receiver that has read a header knows already: the LMMSE estimate, and the places
    # and values of some symbols.
    linear: Estimate | None = None
    known: tuple[NDArray[np.intp], Samples] | None = None
    rough: bool = False  # whether the solve may lose 0.1 dB, for OTFS with a pilot

    def beyond(self, symbols: Samples, variance: float) -> "Problem":
        """That of what these symbols lack, which has this variance, as if it had unit variance."""
        rest = [
            Antenna(
                a.received - pass_symbols(self.frame, symbols, a.channel, pilot=False),
                a.channel,
                a.floored_noise_var / variance,
            )
            for a in self.antennas
        ]
        return replace(self, antennas=rest, linear=None)

    @property
    def points(self) -> Constellation:
        return constellation(self.modulation)

    @property
    def signs_suffice(self) -> bool:
        return self.hard and len(self.points.levels) == 2

    def posterior(self, symbols: Samples, variance: Variance) -> Belief:
        return self.with_known(*self.points.posterior(symbols, variance))

    def with_known(self, mean: Samples, spread: NDArray[np.float32]) -> Belief:
        if self.known is not None:
            places, values = self.known
            mean[places], spread[places] = values, 0
        return mean, spread

    # The rest is for detectors that take one antenna at a time.

    @property
    def antenna(self) -> Antenna:
        (only,) = self.antennas
        return only

    @property
    def channel(self) -> Channel:
        return self.antenna.channel

    @property
    def noise_var(self) -> float:
        return self.antenna.noise_var

    @cached_property
    def without_pilot(self) -> Samples:
        """r - H p."""
        if self.frame.pilot is None:
            return self.antenna.received
        silence = np.zeros(self.frame.num_symbols, np.complex64)
        return self.antenna.received - pass_symbols(self.frame, silence, self.channel)

    def through(self, symbols: Samples, pilot: bool = True) -> Samples:
        """What would be received of these symbols with no noise."""
        return pass_symbols(self.frame, symbols, self.channel, pilot)
