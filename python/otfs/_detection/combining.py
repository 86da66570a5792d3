# SPDX-License-Identifier: GPL-3.0-or-later
"""Several antennas, for a detector that takes one: maximal-ratio combining of its results."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .problem import TINY, Estimate, Problem


def combined(detector: Callable[[Problem], Estimate], problem: Problem) -> Estimate:
    if len(problem.antennas) == 1:
        return detector(problem)
    soft = replace(problem, hard=False, linear=None)
    estimates = [detector(replace(soft, antennas=[antenna])) for antenna in problem.antennas]
    weights = [1 / np.clip(variance, TINY, 1 / TINY) for _, variance in estimates]
    total = sum(weights)
    symbols = sum(found * (weight / total) for (found, _), weight in zip(estimates, weights))
    return np.asarray(symbols, np.complex64), 1 / total
