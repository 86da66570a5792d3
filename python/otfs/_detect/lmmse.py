# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's detector, alone and inside expectation propagation."""

from functools import partial

import numpy as np

from .._dsp.channel import pass_symbols
from .._dsp.checks import Samples
from .._dsp.equalizer import equalize, solver_for
from .._dsp.waveform import demodulate
from .ep import refine
from .problem import TINY, Estimate, Problem
from .subcarriers import subcarrier_errors


def _unbiased(problem: Problem, received: Samples, noise_var: float) -> Estimate:
    frame = problem.frame
    solver = solver_for(frame, problem.paths, noise_var)
    if frame.waveform == "otfs":  # every symbol meets the whole channel
        gain = max(solver.gain(), TINY)
        return demodulate(frame, solver.equalize(received)) / np.float32(gain), (1 - gain) / gain
    symbols = demodulate(frame, solver.equalize(received))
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
    points, noise_var = problem.points, problem.floored_noise_var
    return refine(
        _unbiased(problem, problem.received, noise_var),
        problem.received,
        noise_var,
        partial(_unbiased, problem),
        partial(pass_symbols, problem.frame, paths=problem.paths),
        points.posterior,
        points.spacing,
    )
