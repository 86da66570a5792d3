# SPDX-License-Identifier: GPL-3.0-or-later
"""The detectors that rest on the LMMSE solve, for any waveform.

The solve is the same for all waveforms. What differs is how its error spreads over the symbols, so
each kind of spread has a module with its own variances: even_error.py, subcarrier_error.py and
symbol_error.py.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._waveform.frame import Frame, layout_of
from .._waveform.modulation import demodulate_frames
from .._waveform.waveforms import ErrorSpread
from . import even_error, subcarrier_error, symbol_error
from .equalizer import equalize_antennas
from .own_pilot_model import OwnPilotModel
from .priors import Prior
from .problem import Belief, Estimate, Problem


class ErrorModel(NamedTuple):
    """The steps of detection that depend on how the error spreads."""

    unbiased: Callable[[Problem], Estimate]
    prior_from: Callable[[Problem, Estimate, Belief], Prior | None]
    solve_with_prior: Callable[[Problem, Prior], Estimate]
    expectation_propagation: Callable[[Problem, int | None], Estimate]


_MODELS = {
    spread: ErrorModel(m.unbiased, m.prior_from, m.solve_with_prior, m.expectation_propagation)
    for spread, m in [
        (ErrorSpread.EVEN, even_error),
        (ErrorSpread.BY_SYMBOL, symbol_error),
        (ErrorSpread.BY_SUBCARRIER, subcarrier_error),
    ]
}


def error_model(frame: Frame) -> ErrorModel | OwnPilotModel:
    """Return the steps that suit this frame's waveform and pilot."""
    layout = layout_of(frame)
    model = _MODELS[layout.waveform.error_spread]
    return OwnPilotModel(model) if layout.own_pilot else model


def lmmse(problem: Problem) -> Estimate:
    """Return the paper's LMMSE estimate. It keeps its bias if only the symbols' signs are used."""
    frame = problem.frame
    if problem.signs_suffice:
        equalized = equalize_antennas(frame, problem.antennas)
        return Estimate(demodulate_frames(frame, equalized).reshape(-1), np.nan)
    return error_model(frame).unbiased(problem)


def expectation_propagation(problem: Problem, passes: int | None = None) -> Estimate:
    """Return the estimate after LMMSE solves whose priors come from earlier soft decisions.

    `passes` is the most solves, the first included. None leaves that to the waveform's model.
    """
    return error_model(problem.frame).expectation_propagation(problem, passes)
