# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's LMMSE equalizer, r_ce = H^H (H H^H + noise_var I)^-1 r.

The banded solve is in lib/core/equalizer. This module checks its arguments, and keeps each thread's
solver between calls.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from functools import partial
from queue import Empty, SimpleQueue

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._channel.antennas import Antenna, Channels, Variances, antennas_of, paths_by_frame
from .._support.batches import for_each_frame
from .._support.checks import Samples
from .._waveform.frame import Frame, by_stream, layout_of, without_pilot
from .._waveform.modulation import demodulate_rows, modulate_frames
from .masked_solve import MaskedSolver
from .pilot_removal import cancel_pilot, has_empty_cells

# Fresh pages cost as much as a solve, so each thread keeps its solver's memory between calls,
# unless the band has more entries than this (256 MB in single precision).
_MOST_ENTRIES_KEPT = 2**25
_kept = threading.local()


class Workspace:
    """A pool of solvers. Inside a `with`, solver_for() uses one of them, and not the thread's own.

    A block needs that, since its threads may enter Python anew for each call, and what they have
    kept for themselves is then lost.
    """

    def __init__(self) -> None:
        self._idle: SimpleQueue[_native.Solver | None] = SimpleQueue()

    def __enter__(self) -> None:
        try:
            _kept.solver = self._idle.get_nowait()
        except Empty:
            _kept.solver = None

    def __exit__(self, *_: object) -> None:
        self._idle.put(_kept.solver)
        _kept.solver = None


def solver_for(frame: Frame, antennas: Sequence[Antenna]) -> _native.Solver:
    """Return this thread's solver, set to the antennas' channels and noise variances."""
    solver = getattr(_kept, "solver", None) or _native.Solver()
    entries = layout_of(frame).size * frame.guard * frame.streams**2
    _kept.solver = solver if entries <= _MOST_ENTRIES_KEPT else None
    solver.set_channels(frame, [a.channel for a in antennas], [a.noise_var for a in antennas])
    return solver


def equalize_antennas(frame: Frame, antennas: Sequence[Antenna]) -> Samples:
    """Return what equalize() does, as one vector, for arguments that have been checked."""
    if layout_of(frame).own_pilot:
        return _equalize_beside_own_pilot(frame, cancel_pilot(frame, antennas))
    return solver_for(frame, antennas).equalize([a.received for a in antennas])


def equalize_with_gains(frame: Frame, antennas: Sequence[Antenna]) -> tuple[Samples, list[float]]:
    """Return equalize_antennas() and each stream's gain, for a frame with no pilot of a user's."""
    solver, received = solver_for(frame, antennas), [a.received for a in antennas]
    if frame.streams > 1:  # their solve leaves a determinant, which spares the gains a factor
        return solver.equalize(received), solver.gains().tolist()
    gains = solver.gains().tolist()  # which leaves a factor for the solve
    return solver.equalize(received), gains


def _equalize_beside_own_pilot(frame: Frame, antennas: Sequence[Antenna]) -> Samples:
    """Return A d + p for the LMMSE estimate d, from antennas whose samples are r - H p."""
    if has_empty_cells(frame):
        solver = MaskedSolver(frame, antennas)
        symbols = solver.solve(solver.whiten([a.received for a in antennas])).astype(np.complex64)
    else:
        symbols = demodulate_rows(frame, equalize_antennas(without_pilot(frame), antennas))
    return modulate_frames(frame, symbols)[0]


def equalize(
    frame: Frame, samples: ArrayLike, paths: Channels, noise_var: Variances, *, batch: bool = False
) -> Samples:
    """Return the paper's r_ce = H^H (H H^H + noise_var I)^-1 r, as M N samples.

    A pilot is known: its echo is taken from r, H has the data's columns only, and the result
    holds the pilot as it was sent.

    For up to four receive antennas, give a list of samples and a list of channels. The noise
    variance may then be a list too. H and r are theirs one below another, weighed by their noise.

    A frame of two streams needs two antennas or more, each with a list of the channels from the
    two senders: paths[receiver][sender]. H then has the columns of both streams, whose symbols
    each have unit power, and the result has a row for each.

    Args:
        samples: r, as remove_guard() gives it.
        paths: the channel, as Paths or Taps.
        noise_var: for each complex sample. Less than 1e-9 of the channel's power, zero
            included, is raised to that.
        batch: the first axis of the samples and of the result is the frame's. `paths` and
            `noise_var` are then lists with an item for each frame, or one value for all.
    """
    if batch:
        solve, paths = partial(equalize, frame), paths_by_frame(frame, samples, paths)
        return np.stack(for_each_frame(solve, samples, paths=paths, noise_var=noise_var))
    antennas = antennas_of(frame, samples, paths, noise_var)
    return by_stream(frame, equalize_antennas(frame, antennas))
