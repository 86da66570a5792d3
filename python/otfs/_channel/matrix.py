# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel as explicit taps and as a matrix, for code that favours clarity over speed."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from .. import _native
from .._support import checks
from .._waveform.frame import Frame, layout_of
from .channel import Channel, Paths, Taps, checked


def _interpolate(taps: Taps, times: NDArray[Any]) -> NDArray[np.complex64]:
    """Lagrange's cubic through the four rows of each run of three steps."""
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


def _tones(frame: Frame, paths: Paths) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """g_l[n] = sum over i of weights[l, i] * exp(j 2 pi frequencies[i] n)."""
    gains, delays, frequencies = _native.tap_terms(paths, layout_of(frame).size)
    frequencies, tone = np.unique(frequencies, return_inverse=True)
    weights = np.zeros((frame.guard + 1, len(frequencies)), complex)
    weights[delays.astype(np.intp), tone] = gains
    return weights, frequencies


def reached_delays(channel: Channel) -> NDArray[np.int64]:
    """The whole delays that have a tap; one at least."""
    if isinstance(channel, Paths):
        return np.unique(_native.tap_terms(channel, 1)[1].astype(np.int64))
    used = np.flatnonzero(channel.values.any(axis=0))
    return used if len(used) else np.zeros(1, np.int64)


def taps_at(frame: Frame, channel: Channel, times: NDArray[Any]) -> NDArray[Any]:
    """g_l[n], as those times n by the delays 0 to `guard`."""
    if isinstance(channel, Paths):
        weights, frequencies = _tones(frame, channel)
        return np.exp(2j * np.pi * np.outer(times, frequencies)) @ weights.T
    taps = np.zeros((len(times), frame.guard + 1), np.complex64)
    taps[:, : channel.values.shape[1]] = _interpolate(channel, times)
    return taps


def tap_values(frame: Frame, channel: Channel) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """The whole delays that the channel reaches, and the tap at each for each received sample.

    The taps have the shape (delays, pieces, samples), a piece being what has its own guard.
    """
    _native.check_channel(frame, channel, 0.0)
    delays, stride = reached_delays(channel), frame.num_samples // layout_of(frame).pieces
    if isinstance(channel, Paths):
        # A product of two short tables of phasors costs less than an exponential for each sample.
        weights, frequencies = _tones(frame, channel)
        turn = 2j * np.pi * frequencies[:, None, None]
        coarse = np.exp(turn * np.arange(0, frame.num_samples, 256)[:, None])
        phasors = (coarse * np.exp(turn * np.arange(256))).reshape(len(frequencies), -1)
        taps = (weights[delays] @ phasors)[:, : frame.num_samples]
    else:
        taps = _interpolate(channel, np.arange(frame.num_samples)).T[delays].astype(complex)
    return delays, taps.reshape(len(delays), layout_of(frame).pieces, stride)[
        ..., : stride - layout_of(frame).prefix
    ]


def block_taps(frame: Frame, channel: Channel) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """The same as (delays, N, M), for a frame whose tail, if it has one, is added to its start."""
    delays, taps = tap_values(frame, channel)
    if frame.kind == "rzp":
        start, tail = taps[:, 0, : frame.guard], taps[:, 0, layout_of(frame).size :]
        start[:] = np.where(np.arange(frame.guard) < delays[:, None], tail, start)
    return delays, taps.reshape(len(delays), -1)[:, : layout_of(frame).size].reshape(
        -1, frame.N, frame.M
    )


def _matrix(frame: Frame, channel: Channel, used_rows: int) -> scipy.sparse.csr_matrix:
    delays, taps = tap_values(frame, channel)
    rows = np.arange(frame.num_received).reshape(layout_of(frame).pieces, -1)
    sources = (rows[:1] - delays[:, None, None]) % rows.shape[1]
    sent = (sources < layout_of(frame).size) & (sources % frame.M < used_rows)
    rows, columns, sent = np.broadcast_arrays(rows, rows[:, :1] + sources, sent)
    entries = taps[sent], (rows[sent], columns[sent])
    return scipy.sparse.csr_matrix(entries, shape=(frame.num_received, layout_of(frame).size))


def channel_matrix(frame: Frame, channel: Channel) -> scipy.sparse.csr_matrix:
    """Return the sparse H with r = H @ s: from what modulate() gives to what remove_guard() does.

    The columns of samples that a "zp" frame leaves zero are empty.
    """
    return _matrix(
        checks.instance("frame", frame, Frame), checked(channel), layout_of(frame).sent_rows
    )


def data_matrix(frame: Frame, channel: Channel) -> scipy.sparse.csr_matrix:
    """H with the data's columns only, which come one block after another."""
    H = _matrix(frame, channel, layout_of(frame).data_rows)
    if layout_of(frame).data_rows == frame.M:
        return H
    columns = H.indices - H.indices // frame.M * (frame.M - layout_of(frame).data_rows)
    return scipy.sparse.csr_matrix((H.data, columns, H.indptr), (H.shape[0], frame.num_symbols))


def symbol_diagonal(frame: Frame, matrix: Any) -> NDArray[np.float64]:
    """Return the diagonal of A^H matrix A, A being the modulation: one value for each symbol.

    `matrix` is sparse and Hermitian, and acts on the data samples.
    """
    layout = layout_of(frame)
    return layout.waveform.diagonal(matrix, layout.data_rows, frame.N)
