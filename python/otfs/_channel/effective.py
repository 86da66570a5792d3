# SPDX-License-Identifier: GPL-3.0-or-later
"""The effective channel: the sparse matrix G = U^H H U from the grid sent to the grid received.

U is the unitary transform of _waveform/grid.py. For OTFS, G has a closed form. For any other
waveform it is measured, by sending one cell after another through U, H and U^H.
"""

from __future__ import annotations

import numpy as np
import scipy.fft
import scipy.sparse
from numpy.typing import NDArray

from .. import _native
from .._support import checks
from .._waveform.frame import Frame, layout_of
from .._waveform.grid import cells_to_samples, samples_to_cells
from .._waveform.waveforms import Otfs
from .antennas import Channels
from .channel import Channel, link_rows
from .matrix import block_matrix, block_taps, channel_matrix, reached_delays

_MAX_ENTRIES = 100_000_000  # 1.2 GB, at 8 bytes for a value and 4 for its index
_MAX_TAP_VALUES = 1 << 23  # M N times the delays: they are held in double precision, more than once
# An entry this far under the largest is what single precision, good to 1e-7, leaves of a zero.
_ROUNDING = 5e-7
_PROBE_SAMPLES = 1 << 21  # sent at once

Indices = NDArray[np.intp]


def effective_channel(frame: Frame, channel: Channels) -> scipy.sparse.csr_matrix:
    """Return the sparse M N by M N matrix G with to_grid(frame, r) = G @ to_grid(frame, s).

    s is what modulate() gives, and r what remove_guard() does, without its noise. The columns of
    cells that a "zp" frame leaves zero are empty. A G of over 100 million entries is refused.

    Args:
        channel: Paths or Taps. Under OTFS, a path on whole bins gives each row one entry, and a
            fractional Doppler gives it N. With two streams, [h0, h1] or h[receiver][sender] gives
            the block matrix between the grids' ravel()s, and one link its own block.
    """
    rows = link_rows(checks.instance("frame", frame, Frame), channel)
    count = sum(map(len, rows))
    return block_matrix([[_link_matrix(frame, link, count) for link in links] for links in rows])


def _link_matrix(frame: Frame, channel: Channel, links: int) -> scipy.sparse.csr_matrix:
    """Return the G of one of so many links, which share the limit on entries."""
    layout = layout_of(frame)
    _native.check_channel(frame, channel, 0.0)
    if layout.size * (delays := len(reached_delays(channel))) > _MAX_TAP_VALUES:
        raise ValueError(
            f"M={frame.M} by N={frame.N} with {delays} delays is too large for "
            f"effective_channel(): keep their product to {_MAX_TAP_VALUES:,} or less"
        )
    build = _delay_doppler_matrix if isinstance(layout.waveform, Otfs) else _measured_matrix
    matrix = build(frame, channel, links)
    matrix.eliminate_zeros()
    matrix.sum_duplicates()  # it sorts each row too. Delays that differ by M meet in one cell.
    return matrix.tocsr()


def _check_entries(frame: Frame, per_cell: int) -> None:
    """Refuse a matrix that has too many entries, before any is worked out."""
    if (entries := layout_of(frame).size * per_cell) > _MAX_ENTRIES:
        raise ValueError(
            f"the effective channel of {frame} would have {entries:,} entries, over the limit of "
            f"{_MAX_ENTRIES:,}: use a smaller frame, or channel_matrix() on the samples"
        )


def _delay_doppler_matrix(frame: Frame, channel: Channel, links: int) -> scipy.sparse.csr_matrix:
    """Return G for OTFS. Cell (m, k), of delay m and Doppler k, receives

        y[m, k] = sum of h[l, q, m] exp(-j 2 pi b (k - q) / N) x[m - l + b M, k - q]

    over the delays l and the Dopplers q. h[l, :, m] is the DFT, over the N blocks, of tap l in row
    m. An echo with m < l comes from b blocks earlier, unless each block has its own prefix.
    """
    M, N, size = frame.M, frame.N, layout_of(frame).size
    delays, taps = block_taps(frame, channel)
    spreading = scipy.fft.fft(taps, axis=1, norm="forward").astype(np.complex64)
    strength = abs(spreading).max(axis=2)
    tap, doppler = np.nonzero(strength > _ROUNDING * strength.max())  # the branches (l, q)
    _check_entries(frame, links * len(tap))

    minus_b, source_rows = np.divmod(np.arange(M)[:, None] - delays[tap], M)  # M by branches
    gains = spreading[tap, doppler].T * (source_rows < layout_of(frame).sent_rows)
    turns = np.exp(2j * np.pi * np.arange(N) / N).astype(np.complex64)
    values = np.empty((N, M, len(tap)), np.complex64)
    columns = np.empty(values.shape, np.int32)
    for k in range(N):
        source_bins = (k - doppler) % N
        values[k] = gains if frame.kind == "cp" else gains * turns[source_bins * minus_b % N]
        columns[k] = source_bins * M + source_rows
    starts = np.arange(size + 1) * len(tap)
    return scipy.sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (size, size))


