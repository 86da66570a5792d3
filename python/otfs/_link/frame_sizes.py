# SPDX-License-Identifier: GPL-3.0-or-later
"""Chooses each frame's length and coding, for the bytes that are to go in it."""

from functools import cache
from typing import NamedTuple

from .._modem.header import Coding
from .._modem.packets import MAX_PACKET, RECORD_OVERHEAD
from .._modem.preset import Preset, preset_name
from .._modem.short_frames import FrameCodecs, air_samples, presets_by_blocks
from .adaptation import LADDER, with_margin
from .segments import HEADER_SIZE

# A frame that the traffic does not fill has room for a safer coding. It needs one too, being too
# short to average the fading.
_PART_FRAME_MARGIN_DB = 4.0
_LEAST_ROOM = 16  # bytes for pieces in a full frame, below which a preset is of no use to the link


class FrameSize(NamedTuple):
    """How a frame is sent."""

    blocks: int
    coding: Coding
    room: int  # bytes for pieces, after the segment's header


class FrameSizes:
    """The frames that a preset allows. It raises ValueError if they are too small for the link.

    Args:
        fixed: the coding of every frame that has pieces, or None to follow the other end's advice.
        streams: the most that a frame may have.

    Attributes:
        codecs: those that the frames are made with.
        control: the size of a frame with no pieces, which goes in the most robust coding.
        probe: the same in the most streams.
    """

    def __init__(self, preset: Preset, fixed: Coding | None, streams: int = 1) -> None:
        self._preset, self._fixed = preset, fixed
        self.codecs = FrameCodecs(preset)
        self._size = cache(self._work_out_size)
        codings = {
            c._replace(streams=n) for c in (LADDER[0], fixed or LADDER[0]) for n in (1, streams)
        }
        if min(self._size(preset.N, coding).room for coding in codings) < _LEAST_ROOM:
            raise ValueError(
                f"the frames of the preset {preset_name(preset)} are too small for the link's "
                "header: use a larger M or N"
            )
        self.control = self._shortest(0, LADDER[0])
        self.probe = self._shortest(0, LADDER[0]._replace(streams=streams))

    def seconds(self, blocks: int, streams: int = 1) -> float:
        """Return the air time of a frame of so many blocks and streams."""
        return air_samples(self._preset, blocks, streams) / self._preset.sample_rate

    def full(self, advice: int, streams: int = 1) -> FrameSize:
        """Return the size of a full frame. `advice` is an index into LADDER."""
        return self._size(self._preset.N, (self._fixed or LADDER[advice])._replace(streams=streams))

    def fitting(self, backlog: int, advice: int, streams: int = 1) -> FrameSize:
        """Return the size of the next frame, for so many bytes of pieces that are waiting."""
        if backlog > (full := self.full(advice, streams)).room:
            return full
        if self._fixed:
            return self._shortest(backlog, full.coding)
        ladder = [coding._replace(streams=streams) for coding in LADDER]
        blocks = self._shortest(backlog, ladder[with_margin(advice, _PART_FRAME_MARGIN_DB)]).blocks
        sizes = (self._size(blocks, coding) for coding in ladder)
        return next(size for size in sizes if size.room >= backlog)

    def _shortest(self, backlog: int, coding: Coding) -> FrameSize:
        """Return the shortest frame that holds these bytes in this coding, or else a full one."""
        sizes = (self._size(n, coding) for n in presets_by_blocks(self._preset, coding.streams))
        return next((s for s in sizes if s.room >= backlog), self._size(self._preset.N, coding))

    def _work_out_size(self, blocks: int, coding: Coding) -> FrameSize:
        segment = min(self.codecs.room(blocks, coding) - RECORD_OVERHEAD, MAX_PACKET)
        return FrameSize(blocks, coding, segment - HEADER_SIZE)
