# SPDX-License-Identifier: GPL-3.0-or-later
"""The textbook delay-Doppler channel: a few Rayleigh paths of equal mean power, at random places.

It is given in bins of the grid, and so needs no carrier, speed or sample rate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._support import checks
from .._waveform.frame import Frame
from .channel import Paths

_MAX_COUNT = 1024  # paths
_MAX_BINS = 1 << 20  # of delay and of Doppler


@dataclass(frozen=True)
class RandomPaths:
    """Rayleigh paths of mean power 1 / count each, uniformly spread in delay and in Doppler.

    No two paths have both the same delay and the same Doppler.

    Args:
        count: the number of paths, 1 to 1,024.
        max_delay: samples. The delays are whole, from 0 to this.
        max_doppler: bins. The Dopplers are from minus this to this.
        fractional_doppler: let the Dopplers take any value in that range, and not only whole ones.
    """

    count: int
    max_delay: int
    max_doppler: float
    fractional_doppler: bool = False

    def __post_init__(self) -> None:
        self.__dict__.update(
            count=checks.whole("count", self.count, 1, _MAX_COUNT),
            max_delay=checks.whole("max_delay", self.max_delay, 0, _MAX_BINS),
            max_doppler=checks.real("max_doppler", self.max_doppler, 0, _MAX_BINS),
            fractional_doppler=bool(self.fractional_doppler),
        )
        if self.max_doppler % 1 and not self.fractional_doppler:
            raise ValueError(
                f"max_doppler={self.max_doppler:g} is not a whole number of bins: give an integer, "
                "or set fractional_doppler=True (--fractional-doppler)"
            )
        if _is_on_grid(self) and self.count > (cells := _cells(self)):
            raise ValueError(
                f"count={self.count} is more paths than these delays and Dopplers have cells: use "
                f"{cells} or less, or raise max_delay or max_doppler"
            )

    def __str__(self) -> str:
        return f"{self.count} random path{'s' * (self.count > 1)}"

    def min_guard(self, frame: Frame) -> int:
        """Return the shortest guard, in samples, that holds every draw of this channel."""
        return self.max_delay

    def draw(self, frame: Frame, rng: np.random.Generator) -> Paths:
        """Return one frame's channel, drawn at random."""
        checks.instance("frame", frame, Frame)
        return draw_random_paths(self, rng, np.ones((1, 1)))[0]


def draw_random_paths(
    channel: RandomPaths, rng: np.random.Generator, mixtures: NDArray[np.float64]
) -> list[Paths]:
    """Return one frame's links, each of unit mean power, for `mixtures` from fading_mixtures().

    Neighbouring antennas see the same delays and Dopplers. Only the gains differ.
    """
    count, reach = channel.count, channel.max_doppler
    if _is_on_grid(channel):
        cells = rng.choice(_cells(channel), count, replace=False)
        columns, delays = np.divmod(cells, channel.max_delay + 1)
        dopplers = columns - reach
    else:
        delays = rng.integers(channel.max_delay + 1, size=count)
        dopplers = rng.uniform(-reach, reach, count)
    # The real and the imaginary part each have half of a path's mean power, 1 / count.
    independent = rng.standard_normal((len(mixtures), 2 * count)).view(complex) / (2 * count) ** 0.5
    return [Paths(gains, delays, dopplers) for gains in mixtures @ independent]


def _is_on_grid(channel: RandomPaths) -> bool:
    """Return whether every Doppler is whole, so that two paths could fall in one cell."""
    return not (channel.fractional_doppler and channel.max_doppler)


def _cells(channel: RandomPaths) -> int:
    """Return the number of cells of the grid that a path may fall in."""
    return (channel.max_delay + 1) * (2 * int(channel.max_doppler) + 1)
