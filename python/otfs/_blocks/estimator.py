# SPDX-License-Identifier: GPL-3.0-or-later
"""The pilot-based channel estimator as a block, which passes its estimate on in a tag."""

from __future__ import annotations

from .. import _native_blocks
from .._channel.antennas import antenna_count
from .._estimation import estimate, resolve
from .._support import blas
from .._support.checks import Samples
from .._waveform.frame import Frame
from .declarations import declare_frame
from .results import FrameResult, TagValues
from .tags import CHANNEL_TAG, channel_to_pmt


class estimator(_native_blocks.MessageStage):
    """Runs otfs.estimate() on a stream. It passes frame.num_received samples on, and puts their
    channel in an otfs_channel tag, in the place of any that they had.

    Args:
        frame: must have a pilot.
        method: "taps", "paths" or "threshold".
        antennas: each has an input and an output, and is estimated alone.
    """

    def __init__(self, frame: Frame, method: str = "taps", antennas: int = 1) -> None:
        resolve(method, frame)

        def process(received: Samples, _: TagValues) -> FrameResult:
            channel = channel_to_pmt(*estimate(frame, received, method))
            return FrameResult(received, {CHANNEL_TAG: channel})

        super().__init__(
            "otfs_estimator",
            [process] * antenna_count(antennas),
            input_length=frame.num_received,
            output_length=frame.num_received,
            replaces=[CHANNEL_TAG],
        )
        declare_frame(self, frame)
        self._blas = blas.one_thread()
