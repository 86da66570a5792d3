# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's detector, alone and inside expectation propagation."""

from functools import partial

import numpy as np

from .._dsp.channel import pass_symbols
from .._dsp.checks import Samples
from .._dsp.equalizer import equalize, solver_for
from .._dsp.waveform import demodulate
from . import ofdm
from .ep import refine
from .problem import TINY, Estimate, Problem


def _unbiased(problem: Problem, received: Samples, noise_var: float) -> Estimate:
    """On OTFS every symbol meets the whole channel, so they share one gain."""
    frame = problem.frame
    solver = solver_for(frame, problem.paths, noise_var)
    gain = max(solver.gain(), TINY)
    return demodulate(frame, solver.equalize(received)) / np.float32(gain), (1 - gain) / gain


def lmmse(problem: Problem) -> Estimate:
    frame, received = problem.frame, problem.received
    if problem.signs_suffice:
        return demodulate(
            frame, equalize(frame, received, problem.paths, problem.noise_var)
        ), np.nan
    if frame.waveform == "ofdm":
        return ofdm.lmmse(problem)
    return _unbiased(problem, received, problem.floored_noise_var)


def expectation_propagation(problem: Problem) -> Estimate:
    if problem.frame.waveform == "ofdm":
        return ofdm.expectation_propagation(problem)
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
