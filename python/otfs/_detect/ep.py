# SPDX-License-Identifier: GPL-3.0-or-later
"""Expectation propagation around the LMMSE solve."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lmmse import unbiased
from .problem import TINY, Estimate, Problem

_MAX_PASSES = 5
_SETTLED = 0.95  # a pass that leaves more than this share of the error variance is the last
_WORTH_KEEPING = 0.98  # a smaller gain is as likely to add bit errors as to remove them
_CERTAIN = 1e-3  # symbol errors expected in a frame, below which another pass cannot help


def nothing_to_gain(spread: NDArray[Any], echo: float, spacing: float) -> bool:
    """The decisions are already certain, or they say no more than knowing nothing would."""
    return bool(spread.sum() < _CERTAIN * spacing**2 or echo > 0.99 or spread.mean() >= 1 - echo)


def expectation_propagation(problem: Problem) -> Estimate:
    """Each pass solves for what the last pass's soft decisions leave unexplained.

    The symbols share one prior variance. That keeps the system a band in the time domain.
    """
    noise_var, spacing = problem.floored_noise_var, problem.points.spacing
    symbols, variance = problem.linear or unbiased(problem, problem.received, noise_var)
    for _ in range(_MAX_PASSES - 1):
        variance = np.maximum(variance, TINY)
        mean, spread = problem.posterior(symbols, variance)
        # What the constellation adds to a symbol's estimate, without that estimate's own echo.
        echo = float(np.mean(spread / variance))
        if nothing_to_gain(spread, echo, spacing):
            break
        prior = ((mean - echo * symbols) / (1 - echo)).astype(np.complex64, copy=False)
        prior_var = float(np.mean(spread)) / (1 - echo)

        rest = problem.received - problem.through(prior, pilot=False)
        correction, relative = unbiased(problem, rest, noise_var / prior_var)
        progress = float(np.mean(prior_var * relative / variance))
        if progress < _WORTH_KEEPING:
            symbols, variance = prior + correction, prior_var * relative
        if progress > _SETTLED:
            break
    return symbols, variance
