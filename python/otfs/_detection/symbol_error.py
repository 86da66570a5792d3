# SPDX-License-Identifier: GPL-3.0-or-later
"""LMMSE and expectation propagation for a waveform whose symbols may each have their own error.

AFDM, OCDM and a user's own waveform are such. symbol_variances.py gives each symbol's variance v,
and its gain is 1 / (1 + v). Where one variance serves all, the steps are those of even_error.py.

Nothing is known here of which symbols are neighbours. So what OFDM averages over neighbouring
subcarriers is averaged over a group of symbols that have about the same variance.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.powers import power_of
from .._waveform.constellation import Variance
from . import even_error
from .priors import Prior, joint_prior, nothing_to_gain
from .problem import TINY, Belief, Estimate, Problem
from .symbol_variances import LmmseSolve, trial_symbols

_GROUPS_IN_AN_OCTAVE = 2  # so the variances in a group lie within 1.5 dB
_BORROWED = 4  # symbols at the frame's mean that each group also counts, to steady a small one
_MOST_DEPENDENCE = 0.95  # the mean of a group may pass 1 by chance
_TRIAL_SYMBOLS = 8192  # enough to measure the variances of ten groups to 4%
_MOST_TRIALS = 32  # which bounds the time that a tiny frame takes


def unbiased(problem: Problem) -> Estimate:
    """Return the LMMSE estimate divided by each symbol's gain, with a variance for each."""
    return _unbiased(LmmseSolve(problem.frame, problem.antennas), problem)


def _unbiased(solve: LmmseSolve, problem: Problem) -> Estimate:
    variance = solve.variances()
    symbols = solve.biased([antenna.received for antenna in problem.antennas])
    symbols *= 1 + variance
    return Estimate(symbols, variance)


def _group_means(values: NDArray[Any], groups: NDArray[np.intp]) -> NDArray[np.float32]:
    """Return for each symbol the mean of the values in its group."""
    # Neighbours are mostly in one group, and summing each run first is quicker than counting.
    starts = np.flatnonzero(np.r_[True, groups[1:] != groups[:-1]])
    lengths, of_runs = np.diff(starts, append=len(groups)), groups[starts]
    sums = np.bincount(of_runs, np.add.reduceat(values, starts))
    counts = np.bincount(of_runs, lengths)
    means = (sums + _BORROWED * sums.sum() / len(values)) / (counts + _BORROWED)
    return np.repeat(means.astype(np.float32)[of_runs], lengths)


def prior_from(problem: Problem, estimate: Estimate, belief: Belief) -> Prior | None:
    """Return the prior for the next pass, or None if another pass cannot help."""
    return joint_prior(_stream_prior, problem, estimate, belief)


def _stream_prior(problem: Problem, estimate: Estimate, belief: Belief) -> Prior | None:
    """Return one stream's prior, or None if it has nothing to gain.

    The belief is each symbol's posterior on the constellation. Its mean follows the estimate with
    the slope c = belief.variance / estimate.variance. Taking that part out leaves the extrinsic
    mean (belief.mean - c estimate) / (1 - c), so that the solve is not fed its own output.
    """
    if np.ndim(estimate.variance) == 0:
        return even_error.stream_prior(problem, estimate, belief)
    variance = np.clip(estimate.variance, TINY, 1 / TINY)
    dependence = belief.variance / variance
    if nothing_to_gain(belief, float(dependence.mean()), problem.points.spacing):
        return None
    octaves = np.log2(variance)
    groups = (_GROUPS_IN_AN_OCTAVE * (octaves - octaves.min())).astype(np.intp)
    slope = np.minimum(_group_means(dependence, groups), _MOST_DEPENDENCE)  # c, in each group
    boost = 1 / (1 - slope)
    mean = (belief.mean - slope * estimate.symbols) * boost
    return Prior(mean, (float(np.mean(belief.variance * boost)),), belief, groups)


def solve_with_prior(problem: Problem, prior: Prior) -> Estimate:
    """Return the prior's mean plus the unbiased estimate of what that leaves unexplained."""
    residual = problem.residual(prior.symbols, prior.variances)
    solve = LmmseSolve(residual.frame, residual.antennas)
    correction = _unbiased(solve, residual)
    symbols, variance = prior.corrected(correction)
    if prior.groups is not None:
        variance = variance * _true_over_assumed(solve, prior, prior.groups, correction.variance)
    return Estimate(symbols, variance)


def _true_over_assumed(
    solve: LmmseSolve, prior: Prior, groups: NDArray[np.intp], assumed: Variance
) -> NDArray[np.float32]:
    """Return the factor by which each symbol's variance exceeds the one that the solve assumes.

    The solve has one prior variance for a stream, but uncertain symbols gather in the fades and
    interfere with each other. So the factor is measured, on trial symbols with the powers of the
    prior's errors.
    """
    powers = prior.belief.variance + power_of(prior.belief.mean - prior.symbols)
    amplitudes = np.sqrt(powers / np.asarray(prior.variance, np.float32))
    rng, squared_errors = np.random.default_rng(1), np.zeros(len(powers), np.float32)
    trials = min(-(-_TRIAL_SYMBOLS // len(powers)), _MOST_TRIALS)
    for _ in range(trials):
        symbols = amplitudes * trial_symbols(rng, len(powers))
        squared_errors += power_of(solve.trial(rng, symbols) * (1 + assumed) - symbols)
    return _group_means(squared_errors / (trials * assumed + TINY), groups)


def expectation_propagation(problem: Problem, passes: int | None = None) -> Estimate:
    """Return the best estimate of a few passes, each with its prior from the pass before."""
    first = problem.linear or unbiased(problem)
    return even_error.iterate(problem, first, prior_from, solve_with_prior, passes)
