# SPDX-License-Identifier: GPL-3.0-or-later
"""What the passive radar keeps of a frame: its samples as they came, and what it was read as."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._modem.header import Header
from .._modem.preset import Preset
from .._modem.short_frames import FrameCodecs, air_samples, burst_of_length
from .._support.checks import Samples
from .._sync.backlog import Backlog
from .._sync.synchronizer import SyncedFrame
from .._waveform.pulse import OVERSAMPLING


class Capture(NamedTuple):
    """The samples of one burst, before any of the synchronizer's corrections.

    Attributes:
        start: the number of the first in the stream. The burst begins a little later, somewhere in
            the synchronizer's window of delays.
        frequency, clock_offset, power, blocks: as in a SyncedFrame.
    """

    start: int
    samples: Samples
    frequency: float
    clock_offset: float
    power: float
    blocks: int

    @property
    def stop(self) -> int:
        """Return the number of the sample after its last."""
        return self.start + len(self.samples)


class KnownFrame(NamedTuple):
    """A burst whose contents have been read."""

    capture: Capture
    header: Header
    payload: bytes


def capture_of(preset: Preset, synced: SyncedFrame, raw: Backlog) -> Capture:
    """Return a copy of the samples of the frame that the synchronizer has just given.

    It is as long as the burst lasts on the receiver's clock, whatever else has arrived, so that no
    map depends on the pieces in which the stream came.
    """
    start = synced.sample - synced.marker_samples
    length = air_samples(preset, synced.blocks, synced.streams) * synced.timing.step / OVERSAMPLING
    stop = min(start + int(length) + 1, raw.end)
    samples = raw.read(start, stop - start)[0].copy()
    return Capture(
        start, samples, synced.frequency, synced.clock_offset, synced.power, synced.blocks
    )


def rebuild(preset: Preset, codecs: FrameCodecs, frame: KnownFrame) -> Samples:
    """Return the very samples that the sender made for this frame."""
    blocks = frame.capture.blocks
    return burst_of_length(preset, blocks, codecs.codec(blocks).encode(frame.header, frame.payload))


def joined(captures: Sequence[Capture], margin: int) -> tuple[Samples, list[tuple[int, int]]]:
    """Return the captures in their places in one array, with zeros between them and `margin` zeros
    at the end; and the (start, stop) of each stretch that they fill."""
    origin = captures[0].start
    samples = np.zeros(captures[-1].stop - origin + margin, np.complex64)
    pieces: list[tuple[int, int]] = []
    for capture in captures:
        start, stop = capture.start - origin, capture.stop - origin
        samples[start:stop] = capture.samples
        if pieces and start <= pieces[-1][1]:
            start = pieces.pop()[0]
        pieces.append((start, stop))
    return samples, pieces
