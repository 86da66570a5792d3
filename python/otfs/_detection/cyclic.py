# SPDX-License-Identifier: GPL-3.0-or-later
"""Each block as a cyclic convolution, which is how a receiver of subcarriers sees it."""

from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse

from .._channel.matrix import data_matrix
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of
from .._waveform.waveforms import Domain
from .problem import Problem


def subcarriers(frame: Frame) -> int:
    return (
        layout_of(frame).data_rows
        if layout_of(frame).waveform.domain is Domain.TIME_FREQUENCY
        else frame.M
    )


def _overlap_add(frame: Frame) -> Any:
    """Beside a pilot, OFDM has no prefix of its own. The tail of its data, added to their start,
    does the same."""
    block, row = np.divmod(np.arange(layout_of(frame).size), frame.M)
    kept = np.flatnonzero(row < layout_of(frame).data_rows + frame.guard)
    places = block[kept] * layout_of(frame).data_rows + row[kept] % layout_of(frame).data_rows
    shape = frame.num_symbols, frame.num_received
    return scipy.sparse.csr_matrix((np.ones(len(kept), np.float32), (places, kept)), shape)


def spectra(frame: Frame, received: Samples) -> Samples:
    """Blocks by subcarriers, of samples that hold no pilot."""
    folded = subcarriers(frame) < frame.M
    blocks = _overlap_add(frame) @ received if folded else received[: layout_of(frame).size]
    return scipy.fft.fft(blocks.reshape(frame.N, -1), norm="ortho")


def block_matrix(problem: Problem) -> tuple[Any, float]:
    """From the data's samples to those that spectra() transforms, and the noise of those."""
    frame, H = problem.frame, data_matrix(problem.frame, problem.channel)
    if frame.pilot is None:
        return H, problem.noise_var
    return _overlap_add(frame) @ H, problem.noise_var * (
        1 + frame.guard / layout_of(frame).data_rows
    )
