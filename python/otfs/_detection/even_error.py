# SPDX-License-Identifier: GPL-3.0-or-later
"""LMMSE and expectation propagation for a waveform whose symbols all meet the whole channel.

OTFS and OTSM are such waveforms. Their symbols share one gain g, the mean factor by which the solve
shrinks them. The unbiased estimate is A^H z / g, with z the equalized samples, and its error
variance is (1 - g) / g.
"""

from collections.abc import Callable

import numpy as np

from .._waveform.modulation import demodulate
from .approximations import approximate_estimate
from .equalizer import solver_for
from .priors import Prior, nothing_to_gain
from .problem import TINY, Belief, Estimate, Problem

_MAX_PASSES = 5  # solves, the first included
_SETTLED = 0.95  # a pass that leaves more than this share of the error variance is the last
_WORTH_KEEPING = 0.98  # a smaller gain is as likely to add bit errors as to remove them


def unbiased(problem: Problem) -> Estimate:
    """Return the LMMSE estimate divided by its gain, with one variance for all symbols."""
    if problem.approximate:
        return approximate_estimate(problem.frame, problem.antennas)
    solver = solver_for(problem.frame, problem.antennas)
    gain = max(float(solver.gains()[0]), TINY)
    equalized = solver.equalize([antenna.received for antenna in problem.antennas])
    symbols = demodulate(problem.frame, equalized)
    real_and_imaginary = symbols.view(np.float32)  # a real division is quicker
    real_and_imaginary /= np.float32(gain)
    return Estimate(symbols, (1 - gain) / gain)


def prior_from(problem: Problem, estimate: Estimate, belief: Belief) -> Prior | None:
    """Return the extrinsic prior of priors.py, or None if another pass cannot help."""
    dependence = float(np.mean(belief.variance / np.maximum(estimate.variance, TINY)))
    if nothing_to_gain(belief, dependence, problem.points.spacing):
        return None
    mean = (belief.mean - dependence * estimate.symbols) / (1 - dependence)
    variance = float(np.mean(belief.variance)) / (1 - dependence)
    return Prior(mean.astype(np.complex64, copy=False), variance, belief)


def solve_with_prior(problem: Problem, prior: Prior) -> Estimate:
    """Return the prior's mean plus the unbiased estimate of what that leaves unexplained."""
    correction = unbiased(problem.residual(prior.symbols, prior.variance))
    return Estimate(prior.symbols + correction.symbols, prior.variance * correction.variance)


def expectation_propagation(problem: Problem, passes: int | None = None) -> Estimate:
    """Return the best estimate of a few passes, each with its prior from the pass before."""
    first = problem.linear or unbiased(problem)
    return iterate(problem, first, prior_from, solve_with_prior, passes)


def iterate(
    problem: Problem,
    estimate: Estimate,
    prior_from: Callable[[Problem, Estimate, Belief], Prior | None],
    solve_with_prior: Callable[[Problem, Prior], Estimate],
    passes: int | None,
) -> Estimate:
    """Return the best of `estimate` and of those that follow it, from `passes` solves in all."""
    for _ in range((passes or _MAX_PASSES) - 1):
        if not (prior := prior_from(problem, estimate, problem.posterior(estimate))):
            break
        better = solve_with_prior(problem, prior)
        variance_left = float(np.mean(better.variance / np.maximum(estimate.variance, TINY)))
        if variance_left < _WORTH_KEEPING:
            estimate = better
        if variance_left > _SETTLED:
            break
    return estimate
