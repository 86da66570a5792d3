# SPDX-License-Identifier: GPL-3.0-or-later
"""The synchronizer on a stream that users give as an array, or as an iterator of pieces."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._channel.antennas import antenna_count
from .._native import MAX_ANTENNAS
from .._support import checks
from .._support.checks import Samples
from .._support.powers import decibels
from .burst import Burst
from .corrections import Corrections
from .lags import LagReporter
from .resampling import Resampling, StreamResampler
from .synchronizer import SyncedFrame, Synchronizer

_CHUNK_SAMPLES = 1 << 16  # of each antenna that are converted and resampled at once


class FoundBurst(NamedTuple):
    """One burst of a stream."""

    bodies: list[Samples]  # each antenna's symbols after the preamble, of unit power
    facts: dict[str, Any]  # what the otfs_sync tag says of it


def sync_facts(frame: SyncedFrame, burst: Burst, resampling: Resampling) -> dict[str, Any]:
    """Return the fields of a frame's otfs_sync tag that need no other frame, in users' units."""
    facts = {
        "sample": max(round(resampling.to_input(frame.sample - frame.marker_samples)), 0),
        "carrier_offset_hz": frame.frequency * burst.sample_rate,
        "clock_offset_ppm": 1e6 * frame.clock_offset,
        "level_dbfs": decibels(frame.power),
        "clipped": frame.clipped,
        "blanked": frame.blanked,
    }
    return (
        facts | {"blocks": frame.blocks, "streams": frame.streams} if burst.opening_pilot else facts
    )


def find_bursts(
    burst: Burst,
    chunks: Iterable[Samples],
    resampling: Resampling,
    corrections: Corrections,
    counts: Counter[str],
) -> Iterator[FoundBurst]:
    """Yield each burst in a stream, as soon as it is whole. Memory does not grow with the stream.

    Args:
        chunks: what chunks_of() gives.
        counts: gets the synchronizer's counters.
    """
    lags = LagReporter(burst, resampling.step, counts)
    for frame in _synchronize(burst, chunks, resampling, corrections, counts):
        facts = sync_facts(frame, burst, resampling)
        if len(frame.bodies) > 1:
            facts["antenna_lag"] = lags.note(frame, lambda text, rare=False: checks.caution(text))
        yield FoundBurst(frame.bodies, facts)
    if bad := counts["bad_samples"]:
        checks.caution(f"{bad} samples were NaN or infinite, and were taken as zero")


def _synchronize(
    burst: Burst,
    chunks: Iterable[Samples],
    resampling: Resampling,
    corrections: Corrections,
    counts: Counter[str],
) -> Iterator[SyncedFrame]:
    """Yield the synchronizer's frames. The first chunk tells it how many antennas there are."""
    synchronizer, resamplers = None, []
    for chunk in chunks:
        if synchronizer is None:
            synchronizer = Synchronizer(burst, counts, antennas=len(chunk), corrections=corrections)
            resamplers = [StreamResampler(design, len(chunk)) for design in resampling.filters]
        for resample in resamplers:
            chunk = resample(chunk)
        while chunk.size:
            chunk = chunk[:, synchronizer.push(*chunk) :]
            while frame := synchronizer.pull():
                yield frame
    while synchronizer and (frame := synchronizer.finish()):
        yield frame


def chunks_of(samples: Any, antennas: int | None) -> Iterator[Samples]:
    """Return a user's stream as complex64 arrays, each of antennas by up to 65,536 samples.

    `samples` is an array, or an iterable of arrays that follow each other in time. An array has
    one dimension, or a row for each antenna. With `antennas` None, the first array gives their
    number; but a short list of equally long arrays could be antennas or pieces, and is refused.
    A wrong type or array raises ValueError at once, and a wrong piece when it is reached.
    """
    antennas = None if antennas is None else antenna_count(antennas)
    if isinstance(samples, (str, bytes, os.PathLike)) or not isinstance(samples, Iterable):
        raise ValueError(
            f"samples is of type {type(samples).__name__}: give an array of complex samples, or an "
            "iterator of such arrays; np.memmap() reads a raw file as one"
        )
    if _is_one_piece(samples, antennas):
        samples = [_by_antenna(samples, antennas)]
    return _chunks(samples, antennas)


def _is_one_piece(samples: Any, antennas: int | None) -> bool:
    """Return whether this is the whole stream, and not a collection of its pieces."""
    if not isinstance(samples, (list, tuple)):
        return hasattr(samples, "__array__")
    if not samples or np.ndim(samples[0]) == 0:
        return True
    may_be_rows = 1 < len(samples) <= MAX_ANTENNAS and np.ndim(samples[0]) == 1
    if may_be_rows and antennas is None and len({np.shape(row) for row in samples}) == 1:
        raise ValueError(
            f"a list of {len(samples)} arrays may be antennas, or pieces of one stream: give "
            f"antennas={len(samples)} or antennas=1"
        )
    return may_be_rows and antennas not in (None, 1)


def _by_antenna(piece: Any, antennas: int | None) -> Any:
    """Return a piece as antennas by samples, with no copy of an array, or raise ValueError."""
    is_list_of_rows = isinstance(piece, (list, tuple)) and piece and np.ndim(piece[0]) == 1
    if is_list_of_rows and len(lengths := {len(row) for row in piece}) > 1:
        raise ValueError(f"the antennas have {sorted(lengths)} samples: give all as many")
    array = np.asarray(piece)
    if array.dtype.kind not in "iufc" or array.ndim not in (1, 2):
        raise ValueError(
            f"a piece of the stream has the shape {array.shape} and the type "
            f"{array.dtype}: give an array of complex samples, with a row for each antenna"
        )
    is_column = array.ndim == 2 and array.shape[1] == 1 and len(array) > MAX_ANTENNAS
    rows = array.reshape(1, -1) if array.ndim == 1 or is_column else array
    if not 1 <= len(rows) <= MAX_ANTENNAS or antennas not in (None, len(rows)):
        raise ValueError(
            f"samples of shape {array.shape} do not match "
            f"{antennas or f'1 to {MAX_ANTENNAS}'} antennas: give a row for each antenna"
        )
    return rows


def _chunks(pieces: Iterable[Any], antennas: int | None) -> Iterator[Samples]:
    for piece in pieces:
        rows = _by_antenna(piece, antennas)
        antennas = len(rows)
        for start in range(0, rows.shape[1], _CHUNK_SAMPLES):
            yield np.ascontiguousarray(rows[:, start : start + _CHUNK_SAMPLES], np.complex64)
