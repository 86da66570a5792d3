# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel estimator as a block."""

from __future__ import annotations

from typing import Any

from .. import _native_blocks
from .._channel.antennas import antenna_count
from .._estimation import estimate, resolve
from .._support import blas
from .._support.checks import Samples
from .._waveform.frame import Frame
from .settings import declare_frame
from .tags import CHANNEL_TAG, channel_to_pmt


class estimator(_native_blocks.MessageStage):
    """otfs.estimate() on a stream. It passes frame.num_received samples on, and puts their
    channel in an otfs_channel tag, in the place of any that they had.

    Args:
        frame: with a pilot.
        method: "taps", "paths" or "threshold".
        antennas: each has an input and an output, and is estimated alone.
    """

    def __init__(self, frame: Frame, method: str = "taps", antennas: int = 1) -> None:
        resolve(method, frame)

        def process(received: Samples, _: dict[str, Any]) -> _native_blocks._Made:
            return received, {CHANNEL_TAG: channel_to_pmt(*estimate(frame, received, method))}, None

        length = frame.num_received
        super().__init__(
            "otfs_estimator",
            length,
            length,
            [process] * antenna_count(antennas),
            replaces=[CHANNEL_TAG],
        )
        declare_frame(self, frame)
        self._blas = blas.one_thread()
