# SPDX-License-Identifier: GPL-3.0-or-later
"""LMMSE and expectation propagation on OFDM, where each subcarrier has its own reliability."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from .._channel.channel import pass_symbols
from .._support.checks import Samples
from .._waveform.modulation import demodulate
from .ep import Prior, nothing_to_gain
from .equalizer import solver_for
from .lmmse import signs
from .problem import TINY, Belief, Estimate, Problem
from .subcarriers import subcarrier_errors

_NEIGHBOURHOOD = 17  # subcarriers that share an echo
_MAX_ECHO = 0.5  # in a fade the echo nears 1, and removing it all would amplify the noise
_COMB = 8  # probes this far apart hardly leak into the same subcarrier
_LEAST_NOISE = 0.1  # of a variance; where leakage rules, the probes cannot resolve the rest


class _Receiver:
    """The unbiased LMMSE estimate of unit-power symbols."""

    def __init__(self, problem: Problem) -> None:
        self._frame = problem.frame
        self._antennas = [replace(a, noise_var=a.floored_noise_var) for a in problem.antennas]
        errors = subcarrier_errors(self._frame, self._antennas)
        gains = np.maximum(1 - errors, TINY)
        self._gains, self.variance = gains.astype(np.float32), errors / gains

    def __call__(self, received: list[Samples] | None = None) -> Samples:
        """By default, of the problem's own samples."""
        solver = solver_for(self._frame, self._antennas)
        equalized = solver.equalize(received or [a.received for a in self._antennas])
        return demodulate(self._frame, equalized) / self._gains

    def leakage(self, powers: NDArray[Any] | float) -> NDArray[np.float64]:
        """What each estimate takes from the other symbols, if they have these powers."""
        count = len(self._gains)
        probes = np.sqrt(powers) * np.exp(2j * np.pi * np.random.default_rng(0).random(count))
        total = np.zeros(count)
        for tooth in range(_COMB):
            comb = np.zeros(count, np.complex64)
            comb[tooth::_COMB] = probes[tooth::_COMB]
            heard = [pass_symbols(self._frame, comb, a.channel) for a in self._antennas]
            total += abs(self(heard) - comb) ** 2
        return total


def lmmse(problem: Problem) -> Estimate:
    return signs(problem) if problem.signs_suffice else unbiased(problem)


def unbiased(problem: Problem) -> Estimate:
    receiver = _Receiver(problem)
    return receiver(), receiver.variance


def prior_from(problem: Problem, estimate: Estimate, belief: Belief) -> Prior | None:
    (symbols, variance), (mean, spread) = estimate, belief
    echoes = spread / np.maximum(variance, TINY)
    if nothing_to_gain(spread, float(echoes.mean()), problem.points.spacing):
        return None
    echo = uniform_filter1d(echoes.reshape(problem.frame.N, -1), _NEIGHBOURHOOD, mode="wrap")
    echo = np.minimum(echo.ravel(), _MAX_ECHO)
    prior = ((mean - echo * symbols) / (1 - echo)).astype(np.complex64)
    return Prior(prior, float(spread.mean() / (1 - echoes.mean())), belief)


def refined(problem: Problem, prior: Prior) -> Estimate:
    """The solve assumes one prior variance, but doubtful symbols gather in the fades. So each
    subcarrier's variance is worked out from the doubt that its own neighbours really have."""
    mean, spread = prior.belief
    receiver = _Receiver(problem.beyond(prior.symbols, prior.variance))
    noise = np.maximum(receiver.variance - receiver.leakage(1.0), _LEAST_NOISE * receiver.variance)
    leakage = receiver.leakage(spread + abs(mean - prior.symbols) ** 2)
    return prior.symbols + receiver(), prior.variance * noise + leakage


def expectation_propagation(problem: Problem) -> Estimate:
    """One pass of feedback. A second would understate the variance, and gains little."""
    symbols, variance = estimate = unbiased(problem)
    if not (prior := prior_from(problem, estimate, problem.posterior(*estimate))):
        return estimate
    second, second_variance = refined(problem, prior)
    better = second_variance < variance
    return np.where(better, second, symbols), np.where(better, second_variance, variance)
