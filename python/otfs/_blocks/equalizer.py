# SPDX-License-Identifier: GPL-3.0-or-later
"""The LMMSE equalizer as a block, and the fixed channel of all blocks that take a channel."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from .. import _native_blocks
from .._channel.antennas import (
    Channels,
    Variances,
    as_arguments,
    channels_of,
    from_inputs,
)
from .._detection.equalizer import equalize_antennas
from .._support import checks
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of
from .antenna_ports import antenna_ports
from .declarations import declare_frame
from .results import FrameOutputs


class FixedChannel:
    """Adds set_channel() to a block that is also a _native_blocks.ChannelBlock."""

    _set_channels: Any
    _streams = 1  # of the block's frame

    def set_channel(self, paths: Channels | None, noise_var: Variances | None) -> None:
        """Set the channel of the frames that carry no channel tag. None changes nothing."""
        if paths is not None:
            self._set_channels(*channels_of(paths, noise_var, self._streams))


class lmmse_equalizer(_native_blocks.LmmseEqualizer, FixedChannel):
    """Runs otfs.equalize() on a stream, all in C++: frame.num_received samples become M N.

    Each frame's channel comes from the otfs_channel tag on its first sample. A frame with no
    tag uses the fixed channel: `paths` and `noise_var`, set_channel(), or a message to the port
    "channel". A frame that cannot be equalized becomes zeros and is tagged otfs_fault.

    With more `threads` it solves several frames at once; the output is the same. With more
    `antennas` it has an input for each, with tags of its own, and a fixed channel is a list.

    A frame of two streams needs 2 to 4 antennas, and has 2 by default. The block then has an
    output for each stream, and a fixed channel is paths[receiver][sender].

    For a frame with an otfs.Pilot, the block is one with the same ports that calls Python.
    """

    def __init__(
        self,
        frame: Frame,
        paths: Channels | None = None,
        noise_var: Variances | None = None,
        threads: int = 1,
        antennas: int | None = None,
    ) -> None:
        if layout_of(checks.instance("frame", frame, Frame)).own_pilot:
            raise ValueError(
                f"{type(self).__name__} derives from the C++ block, which cannot remove an "
                "otfs.Pilot: use otfs.lmmse_equalizer itself"
            )
        super().__init__(
            frame, checks.whole("threads", threads, 1, 64), antenna_ports(frame, antennas)
        )
        declare_frame(self, frame)
        self._streams = frame.streams
        self.set_channel(paths, noise_var)

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        frame = arguments[0] if arguments else keywords.get("frame")
        if cls is lmmse_equalizer and isinstance(frame, Frame) and layout_of(frame).own_pilot:
            return _OwnPilotEqualizer(*arguments, **keywords)
        return super().__new__(cls)

    # A subclass may have other arguments, but help() and Companion must see those of __init__.
    functools.update_wrapper(__new__, __init__, assigned=())


class _OwnPilotEqualizer(_native_blocks.ChannelStage, FixedChannel):
    """The lmmse_equalizer of a frame with a user's pilot, which the C++ block cannot remove."""

    def __init__(
        self,
        frame: Frame,
        paths: Channels | None = None,
        noise_var: Variances | None = None,
        threads: int = 1,
        antennas: int | None = None,
    ) -> None:
        def process(inputs: list[_native_blocks._AntennaInput], _: Any) -> FrameOutputs:
            return FrameOutputs([equalize_antennas(frame, from_inputs(inputs))])

        super().__init__(
            "otfs_lmmse_equalizer",
            process,
            frame=frame,
            output_length=layout_of(frame).size,
            antennas=antenna_ports(frame, antennas),
            threads=checks.whole("threads", threads, 1, 64),
        )
        declare_frame(self, frame)
        self.set_channel(paths, noise_var)


class PythonEqualizer(_native_blocks.ChannelStage, FixedChannel):
    """The block of otfs.prototype: it streams frames through a Python function that has the
    arguments and the result of otfs.equalize()."""

    def __init__(
        self,
        equalize: Callable[..., Samples],
        frame: Frame,
        paths: Channels | None,
        noise_var: Variances | None,
    ) -> None:
        def process(inputs: list[_native_blocks._AntennaInput], _: Any) -> FrameOutputs:
            return FrameOutputs([equalize(frame, *as_arguments(from_inputs(inputs)))])

        size = layout_of(checks.instance("frame", frame, Frame)).size
        if frame.streams > 1:
            raise ValueError(
                f"the prototype's block has one input, and cannot separate {frame.streams} "
                "streams: use otfs.lmmse_equalizer, or a frame with streams=1"
            )
        super().__init__("otfs_prototype_equalizer", process, frame=frame, output_length=size)
        declare_frame(self, frame)
        self.set_channel(paths, noise_var)