def _measured_matrix(frame: Frame, channel: Channel, links: int) -> scipy.sparse.csc_matrix:
    """Return G for any waveform, column by column.

    Most waveforms mix the cells only within groups, such as the blocks of OFDM. One probe then
    measures a column of each of several groups, if their echoes fall into different groups.
    """
    size, groups = layout_of(frame).size, _mixed_groups(frame)
    width = groups.shape[1]
    _check_entries(frame, links * width)
    H = channel_matrix(frame, channel).astype(np.complex64)
    reach = _reached_groups(H, groups)
    most_reached = max(map(len, reach))
    _check_entries(frame, links * most_reached * width)

    values = np.zeros((size, most_reached * width), np.complex64)
    rows = np.zeros(values.shape, np.int32)
    step = max(1, _PROBE_SAMPLES // size)
    for senders in _without_overlap(reach):
        for first in range(0, width, step):
            columns = groups[senders, first : first + step]  # by sender and probe
            probes = np.zeros((columns.shape[1], size), np.complex64)
            probes[np.arange(len(probes)), columns] = 1
            echoes = samples_to_cells(frame, (H @ cells_to_samples(frame, probes).T).T)
            echoes[abs(echoes) <= _ROUNDING * abs(echoes).max()] = 0
            for sender, its_columns in zip(senders, columns):
                cells = groups[reach[sender]].ravel()
                values[its_columns, : len(cells)] = echoes[:, cells]
                rows[its_columns, : len(cells)] = cells
    starts = np.arange(size + 1) * values.shape[1]
    return scipy.sparse.csc_matrix((values.ravel(), rows.ravel(), starts), (size, size))


def _mixed_groups(frame: Frame) -> Indices:
    """Return the groups of cells that U mixes, one in each row: rows, blocks or the whole frame."""
    blocks = np.arange(layout_of(frame).size).reshape(frame.N, frame.M)
    for groups in (blocks.T, blocks):
        if _keeps_apart(frame, groups):
            return groups
    return blocks.reshape(1, -1)


def _keeps_apart(frame: Frame, groups: Indices) -> bool:
    """Return whether U takes the cells of each group to the samples of that group alone.

    Then it commutes with giving each group a gain of its own. Random cells and gains test that.
    """
    rng = np.random.default_rng(0)
    cells, gains = np.exp(2j * np.pi * rng.random((2, groups.size)))
    gains[groups] = gains[groups[:, :1]]
    plain, scaled = cells_to_samples(frame, np.array([cells, gains * cells], np.complex64))
    return bool(abs(scaled - gains * plain).max() < 1e-4)


def _reached_groups(H: scipy.sparse.csr_matrix, groups: Indices) -> list[Indices]:
    """Return, for each group, those into which its echoes fall."""
    group_of = np.empty(groups.size, np.intp)
    group_of[groups] = np.arange(len(groups))[:, None]
    entries = H.tocoo()
    pairs = group_of[entries.col], group_of[entries.row % groups.size]  # with the overlap-add
    links = scipy.sparse.csr_matrix((np.ones(entries.nnz, bool), pairs), (len(groups),) * 2)
    return np.split(links.indices, links.indptr[1:-1])


def _without_overlap(reach: list[Indices]) -> list[list[int]]:
    """Return the groups sorted into a few sets, in each of which no two reach the same group."""
    sets, taken = list[list[int]](), list[NDArray[np.bool_]]()
    for group, reached in enumerate(reach):
        free = next((i for i, cells in enumerate(taken) if not cells[reached].any()), len(sets))
        if free == len(sets):
            sets.append([])
            taken.append(np.zeros(len(reach), bool))
        sets[free].append(group)
        taken[free][reached] = True
    return sets
