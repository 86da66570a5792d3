# SPDX-License-Identifier: GPL-3.0-or-later
"""Where each frame's channel comes from, in the emulator and in a sweep."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._waveform.frame import Frame, layout_of
from . import measured
from .channel import Channel, Paths, Taps
from .continuous import at_antennas
from .fading import Fading
from .measured import Measured


@dataclass(frozen=True)
class Jakes:
    """Each frame meets a stretch of continuous fading of its own."""

    fading: Fading


GivenChannel = Paths | Taps | Fading | str | os.PathLike[str]
ChannelSource = Paths | Taps | Fading | Measured | Jakes
_ONE_ANTENNA = np.ones((1, 1))


def draw(
    source: ChannelSource,
    frame: Frame,
    rng: np.random.Generator,
    index: int,
    mixtures: NDArray[np.float64] = _ONE_ANTENNA,
) -> Sequence[Channel]:
    """Each antenna's channel in frame number `index`, from what source_for() gave."""
    if isinstance(source, Jakes):
        each = at_antennas(source.fading, frame.sample_rate, int(rng.integers(1 << 62)), mixtures)
        return [
            fading._opening_taps(layout_of(frame).duration, layout_of(frame).stride)
            for fading in each
        ]
    if isinstance(source, Fading):
        return source._draw_antennas(frame, rng, mixtures)
    return [source.of_frame(index) if isinstance(source, Measured) else source] * len(mixtures)


def source_for(
    frame: Frame, given: GivenChannel | ChannelSource, continuous: bool = False
) -> ChannelSource:
    """Refuses a channel that the frame cannot hold, and warns of one that its grid cannot show."""
    source: object = given
    if isinstance(given, (str, os.PathLike)) and measured.names_channel_file(given):
        source = measured.read(given)
    if continuous and not isinstance(source, Fading):
        raise ValueError("only a fading profile can be continuous: name one, or leave that out")
    if continuous and isinstance(source, Fading):
        source = Jakes(source)
    if not isinstance(source, (Paths, Taps, Fading, Measured, Jakes)):
        raise ValueError(
            f"channel is {given!r}: give an otfs.Paths or an otfs.Fading, an otfs.Taps, or the "
            "name of a .mat or .npz file from otfs sound"
        )
    if isinstance(source, Measured):
        source.check_fit(frame)
    _native.check_channel(frame, draw(source, frame, np.random.default_rng(0), 0)[0], 0.0)
    if isinstance(source, Fading):
        source._check_rounding(frame)
    return source
