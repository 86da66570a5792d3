# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's detector on OTFS, where every symbol meets the whole channel: they share one gain."""

import numpy as np

from .._waveform.modulation import demodulate
from .equalizer import equalize_antennas, solver_for
from .problem import TINY, Estimate, Problem


def unbiased(problem: Problem) -> Estimate:
    solver = solver_for(problem.frame, problem.antennas)
    received = [antenna.received for antenna in problem.antennas]
    if problem.rough:
        return solver.rough_symbols(received, False, False)[:2]
    gain = max(solver.gain(), TINY)
    symbols = demodulate(problem.frame, solver.equalize(received))
    parts = symbols.view(np.float32)
    parts /= np.float32(gain)
    return symbols, (1 - gain) / gain


def signs(problem: Problem) -> Estimate:
    """The biased estimate, on either waveform."""
    return demodulate(problem.frame, equalize_antennas(problem.frame, problem.antennas)), np.nan


def lmmse(problem: Problem) -> Estimate:
    return signs(problem) if problem.signs_suffice else unbiased(problem)
