# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel as explicit taps and as a sparse matrix, for code that favours clarity over speed.

Either form of channel is a tapped delay line, r[n] = sum of g_l[n] x[n - l] over the whole delays
l. This module evaluates g_l[n], and arranges it as the matrix H with r = H s.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from .. import _native
from .._support import checks
from .._waveform.frame import Frame, layout_of
from .antennas import Channels
from .channel import AntennaChannel, Channel, Paths, Taps, link_rows

_PHASOR_RUN = 256  # samples in the finer of tap_values()'s two tables of phasors


class TapValues(NamedTuple):
    """A channel's taps at every sample of a frame."""

    delays: NDArray[np.int64]  # the whole delays that the channel reaches, in rising order
    taps: NDArray[np.complex128]  # the first axis runs over those delays


class _Tones(NamedTuple):
    """Paths as tones on each tap: g_l[n] = sum of weights[l, i] exp(j 2 pi frequencies[i] n)."""

    weights: NDArray[np.complex128]  # (guard + 1, tones)
    frequencies: NDArray[np.float64]  # cycles a sample


def interpolate(taps: Taps, times: NDArray[Any]) -> NDArray[np.complex64]:
    """Return (times, delays), by Lagrange's cubic through the four rows of each three steps."""
    rows, steps = len(taps.values), times / taps.step
    nodes = range(min(rows, 4))
    first = np.clip(steps // 3 * 3, 0, rows - len(nodes)).astype(np.intp)
    total = np.zeros((len(times), taps.values.shape[1]), np.complex64)
    for node in nodes:
        weight = np.ones(len(times))
        for other in nodes:
            if other != node:
                weight *= (steps - first - other) / (node - other)
        total += weight.astype(np.float32)[:, None] * taps.values[first + node]
    return total


def _tones(frame: Frame, paths: Paths) -> _Tones:
    gains, delays, frequencies = _native.tap_terms(paths, layout_of(frame).size)
    frequencies, tone = np.unique(frequencies, return_inverse=True)
    weights = np.zeros((frame.guard + 1, len(frequencies)), complex)
    weights[delays.astype(np.intp), tone] = gains
    return _Tones(weights, frequencies)


def reached_delays(channel: Channel) -> NDArray[np.int64]:
    """Return the whole delays that have a tap, in rising order. There is at least one."""
    if isinstance(channel, Paths):
        _, delays, _ = _native.tap_terms(channel, 1)
        return np.unique(delays.astype(np.int64))
    used = np.flatnonzero(channel.values.any(axis=0))
    return used if len(used) else np.zeros(1, np.int64)


def taps_at(frame: Frame, channel: AntennaChannel, times: NDArray[Any]) -> NDArray[Any]:
    """Return g_l[n] at the given times n, in samples, with the shape (times, guard + 1).

    Two senders' taps lie side by side, as a pilot measures them.
    """
    if isinstance(channel, tuple):
        return np.hstack([taps_at(frame, link, times) for link in channel])
    if isinstance(channel, Paths):
        tones = _tones(frame, channel)
        return np.exp(2j * np.pi * np.outer(times, tones.frequencies)) @ tones.weights.T
    taps = np.zeros((len(times), frame.guard + 1), np.complex64)
    taps[:, : channel.values.shape[1]] = interpolate(channel, times)
    return taps


def tap_values(frame: Frame, channel: Channel) -> TapValues:
    """Return the taps at each sample that the receiver keeps.

    They have the shape (delays, pieces, samples), a piece being a stretch with a guard of its own.
    """
    _native.check_channel(frame, channel, 0.0)
    layout, delays = layout_of(frame), reached_delays(channel)
    if isinstance(channel, Paths):
        # A product of two short tables of phasors costs less than an exponential for each sample.
        tones = _tones(frame, channel)
        rates = 2j * np.pi * tones.frequencies[:, None, None]
        coarse = np.exp(rates * np.arange(0, frame.num_samples, _PHASOR_RUN)[:, None])
        phasors = (coarse * np.exp(rates * np.arange(_PHASOR_RUN))).reshape(len(rates), -1)
        taps = (tones.weights[delays] @ phasors)[:, : frame.num_samples]
    else:
        taps = interpolate(channel, np.arange(frame.num_samples)).T[delays].astype(complex)
    piece = frame.num_samples // layout.pieces
    by_piece = taps.reshape(len(delays), layout.pieces, piece)
    return TapValues(delays, by_piece[..., : piece - layout.prefix])


def block_taps(frame: Frame, channel: Channel) -> TapValues:
    """Return the taps in the shape (delays, N, M).

    On an "rzp" frame they are those after overlap-add, which adds the frame's tail to its start.
    """
    size = layout_of(frame).size
    delays, taps = tap_values(frame, channel)
    if frame.kind == "rzp":
        start, tail = taps[:, 0, : frame.guard], taps[:, 0, size:]
        start[:] = np.where(np.arange(frame.guard) < delays[:, None], tail, start)
    return TapValues(delays, taps.reshape(len(delays), -1)[:, :size].reshape(-1, frame.N, frame.M))


def _matrix(frame: Frame, channel: Channel, used_rows: int) -> scipy.sparse.csr_matrix:
    """Return H with entries only in the columns of each block's first `used_rows` samples."""
    layout = layout_of(frame)
    delays, taps = tap_values(frame, channel)
    rows = np.arange(frame.num_received).reshape(layout.pieces, -1)
    sources = (rows[:1] - delays[:, None, None]) % rows.shape[1]  # n - l, cyclic in each piece
    sent = (sources < layout.size) & (sources % frame.M < used_rows)
    rows, columns, sent = np.broadcast_arrays(rows, rows[:, :1] + sources, sent)
    entries = taps[sent], (rows[sent], columns[sent])
    return scipy.sparse.csr_matrix(entries, shape=(frame.num_received, layout.size))


def channel_matrix(frame: Frame, channel: Channels) -> scipy.sparse.csr_matrix:
    """Return the sparse H with r = H @ s: from what modulate() gives to what remove_guard() does.

    The columns of samples that a "zp" frame leaves zero are empty. With two streams, [h0, h1] or
    h[receiver][sender] gives the block matrix with r.ravel() = H @ s.ravel(), and one link its own
    block.
    """
    sent_rows = layout_of(checks.instance("frame", frame, Frame)).sent_rows
    rows = link_rows(frame, channel)
    return block_matrix([[_matrix(frame, link, sent_rows) for link in links] for links in rows])


def block_matrix(blocks: list[list[scipy.sparse.csr_matrix]]) -> scipy.sparse.csr_matrix:
    """Return the matrix that has these blocks, indexed [receiver][sender]."""
    return blocks[0][0] if len(blocks) == len(blocks[0]) == 1 else scipy.sparse.bmat(blocks, "csr")


def data_matrix(frame: Frame, channel: Channel) -> scipy.sparse.csr_matrix:
    """Return the data's columns of H, block after block, as (num_received, num_symbols)."""
    data_rows = layout_of(frame).data_rows
    H = _matrix(frame, channel, data_rows)
    if data_rows == frame.M:
        return H
    columns = H.indices - H.indices // frame.M * (frame.M - data_rows)
    return scipy.sparse.csr_matrix((H.data, columns, H.indptr), (H.shape[0], frame.num_symbols))


def symbol_diagonal(frame: Frame, matrix: Any) -> NDArray[np.float64]:
    """Return the diagonal of A^H matrix A, A being the modulation: one value for each symbol.

    `matrix` is sparse and Hermitian, and acts on the data samples.
    """
    layout = layout_of(frame)
    return layout.waveform.diagonal(matrix, layout.data_rows, frame.N)
