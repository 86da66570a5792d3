# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs.make_burst() and otfs.find_frames(): the framer and the frame sync, on arrays."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support import checks
from .._support.checks import Samples
from .._waveform.frame import Frame
from .._waveform.modulation import stream_rows
from .corrections import Corrections
from .resampling import BurstResampler, Resampling, check_rate
from .streams import chunks_of, find_bursts
from .trained_burst import burst_for
from .transmit import shape_burst


@dataclass(frozen=True, eq=False)
class FoundFrame:
    """What find_frames() gives for each burst: the frame, and the fields of its otfs_sync tag.

    Attributes:
        samples: frame.num_samples of unit power, as remove_guard() takes them. With several
            antennas it has a row for each.
        sample: where the burst starts in the stream.
        carrier_offset_hz: the offset that was removed.
        clock_offset_ppm: how much faster the sender's sample clock runs.
        level_dbfs: the power with which the frame arrived.
        clipped: the share of its I and Q values that were at full scale.
        blanked: the share of it that was lost to impulsive interference.
        antenna_lag: the samples by which each antenna is behind the first; None with one antenna.
    """

    samples: Samples
    sample: int
    carrier_offset_hz: float
    clock_offset_ppm: float
    level_dbfs: float
    clipped: float
    blanked: float
    antenna_lag: NDArray[np.float32] | None = None


def make_burst(frame: Frame, samples: ArrayLike, sample_rate: float | None = None) -> Samples:
    """Return the burst that otfs.framer sends for a frame, at twice frame.sample_rate.

    Args:
        frame: with a pilot, and 8 samples more guard than the channel's longest delay.
        samples: frame.num_samples, as add_guard() gives them. Two streams have a row each, and so
            has the result.
        sample_rate: of the result in hertz, if it is to be another. It is resampled.
    """
    burst = burst_for(frame)
    rate = burst.sample_rate if sample_rate is None else sample_rate
    check_rate(rate, burst, "the output's")
    if frame.streams == 1:
        sent = checks.samples("samples", samples, frame.num_samples)
    elif (sent := stream_rows(frame, "samples", samples, frame.num_samples)).ndim > 2:
        raise ValueError(
            f"samples has the shape {sent.shape}: give one frame, in the shape {sent.shape[-2:]}"
        )
    return BurstResampler(rate, burst)(shape_burst(burst, np.ascontiguousarray(sent)))


def find_frames(
    frame: Frame,
    samples: ArrayLike | Iterable[ArrayLike],
    sample_rate: float | None = None,
    antennas: int | None = None,
    disable: str | Iterable[str] = (),
) -> Iterator[FoundFrame]:
    """Return an iterator of the frames that otfs.frame_sync finds in a stream, as FoundFrame.

    Args:
        frame: the sender's.
        samples: an array, or an iterator of the stream's pieces, which may have any lengths and
            are read only as needed. With several antennas, each array has a row for each.
        sample_rate: of the stream in hertz, if it is not twice frame.sample_rate.
        antennas: 1 to 4. By default the arrays' shape tells.
        disable: the corrections to switch off, as for otfs.frame_sync.
    """
    burst = burst_for(frame)
    rate = burst.sample_rate if sample_rate is None else sample_rate
    check_rate(rate, burst, "the input's")
    chunks, corrections = chunks_of(samples, antennas), Corrections.without(disable)
    return (
        FoundFrame(bodies[0] if len(bodies) == 1 else np.array(bodies), **facts)
        for bodies, facts in find_bursts(
            burst, chunks, Resampling(rate, burst), corrections, Counter()
        )
    )
