# SPDX-License-Identifier: GPL-3.0-or-later
"""Modulation and guards: from a frame's symbols to the samples that are sent, and back.

The modulated frame is s = A d + p, where A is the waveform's unitary transform, d the data symbols
and p the pilot. A cyclic prefix or zero padding is then added. The public functions check their
arguments. The others take an array with a frame in each row, and check nothing. A frame of two
streams takes two rows, one after the other.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support import checks
from .._support.batches import on_rows
from .._support.checks import Samples
from .frame import Frame, layout_of


def _modulate_rows(frame: Frame, cells: Samples) -> Samples:
    """Return the samples for all cells of the data rows, in the shape (frames, M N)."""
    layout = layout_of(frame)
    grid = np.ascontiguousarray(cells, np.complex64).reshape(-1, frame.N, layout.data_rows)
    blocks = np.empty((len(grid), frame.N, frame.M), np.complex64)
    blocks[..., layout.data_rows :] = 0
    layout.waveform.forward(grid, blocks[..., : layout.data_rows])
    return blocks.reshape(len(grid), -1)


def demodulate_rows(frame: Frame, samples: Samples) -> Samples:
    """Return all cells of the data rows, in the shape (frames, N, data rows)."""
    layout = layout_of(frame)
    blocks = np.ascontiguousarray(samples, np.complex64).reshape(-1, frame.N, frame.M)
    grid = np.empty((len(blocks), frame.N, layout.data_rows), np.complex64)
    layout.waveform.inverse(blocks[..., : layout.data_rows], grid)
    return grid


def in_data_rows(frame: Frame, cells: NDArray[Any]) -> NDArray[Any]:
    """Return those of a frame's M N cells that lie in its data rows, as a vector."""
    return cells.reshape(frame.N, frame.M)[:, : layout_of(frame).data_rows].reshape(-1)


def modulate_data(frame: Frame, symbols: Samples) -> Samples:
    """Return A d, which is the frame without its pilot, in the shape (frames, M N)."""
    if not (own := layout_of(frame).own_pilot):
        return _modulate_rows(frame, symbols)
    is_data, data = in_data_rows(frame, own.data_mask), symbols.reshape(-1, frame.num_symbols)
    cells = np.zeros((len(data), len(is_data)), np.complex64)
    cells[:, is_data] = data
    return _modulate_rows(frame, cells)


def modulate_frames(frame: Frame, symbols: Samples) -> Samples:
    """Return A d + p, in the shape (frames, M N)."""
    layout, samples = layout_of(frame), modulate_data(frame, symbols)
    if own := layout.own_pilot:
        samples += _modulate_rows(frame, in_data_rows(frame, own.grid))
    if pilot := layout.pilot:
        rows = samples.reshape(-1, frame.streams, frame.N, frame.M)[..., layout.data_rows :]
        rows[..., : len(pilot.sequence)] = pilot.factors[:, None] * pilot.sequences[:, None]
    return samples


def demodulate_frames(frame: Frame, samples: Samples) -> Samples:
    """Return the data symbols A^H (s - p), in the shape (frames, num_symbols)."""
    grid = demodulate_rows(frame, samples)
    cells = grid.reshape(len(grid), -1)
    if not (own := layout_of(frame).own_pilot):
        return cells
    cells -= in_data_rows(frame, own.grid)
    return np.compress(in_data_rows(frame, own.data_mask), cells, axis=1)


def add_guard_frames(frame: Frame, samples: Samples) -> Samples:
    """Return modulated frames with their guards, in the shape (frames, num_samples)."""
    if frame.kind == "rzp":
        return np.pad(samples, [(0, 0), (0, frame.guard)])
    layout = layout_of(frame)
    pieces = samples.reshape(len(samples), layout.pieces, -1)
    prefixes = pieces[..., pieces.shape[-1] - layout.prefix :]
    return np.concatenate([prefixes, pieces], axis=-1).reshape(len(samples), -1)


def remove_guard_frames(frame: Frame, samples: Samples) -> Samples:
    """Return frames without their prefixes, in the shape (frames, num_received), maybe a view."""
    layout = layout_of(frame)
    pieces = samples.reshape(len(samples), layout.pieces, -1)
    return pieces[..., layout.prefix :].reshape(len(samples), -1)


def stream_rows(
    frame: Frame, name: str, values: ArrayLike, length: int, batch: bool = False
) -> Samples:
    """Return a user's values for a frame of several streams, in the shape (..., streams, length).

    One frame's may also come as a vector, which has one stream after the other.
    """
    shape = (frame.streams, length)
    try:
        given = np.shape(values)
    except ValueError:
        raise ValueError(f"the rows of {name} differ in length: give the shape {shape}") from None
    if given == (frame.streams * length,) and not batch:
        given = shape
    if given[-2:] != shape or (batch and len(given) < 3):
        remedy = f"({'frames, ' * batch}{frame.streams}, {length})"
        raise ValueError(
            f"wrong length: {name} has shape {given}; give this frame a row for each of its "
            f"{frame.streams} streams, in the shape {remedy}"
        )
    return checks.sequence(name, np.reshape(values, -1), np.complex64).reshape(given)


def modulate(frame: Frame, symbols: ArrayLike, *, batch: bool = False) -> Samples:
    """Return the M N samples that the frame's waveform makes of the symbols, with the pilot put in.

    That is vec(D W_N) for OTFS, and (I_N kron W_M) d for OFDM. `batch` takes a row for each frame.
    A frame of two streams has a row for each, of symbols and of samples.
    """
    length = checks.instance("frame", frame, Frame).num_symbols
    if frame.streams > 1:
        symbols, batch = stream_rows(frame, "symbols", symbols, length, batch), True
    return on_rows(partial(modulate_frames, frame), "symbols", symbols, length, batch)


def demodulate(frame: Frame, samples: ArrayLike, *, batch: bool = False) -> Samples:
    """Return the data symbols in M N samples: the inverse of modulate()."""
    length = layout_of(checks.instance("frame", frame, Frame)).size
    return on_rows(partial(demodulate_frames, frame), "samples", samples, length, batch)


def add_guard(frame: Frame, samples: ArrayLike, *, batch: bool = False) -> Samples:
    """Return the frame.num_samples that are sent for M N modulated samples."""
    length = layout_of(checks.instance("frame", frame, Frame)).size
    return on_rows(partial(add_guard_frames, frame), "samples", samples, length, batch)


def remove_guard(frame: Frame, samples: ArrayLike, *, batch: bool = False) -> Samples:
    """Return a received frame without its prefixes: frame.num_received samples."""
    length = checks.instance("frame", frame, Frame).num_samples
    return on_rows(partial(remove_guard_frames, frame), "samples", samples, length, batch).copy()
