# SPDX-License-Identifier: GPL-3.0-or-later
"""From received frames to symbols and soft bits."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native_blocks
from .._channel.antennas import Channels, Variances, antenna_count, as_arguments, from_inputs
from .._detection import Detector, detect, resolve
from .._support import checks
from .._waveform.constellation import constellation
from .._waveform.frame import Frame
from .equalizer import FixedChannel
from .settings import declare, declare_frame
from .wrapper import OpenOutputs


class detector(OpenOutputs, FixedChannel):
    """otfs.detect() on a stream: it replaces both the equalizer and the demodulator.

    Each output has one item for a symbol: its unbiased estimate, its error variance, and a vector
    of its bits' LLRs. Any may be left open. The channel comes as for otfs.lmmse_equalizer. If your
    own detector function raises, that frame is lost and the flowgraph goes on.

    Args:
        llr_scale: multiplies the LLRs. gr-fec's convolutional decoder clips them at 2.7, so give
            it 0.25.
        antennas: inputs, 1 to 4.
    """

    def __init__(
        self,
        frame: Frame,
        modulation: str = "qpsk",
        detector: Detector = "lmmse",
        paths: Channels | None = None,
        noise_var: Variances | None = None,
        llr_scale: float = 1.0,
        antennas: int = 1,
    ) -> None:
        scale = np.float32(checks.positive("llr_scale", llr_scale))

        def process(
            inputs: list[_native_blocks._Heard], _: Any
        ) -> tuple[tuple[NDArray[Any], ...], _native_blocks._Tags]:
            found = detect(frame, *as_arguments(from_inputs(inputs)), modulation, detector)
            return (found.symbols, found.noise_var, scale * found.llrs), {}

        resolve(detector, checks.instance("frame", frame, Frame))
        item_sizes = [8, 4, 4 * constellation(modulation).bits]
        stage = _native_blocks.ChannelStage(
            "otfs_detector",
            frame,
            frame.num_symbols,
            item_sizes,
            process,
            antenna_count(antennas),
            (),
            1,
        )
        declare_frame(stage, frame)
        declare(stage, modulation=modulation.lower())
        super().__init__([stage])
        _native_blocks.expose_port(self, stage, "channel", input=True)
        self.set_channel(paths, noise_var)
