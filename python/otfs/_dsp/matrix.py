# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel as explicit taps and as a matrix, for code that favours clarity over speed."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from .. import _native
from .channel import Paths
from .frame import Frame


def tap_values(frame: Frame, paths: Paths) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """The whole delays that the channel reaches, and the tap at each for each received sample.

    The taps have the shape (delays, pieces, samples), a piece being what has its own guard.
    """
    _native.check_channel(paths, 0.0, frame.guard)
    weights, term_delays, frequencies = _native.tap_terms(paths, frame._size)
    delays, tap = np.unique(term_delays.astype(np.int64), return_inverse=True)
    tones, tone = np.unique(frequencies, return_inverse=True)
    mixing = np.zeros((len(delays), len(tones)), complex)
    mixing[tap, tone] = weights

    # A product of two short tables of phasors costs less than an exponential for each sample.
    stride, turn = frame.num_samples // frame._pieces, 2j * np.pi * tones[:, None, None]
    coarse = np.exp(turn * np.arange(0, frame.num_samples, 256)[:, None])
    phasors = (coarse * np.exp(turn * np.arange(256))).reshape(len(tones), -1)
    taps = (mixing @ phasors)[:, : frame.num_samples].reshape(len(delays), frame._pieces, stride)
    return delays, taps[..., : stride - frame._prefix]


def channel_matrix(frame: Frame, paths: Paths) -> scipy.sparse.csr_matrix:
    """H, with r = H s. The columns of samples that a `zp` frame leaves zero are empty."""
    delays, taps = tap_values(frame, paths)
    rows = np.arange(frame.num_received).reshape(frame._pieces, -1)
    sources = (rows[:1] - delays[:, None, None]) % rows.shape[1]
    sent = sources < frame.num_symbols // frame._pieces
    rows, columns, sent = np.broadcast_arrays(rows, rows[:, :1] + sources, sent)
    entries = taps[sent], (rows[sent], columns[sent])
    return scipy.sparse.csr_matrix(entries, shape=(frame.num_received, frame._size))


def subcarrier_diagonal(matrix: Any, M: int, N: int) -> NDArray[np.complex128]:
    """The diagonal of a sparse matrix in the basis of OFDM, as N blocks by M subcarriers."""
    entries = matrix.tocoo()
    inside = (entries.row // M == entries.col // M) & (entries.row < M * N)
    row, column = entries.row[inside], entries.col[inside]
    by_lag = scipy.sparse.coo_matrix((entries.data[inside], (row // M, (row - column) % M)), (N, M))
    return np.fft.fft(by_lag.toarray()) / M


def symbol_diagonal(frame: Frame, matrix: Any) -> NDArray[np.float64]:
    """The diagonal of A^H matrix A for a sparse Hermitian matrix, A being the modulation."""
    M, N = frame.M, frame.N
    if frame.waveform == "ofdm":
        return subcarrier_diagonal(matrix, M, N).real.reshape(-1)
    by_delay = np.arange(M * N).reshape(N, M).T.reshape(-1)  # OTFS is OFDM along the other axis
    diagonal = subcarrier_diagonal(matrix.tocsr()[by_delay][:, by_delay], N, M)
    return diagonal.real[: frame._data_rows].T.reshape(-1)
