# SPDX-License-Identifier: GPL-3.0-or-later
"""Small tools on arrays of powers."""

import math

import numpy as np
from numpy.typing import NDArray

from .checks import Samples

Floats = NDArray[np.float32]


def power_of(values: Samples) -> Floats:
    return np.square(values.real) + np.square(values.imag)


def run_numbers(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """From 1 up for each unbroken run of them, and 0 between."""
    return np.where(flags, np.cumsum(np.diff(flags, prepend=False) & flags), 0)


def decibels(power: float) -> float:
    """Return a power ratio in dB, and -300 dB for zero."""
    return 10 * math.log10(max(power, 1e-30))
