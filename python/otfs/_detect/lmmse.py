# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's detector on OTFS, where every symbol meets the whole channel: they share one gain."""

import numpy as np

from .._dsp.checks import Samples
from .._dsp.equalizer import equalize, solver_for
from .._dsp.waveform import demodulate
from .problem import TINY, Estimate, Problem


def unbiased(
    problem: Problem, received: Samples, noise_var: float, gain: float | None = None
) -> Estimate:
    """A `gain` that is given saves the factorisation that would find it."""
    solver = solver_for(problem.frame, problem.channel, noise_var)
    gain = max(solver.gain() if gain is None else gain, TINY)
    symbols = demodulate(problem.frame, solver.equalize(received))
    parts = symbols.view(np.float32)
    parts /= np.float32(gain)
    return symbols, (1 - gain) / gain


def signs(problem: Problem) -> Estimate:
    """The biased estimate, on either waveform."""
    equalized = equalize(problem.frame, problem.received, problem.channel, problem.noise_var)
    return demodulate(problem.frame, equalized), np.nan


def lmmse(problem: Problem) -> Estimate:
    if problem.signs_suffice:
        return signs(problem)
    return unbiased(problem, problem.received, problem.floored_noise_var)
