# SPDX-License-Identifier: GPL-3.0-or-later
"""Gray-coded square constellations of unit mean energy."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from . import checks
from .checks import Samples

Bits = NDArray[np.uint8]

MODULATIONS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


class Constellation:
    """A symbol's first bits choose its real part and the rest its imaginary part.

    On each axis the levels, from the most negative up, carry the reflected Gray code, first bit
    most significant. So a first bit of 1 means positive, as in GNU Radio's BPSK.
    """

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.axes = min(bits, 2)
        per_axis = bits // self.axes
        index = np.arange(2**per_axis)
        levels = 2.0 * index - index[-1]
        self.levels = (levels / np.sqrt(self.axes * np.mean(levels**2))).astype(np.float32)
        gray = index ^ (index >> 1)
        self.labels = ((gray[:, None] >> np.arange(per_axis)[::-1]) & 1).astype(np.uint8)

    def map(self, bits: Bits) -> Samples:
        columns = bits.reshape(-1, self.labels.shape[1]).T
        index = digit = columns[0]
        for column in columns[1:]:
            digit = digit ^ column
            index = 2 * index + digit
        values = index.astype(np.float32)
        values *= self.levels[1] - self.levels[0]
        values += self.levels[0]
        return self.join(values)

    def slice(self, symbols: Samples) -> Bits:
        """The bits of the nearest points."""
        values = self.split(symbols)
        if len(self.levels) == 2:
            return (values > 0).view(np.uint8)
        steps = (values - self.levels[0]) / (self.levels[1] - self.levels[0])
        nearest = np.clip(np.rint(steps), 0, len(self.levels) - 1).astype(np.intp)
        return self.labels.take(nearest, axis=0).reshape(-1)

    def split(self, symbols: Samples) -> NDArray[np.float32]:
        """The value on each axis of each symbol."""
        return symbols.real if self.axes == 1 else np.ascontiguousarray(symbols).view(np.float32)

    def join(self, values: NDArray[np.float32]) -> Samples:
        return values.astype(np.complex64) if self.axes == 1 else values.view(np.complex64)


def constellation(modulation: str) -> Constellation:
    return _made(MODULATIONS[checks.choice("modulation", modulation, MODULATIONS)])


_made = cache(Constellation)


def random_bits(rng: np.random.Generator, count: int) -> Bits:
    return np.unpackbits(np.frombuffer(rng.bytes((count + 7) // 8), np.uint8), count=count)
