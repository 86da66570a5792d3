# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames that fit their traffic: which lengths a preset has, and the samples of a frame of each.

A short frame is the whole frame of the same preset with a smaller N, after a length marker
(_sync/length_marker.py). docs/air-format.md specifies it.
"""

from functools import lru_cache

from .._support.checks import Samples
from .._sync.length_marker import length_marker, short_bursts
from .._waveform.pulse import OVERSAMPLING
from .coding import Codec, burst_of_grid
from .header import Coding
from .packets import Packer, room_in
from .preset import Preset, burst_of, with_format


@lru_cache(16)
def presets_by_blocks(preset: Preset, streams: int = 1) -> dict[int, Preset]:
    """Return a Preset for each number of blocks that a frame of so many streams may have, in
    rising order. The last is that of a full frame."""
    full = preset if streams == preset.frame.streams else with_format(preset, preset.N, streams)
    lengths = [burst.frame.N for burst in short_bursts(burst_of(full))]
    return {N: with_format(preset, N, streams) for N in lengths} | {preset.N: full}


def full_preset(preset: Preset, streams: int) -> Preset:
    """Return the preset of a full frame of so many streams."""
    return presets_by_blocks(preset, streams)[preset.N]


def air_samples(preset: Preset, blocks: int, streams: int = 1) -> int:
    """Return the samples of a frame of so many blocks, with its marker if it has one."""
    marker = OVERSAMPLING * burst_of(preset).chirp_length if blocks < preset.N else 0
    return marker + presets_by_blocks(preset, streams)[blocks].frame_samples


def burst_of_length(preset: Preset, blocks: int, grid: Samples, streams: int = 1) -> Samples:
    """Return the air_samples() of a frame of so many blocks, for its symbols in the air's order.

    Two streams have a row each.
    """
    shortened = presets_by_blocks(preset, streams)[blocks]
    marker = length_marker(burst_of(shortened)) if blocks < preset.N else None
    return burst_of_grid(shortened, grid, marker)


class FrameCodecs:
    """The Codec for each length of a preset's frames.

    Attributes:
        lengths: the numbers of blocks that a frame of one stream may have, in rising order.
    """

    def __init__(self, preset: Preset) -> None:
        self._preset, self.lengths = preset, tuple(presets_by_blocks(preset))
        self._codecs = lru_cache(None)(Codec)

    def codec(self, blocks: int, streams: int = 1) -> Codec:
        """Return the Codec of frames with so many blocks and streams."""
        return self._codecs(presets_by_blocks(self._preset, streams)[blocks])

    def room(self, blocks: int, coding: Coding) -> int:
        """Return the bytes of packet records that a frame of so many blocks holds."""
        section = self.codec(blocks, coding.streams).payload(coding)
        return room_in(section.size, section.word_size)

    def blocks_for(self, record_bytes: int, coding: Coding) -> int:
        """Return the blocks of the shortest frame that holds these records, or of a full one."""
        *short, full = presets_by_blocks(self._preset, coding.streams)
        return next((n for n in short if self.room(n, coding) >= record_bytes), full)

    def next_grid(self, packer: Packer, blocks: int, coding: Coding) -> Samples:
        """Take the next frame's payload from a packer, and return that frame's symbols."""
        codec = self.codec(blocks, coding.streams)
        section = codec.payload(coding)
        return codec.encode(*packer.take(section.size, coding, section.word_size))
