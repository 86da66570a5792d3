# SPDX-License-Identifier: GPL-3.0-or-later
"""Moves the tags on a synchronizer's input to the frames on its output, and times their arrival.

Only the frames' samples go on, so a tag waits for the next frame and then goes to its nearest
symbol. Places here count the samples that the synchronizer has taken, at two to a symbol.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import pmt

from .. import _native_blocks
from .._native_blocks import PortTag
from .._sync.arrival import arrival_after_start
from .._sync.burst import Burst
from .._sync.resampling import Resampling
from .._sync.synchronizer import SyncedFrame
from .._waveform.pulse import PULSE_SYMBOLS
from .timestamps import RX_TIME, TX_TIME, SampleClock, Time, time_from_pmt

SYNC_TAG = "otfs_sync"
_RX_TIME = pmt.intern(RX_TIME)
# In a loopback these come from the sender. They are orders to its radio, or describe its frames
# before the channel, and would be wrong on ours.
_SENDERS_KEYS = frozenset(
    ["tx_sob", "tx_eob", TX_TIME, _native_blocks.CHANNEL_TAG, _native_blocks.FAULT_TAG, SYNC_TAG]
)
_MAX_WAITING = 1 << 16  # tags, at about 250 bytes each beside their values
# A frame is found less than this many frames after its start, which is all the synchronizer holds.
_MAX_FRAMES_HELD = 32
# A burst's last symbol peaks PULSE_SYMBOLS samples before its end. Tags in the later half of
# that tail go to the next frame: a channel delays a burst a little, but not the tags on its start.
_TAIL_SAMPLES = PULSE_SYMBOLS // 2


class _WaitingTag(NamedTuple):
    place: float
    tag: PortTag


class FrameTags(NamedTuple):
    """What a frame gets from the tags of the input."""

    arrival: Time | None  # None if no rx_time tag tells it
    carried: list[PortTag]  # the users' tags, with offsets from the frame's first sample


class SyncTags:
    """Gives each frame its time of arrival, and the users' tags that belong to it.

    Args:
        resampling: what the stream has been through on its way from the user's.
        counts: gets `tags_dropped` and `bad_times`.
        carry: whether users' tags go on. If not, only rx_time is read.
    """

    warn: _native_blocks._Warn  # logs a line; the block sets it

    def __init__(
        self, burst: Burst, resampling: Resampling, counts: Counter[str], *, carry: bool
    ) -> None:
        self._burst, self._carry, self._counts = burst, carry, counts
        # The filters delay the samples, but not their tags.
        self._lag = resampling.delay / resampling.step
        self._rate = resampling.rate / resampling.step
        self._clock = SampleClock(self._rate)
        self._waiting: deque[_WaitingTag] = deque()

    def add(self, first: int, tags: Iterable[PortTag]) -> None:
        """Take the tags of the samples from `first` on, whose offsets count from there."""
        # Of two rx_time tags on one sample, the lower antenna's comes last, and so holds.
        for tag in sorted(tags, key=lambda tag: (tag.offset, -tag.port)):
            place = first + tag.offset + self._lag
            if pmt.eq(tag.key, _RX_TIME):
                self._clock.mark(place, self._read_time(tag.value))
            elif self._carry and str(tag.key) not in _SENDERS_KEYS:
                self._waiting.append(_WaitingTag(place, tag))
        self._clock.forget_before(first - _MAX_FRAMES_HELD * self._burst.frame_samples)
        self._drop(len(self._waiting) - _MAX_WAITING, f"over {_MAX_WAITING} wait for a frame")

    def note_gap(self, place: int) -> None:
        """Note that samples are missing before this place, so counting no longer gives the time."""
        self._clock.mark(place, None)

    def finish(self) -> None:
        """Count the tags that are left once the stream has ended."""
        self._drop(len(self._waiting), "the stream ended with no frame after them")

    def of_frame(self, synced: SyncedFrame) -> FrameTags:
        """Return the frame's time of arrival, and take the waiting tags that belong to it."""
        symbols, first, step = synced.timing
        # Ask at the body: after an overflow in the preamble, the body is what has been timed.
        time = self._clock.time_at(synced.sample + first)
        if time is None and not self._waiting:
            return FrameTags(None, [])
        arrival = arrival_after_start(synced)
        end = synced.sample + arrival + synced.burst.frame_samples - _TAIL_SAMPLES
        first_peak, tags = synced.sample + first + PULSE_SYMBOLS, []
        while self._waiting and self._waiting[0].place < end:
            place, tag = self._waiting.popleft()
            tag.offset = min(max(round((place - first_peak) / step), 0), symbols - 1)
            tags.append(tag)
        seconds = (arrival - synced.marker_samples - first) / self._rate
        return FrameTags(time.after(seconds) if time else None, tags)

    def _read_time(self, value: Any) -> Time | None:
        """Return the time in an rx_time tag. A malformed one is counted, and gives None."""
        try:
            return time_from_pmt(RX_TIME, value)
        except ValueError as error:
            self._counts["bad_times"] += 1
            self.warn(f"frames get no time of arrival from a tag, since {error}")
            return None

    def _drop(self, count: int, reason: str) -> None:
        """Drop and count the oldest waiting tags, and log the reason the first time."""
        if count <= 0:
            return
        for _ in range(count):
            self._waiting.popleft()
        if not self._counts["tags_dropped"]:  # on idle air, this may go on for hours
            self.warn(f"tags are dropped, and counted in stats(): {reason}", rare=True)
        self._counts["tags_dropped"] += count
