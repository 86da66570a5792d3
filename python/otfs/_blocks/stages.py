# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that need nothing but the frame."""

from __future__ import annotations

from collections.abc import Callable

from .. import _native_blocks
from .._channel.antennas import antenna_count, joined
from .._support import checks
from .._support.checks import Samples
from .._waveform import modulation
from .._waveform.frame import Frame, layout_of
from .settings import declare_frame


class _Stage(_native_blocks.Stage):
    """Streams whole frames through a function that takes one frame in each row."""

    def __init__(
        self,
        name: str,
        frame: Frame,
        function: Callable[[Frame, Samples], Samples],
        lengths: tuple[int, int],
        shift: int = 0,
        antennas: int = 1,
    ) -> None:
        pieces = (
            frame.N if frame.pilot and frame.num_symbols in lengths else layout_of(frame).pieces
        )
        layout = lengths[0] // pieces, lengths[1] // pieces, pieces, shift
        super().__init__(
            name,
            layout,
            lambda *inputs: (joined([function(frame, frames) for frames in inputs]), ()),
            inputs=antennas,
            outputs=antennas,
        )
        declare_frame(self, frame, opens=isinstance(self, modulator))


class modulator(_Stage):
    """otfs.modulate() on a stream: frame.num_symbols symbols become M N samples."""

    def __init__(self, frame: Frame) -> None:
        lengths = checks.instance("frame", frame, Frame).num_symbols, layout_of(frame).size
        super().__init__("otfs_modulator", frame, modulation.modulate_frames, lengths)


class demodulator(_Stage):
    """otfs.demodulate() on a stream: M N samples become frame.num_symbols symbols."""

    def __init__(self, frame: Frame) -> None:
        lengths = layout_of(checks.instance("frame", frame, Frame)).size, frame.num_symbols
        super().__init__("otfs_demodulator", frame, modulation.demodulate_frames, lengths)


class cp_insert(_Stage):
    """otfs.add_guard() on a stream: M N samples become frame.num_samples."""

    def __init__(self, frame: Frame) -> None:
        lengths = layout_of(checks.instance("frame", frame, Frame)).size, frame.num_samples
        super().__init__(
            "otfs_cp_insert", frame, modulation.add_guard_frames, lengths, layout_of(frame).prefix
        )


class cp_remove(_Stage):
    """otfs.remove_guard() on a stream: frame.num_samples become frame.num_received.

    It has an input and an output for each of the `antennas`.
    """

    def __init__(self, frame: Frame, antennas: int = 1) -> None:
        lengths = checks.instance("frame", frame, Frame).num_samples, frame.num_received
        super().__init__(
            "otfs_cp_remove",
            frame,
            modulation.remove_guard_frames,
            lengths,
            -layout_of(frame).prefix,
            antenna_count(antennas),
        )
