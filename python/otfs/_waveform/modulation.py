# SPDX-License-Identifier: GPL-3.0-or-later
"""Modulation and guards. The *_frames functions take one frame in each row, unchecked."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Samples
from .frame import Frame, layout_of


def modulate_data(frame: Frame, symbols: Samples) -> Samples:
    """A d, with zeros in the place of a pilot."""
    grid = np.ascontiguousarray(symbols, np.complex64).reshape(
        -1, frame.N, layout_of(frame).data_rows
    )
    blocks = np.empty((len(grid), frame.N, frame.M), np.complex64)
    blocks[..., layout_of(frame).data_rows :] = 0
    layout_of(frame).waveform.forward(grid, blocks[..., : layout_of(frame).data_rows])
    return blocks.reshape(len(grid), -1)


def modulate_frames(frame: Frame, symbols: Samples) -> Samples:
    samples = modulate_data(frame, symbols)
    if pilot := layout_of(frame).pilot:
        rows = samples.reshape(-1, frame.N, frame.M)[..., layout_of(frame).data_rows :]
        rows[..., : len(pilot.sequence)] = np.outer(pilot.factors, pilot.sequence)
    return samples


def demodulate_frames(frame: Frame, samples: Samples) -> Samples:
    blocks = np.ascontiguousarray(samples, np.complex64).reshape(-1, frame.N, frame.M)
    grid = np.empty((len(blocks), frame.N, layout_of(frame).data_rows), np.complex64)
    layout_of(frame).waveform.inverse(blocks[..., : layout_of(frame).data_rows], grid)
    return grid.reshape(len(blocks), -1)


def add_guard_frames(frame: Frame, samples: Samples) -> Samples:
    if frame.kind == "rzp":
        return np.pad(samples, [(0, 0), (0, frame.guard)])
    pieces = samples.reshape(len(samples), layout_of(frame).pieces, -1)
    prefixes = pieces[..., pieces.shape[-1] - layout_of(frame).prefix :]
    return np.concatenate([prefixes, pieces], axis=-1).reshape(len(samples), -1)


def remove_guard_frames(frame: Frame, samples: Samples) -> Samples:
    pieces = samples.reshape(len(samples), layout_of(frame).pieces, -1)
    return pieces[..., layout_of(frame).prefix :].reshape(len(samples), -1)


def modulate(frame: Frame, symbols: ArrayLike) -> Samples:
    """Return the M N samples vec(D W_N), or (I_N kron W_M) d for OFDM, with the pilot put in."""
    checks.instance("frame", frame, Frame)
    return modulate_frames(frame, checks.samples("symbols", symbols, frame.num_symbols))[0]


def demodulate(frame: Frame, samples: ArrayLike) -> Samples:
    """Return the data symbols in M N samples: the inverse of modulate()."""
    checks.instance("frame", frame, Frame)
    return demodulate_frames(frame, checks.samples("samples", samples, layout_of(frame).size))[0]


def add_guard(frame: Frame, samples: ArrayLike) -> Samples:
    """Return the frame.num_samples that are sent for M N modulated samples."""
    checks.instance("frame", frame, Frame)
    return add_guard_frames(frame, checks.samples("samples", samples, layout_of(frame).size)[None])[
        0
    ]


def remove_guard(frame: Frame, samples: ArrayLike) -> Samples:
    """Return a received frame without its prefixes: frame.num_received samples."""
    checks.instance("frame", frame, Frame)
    received = checks.samples("samples", samples, frame.num_samples)
    return remove_guard_frames(frame, received[None])[0].copy()
