# SPDX-License-Identifier: GPL-3.0-or-later
"""What every detector is given, and what it returns.

Each antenna has received r = H (A d + p) + n, where d holds the data symbols, A is the waveform's
transform, p is the pilot, H is the channel and n is white noise. A detector estimates d.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._channel.antennas import Antenna
from .._channel.channel import Channel, pass_symbols
from .._support.checks import Samples
from .._waveform.constellation import Constellation, Variance, constellation
from .._waveform.frame import Frame

TINY = 1e-30  # added to a divisor that is zero only where there is no channel


class Estimate(NamedTuple):
    """A detector's result: symbols = d + error, where the error has zero mean."""

    symbols: Samples
    variance: Variance  # of the error: one for all symbols, or one each; NaN if not worked out


def effective_variance(variance: Variance) -> float:
    """Return the one variance v whose capacity, log(1 + 1 / v), is the mean of these variances'."""
    return float(1 / np.expm1(np.mean(np.log1p(1 / np.clip(variance, 1e-12, 1e12)))))


class Belief(NamedTuple):
    """The posterior mean and variance of each symbol that was sent."""

    mean: Samples
    variance: NDArray[np.float32]


class KnownSymbols(NamedTuple):
    """Symbols that need no detection, such as a decoded header's, or a pilot's empty cells."""

    places: NDArray[np.intp]  # among the frame's symbols
    values: Samples


@dataclass(frozen=True)
class Problem:
    """One frame to be detected.

    Attributes:
        hard: only hard decisions will be taken. A detector may then leave out the variance, and
            any scale factor that cannot change a decision.
        linear: the LMMSE estimate, if it has been worked out already.
        known: the symbols that are certain, if any are.
        approximate: the solve may be that of approximations.approximate_estimate().
    """

    frame: Frame
    antennas: Sequence[Antenna]
    modulation: str
    hard: bool = False
    linear: Estimate | None = None
    known: KnownSymbols | None = None
    approximate: bool = False

    @property
    def points(self) -> Constellation:
        """The constellation from which the symbols were drawn."""
        return constellation(self.modulation)

    @property
    def signs_suffice(self) -> bool:
        """Whether only the symbols' signs will be used, so that a biased estimate will do."""
        return self.hard and len(self.points.levels) == 2

    @cached_property
    def unknown(self) -> NDArray[np.bool_]:
        """Which of the frame's symbols are to be detected."""
        unknown = np.ones(self.frame.num_symbols, bool)
        if self.known is not None:
            unknown[self.known.places] = False
        return unknown

    def residual(self, symbols: Samples, variance: float) -> "Problem":
        """Return the problem of detecting d - symbols, whose mean square is `variance`.

        The echo of `symbols` is subtracted from the samples, which keep their scale. Detectors
        assume symbols of unit variance, so the noise variance is divided by `variance`.
        """
        antennas = [
            Antenna(
                antenna.received - pass_symbols(self.frame, symbols, antenna.channel, pilot=False),
                antenna.channel,
                antenna.floored_noise_var / variance,
            )
            for antenna in self.antennas
        ]
        return replace(self, antennas=antennas, linear=None)

    def posterior(self, estimate: Estimate) -> Belief:
        """Return each symbol's mean and variance over the constellation, given this estimate."""
        return self.with_known(*self.points.posterior(*estimate))

    def with_known(self, mean: Samples, variance: NDArray[np.float32]) -> Belief:
        """Return this belief with the known symbols made certain. It changes both arrays."""
        if self.known is not None:
            mean[self.known.places], variance[self.known.places] = self.known.values, 0
        return Belief(mean, variance)

    # The rest is for detectors that take one antenna at a time.

    @property
    def antenna(self) -> Antenna:
        """The only antenna."""
        (only,) = self.antennas
        return only

    @property
    def channel(self) -> Channel:
        """The only antenna's channel."""
        return self.antenna.channel

    @property
    def noise_var(self) -> float:
        """The only antenna's noise variance."""
        return self.antenna.noise_var

    @cached_property
    def without_pilot(self) -> Samples:
        """The received samples without the pilot's echo: r - H p."""
        if self.frame.pilot is None:
            return self.antenna.received
        silence = np.zeros(self.frame.num_symbols, np.complex64)
        return self.antenna.received - pass_symbols(self.frame, silence, self.channel)

    def echo_of(self, symbols: Samples, *, pilot: bool) -> Samples:
        """Return what would be received of these symbols with no noise: H A d, plus H p if
        `pilot` is set."""
        return pass_symbols(self.frame, symbols, self.channel, pilot=pilot)
