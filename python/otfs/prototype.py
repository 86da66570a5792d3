# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's receiver in plain NumPy and SciPy: to read, and to copy and change."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._blocks.equalizer import FixedChannel
from ._blocks.settings import declare_frame
from ._dsp import checks
from ._dsp.antennas import as_arguments, from_inputs
from ._dsp.channel import Channel
from ._dsp.checks import Samples
from ._dsp.frame import Frame
from ._dsp.matrix import channel_matrix, reached_delays
from ._dsp.waveform import modulate

__all__ = ["equalize", "lmmse_equalizer"]


def _solve_partitioned(psi: Any, r: NDArray[Any], theta: int) -> NDArray[Any]:
    """Solve a cyclic band of half-width theta, whose corners lie in its last theta rows.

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
    """otfs.equalize() for one antenna: r_ce = H^H (H H^H + noise_var I)^-1 r."""
    r = checks.samples("samples", samples, frame.num_received).astype(complex)
    if not np.isfinite(r).all():
        raise ValueError("non-finite samples: the frame holds NaN or infinity")
    H = channel_matrix(frame, paths)
    pilot = modulate(frame, np.zeros(frame.num_symbols))
    is_data = np.arange(frame._size) % frame.M < frame._data_rows
    r, H = r - H @ pilot, H @ scipy.sparse.diags(is_data * 1.0)
    floor = _native.NOISE_FLOOR * np.vdot(H.data, H.data).real / frame.num_symbols
    noise_var = max(checks.real("noise_var", noise_var, 0), floor, 1e-200)
    psi = H @ H.conj().T + noise_var * scipy.sparse.identity(len(r))

    theta = int(np.ptp(reached_delays(paths)))
    length = len(r) // frame._pieces  # a guard on each block makes the blocks independent
    pieces = [slice(start, start + length) for start in range(0, len(r), length)]
    y = np.concatenate([_solve_partitioned(psi[p, p], r[p], theta) for p in pieces])
    return np.asarray(H.conj().T @ y + pilot, np.complex64)


class lmmse_equalizer(_native.ChannelStage, FixedChannel):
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
        def process(inputs: list[_native._Heard], _: Any) -> tuple[tuple[Samples], _native._Tags]:
            return (equalize(frame, *as_arguments(from_inputs(inputs))),), {}

        checks.whole("threads", threads, 1)
        size = checks.instance("frame", frame, Frame)._size
        super().__init__("otfs_prototype_equalizer", frame, size, [8], process, 1, (), 1)
        declare_frame(self, frame)
        self.set_channel(paths, noise_var)
