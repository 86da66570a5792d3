# SPDX-License-Identifier: GPL-3.0-or-later
"""The golden-section interleaver, which spreads any run of coded bits evenly over a frame."""

import math

import numpy as np
from numpy.typing import NDArray


def interleaver(count: int) -> NDArray[np.int64]:
    """Return the permutation i * step mod count: the input that each of `count` outputs takes.

    The step is the least that is coprime to `count`, from 0.382 count up. 0.382 is 1 - 1 / phi,
    phi being the golden ratio.
    """
    step = count * 382 // 1000
    while math.gcd(step, count) != 1:
        step += 1
    return np.arange(count) * step % count
