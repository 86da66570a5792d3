# SPDX-License-Identifier: GPL-3.0-or-later
"""The detector as a block: from received frames and their channels to symbols and soft bits."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import gr

from .. import _native_blocks
from .._channel.antennas import Channels, Variances, as_arguments, from_inputs
from .._detection import Detector, detect, resolve
from .._support import checks
from .._waveform.constellation import constellation
from .._waveform.frame import Frame
from .antenna_ports import antenna_ports
from .declarations import declare, declare_frame
from .equalizer import FixedChannel
from .open_outputs import OpenOutputs
from .results import FrameOutputs


class detector(OpenOutputs, FixedChannel):
    """Runs otfs.detect() on a stream. It replaces both the equalizer and the demodulator.

    Each output has one item for a symbol: its unbiased estimate, its error variance, and a vector
    of its bits' LLRs. Any may be left open. The channel comes as for otfs.lmmse_equalizer. If your
    own detector function raises, that frame is lost and the flowgraph goes on.

    A frame of two streams has six outputs: both streams' estimates, then both streams' variances,
    and then both streams' LLRs.

    Args:
        llr_scale: multiplies the LLRs. gr-fec's convolutional decoder clips them at 2.7, so give
            it 0.25.
        antennas: the number of inputs, 1 to 4. By default, that of the frame's streams.
    """

    def __init__(
        self,
        frame: Frame,
        modulation: str = "qpsk",
        detector: Detector = "lmmse",
        paths: Channels | None = None,
        noise_var: Variances | None = None,
        llr_scale: float = 1.0,
        antennas: int | None = None,
    ) -> None:
        scale = np.float32(checks.positive("llr_scale", llr_scale))

        def process(inputs: list[_native_blocks._AntennaInput], _: Any) -> FrameOutputs:
            detection = detect(frame, *as_arguments(from_inputs(inputs)), modulation, detector)
            outputs = detection.symbols, detection.noise_var, scale * detection.llrs
            return FrameOutputs(
                [row for rows in outputs for row in rows.reshape(frame.streams, -1)]
            )

        resolve(detector, checks.instance("frame", frame, Frame))
        llr_size = gr.sizeof_float * constellation(modulation).bits
        sizes = gr.sizeof_gr_complex, gr.sizeof_float, llr_size
        stage = _native_blocks.ChannelStage(
            "otfs_detector",
            process,
            frame=frame,
            output_length=frame.num_symbols,
            output_sizes=[size for size in sizes for _ in range(frame.streams)],
            antennas=antenna_ports(frame, antennas),
        )
        declare_frame(stage, frame)
        declare(stage, modulation=modulation.lower())
        super().__init__([stage])
        _native_blocks.expose_input(self, stage, "channel")
        self._streams = frame.streams
        self.set_channel(paths, noise_var)
