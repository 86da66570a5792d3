# SPDX-License-Identifier: GPL-3.0-or-later
"""The error variance of a modem's frame: a number for one stream, or an array with one for each.

One stream's stays a Python number, which spares each frame several calls of NumPy.
"""

import numpy as np

from .._detection.problem import effective_variance
from .._waveform.constellation import Variance
from .._waveform.frame import Frame


def streams_in(variance: Variance) -> int:
    """Return the number of streams that this variance describes."""
    return len(variance) if isinstance(variance, np.ndarray) else 1


def larger(first: Variance, second: Variance) -> Variance:
    """Return the larger of two variances, for each stream."""
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.maximum(first, second)
    return max(first, second)


def one_variance(variance: Variance) -> float:
    """Return the variance of one stream, or the one that gives two streams the same capacity."""
    return effective_variance(variance) if isinstance(variance, np.ndarray) else float(variance)


def mean_by_stream(frame: Frame, by_symbol: Variance) -> Variance:
    """Return each stream's mean, of the variances that a detector gives in a Frame's order."""
    if frame.streams == 1:
        return float(np.mean(by_symbol))
    if np.size(by_symbol) == 1:
        return np.full(frame.streams, by_symbol, np.float32)
    return np.reshape(by_symbol, (frame.streams, -1)).mean(axis=1)


def for_each_symbol(frame: Frame, variance: Variance, symbols: int) -> Variance:
    """Return each stream's variance at each of its places, for so many symbols of whole delay rows
    in the order of the air. One stream's stays one number."""
    if frame.streams == 1:
        return variance
    row = np.repeat(np.asarray(variance, np.float32), frame.N)
    return np.tile(row, symbols // len(row))
