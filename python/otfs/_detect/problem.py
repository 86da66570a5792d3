# SPDX-License-Identifier: GPL-3.0-or-later
"""What every detector is given, and what it returns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._dsp.channel import Channel, mean_power, pass_symbols
from .._dsp.checks import Samples
from .._dsp.constellation import Constellation, Variance, constellation
from .._dsp.frame import Frame

Estimate = tuple[Samples, Variance]

TINY = 1e-30  # added to a divisor that is zero only where there is no channel


@dataclass(frozen=True)
class Problem:
    frame: Frame
    received: Samples  # with the pilot's echo
    channel: Channel
    noise_var: float
    modulation: str
    # Only decisions will be taken, so the variance may be left out, and so may a scale factor
    # that cannot change them.
    hard: bool = False
    # What a receiver that has read a header knows already: the LMMSE estimate, and the places
    # and values of some symbols.
    linear: Estimate | None = None
    known: tuple[NDArray[np.intp], Samples] | None = None

    @cached_property
    def without_pilot(self) -> Samples:
        """r - H p."""
        if self.frame.pilot is None:
            return self.received
        silence = np.zeros(self.frame.num_symbols, np.complex64)
        return self.received - pass_symbols(self.frame, silence, self.channel)

    def through(self, symbols: Samples, pilot: bool = True) -> Samples:
        """What would be received of these symbols with no noise."""
        return pass_symbols(self.frame, symbols, self.channel, pilot)

    def posterior(
        self, symbols: Samples, variance: Variance
    ) -> tuple[Samples, NDArray[np.float32]]:
        """The mean and the variance of each symbol that was sent."""
        mean, spread = self.points.posterior(symbols, variance)
        if self.known is not None:
            places, values = self.known
            mean[places], spread[places] = values, 0
        return mean, spread

    @property
    def points(self) -> Constellation:
        return constellation(self.modulation)

    @property
    def signs_suffice(self) -> bool:
        return self.hard and len(self.points.levels) == 2

    @property
    def floored_noise_var(self) -> float:
        return max(self.noise_var, _native.NOISE_FLOOR * mean_power(self.channel), 1e-200)
