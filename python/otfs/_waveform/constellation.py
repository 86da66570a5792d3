# SPDX-License-Identifier: GPL-3.0-or-later
"""Gray-coded square constellations of unit mean energy."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._support import checks
from .._support.checks import Samples

Bits = NDArray[np.uint8]
Variance = float | NDArray[np.floating[Any]]  # one for all symbols, or one for each

MODULATIONS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


class Constellation:
    """A symbol's first bits choose its real part and the rest its imaginary part.

    On each axis the levels, from the most negative up, carry the reflected Gray code, first bit
    most significant. So a first bit of 1 means positive, as in GNU Radio's BPSK.
    """

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.axes = min(bits, 2)
        per_axis = self.per_axis = bits // self.axes
        index = np.arange(2**per_axis)
        levels = 2.0 * index - index[-1]
        self.levels = (levels / np.sqrt(self.axes * np.mean(levels**2))).astype(np.float32)
        self.spacing = float(self.levels[1] - self.levels[0])
        gray = index ^ (index >> 1)
        self.labels = ((gray[:, None] >> np.arange(per_axis)[::-1]) & 1).astype(np.uint8)

    def map(self, bits: Bits) -> Samples:
        return self.join(self.levels_of(bits.reshape(-1, self.per_axis).T))

    def levels_of(self, bits: Bits) -> NDArray[np.float32]:
        """From the first bit of each, then the second of each, and so on."""
        index = digit = bits[0]
        for row in bits[1:]:
            digit = digit ^ row
            index = 2 * index + digit
        values = np.multiply(index, np.float32(self.spacing), dtype=np.float32)
        values += self.levels[0]
        return values

    def slice(self, symbols: Samples) -> Bits:
        """The bits of the nearest points."""
        values = self.split(symbols)
        if len(self.levels) == 2:
            return (values > 0).view(np.uint8)
        steps = (values - self.levels[0]) / self.spacing
        nearest = np.clip(np.rint(steps), 0, len(self.levels) - 1).astype(np.intp)
        return self.labels.take(nearest, axis=0).reshape(-1)

    def nearest(self, symbols: Samples) -> Samples:
        return self.map(self.slice(symbols))

    def llrs(self, symbols: Samples, noise_var: Variance) -> NDArray[np.float32]:
        """log(P(1) / P(0)) for each bit, in Gaussian noise."""
        values, precisions = self.split(symbols), self.precisions(noise_var)
        return _native.bit_llrs(self.per_axis, self.spacing, values, precisions).T.ravel()

    def squared_evm(self, symbols: Samples) -> float:
        """The mean square distance to the nearest points. Their error variance is no less."""
        return _native.squared_evm(self.per_axis, self.spacing, self.split(symbols)) / len(symbols)

    def posterior(
        self, symbols: Samples, noise_var: Variance
    ) -> tuple[Samples, NDArray[np.float32]]:
        """The mean and the variance of each symbol that was sent."""
        values, precisions = self.split(symbols), self.precisions(noise_var)
        return self.join_moments(
            _native.level_moments(self.per_axis, self.spacing, values, precisions, None)
        )

    def precisions(self, noise_var: Variance) -> NDArray[np.float32]:
        """1 / noise_var: one for all, or one for each value that split() gives."""
        if isinstance(noise_var, float):
            return np.array([1 / max(noise_var, 1e-30)], np.float32)
        array = 1 / np.maximum(noise_var, 1e-30).astype(np.float32).reshape(-1)
        return np.repeat(array, self.axes) if len(array) > 1 else array

    def join_moments(self, moments: NDArray[np.float32]) -> tuple[Samples, NDArray[np.float32]]:
        """From the mean and the variance of each value to those of each symbol."""
        mean, variance = moments
        return self.join(mean), variance if self.axes == 1 else variance[::2] + variance[1::2]

    def split(self, symbols: Samples) -> NDArray[np.float32]:
        """The value on each axis of each symbol."""
        return symbols.real if self.axes == 1 else np.ascontiguousarray(symbols).view(np.float32)

    def join(self, values: NDArray[np.float32]) -> Samples:
        return values.astype(np.complex64) if self.axes == 1 else values.view(np.complex64)


def constellation(modulation: str) -> Constellation:
    return _made(MODULATIONS[checks.choice("modulation", modulation, MODULATIONS)])


_made = cache(Constellation)


def map_bits(bits: ArrayLike, modulation: str = "qpsk") -> Samples:
    """Return the Gray-coded symbols, of unit mean energy, for a sequence of zeros and ones."""
    points, values = constellation(modulation), checks.sequence("bits", bits, float)
    if not np.isin(values, (0, 1)).all():
        raise ValueError("bits holds values other than 0 and 1: unpack bytes with np.unpackbits()")
    if len(values) % points.bits:
        raise ValueError(f"wrong length: {len(values)} bits; give a multiple of {points.bits}")
    return points.map(values.astype(np.uint8))


def random_bits(rng: np.random.Generator, count: int) -> Bits:
    return np.unpackbits(np.frombuffer(rng.bytes((count + 7) // 8), np.uint8), count=count)
