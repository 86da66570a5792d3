# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's detector, alone and inside expectation propagation."""

import numpy as np

from .._dsp.channel import pass_symbols
from .._dsp.checks import Samples
from .._dsp.equalizer import equalize, solver_for
from .._dsp.waveform import demodulate
from .problem import TINY, Estimate, Problem
from .subcarriers import subcarrier_errors

_MAX_PASSES = 5
_SETTLED = 0.95  # a pass that leaves more than this share of the error variance is the last
_WORTH_KEEPING = 0.98  # a smaller gain is as likely to add bit errors as to remove them
_CERTAIN = 1e-3  # symbol errors expected in a frame, below which another pass cannot help


def _unbiased(problem: Problem, received: Samples, noise_var: float) -> Estimate:
    frame = problem.frame
    solver = solver_for(frame, problem.paths, noise_var)
    symbols = demodulate(frame, solver.equalize(received))
    if frame.waveform == "otfs":  # every symbol meets the whole channel
        gain = max(solver.gain(), TINY)
        return symbols / np.float32(gain), (1 - gain) / gain
    errors = subcarrier_errors(frame, problem.paths, noise_var)
    gains = np.maximum(1 - errors, TINY)
    return symbols / gains.astype(np.float32), errors / gains


def lmmse(problem: Problem) -> Estimate:
    frame, received = problem.frame, problem.received
    if problem.signs_suffice:
        return demodulate(
            frame, equalize(frame, received, problem.paths, problem.noise_var)
        ), np.nan
    return _unbiased(problem, received, problem.floored_noise_var)


def expectation_propagation(problem: Problem) -> Estimate:
    """Each pass solves for what the last pass's soft decisions leave unexplained.

    The symbols share one prior variance. That keeps the system a band in the time domain.
    """
    points, noise_var = problem.points, problem.floored_noise_var
    symbols, variance = _unbiased(problem, problem.received, noise_var)
    for _ in range(_MAX_PASSES - 1):
        variance = np.maximum(variance, TINY)
        mean, spread = points.posterior(symbols, variance)
        # What the constellation adds to a symbol's estimate, without that estimate's own echo.
        echo = float(np.mean(spread / variance))
        if spread.sum() < _CERTAIN * (points.levels[1] - points.levels[0]) ** 2 or echo > 0.99:
            break
        prior = ((mean - echo * symbols) / (1 - echo)).astype(np.complex64, copy=False)
        prior_var = float(np.mean(spread)) / (1 - echo)
        if prior_var >= 1:
            break

        rest = problem.received - pass_symbols(problem.frame, prior, problem.paths)
        correction, relative = _unbiased(problem, rest, noise_var / prior_var)
        progress = float(np.mean(prior_var * relative / variance))
        if progress < _WORTH_KEEPING:
            symbols, variance = prior + correction, prior_var * relative
        if progress > _SETTLED:
            break
    return symbols, variance
