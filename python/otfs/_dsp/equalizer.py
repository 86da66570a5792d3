# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's LMMSE equalizer, on the C++ kernel."""

from __future__ import annotations

import threading

from numpy.typing import ArrayLike

from .. import _native
from . import checks
from .channel import Channel, checked
from .checks import Samples
from .frame import Frame

# Fresh pages cost as much as a solve, so each thread keeps its solver's memory between calls,
# unless the band has more entries than this (256 MB in single precision).
_MOST_ENTRIES_KEPT = 2**25
_kept = threading.local()


class Workspace:
    """A block's own solver, for use in a `with`. The scheduler's threads enter Python anew for
    each call, so what they keep for themselves is lost."""

    _solver: _native.Solver | None = None

    def __enter__(self) -> None:
        _kept.solver = self._solver

    def __exit__(self, *_: object) -> None:
        self._solver, _kept.solver = _kept.solver, None


def solver_for(frame: Frame, channel: Channel, noise_var: float) -> _native.Solver:
    """This thread's solver, set to a channel."""
    solver = getattr(_kept, "solver", None) or _native.Solver()
    _kept.solver = solver if frame._size * frame.guard <= _MOST_ENTRIES_KEPT else None
    solver.set_channel(frame, checked(channel), checks.real("noise_var", noise_var, 0))
    return solver


def equalize(frame: Frame, samples: ArrayLike, paths: Channel, noise_var: float) -> Samples:
    """Return the paper's r_ce = H^H (H H^H + noise_var I)^-1 r, as M N samples.

    A pilot is known: its echo is taken from r, H has the data's columns only, and the result
    holds the pilot as it was sent.

    Args:
        samples: r, as remove_guard() gives it.
        paths: the channel, as Paths or Taps.
        noise_var: for each complex sample. Less than 1e-9 of the channel's power, zero
            included, is raised to that.
    """
    checks.instance("frame", frame, Frame)
    received = checks.samples("samples", samples, frame.num_received)
    return solver_for(frame, paths, noise_var).equalize(received)
