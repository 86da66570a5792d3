# SPDX-License-Identifier: GPL-3.0-or-later
"""Each block as a cyclic convolution, for the detectors that work on its subcarriers.

Beside a pilot, an OFDM block has no cyclic prefix of its own. Adding the tail of its data to their
start, which is called overlap-add, does the same, at the cost of a little more noise.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse

from .._channel.channel import Channel
from .._channel.matrix import data_matrix
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of
from .._waveform.waveforms import Domain


class BlockChannel(NamedTuple):
    """The link from a frame's data samples to the samples that block_spectra() transforms."""

    matrix: Any  # sparse
    noise_var: float  # the mean over those samples


def subcarrier_count(frame: Frame) -> int:
    """Return the length of the DFT that takes a received block to its subcarriers."""
    layout = layout_of(frame)
    return layout.data_rows if layout.waveform.domain is Domain.TIME_FREQUENCY else frame.M


def _overlap_add(frame: Frame) -> Any:
    """Return the sparse matrix that folds each block's data and their tail onto the data rows."""
    layout = layout_of(frame)
    block, row = np.divmod(np.arange(layout.size), frame.M)
    kept = np.flatnonzero(row < layout.data_rows + frame.guard)
    places = block[kept] * layout.data_rows + row[kept] % layout.data_rows
    shape = frame.num_symbols, frame.num_received
    return scipy.sparse.csr_matrix((np.ones(len(kept), np.float32), (places, kept)), shape)


def block_spectra(frame: Frame, received: Samples) -> Samples:
    """Return the unitary DFT of each block, as blocks by subcarriers. `received` holds no pilot."""
    folded = subcarrier_count(frame) < frame.M
    blocks = _overlap_add(frame) @ received if folded else received[: layout_of(frame).size]
    return scipy.fft.fft(blocks.reshape(frame.N, -1), norm="ortho")


def block_channel(frame: Frame, link: Channel, noise_var: float) -> BlockChannel:
    """Return a link's matrix and the noise of an OFDM frame, after any overlap-add."""
    H = data_matrix(frame, link)
    if frame.pilot is None:
        return BlockChannel(H, noise_var)
    folded_noise_var = noise_var * (1 + frame.guard / layout_of(frame).data_rows)
    return BlockChannel(_overlap_add(frame) @ H, folded_noise_var)
