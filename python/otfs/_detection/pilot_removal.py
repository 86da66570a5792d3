# SPDX-License-Identifier: GPL-3.0-or-later
"""Detection on a frame with a user's pilot, by way of the same frame with no pilot.

H is the channel, A the waveform's transform, and p the samples of the pilot. Those are known, so
r - H p = H A x + n is what that plain frame would receive of the grid x that holds the data alone.
Its other cells are empty: their symbols are known to be zero. A built-in pilot needs none of this,
since it has rows of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._channel.antennas import Antenna
from .._channel.propagation import pass_symbols
from .._waveform.frame import Frame, layout_of, without_pilot
from .._waveform.modulation import in_data_rows
from .problem import Estimate, KnownSymbols, Problem


def data_cells(frame: Frame) -> NDArray[np.bool_]:
    """Return which symbols of without_pilot(frame) are this frame's data."""
    return in_data_rows(frame, frame.data_mask)


def has_empty_cells(frame: Frame) -> bool:
    """Return whether a user's pilot keeps the data out of any cell."""
    return frame.num_symbols < layout_of(frame).data_rows * frame.N


def with_empty_cells(frame: Frame, values: NDArray[Any]) -> NDArray[Any]:
    """Return the symbols of without_pilot(frame), from a value for each data symbol and zeros."""
    is_data = data_cells(frame)
    cells = np.zeros(len(is_data), values.dtype)
    cells[is_data] = values
    return cells


def in_data_cells(frame: Frame, estimate: Estimate) -> Estimate:
    """Return the data's part of an estimate for without_pilot(frame)."""
    is_data, (symbols, variance) = data_cells(frame), estimate
    return Estimate(
        symbols[is_data], np.asarray(variance)[is_data] if np.ndim(variance) else variance
    )


def cancel_pilot(frame: Frame, antennas: Sequence[Antenna]) -> list[Antenna]:
    """Return the antennas with the samples r - H p. A frame whose data are zero sends p."""
    silence = np.zeros(frame.num_symbols, np.complex64)
    return [
        replace(antenna, received=antenna.received - pass_symbols(frame, silence, antenna.channel))
        for antenna in antennas
    ]


def plain_problem(problem: Problem) -> Problem:
    """Return the problem for the frame with no pilot. Its known symbols are the empty cells."""
    frame, empty = problem.frame, np.flatnonzero(~data_cells(problem.frame))
    return replace(
        problem,
        frame=without_pilot(frame),
        antennas=cancel_pilot(frame, problem.antennas),
        linear=None,  # an LMMSE estimate that was kept is for the other frame
        known=KnownSymbols(empty, np.zeros(len(empty), np.complex64)) if len(empty) else None,
    )


def after_pilot_removal(detector: Callable[[Problem], Estimate], problem: Problem) -> Estimate:
    """Return the data's estimate from a detector that knows nothing of a user's pilot."""
    if not layout_of(problem.frame).own_pilot:
        return detector(problem)
    return in_data_cells(problem.frame, detector(plain_problem(problem)))
