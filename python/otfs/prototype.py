# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's receiver in plain NumPy and SciPy: to read, and to copy and change."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from . import _gnuradio, _native
from ._channel.channel import Channel
from ._channel.matrix import channel_matrix, reached_delays
from ._detection.pilot_removal import has_empty_cells
from ._support import checks
from ._support.checks import Samples
from ._waveform.frame import Frame, layout_of
from ._waveform.modulation import modulate

__all__ = ["equalize", "lmmse_equalizer"]


def _solve_partitioned(psi: Any, r: NDArray[Any], theta: int) -> NDArray[Any]:
    """Return psi^-1 r, for a cyclic band of half-width theta, whose corners lie in its last rows.

    [T   B]   [L   0] [L^H E  ]
    [B^H C] = [E^H F] [0   F^H], with T a plain band, so that L is one too.
    """
    Q = len(r) - theta
    if theta >= Q:  # the band wraps onto itself
        return np.linalg.solve(psi.toarray(), r)
    T, B, C = psi[:Q, :Q], psi[:Q, Q:].toarray(), psi[Q:, Q:].toarray()
    diagonals = [np.pad(T.diagonal(-lag), (0, lag)) for lag in range(theta + 1)]
    L = scipy.linalg.cholesky_banded(diagonals, lower=True)

    forward, _ = scipy.linalg.lapack.ztbtrs(L, np.column_stack([B, r[:Q]]), uplo="L")
    E, w = forward[:, :-1], forward[:, -1]
    corner = np.linalg.solve(C - E.conj().T @ E, r[Q:] - E.conj().T @ w)  # through F F^H
    rest, _ = scipy.linalg.lapack.ztbtrs(L, (w - E @ corner)[:, None], uplo="L", trans="C")
    return np.concatenate([rest[:, 0], corner])


def equalize(frame: Frame, samples: ArrayLike, paths: Channel, noise_var: float) -> Samples:
    """Return what otfs.equalize() does for one antenna: r_ce = H^H (H H^H + noise_var I)^-1 r."""
    if checks.instance("frame", frame, Frame).streams > 1:
        raise ValueError(
            f"the prototype is the paper's receiver, for one stream and not {frame.streams}: use "
            "otfs.equalize(), or the block otfs.lmmse_equalizer"
        )
    r = checks.samples("samples", samples, frame.num_received).astype(complex)
    if not np.isfinite(r).all():
        raise ValueError("non-finite samples: the frame holds NaN or infinity")
    if has_empty_cells(frame):
        raise ValueError(
            "the prototype's band needs data in every cell, and this pilot leaves some empty: use "
            "otfs.equalize(), or the block otfs.lmmse_equalizer"
        )
    H = channel_matrix(frame, paths)
    pilot = modulate(frame, np.zeros(frame.num_symbols))
    is_data = np.arange(layout_of(frame).size) % frame.M < layout_of(frame).data_rows
    r, H = r - H @ pilot, H @ scipy.sparse.diags(is_data * 1.0)
    floor = _native.NOISE_FLOOR * np.vdot(H.data, H.data).real / frame.num_symbols
    noise_var = max(checks.real("noise_var", noise_var, 0), floor, 1e-200)
    psi = H @ H.conj().T + noise_var * scipy.sparse.identity(len(r))

    theta = int(np.ptp(reached_delays(paths)))
    length = len(r) // layout_of(frame).pieces  # a guard on each block makes the blocks independent
    pieces = [slice(start, start + length) for start in range(0, len(r), length)]
    y = np.concatenate([_solve_partitioned(psi[p, p], r[p], theta) for p in pieces])
    return np.asarray(H.conj().T @ y + pilot, np.complex64)


if _gnuradio.AVAILABLE:
    from ._blocks.equalizer import PythonEqualizer

    class lmmse_equalizer(PythonEqualizer):
        """equalize() as a block, with the arguments, ports and tags of otfs.lmmse_equalizer.

        It always runs on one thread, and takes one antenna.
        """

        def __init__(
            self,
            frame: Frame,
            paths: Channel | None = None,
            noise_var: float | None = None,
            threads: int = 1,
        ) -> None:
            checks.whole("threads", threads, 1)
            super().__init__(equalize, frame, paths, noise_var)

else:
    globals()["lmmse_equalizer"] = _gnuradio.stand_in("prototype.lmmse_equalizer")
