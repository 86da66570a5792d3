# SPDX-License-Identifier: GPL-3.0-or-later
"""The source of each frame's channel, in the emulator and in a sweep.

A source is a fixed channel, a fading model that is drawn afresh for each frame, or a file of
measured channels that is replayed.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._waveform.frame import Frame
from . import measured
from .channel import Channel, Paths, Taps
from .continuous import frame_taps
from .fading import Fading, draw_antenna_paths, warn_of_rounding
from .measured import Measured


@dataclass(frozen=True)
class Jakes:
    """A source that gives each frame an independent stretch of continuous fading."""

    fading: Fading


GivenChannel = Paths | Taps | Fading | str | os.PathLike[str]  # as users give it
ChannelSource = Paths | Taps | Fading | Measured | Jakes
_ONE_ANTENNA = np.ones((1, 1))


def draw(
    source: ChannelSource,
    frame: Frame,
    rng: np.random.Generator,
    index: int,
    mixtures: NDArray[np.float64] = _ONE_ANTENNA,
) -> Sequence[Channel]:
    """Return each antenna's channel in frame number `index`.

    `source` comes from source_for(), and `mixtures` from fading_mixtures().
    """
    if isinstance(source, Jakes):
        return frame_taps(source.fading, frame, int(rng.integers(1 << 62)), mixtures)
    if isinstance(source, Fading):
        return draw_antenna_paths(source, frame, rng, mixtures)
    return [source.of_frame(index) if isinstance(source, Measured) else source] * len(mixtures)


def source_for(
    frame: Frame, channel: GivenChannel | ChannelSource, continuous: bool = False
) -> ChannelSource:
    """Return the source for a user's channel, reading its file if it names one.

    A channel that the frame cannot hold is refused, and one that its grid cannot resolve gets a
    warning. `continuous` makes a Fading evolve within each frame, with the Jakes spectrum.
    """
    source: object = channel
    if isinstance(channel, (str, os.PathLike)) and measured.names_channel_file(channel):
        source = measured.read(channel)
    if continuous and not isinstance(source, Fading):
        raise ValueError("only a fading profile can be continuous: name one, or leave that out")
    if continuous and isinstance(source, Fading):
        source = Jakes(source)
    if not isinstance(source, (Paths, Taps, Fading, Measured, Jakes)):
        raise ValueError(
            f"channel is {channel!r}: give an otfs.Paths or an otfs.Fading, an otfs.Taps, or the "
            "name of a .mat or .npz file from otfs sound"
        )
    if isinstance(source, Measured):
        source.check_fit(frame)
    _native.check_channel(frame, draw(source, frame, np.random.default_rng(0), 0)[0], 0.0)
    if isinstance(source, Fading):
        warn_of_rounding(source, frame)
    return source
