# SPDX-License-Identifier: GPL-3.0-or-later
"""Playing a series of channels in a loop, one for each frame: a user's list, or a measured file.

A series of one antenna's channels serves several antennas by playing to each from another place
in it. They are then as independent as channels so far apart in the series are. `mixtures` is the
matrix, links by links, that gives independent fading the antennas' correlation. With two senders,
each of an antenna's two links has a place of its own.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._support import checks
from .._waveform.frame import MAX_STREAMS, Frame
from .antennas import (
    are_alike,
    correlations_of,
    independent_draws,
    refuse_partial_correlation,
    warn_of_one_channel_for_all,
)
from .channel import Channel, Paths, Taps, mean_power, warn_of_units
from .measured import Measured


class ChannelList:
    """A user's list. Its `rows` hold, for each frame, one channel or one for each link.

    If each frame has h[receiver][sender], `streams` is 2, and a row holds them sender by sender.
    """

    def __init__(self, channels: Sequence[Any]) -> None:
        self.rows = [list(row) if isinstance(row, (list, tuple)) else [row] for row in channels]
        self.streams = 1
        if any(self.rows) and all(_is_pair(links) for row in self.rows for links in row):
            self.rows = [[link for sender in zip(*row) for link in sender] for row in self.rows]
            self.streams = MAX_STREAMS
        if not any(self.rows):
            raise ValueError("the list of channels is empty: give at least one otfs.Paths or Taps")
        for index, row in enumerate(self.rows):
            for channel in row:
                if not isinstance(channel, (Paths, Taps)):
                    raise ValueError(
                        f"channel {index} of the list is a {type(channel).__name__}: give an "
                        "otfs.Paths or an otfs.Taps"
                    )
            if len(row) != len(self.rows[0]):
                raise ValueError(
                    f"channel {index} of the list is for {len(row) // self.streams} antennas, and "
                    f"the first for {len(self.rows[0]) // self.streams}: give each frame as many"
                )

    def __len__(self) -> int:
        return len(self.rows)

    def __str__(self) -> str:
        return f"a list of {len(self)} channel{'s' * (len(self) > 1)}"

    def min_guard(self, frame: Frame) -> int:
        """Return the shortest guard, in samples, that holds all these channels."""
        return max(channel.min_guard(frame) for row in self.rows for channel in row)

    def check_fit(self, frame: Frame) -> None:
        """Raise ValueError if the frame cannot hold one of the channels, the longest first.

        Warn if the strongest seems to hold a path loss, seconds or hertz.
        """
        numbered = [(index, channel) for index, row in enumerate(self.rows) for channel in row]
        for index, channel in sorted(numbered, key=lambda item: -item[1].min_guard(frame)):
            try:
                _native.check_channel(frame, channel, 0.0)
            except ValueError as error:
                raise ValueError(f"{error} (channel {index} of the list)") from None
        strongest = max((channel for _, channel in numbered), key=mean_power)
        warn_of_units(frame, strongest, drawn=len(numbered) > 1)


Series = Measured | ChannelList


def _is_pair(links: Any) -> bool:
    return isinstance(links, (list, tuple)) and len(links) == MAX_STREAMS


def series_for(series: Series, frame: Frame, mixtures: NDArray[np.float64]) -> Series:
    """Return the series for the links of fading_mixtures(), checked against them and the frame.

    A list with just as many channels as there are antennas is one fixed channel for each. So is a
    list with a pair of links for each antenna, if the frame has two streams.
    """
    series.check_fit(frame)
    streams, links = frame.streams, len(mixtures)
    if isinstance(series, ChannelList):
        series = _list_for(series, links // streams, streams)
    if width(series) > 1:
        for name, rho in correlations_of(mixtures, streams).items():
            if rho:
                checks.caution(
                    f"{name}={rho:g} is not used, as the list gives each antenna's channel"
                )
    elif isinstance(series, ChannelList):
        refuse_partial_correlation(mixtures, streams)
    if width(series) == 1 and len(series) < links and not are_alike(mixtures):
        if len(series) > 1 and streams > 1:
            raise ValueError(
                f"{len(series)} channels are too few for the {links} links of two streams: give at "
                "least one for each, or h[receiver][sender], such as [[h00, h01], [h10, h11]]"
            )
        if len(series) > 1:
            raise ValueError(
                f"{len(series)} channels do not match antennas={links}: give at least one for "
                "each, or correlation=1 (--correlation 1) to play the same to all"
            )
        warn_of_one_channel_for_all(mixtures, streams)
    return series


def _list_for(series: ChannelList, antennas: int, streams: int) -> ChannelList:
    """Return a user's list as these antennas and streams read it, if its shape suits them."""
    if series.streams > streams:
        raise ValueError(
            "the list gives h[receiver][sender] for two senders, and the frame has one stream: "
            "use Frame(streams=2), or give each antenna one channel"
        )
    if series.streams == 1 and width(series) == streams and len(series) == antennas:
        return ChannelList([series.rows if streams > 1 else [row[0] for row in series.rows]])
    if width(series) == 1 or (series.streams, width(series)) == (streams, antennas * streams):
        return series
    if streams == 1:
        raise ValueError(
            f"{width(series)} channels do not match antennas={antennas}: give each frame of the "
            "list one, or one for each"
        )
    raise ValueError(
        f"the list's shape does not match antennas={antennas} and two streams: give "
        f"h[receiver][sender], which is {antennas} pairs of channels, or a list of one such for "
        "each frame"
    )


def antenna_lag(series: Series, mixtures: NDArray[np.float64]) -> int:
    """Return how many places further on in the series each link is than the one before it.

    It is 0 if all are played the same channel, or if the series has a channel for each link.
    """
    return 0 if width(series) > 1 or are_alike(mixtures) else len(series) // len(mixtures)


def play(series: Series, index: int, mixtures: NDArray[np.float64]) -> list[Channel]:
    """Return each link's channel in frame number `index`, for a series from series_for()."""
    if isinstance(series, ChannelList) and width(series) > 1:
        return series.rows[index % len(series)]
    lag = antenna_lag(series, mixtures)
    places = [(index + link * lag) % len(series) for link in range(len(mixtures))]
    if isinstance(series, ChannelList):
        return [series.rows[places[draw]][0] for draw in independent_draws(mixtures)]
    taps = series.taps[places]
    if lag:  # the frames are taken for independent fading, and correlated as a profile's gains are
        taps = np.tensordot(mixtures, taps, 1)
    return [Taps(values, series.step) for values in taps]


def width(series: Series) -> int:
    """Return the number of links that the series has channels for, in each frame."""
    return len(series.rows[0]) if isinstance(series, ChannelList) else 1
