# SPDX-License-Identifier: GPL-3.0-or-later
"""LMMSE and expectation propagation on OFDM, where each subcarrier has its own reliability."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from .._dsp.checks import Samples
from .._dsp.equalizer import solver_for
from .._dsp.waveform import demodulate
from .ep import nothing_to_gain
from .lmmse import signs
from .problem import TINY, Estimate, Problem
from .subcarriers import subcarrier_errors

_NEIGHBOURHOOD = 17  # subcarriers that share an echo
_MAX_ECHO = 0.5  # in a fade the echo nears 1, and removing it all would amplify the noise
_COMB = 8  # probes this far apart hardly leak into the same subcarrier
_LEAST_NOISE = 0.1  # of a variance; where leakage rules, the probes cannot resolve the rest


class _Receiver:
    """The unbiased LMMSE estimate of unit-power symbols."""

    def __init__(self, problem: Problem, noise_var: float) -> None:
        self._problem, self._noise_var = problem, noise_var
        errors = subcarrier_errors(problem.frame, problem.channel, noise_var)
        gains = np.maximum(1 - errors, TINY)
        self._gains, self.variance = gains.astype(np.float32), errors / gains

    def __call__(self, received: Samples) -> Samples:
        frame = self._problem.frame
        solver = solver_for(frame, self._problem.channel, self._noise_var)
        return demodulate(frame, solver.equalize(received)) / self._gains

    def leakage(self, powers: NDArray[Any] | float) -> NDArray[np.float64]:
        """What each estimate takes from the other symbols, if they have these powers."""
        count = len(self._gains)
        probes = np.sqrt(powers) * np.exp(2j * np.pi * np.random.default_rng(0).random(count))
        total = np.zeros(count)
        for tooth in range(_COMB):
            comb = np.zeros(count, np.complex64)
            comb[tooth::_COMB] = probes[tooth::_COMB]
            total += abs(self(self._problem.through(comb)) - comb) ** 2
        return total


def lmmse(problem: Problem) -> Estimate:
    return signs(problem) if problem.signs_suffice else _unbiased(problem)


def _unbiased(problem: Problem) -> Estimate:
    receiver = _Receiver(problem, problem.floored_noise_var)
    return receiver(problem.received), receiver.variance


def expectation_propagation(problem: Problem) -> Estimate:
    """One pass of feedback. A second would understate the variance, and gains little.

    The solve assumes one prior variance, but doubtful symbols gather in the fades. So each
    subcarrier's variance is worked out from the doubt that its own neighbours really have.
    """
    frame, points = problem.frame, problem.points
    symbols, variance = _unbiased(problem)
    variance = np.maximum(variance, TINY)
    mean, spread = points.posterior(symbols, variance)
    echoes = spread / variance
    if nothing_to_gain(spread, float(echoes.mean()), points.spacing):
        return symbols, variance
    prior_var = float(spread.mean() / (1 - echoes.mean()))

    echo = uniform_filter1d(echoes.reshape(frame.N, -1), _NEIGHBOURHOOD, mode="wrap").ravel()
    echo = np.minimum(echo, _MAX_ECHO)
    prior = ((mean - echo * symbols) / (1 - echo)).astype(np.complex64)
    receiver = _Receiver(problem, problem.floored_noise_var / prior_var)
    refined = prior + receiver(problem.received - problem.through(prior, pilot=False))

    noise = np.maximum(receiver.variance - receiver.leakage(1.0), _LEAST_NOISE * receiver.variance)
    refined_variance = prior_var * noise + receiver.leakage(spread + abs(mean - prior) ** 2)
    better = refined_variance < variance
    return np.where(better, refined, symbols), np.where(better, refined_variance, variance)
