# SPDX-License-Identifier: GPL-3.0-or-later
"""The equalizer block, and what it shares with Python blocks that take a channel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .. import _native_blocks
from .._channel.antennas import (
    Channels,
    Variances,
    antenna_count,
    as_arguments,
    channels_of,
    from_inputs,
)
from .._support import checks
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of
from .settings import declare_frame


class FixedChannel:
    """For a block that is also a _native_blocks.ChannelBlock."""

    _set_channels: Any

    def set_channel(self, paths: Channels | None, noise_var: Variances | None) -> None:
        """Set the channel of the frames that carry no channel tag. None changes nothing."""
        if paths is not None:
            self._set_channels(*channels_of(paths, noise_var))


class lmmse_equalizer(_native_blocks.LmmseEqualizer, FixedChannel):
    """otfs.equalize() on a stream, all in C++: frame.num_received samples become M N.

    Each frame's channel comes from the otfs_channel tag on its first sample. A frame with no
    tag uses the fixed channel: `paths` and `noise_var`, set_channel(), or a message to the port
    "channel". A frame that cannot be equalized becomes zeros and is tagged otfs_fault.

    With more `threads` it solves several frames at once; the output is the same. With more
    `antennas` it has an input for each, with tags of its own, and a fixed channel is a list.
    """

    def __init__(
        self,
        frame: Frame,
        paths: Channels | None = None,
        noise_var: Variances | None = None,
        threads: int = 1,
        antennas: int = 1,
    ) -> None:
        super().__init__(
            checks.instance("frame", frame, Frame),
            checks.whole("threads", threads, 1, 64),
            antenna_count(antennas),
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
        def process(
            inputs: list[_native_blocks._Heard], _: Any
        ) -> tuple[tuple[Samples], _native_blocks._Tags]:
            return (equalize(frame, *as_arguments(from_inputs(inputs))),), {}

        size = layout_of(checks.instance("frame", frame, Frame)).size
        super().__init__("otfs_prototype_equalizer", frame, size, [8], process, 1, (), 1)
        declare_frame(self, frame)
        self.set_channel(paths, noise_var)
