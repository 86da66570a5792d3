# SPDX-License-Identifier: GPL-3.0-or-later
"""Several antennas for a detector that takes one: maximal-ratio combining of its results."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .pilot_removal import after_pilot_removal
from .problem import TINY, Estimate, Problem


def combine_antennas(detector: Callable[[Problem], Estimate], problem: Problem) -> Estimate:
    """Return a detector's estimate from all the antennas, of which it takes one at a time.

    The detector never meets a user's pilot: that is removed, and its empty cells become known. One
    antenna cannot separate two streams, so for those the detector is given all the antennas.
    """
    return after_pilot_removal(partial(_combined, detector), problem)


def _combined(detector: Callable[[Problem], Estimate], problem: Problem) -> Estimate:
    if len(problem.antennas) == 1 or problem.frame.streams > 1:
        return detector(problem)
    return maximal_ratio_combined(detector, problem)


def maximal_ratio_combined(detector: Callable[[Problem], Estimate], problem: Problem) -> Estimate:
    """Return the mean of each antenna's own estimate, weighted by the inverse of its variance."""
    soft = replace(problem, hard=False, linear=None)
    estimates = [detector(replace(soft, antennas=[antenna])) for antenna in problem.antennas]
    weights = [1 / np.clip(estimate.variance, TINY, 1 / TINY) for estimate in estimates]
    total = sum(weights)
    symbols = sum(e.symbols * (weight / total) for e, weight in zip(estimates, weights))
    return Estimate(np.asarray(symbols, np.complex64), 1 / total)
