# SPDX-License-Identifier: GPL-3.0-or-later
"""LMMSE and expectation propagation for a waveform whose subcarriers each fade on their own.

OFDM is such a waveform. Each symbol has its own gain g, which subcarriers.py works out exactly,
and so its own error variance (1 - g) / g, which counts what is left of any other stream.
"""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from .._channel.propagation import pass_symbols
from .._support.checks import Samples
from .._waveform.modulation import demodulate_frames
from .alike_streams import tempered
from .equalizer import solver_for
from .even_error import better_where
from .priors import Prior, joint_prior, nothing_to_gain
from .problem import LEAST_GAIN, TINY, Belief, Estimate, Problem
from .subcarriers import subcarrier_errors

# The dependence c of priors.py is averaged over so many neighbouring subcarriers.
_NEIGHBOURHOOD = 17
_MOST_DEPENDENCE = 0.5  # in a fade c nears 1, and dividing it all out would amplify the noise
_COMB = 8  # probes this many subcarriers apart hardly leak into the same one
_LEAST_NOISE = 0.1  # of a variance: where interference rules, the probes cannot resolve the rest


class _UnbiasedEqualizer:
    """The LMMSE solve for symbols of unit power, with each subcarrier divided by its gain.

    Attributes:
        variance: of each symbol's error.
    """

    def __init__(self, problem: Problem) -> None:
        self._frame = problem.frame
        self._antennas = [replace(a, noise_var=a.floored_noise_var) for a in problem.antennas]
        errors = subcarrier_errors(self._frame, self._antennas)
        gains = np.maximum(1 - errors, LEAST_GAIN)
        self._gains, self.variance = gains.astype(np.float32), errors / gains

    def symbols(self, received: list[Samples] | None = None) -> Samples:
        """Return the unbiased symbols in each antenna's samples; by default, the problem's."""
        solver = solver_for(self._frame, self._antennas)
        equalized = solver.equalize(received or [a.received for a in self._antennas])
        return demodulate_frames(self._frame, equalized).reshape(-1) / self._gains

    def interference(self, powers: NDArray[Any] | float) -> NDArray[np.float64]:
        """Return the power that each estimate takes from the other symbols, which have `powers`.

        It is measured: one comb of probe symbols after another, each in one stream, goes through
        the channel and the equalizer, with no noise.
        """
        count = len(self._gains)
        probes = np.sqrt(powers) * np.exp(2j * np.pi * np.random.default_rng(0).random(count))
        total = np.zeros(count)
        length = self._frame.num_symbols
        for start, tooth in itertools.product(range(0, count, length), range(_COMB)):
            comb, teeth = np.zeros(count, np.complex64), slice(start + tooth, start + length, _COMB)
            comb[teeth] = probes[teeth]
            received = [pass_symbols(self._frame, comb, a.channel) for a in self._antennas]
            total += abs(self.symbols(received) - comb) ** 2
        return total


def unbiased(problem: Problem) -> Estimate:
    """Return the LMMSE estimate divided by each subcarrier's gain, with a variance for each."""
    equalizer = _UnbiasedEqualizer(problem)
    return Estimate(equalizer.symbols(), equalizer.variance)


def prior_from(problem: Problem, estimate: Estimate, belief: Belief) -> Prior | None:
    """Return the extrinsic prior of priors.py, or None if another pass cannot help."""
    return joint_prior(_stream_prior, problem, estimate, belief)


def _stream_prior(problem: Problem, estimate: Estimate, belief: Belief) -> Prior | None:
    """Return one stream's extrinsic prior, or None if it has nothing to gain."""
    dependence = belief.variance / np.maximum(estimate.variance, TINY)
    if nothing_to_gain(belief, float(dependence.mean()), problem.points.spacing):
        return None
    local = uniform_filter1d(dependence.reshape(problem.frame.N, -1), _NEIGHBOURHOOD, mode="wrap")
    local = np.minimum(local.ravel(), _MOST_DEPENDENCE)
    mean = ((belief.mean - local * estimate.symbols) / (1 - local)).astype(np.complex64)
    return Prior(mean, (float(belief.variance.mean() / (1 - dependence.mean())),), belief)


def solve_with_prior(problem: Problem, prior: Prior) -> Estimate:
    """Return the prior's mean plus the unbiased estimate of what that leaves unexplained.

    The solve assumes one prior variance, but uncertain symbols gather in the fades. So each
    subcarrier's variance is its noise, plus the interference that its neighbours really cause.
    """
    equalizer = _UnbiasedEqualizer(problem.residual(prior.symbols, prior.variances))
    assumed = equalizer.variance
    noise = np.maximum(assumed - equalizer.interference(1.0), _LEAST_NOISE * assumed)
    prior_errors = prior.belief.variance + abs(prior.belief.mean - prior.symbols) ** 2
    symbols, noise_var = prior.corrected(Estimate(equalizer.symbols(), noise))
    interference = prior.link_powers * equalizer.interference(prior_errors / prior.link_powers)
    return Estimate(symbols, noise_var + interference)


def expectation_propagation(problem: Problem, passes: int | None = None) -> Estimate:
    """Return, for each symbol, the better of the LMMSE estimate and one pass of feedback.

    More feedback would understate the variance and gain little, so `passes` above 2 count as 2.
    """
    first = unbiased(problem)
    if passes == 1 or not (prior := prior_from(problem, first, problem.posterior(first))):
        return first
    second = solve_with_prior(problem, prior)
    best = better_where(np.less(second.variance, first.variance), second, first)
    return tempered(problem, first, best)
