# SPDX-License-Identifier: GPL-3.0-or-later
"""Gray-coded square constellations of unit mean energy."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks
from .checks import Samples

Bits = NDArray[np.uint8]
Variance = float | NDArray[np.floating[Any]]  # one for all symbols, or one for each

_NEGLIGIBLE = -60  # an exponent that adds nothing, and makes no denormal

MODULATIONS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


def _log_sum_exp(values: NDArray[np.float32]) -> NDArray[np.float32]:
    largest = values.max(axis=0)
    return largest + np.log(np.exp(np.maximum(values - largest, _NEGLIGIBLE)).sum(axis=0))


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
        self.spacing = float(self.levels[1] - self.levels[0])
        gray = index ^ (index >> 1)
        self.labels = ((gray[:, None] >> np.arange(per_axis)[::-1]) & 1).astype(np.uint8)

    def map(self, bits: Bits) -> Samples:
        columns = bits.reshape(-1, self.labels.shape[1]).T
        index = digit = columns[0]
        for column in columns[1:]:
            digit = digit ^ column
            index = 2 * index + digit
        values = np.multiply(index, np.float32(self.spacing), dtype=np.float32)
        values += self.levels[0]
        return self.join(values)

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
        if len(self.levels) == 2:
            return self.split(symbols) * self._by_axis(4 * self.levels[1] / noise_var)
        metrics = self._log_likelihoods(symbols, noise_var)
        ratios = [
            _log_sum_exp(metrics[b == 1]) - _log_sum_exp(metrics[b == 0]) for b in self.labels.T
        ]
        return np.stack(ratios, axis=1).reshape(-1)

    def margins(self, symbols: Samples) -> NDArray[np.float32]:
        """For each bit, the signed distance to the nearest boundary at which it changes."""
        columns, half = [self.split(symbols)], len(self.levels) // 2
        while half > 1:
            half //= 2
            columns.append(np.float32(half * self.spacing) - abs(columns[-1]))
        return np.stack(columns, axis=1).reshape(-1) if len(columns) > 1 else columns[0]

    def posterior(
        self, symbols: Samples, noise_var: Variance
    ) -> tuple[Samples, NDArray[np.float32]]:
        """The mean and the variance of each symbol that was sent."""
        if len(self.levels) == 2:
            mean = self.levels[1] * np.tanh(self.llrs(symbols, noise_var) / 2)
            variance = self.levels[1] ** 2 - mean**2
        else:
            metrics = self._log_likelihoods(symbols, noise_var)
            weights = np.exp(np.maximum(metrics - metrics.max(axis=0), _NEGLIGIBLE))
            weights /= weights.sum(axis=0)
            mean = (weights * self.levels[:, None]).sum(axis=0)
            variance = (weights * (self.levels[:, None] - mean) ** 2).sum(axis=0)
        return self.join(mean), variance if self.axes == 1 else variance[::2] + variance[1::2]

    def _by_axis(self, values: Variance) -> NDArray[np.float32]:
        array = np.asarray(values, np.float32)
        return np.repeat(array, self.axes) if array.ndim else array

    def _log_likelihoods(self, symbols: Samples, noise_var: Variance) -> NDArray[np.float32]:
        """Levels by values, up to a constant for each value."""
        levels = self.levels[:, None]
        return (2 * self.split(symbols) - levels) * levels / self._by_axis(noise_var)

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
