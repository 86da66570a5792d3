# SPDX-License-Identifier: GPL-3.0-or-later
"""The source of each frame's channel, in the emulator and in a sweep.

A source is a fixed channel; a model or a user's function, which is drawn afresh for each frame; or
a series that is played in a loop, from a list or from a file of measured channels. Throughout,
`mixtures` comes from fading_mixtures(), and gives the number of links and their correlation.

With two streams, what is drawn or played as one link's channel is scaled by 1 / sqrt(2), so that an
SNR stays that of a receive antenna. A fixed channel, or a list of h[receiver][sender], is as given.
"""

import math
import os
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._waveform.frame import Frame
from . import measured
from .antennas import ONE_ANTENNA, are_alike, by_antenna, sharing_power, warn_of_one_channel_for_all
from .channel import AntennaChannel, Channel, Paths, warn_of_units
from .continuous import frame_taps
from .fading import Fading, draw_antenna_paths, warn_of_rounding
from .own_channel import Drawable, DrawFunction, OwnChannel, has_own_draw, refuse_own_draw
from .random_paths import RandomPaths, draw_random_paths
from .series import ChannelList, Series, antenna_lag, play, series_for, width
from .targets import TARGETS_REMEDY, Targets


@dataclass(frozen=True)
class Jakes:
    """A source that gives each frame an independent stretch of continuous fading."""

    fading: Fading


# A channel as users give it.
GivenChannel = (
    Channel
    | Fading
    | RandomPaths
    | DrawFunction
    | Drawable
    | Sequence[Channel | Sequence[Channel | Sequence[Channel]]]
    | str
    | os.PathLike[str]
)
FrameSource = Channel | Fading | RandomPaths | OwnChannel | Series  # each has min_guard()
ChannelSource = FrameSource | Jakes


def draw(
    source: ChannelSource,
    frame: Frame,
    rng: np.random.Generator,
    index: int,
    mixtures: NDArray[np.float64] = ONE_ANTENNA,
) -> list[AntennaChannel]:
    """Return each antenna's channel in frame number `index`, for a source from source_for().

    With two streams that is h[receiver][sender].
    """
    links = _draw_links(source, frame, rng, index, mixtures)
    is_as_given = isinstance(source, Channel) or (isinstance(source, Series) and width(source) > 1)
    return by_antenna(links if is_as_given else sharing_power(links, frame.streams), frame.streams)


def _draw_links(
    source: ChannelSource,
    frame: Frame,
    rng: np.random.Generator,
    index: int,
    mixtures: NDArray[np.float64],
) -> Sequence[Channel]:
    """Return the channel of each row of the mixtures, before the senders share the power."""
    if isinstance(source, Jakes):
        return frame_taps(source.fading, frame, int(rng.integers(1 << 62)), mixtures)
    if isinstance(source, Fading):
        return draw_antenna_paths(source, frame, rng, mixtures)
    if isinstance(source, RandomPaths):
        return draw_random_paths(source, rng, mixtures)
    if isinstance(source, OwnChannel):
        return source.draw(frame, rng, mixtures)
    if isinstance(source, Series):
        return play(source, index, mixtures)
    return [source] * len(mixtures)


def as_source(channel: object) -> FrameSource:
    """Return the source for a user's channel, reading its file if it names one."""
    if isinstance(channel, Targets):
        raise ValueError(f"channel is a Targets: give an otfs.Paths or Fading. {TARGETS_REMEDY}")
    if isinstance(channel, (OwnChannel, Series)):
        return channel
    if has_own_draw(channel) or (callable(channel) and not isinstance(channel, FrameSource)):
        return OwnChannel(channel)  # type: ignore[arg-type]
    if isinstance(channel, FrameSource):
        return channel
    if isinstance(channel, (str, os.PathLike)) and measured.names_channel_file(channel):
        return measured.read(channel)
    if isinstance(channel, Sequence) and not isinstance(channel, (str, bytes)):
        return ChannelList(channel)
    if isinstance(channel, (str, os.PathLike)) and os.fspath(channel).lower().endswith(".csv"):
        name = os.fspath(channel)
        raise ValueError(f"channel is the CSV file {name!r}: give otfs.Fading({name!r})")
    raise ValueError(
        f"channel is {reprlib.repr(channel)}: give an otfs.Paths or an otfs.Fading, an otfs.Taps "
        "or an otfs.RandomPaths, a list of Paths or Taps, a function draw(frame, rng) or an object "
        "with that method, or the name of a .mat or .npz file from otfs sound"
    )


def given_channel(source: object) -> object:
    """Return the user's own function or object for a source that wraps one, or else the source."""
    return source.part if isinstance(source, OwnChannel) else source


def source_for(
    frame: Frame,
    channel: GivenChannel | ChannelSource,
    continuous: bool = False,
    mixtures: NDArray[np.float64] = ONE_ANTENNA,
) -> ChannelSource:
    """Return the source for a user's channel, checked against the frame and the antennas.

    A channel that the frame cannot hold is refused, and one that its grid cannot resolve gets a
    warning. `continuous` makes a Fading evolve within each frame, with the Jakes spectrum.
    """
    source: ChannelSource = channel if isinstance(channel, Jakes) else as_source(channel)
    if continuous:
        refuse_own_draw(given_channel(source))
        if not isinstance(source, Fading):
            raise ValueError("only a fading profile can be continuous: name one, or leave that out")
        source = Jakes(source)
    if isinstance(source, OwnChannel):
        source.check_fit(frame, mixtures)
        return source
    if isinstance(source, Series):
        return series_for(source, frame, mixtures)
    if isinstance(source, RandomPaths):  # its longest delay, which one draw may not have
        _native.check_channel(frame, Paths([1], [source.max_delay], [0]), 0.0)
    first, *_ = _draw_links(source, frame, np.random.default_rng(0), 0, mixtures)
    _native.check_channel(frame, first, 0.0)
    if isinstance(source, Fading):
        warn_of_rounding(source, frame)
    if isinstance(source, Channel):
        warn_of_units(frame, source)
    if isinstance(source, Channel) and not are_alike(mixtures):
        # One path stands for white noise alone, which has no fading to correlate.
        is_one_path = isinstance(source, Paths) and len(source) == 1
        if mixtures[1, 0] or not is_one_path or frame.streams > 1:
            warn_of_one_channel_for_all(mixtures, frame.streams)
    return source


def looped_channels(
    source: ChannelSource, mixtures: NDArray[np.float64], frames: int
) -> int | None:
    """Return how many distinct channels these frames have, if a series must repeat to fill them.

    Otherwise return None. So does a single channel, whose error rate is a question about that
    channel and not about a sample of many.
    """
    if not isinstance(source, Series):
        return None
    # Links that share a series use up as many of its channels in each frame.
    distinct = math.ceil(len(source) / (len(mixtures) if antenna_lag(source, mixtures) else 1))
    return distinct if 1 < distinct < frames else None
