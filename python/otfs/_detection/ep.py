# SPDX-License-Identifier: GPL-3.0-or-later
"""Expectation propagation around the LMMSE solve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Samples
from .lmmse import unbiased
from .problem import TINY, Belief, Estimate, Problem

_MAX_PASSES = 5
_SETTLED = 0.95  # a pass that leaves more than this share of the error variance is the last
_WORTH_KEEPING = 0.98  # a smaller gain is as likely to add bit errors as to remove them
_CERTAIN = 1e-3  # symbol errors expected in a frame, below which another pass cannot help


@dataclass(frozen=True)
class Prior:
    """What a belief adds to an estimate, without that estimate's own echo."""

    symbols: Samples
    variance: float  # which they share. That keeps the system a band in the time domain.
    belief: Belief


def nothing_to_gain(spread: NDArray[Any], echo: float, spacing: float) -> bool:
    """The decisions are already certain, or they say no more than knowing nothing would."""
    return bool(spread.sum() < _CERTAIN * spacing**2 or echo > 0.99 or spread.mean() >= 1 - echo)


def prior_from(problem: Problem, estimate: Estimate, belief: Belief) -> Prior | None:
    (symbols, variance), (mean, spread) = estimate, belief
    echo = float(np.mean(spread / np.maximum(variance, TINY)))
    if nothing_to_gain(spread, echo, problem.points.spacing):
        return None
    prior = ((mean - echo * symbols) / (1 - echo)).astype(np.complex64, copy=False)
    return Prior(prior, float(np.mean(spread)) / (1 - echo), belief)


def refined(problem: Problem, prior: Prior) -> Estimate:
    """Solves for what the prior leaves unexplained."""
    correction, relative = unbiased(problem.beyond(prior.symbols, prior.variance))
    return prior.symbols + correction, prior.variance * relative


def expectation_propagation(problem: Problem) -> Estimate:
    """Each pass takes its prior from the last pass's soft decisions."""
    estimate = problem.linear or unbiased(problem)
    for _ in range(_MAX_PASSES - 1):
        if not (prior := prior_from(problem, estimate, problem.posterior(*estimate))):
            break
        better = refined(problem, prior)
        progress = float(np.mean(better[1] / np.maximum(estimate[1], TINY)))
        if progress < _WORTH_KEEPING:
            estimate = better
        if progress > _SETTLED:
            break
    return estimate
