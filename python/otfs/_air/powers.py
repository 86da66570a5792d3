# SPDX-License-Identifier: GPL-3.0-or-later
"""Small tools on arrays of powers."""

import numpy as np
from numpy.typing import NDArray

from .._dsp.checks import Samples

Floats = NDArray[np.float32]


def power_of(values: Samples) -> Floats:
    return np.square(values.real) + np.square(values.imag)


def run_numbers(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """From 1 up for each unbroken run of them, and 0 between."""
    return np.where(flags, np.cumsum(np.diff(flags, prepend=False) & flags), 0)
