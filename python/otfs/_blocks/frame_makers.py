# SPDX-License-Identifier: GPL-3.0-or-later
"""What the packet encoder makes of its queued packets: full grids of symbols, or the finished
samples of frames that fit their traffic.

The stages after the encoder take frames of one length. So short frames are modulated and
resampled here, in the encoder's own step.
"""

from collections.abc import Callable
from typing import NamedTuple

from .._modem.header import Coding
from .._modem.packets import Packer
from .._modem.preset import Preset
from .._modem.short_frames import (
    FrameCodecs,
    air_samples,
    burst_of_length,
    full_preset,
    presets_by_blocks,
)
from .._support.checks import Samples
from .._sync.resampling import BurstResampler
from .._waveform.frame import total_symbols


class MeasuredPacker(Packer):
    """A Packer that tells how its queue is divided into bursts."""

    @property
    def bursts(self) -> int:
        """The number of bursts that have bytes left."""
        return len(self._bursts)

    def in_next_burst(self, most: int) -> int:
        """Return the bytes that the next payload may draw on, counting no further than `most`."""
        if len(self._bursts) < 2:
            return min(self.queued, most)
        size = len(self._bursts[0].rest)
        for record in self._bursts[0].records:
            if (size := size + len(record)) >= most:
                break
        return min(size, most)


class PlannedFrame(NamedTuple):
    """A frame whose payload has left the packer. Its length is known even if make() raises."""

    length: int  # items of each output
    make: Callable[[], Samples]


class GridMaker:
    """Makes each frame a full grid of symbols, for the packet modulator. A grid holds all streams.

    Attributes:
        outputs: the number of ports that its frames go to.
        frame_seconds: the air time of a full frame.
        shortest_seconds: the air time of the shortest frame that it makes.
        frame_items: the length of a full frame, on each of them.
        varies: whether its frames may differ in length.
    """

    outputs, varies = 1, False

    def __init__(self, preset: Preset, streams: int) -> None:
        self._preset, self._codecs = preset, FrameCodecs(preset)
        full = full_preset(preset, streams)
        self.frame_items = total_symbols(full.frame)
        self.frame_seconds = self.shortest_seconds = full.frame_samples / preset.sample_rate

    def room(self, coding: Coding) -> int:
        """Return the bytes of packet records that a full frame holds."""
        return self._codecs.room(self._preset.N, coding)

    def plan(self, packer: MeasuredPacker, coding: Coding) -> PlannedFrame:
        """Take the next frame's payload from the packer, and return that frame."""
        grid = self._take_grid(packer, self._preset.N, coding)
        return PlannedFrame(self.frame_items, grid)

    def _take_grid(self, packer: Packer, blocks: int, coding: Coding) -> Callable[[], Samples]:
        """Take a payload for so many blocks, and return the function that encodes it."""
        codec = self._codecs.codec(blocks, coding.streams)
        section = codec.payload(coding)
        header, payload = packer.take(section.size, coding, section.word_size)
        return lambda: codec.encode(header, payload)


class ShortFrameMaker(GridMaker):
    """Makes the samples, at `rate` hertz, of the shortest frame that holds what is queued.

    Each stream has an output.
    """

    varies = True

    def __init__(self, preset: Preset, streams: int, rate: float) -> None:
        super().__init__(preset, streams)
        self._resample = BurstResampler(rate, full_preset(preset, streams))
        self.outputs, self.frame_items = streams, self._resample.length
        shortest = min(presets_by_blocks(preset, streams))
        self.shortest_seconds = air_samples(preset, shortest, streams) / preset.sample_rate

    def plan(self, packer: MeasuredPacker, coding: Coding) -> PlannedFrame:
        preset, room = self._preset, self.room(coding)
        size = packer.in_next_burst(room)
        blocks = self._codecs.blocks_for(size, coding) if size < room else preset.N
        grid = self._take_grid(packer, blocks, coding)
        return PlannedFrame(
            self._resample.length_of(air_samples(preset, blocks, coding.streams)),
            lambda: self._resample(burst_of_length(preset, blocks, grid(), coding.streams)),
        )
