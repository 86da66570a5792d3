# SPDX-License-Identifier: GPL-3.0-or-later
"""The OTFS modulator and demodulator, and the insertion and removal of the guard, as blocks.

They need nothing but the frame. _waveform/modulation.py has the transforms. Each stream of the
frame has an input and an output, but in cp_remove each receive antenna has.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import _native_blocks
from .._channel.antennas import joined
from .._support import checks
from .._support.checks import Samples
from .._waveform import modulation
from .._waveform.frame import Frame, layout_of
from .antenna_ports import antenna_ports
from .declarations import declare_frame
from .results import Batch


class _Stage(_native_blocks.Stage):
    """Streams whole frames through a function that takes one frame in each row.

    Args:
        input_length, output_length: the samples or symbols in a frame.
        pieces: the equal runs of a frame that each gain or lose samples. Tags move with them.
        shift: how many samples later the data of each run lies in the output, for its tags.
        ports: the number of inputs and of outputs. By default, that of the frame's streams.
        together: the function takes the ports' frames in turn, and not one port's alone.
    """

    def __init__(
        self,
        name: str,
        frame: Frame,
        function: Callable[[Frame, Samples], Samples],
        *,
        input_length: int,
        output_length: int,
        pieces: int,
        shift: int = 0,
        ports: int | None = None,
        together: bool = False,
    ) -> None:
        count = ports or frame.streams

        def process(*inputs: Samples) -> Batch:
            if count == 1 or not together:
                return Batch(joined([function(frame, frames) for frames in inputs]))
            rows = function(frame, np.stack(inputs, axis=1).reshape(-1, input_length))
            return Batch(rows.reshape(-1, count, output_length).swapaxes(0, 1))

        super().__init__(
            name,
            process,
            input_length=input_length,
            output_length=output_length,
            pieces=pieces,
            shift=shift,
            inputs=count,
            outputs=count,
        )
        declare_frame(self, frame, opens=isinstance(self, modulator))


def _runs_of_symbols(frame: Frame) -> int:
    """Return the number of equal runs of data symbols that each get samples of their own."""
    layout = layout_of(frame)
    if layout.own_pilot:  # its mask may give each block another number of symbols
        return 1
    return frame.N if layout.pilot else layout.pieces


class modulator(_Stage):
    """Runs otfs.modulate() on a stream: frame.num_symbols symbols become M N samples."""

    def __init__(self, frame: Frame) -> None:
        checks.instance("frame", frame, Frame)
        super().__init__(
            "otfs_modulator",
            frame,
            modulation.modulate_frames,
            input_length=frame.num_symbols,
            output_length=layout_of(frame).size,
            pieces=_runs_of_symbols(frame),
            together=True,  # each stream has a pilot of its own
        )


class demodulator(_Stage):
    """Runs otfs.demodulate() on a stream: M N samples become frame.num_symbols symbols."""

    def __init__(self, frame: Frame) -> None:
        checks.instance("frame", frame, Frame)
        super().__init__(
            "otfs_demodulator",
            frame,
            modulation.demodulate_frames,
            input_length=layout_of(frame).size,
            output_length=frame.num_symbols,
            pieces=_runs_of_symbols(frame),
        )


class cp_insert(_Stage):
    """Runs otfs.add_guard() on a stream: M N samples become frame.num_samples."""

    def __init__(self, frame: Frame) -> None:
        checks.instance("frame", frame, Frame)
        super().__init__(
            "otfs_cp_insert",
            frame,
            modulation.add_guard_frames,
            input_length=layout_of(frame).size,
            output_length=frame.num_samples,
            pieces=layout_of(frame).pieces,
            shift=layout_of(frame).prefix,
        )


class cp_remove(_Stage):
    """Runs otfs.remove_guard() on a stream: frame.num_samples become frame.num_received.

    It has an input and an output for each of the `antennas`, which are by default as many as the
    frame's streams.
    """

    def __init__(self, frame: Frame, antennas: int | None = None) -> None:
        checks.instance("frame", frame, Frame)
        super().__init__(
            "otfs_cp_remove",
            frame,
            modulation.remove_guard_frames,
            input_length=frame.num_samples,
            output_length=frame.num_received,
            pieces=layout_of(frame).pieces,
            shift=-layout_of(frame).prefix,
            ports=antenna_ports(frame, antennas),
        )
