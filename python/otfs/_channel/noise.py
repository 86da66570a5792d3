# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver's thermal noise: complex, white and Gaussian, drawn from a seeded generator."""

import numpy as np

from .. import _native
from .._support.checks import Samples


def white_noise(rng: np.random.Generator, count: int, noise_var: float) -> Samples:
    """Return `count` samples of complex white Gaussian noise with this variance.

    A seed gives the same samples, in however many calls they are drawn.
    """
    # Each 64-bit word becomes a sample in place. rng.standard_normal() takes six times as long.
    words = rng.bit_generator.random_raw(count)
    _native.make_gaussian(words, noise_var)
    return words.view(np.complex64)
