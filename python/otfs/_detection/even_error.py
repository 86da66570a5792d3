# SPDX-License-Identifier: GPL-3.0-or-later
"""LMMSE and expectation propagation for a waveform whose symbols all meet the whole channel.

OTFS and OTSM are such waveforms. A stream's symbols share one gain g, the mean factor by which the
solve shrinks them. The unbiased estimate is A^H z / g, with z the equalized samples, and its error
variance is (1 - g) / g, which counts what is left of any other stream.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._waveform.modulation import demodulate_frames
from .alike_streams import tempered
from .approximations import approximate_estimate
from .equalizer import equalize_with_gains
from .priors import Prior, joint_prior, nothing_to_gain
from .problem import LEAST_GAIN, TINY, Belief, Estimate, Problem, join_variances, split_variance

_MAX_PASSES = 5  # solves, the first included
_SETTLED = 0.95  # a pass that leaves more than this share of the error variance is the last
_WORTH_KEEPING = 0.98  # a smaller gain is as likely to add bit errors as to remove them


def unbiased(problem: Problem) -> Estimate:
    """Return the LMMSE estimate divided by its gain, with one variance for each stream."""
    if problem.approximate:
        return approximate_estimate(problem.frame, problem.antennas)
    equalized, gains = equalize_with_gains(problem.frame, problem.antennas)
    gains = [max(gain, LEAST_GAIN) for gain in gains]
    symbols = demodulate_frames(problem.frame, equalized)
    for stream, gain in zip(symbols, gains):
        real_and_imaginary = stream.view(np.float32)  # a real division is quicker
        real_and_imaginary /= np.float32(gain)
    variance = join_variances(problem.frame, [(1 - gain) / gain for gain in gains])
    return Estimate(symbols.reshape(-1), variance)


def prior_from(problem: Problem, estimate: Estimate, belief: Belief) -> Prior | None:
    """Return the extrinsic prior of priors.py, or None if another pass cannot help."""
    return joint_prior(stream_prior, problem, estimate, belief)


def stream_prior(problem: Problem, estimate: Estimate, belief: Belief) -> Prior | None:
    """Return one stream's extrinsic prior, or None if it has nothing to gain."""
    dependence = float(np.mean(belief.variance / np.maximum(estimate.variance, TINY)))
    if nothing_to_gain(belief, dependence, problem.points.spacing):
        return None
    mean = (belief.mean - dependence * estimate.symbols) / (1 - dependence)
    variance = float(np.mean(belief.variance)) / (1 - dependence)
    return Prior(mean.astype(np.complex64, copy=False), (variance,), belief)


def solve_with_prior(problem: Problem, prior: Prior) -> Estimate:
    """Return the prior's mean plus the unbiased estimate of what that leaves unexplained."""
    return prior.corrected(unbiased(problem.residual(prior.symbols, prior.variances)))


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
    """Return each stream's best of `estimate` and those that follow, in `passes` solves in all.

    Two streams with alike channels are then tempered, as alike_streams.py says.
    """
    frame, linear = problem.frame, estimate
    for _ in range((passes or _MAX_PASSES) - 1):
        if not (prior := prior_from(problem, estimate, problem.posterior(estimate))):
            break
        better = solve_with_prior(problem, prior)
        variances = (split_variance(frame, each.variance) for each in (better, estimate))
        variance_left = np.array(
            [np.mean(new / np.maximum(old, TINY)) for new, old in zip(*variances)], float
        )
        kept = variance_left < _WORTH_KEEPING
        if kept.all():
            estimate = better
        elif kept.any():
            estimate = better_where(np.repeat(kept, frame.num_symbols), better, estimate)
        if variance_left.min() > _SETTLED:
            break
    return tempered(problem, linear, estimate)


def better_where(places: NDArray[np.bool_], better: Estimate, other: Estimate) -> Estimate:
    """Return the symbols and variances of `better` in these places, and of `other` elsewhere."""
    return Estimate(
        np.where(places, better.symbols, other.symbols),
        np.where(places, better.variance, other.variance),
    )
