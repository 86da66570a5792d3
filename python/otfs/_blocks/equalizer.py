# SPDX-License-Identifier: GPL-3.0-or-later
"""The equalizer block, and what it shares with Python blocks that take a channel."""

from __future__ import annotations

from typing import Any

from .. import _native
from .._dsp import checks
from .._dsp.antennas import Channels, Variances, antenna_count, channels_of
from .._dsp.frame import Frame
from .settings import declare_frame


class FixedChannel:
    """For a block that is also a _native.ChannelBlock."""

    _set_channels: Any

    def set_channel(self, paths: Channels | None, noise_var: Variances | None) -> None:
        """Set the channel of the frames that carry no channel tag. None changes nothing."""
        if paths is not None:
            self._set_channels(*channels_of(paths, noise_var))


class lmmse_equalizer(_native.LmmseEqualizer, FixedChannel):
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
