# SPDX-License-Identifier: GPL-3.0-or-later
"""From bits to symbols, and from received frames back to soft bits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._detect import Detector, detect, resolve
from .._dsp import checks
from .._dsp.channel import Channel, channel_from_arrays
from .._dsp.checks import Samples
from .._dsp.constellation import constellation
from .._dsp.frame import Frame
from .equalizer import FixedChannel


class mapper(_native.Stage):
    """otfs.map_bits() on a stream of bytes that each hold one bit."""

    def __init__(self, modulation: str = "qpsk") -> None:
        points = constellation(modulation)
        layout = points.bits, 1, 1, 0
        super().__init__(
            "otfs_mapper", layout, lambda bits: (points.map(np.bitwise_and(bits, 1)), ()), 1
        )


class detector(_native.ChannelStage, FixedChannel):
    """otfs.detect() on a stream: it replaces both the equalizer and the demodulator.

    Each output has one item for a symbol: its unbiased estimate; optionally its error variance;
    and optionally a vector of its bits' LLRs. The channel comes as for otfs.lmmse_equalizer. If
    your own detector function raises, that frame is lost and the flowgraph goes on.
    """

    def __init__(
        self,
        frame: Frame,
        modulation: str = "qpsk",
        detector: Detector = "lmmse",
        paths: Channel | None = None,
        noise_var: float | None = None,
    ) -> None:
        def process(r: Samples, channel: Any, noise_var: float) -> tuple[NDArray[Any], ...]:
            found = detect(frame, r, channel_from_arrays(channel), noise_var, modulation, detector)
            return found.symbols, found.noise_var, found.llrs

        resolve(detector, checks.instance("frame", frame, Frame))
        item_sizes = [8, 4, 4 * constellation(modulation).bits]
        super().__init__("otfs_detector", frame, frame.num_symbols, item_sizes, process)
        self.set_channel(paths, noise_var)
