# SPDX-License-Identifier: GPL-3.0-or-later
"""The equalizer's baseline: the fastest exact solve in a library, LAPACK's banded Cholesky."""

import time
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray

from .._channel.channel import Paths
from .._channel.matrix import channel_matrix
from .._support.checks import Samples
from .._waveform.frame import Frame


class Solution(NamedTuple):
    """The baseline's result, and what it cost."""

    equalized: NDArray[np.complex128]  # samples, as otfs.equalize returns them
    seconds: float  # inside solveh_banded alone


def lapack_equalize(frame: Frame, received: Samples, paths: Paths, noise_var: float) -> Solution:
    """Return the LMMSE estimate H^H (H H^H + noise_var I)^-1 r of a frame's samples, and its time.

    In the order 0, MN - 1, 1, MN - 2, ... the cyclic band is a plain one of twice the width.
    """
    size = len(received)
    order = np.column_stack([np.arange(size), np.arange(size)[::-1]]).reshape(-1)[:size]
    H = channel_matrix(frame, paths)[order]
    psi = scipy.sparse.tril(H @ H.conj().T, format="coo")
    band = np.zeros((np.max(psi.row - psi.col) + 1, size), complex, order="F")
    band[psi.row - psi.col, psi.col] = psi.data
    band[0] += noise_var
    r = received[order].astype(complex)

    start = time.perf_counter()
    y = scipy.linalg.solveh_banded(
        band, r, lower=True, overwrite_ab=True, overwrite_b=True, check_finite=False
    )
    seconds = time.perf_counter() - start
    return Solution(H.conj().T @ y, seconds)
