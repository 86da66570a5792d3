# SPDX-License-Identifier: GPL-3.0-or-later
"""What every detector is given, and what it returns.

Each antenna has received r = H (A d + p) + n, where d holds the data symbols, A is the waveform's
transform, p is the pilot, H is the channel and n is white noise. A detector estimates d.

With two streams, d holds one stream after the other, and H has each sender's link side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._channel.antennas import Antenna
from .._channel.channel import Channel, Paths, adopt_taps, from_links
from .._channel.propagation import pass_symbols, superposed
from .._support.checks import Samples
from .._waveform.constellation import Constellation, Variance, constellation
from .._waveform.frame import Frame, layout_of, total_symbols
from .._waveform.modulation import (
    add_guard_frames,
    modulate_data,
    modulate_frames,
    remove_guard_frames,
)

TINY = 1e-30  # added to a divisor that is zero only where there is no channel
# An estimate is divided by its gain, or by this if that is less, as it is for a dead stream. The
# LLRs stay right, since the symbols and their variance grow by the same factor.
LEAST_GAIN = 1e-12


class Estimate(NamedTuple):
    """A detector's result: symbols = d + error, where the error has zero mean."""

    symbols: Samples
    variance: Variance  # of the error: one for all symbols, or one each; NaN if not worked out


def effective_variance(variance: Variance) -> float:
    """Return the one variance v whose capacity, log(1 + 1 / v), is the mean of these variances'."""
    return float(1 / np.expm1(np.mean(np.log1p(1 / np.clip(variance, 1e-12, 1e12)))))


def split_variance(frame: Frame, variance: Variance) -> list[Variance]:
    """Return each stream's part of an Estimate's variance: one number, if its symbols share it."""
    if frame.streams == 1 or np.ndim(variance) == 0:
        return [variance] * frame.streams
    rows = np.reshape(variance, (frame.streams, -1))
    return [float(row[0]) if (row == row[0]).all() else row for row in rows]


def join_variances(frame: Frame, by_stream: Sequence[Variance]) -> Variance:
    """Return an Estimate's variance, from each stream's: the inverse of split_variance()."""
    if frame.streams == 1:
        return by_stream[0]
    rows = np.empty((frame.streams, frame.num_symbols), np.float32)
    for row, variance in zip(rows, by_stream, strict=True):
        row[:] = variance
    return rows.reshape(-1)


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
            any scale factor that cannot change a decision, and need not temper its confidence.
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
        unknown = np.ones(total_symbols(self.frame), bool)
        if self.known is not None:
            unknown[self.known.places] = False
        return unknown

    def residual(self, symbols: Samples, variances: Sequence[float]) -> "Problem":
        """Return the problem of detecting d - symbols, given its mean square in each stream.

        The echo of `symbols` is subtracted from the samples, which keep their scale. Detectors
        assume symbols of unit variance, so the noise variance is divided by the largest variance.
        A stream with a smaller one has its links weakened instead, by the root of their ratio, and
        its estimate comes out that much too large. Its pilot's echo is weakened alike, since the
        solve cancels the pilot through those links.
        """
        frame, largest = self.frame, max(variances)
        amplitudes = [(variance / largest) ** 0.5 for variance in variances]
        if frame.streams > 1 and frame.pilot:
            taken = modulate_frames(frame, symbols)
            pilots = taken.reshape(frame.streams, frame.N, -1)[..., layout_of(frame).data_rows :]
            pilots *= 1 - np.array(amplitudes, np.float32)[:, None, None]
        else:
            taken = modulate_data(frame, symbols)
        sent, antennas = add_guard_frames(frame, taken), []
        for antenna in self.antennas:
            (echo,) = remove_guard_frames(frame, superposed(frame, sent, antenna.channel)[None])
            links = from_links(map(_weakened, antenna.links, amplitudes))
            noise_var = antenna.floored_noise_var / largest
            antennas.append(Antenna(antenna.received - echo, links, noise_var))
        return replace(self, antennas=antennas, linear=None)

    def posterior(self, estimate: Estimate) -> Belief:
        """Return each symbol's mean and variance over the constellation, given this estimate."""
        return self.with_known(*self.points.posterior(*estimate))

    def with_known(self, mean: Samples, variance: NDArray[np.float32]) -> Belief:
        """Return this belief with the known symbols made certain. It changes both arrays."""
        if self.known is not None:
            mean[self.known.places], variance[self.known.places] = self.known.values, 0
        return Belief(mean, variance)

    @cached_property
    def without_pilot(self) -> list[Samples]:
        """Each antenna's samples without the pilot's echo: r - H p."""
        if self.frame.pilot is None:
            return [antenna.received for antenna in self.antennas]
        echoes = self.echoes_of(np.zeros(total_symbols(self.frame), np.complex64), pilot=True)
        return [antenna.received - echo for antenna, echo in zip(self.antennas, echoes)]

    def echoes_of(self, symbols: Samples, *, pilot: bool) -> list[Samples]:
        """Return what each antenna would receive of these symbols with no noise: H A d, plus H p
        if `pilot` is set."""
        return [pass_symbols(self.frame, symbols, a.channel, pilot=pilot) for a in self.antennas]


def _weakened(link: Channel, amplitude: float) -> Channel:
    """Return the link with its gains multiplied by this."""
    if amplitude == 1:
        return link
    if isinstance(link, Paths):
        return Paths(link.gains * amplitude, link.delays, link.dopplers)
    return adopt_taps(link.values * np.float32(amplitude), link.step)
