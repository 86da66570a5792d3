# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel as explicit taps and as a matrix, for code that favours clarity over speed."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from .. import _native
from .channel import Paths
from .frame import Frame


def received_times(frame: Frame) -> NDArray[np.int64]:
    """The time n of each sample that remove_guard() keeps, one row for each guarded piece."""
    stride = frame.num_samples // frame._pieces
    return stride * np.arange(frame._pieces)[:, None] + np.arange(stride - frame._prefix)


def channel_matrix(frame: Frame, paths: Paths) -> scipy.sparse.csr_matrix:
    """H, with r = H s. The columns of samples that a `zp` frame leaves zero are empty."""
    weights, delays, frequencies = (a[:, None, None] for a in _native.tap_terms(frame, paths))
    times = received_times(frame)
    length = times.shape[1]
    rows = np.arange(times.size).reshape(times.shape)
    sources = (np.arange(length) - delays.astype(int)) % length
    sent = sources < frame.num_symbols // frame._pieces
    values = weights * np.exp(2j * np.pi * frequencies * times)
    values, rows, columns, sent = np.broadcast_arrays(values, rows, rows[:, :1] + sources, sent)
    entries = values[sent], (rows[sent], columns[sent])
    return scipy.sparse.csr_matrix(entries, shape=(times.size, frame._size))
