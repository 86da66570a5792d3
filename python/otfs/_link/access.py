# SPDX-License-Identifier: GPL-3.0-or-later
"""Medium access: when a node's next frame may go on the air.

On two frequencies it may always go. On one, the nodes take turns. A turn is a run of frames, each
of which says how long the turn may still last. The last hands the air to the other end, which has
the first right to it. A node that hears no answer, or finds the air idle, sends after a random wait
unless it senses a frame. Turns are long, since a host needs some milliseconds to turn round.

All times are seconds on the receiver's clock: `now` is the time of the latest received sample.
"""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from .segments import ACKNOWLEDGED_FRAMES, Segment

HOST_SECONDS = 0.010  # allowed for a host to be given a frame's last samples, and to decode it
_TURN_SECONDS = 0.125  # turning round twice takes about 25 ms, which is then a sixth of the time
_LEAST_TURN_FRAMES = 2
# Below the frames that one acknowledgement covers, by some that ask for it again.
MOST_FRAMES_UNDER_WAY = ACKNOWLEDGED_FRAMES - 8
_MOST_BACKOFF_WINDOWS = 2  # enough, since the frames that contend take a tenth of one


@dataclass(frozen=True)
class RadioTiming:
    """What a radio's driver can promise of the time at which a frame leaves.

    Attributes:
        timed: whether it sends at a time that it is given, as a USRP does.
        delay: if it is timed, the seconds by which that time must lie ahead. Otherwise a frame
            leaves up to so long after it was made, by the buffers of both directions.
        occupied: returns the seconds for which a frame of so many seconds keeps the sink busy,
            which is more if the driver sends only whole buffers.
    """

    timed: bool
    delay: float
    occupied: Callable[[float], float] = lambda seconds: seconds


class Booking(NamedTuple):
    """The place of one frame on the air."""

    start: float  # the earliest, on a radio that is not timed
    end: float  # likewise
    rest_of_turn: float  # at most so long after the end, the turn is over
    ends_turn: bool


class TwoFrequencies:
    """Keeps the radio no more than a frame ahead, so that each frame holds the latest news.

    Args:
        full_frame, control_frame: the air times of the longest frame, and of one with no pieces.

    Attributes:
        peer_delay: the other end's RadioTiming.delay, or our own until we know that.
    """

    def __init__(self, timing: RadioTiming, full_frame: float, control_frame: float) -> None:
        self._timing, self._control_frame = timing, control_frame
        self._full_frame = full_frame
        self._sink_free_at = -math.inf
        self.peer_delay = timing.delay

    @property
    def _full_slot(self) -> float:
        """The seconds from one full frame's start to the next one's."""
        return self._timing.occupied(self._full_frame)

    @property
    def reply_time(self) -> float:
        """The seconds after a frame's end by which its acknowledgement is overdue. The other end
        may have just begun one full frame, and then puts it in a second."""
        return 2 * (self._full_slot + HOST_SECONDS) + self._timing.delay + self.peer_delay

    @property
    def in_turn(self) -> bool:
        """Whether further frames have been announced, and must be sent."""
        return False

    @property
    def contending(self) -> bool:
        """Whether the next frame may well collide, and so should be a short one."""
        return False

    def may_send(self, now: float) -> bool:
        """Return whether it is time to make the next frame, if there is anything to send."""
        return self._sink_free_at - now <= min(self._timing.delay, self._full_slot)

    def book(self, now: float, seconds: float, frames_after: int, wants_reply: bool) -> Booking:
        """Reserve the sink for a frame of this air time, and return its place. Only turns use
        `frames_after`, the frames that would like to follow, and `wants_reply`."""
        start = self._occupy_sink(now, seconds)
        return Booking(start, start + seconds, 0.0, ends_turn=True)

    def book_probe(self, now: float, seconds: float, frames_after: int) -> Booking:
        """Reserve the sink for a probe, which wants no reply, and return its place."""
        return self.book(now, seconds, frames_after, wants_reply=False)

    def hear(self, segment: Segment, end: float) -> None:
        """Note a segment of the other end's, whose frame ended at this time."""
        self.peer_delay = segment.delay_s

    def sense(self, end: float) -> None:
        """Note that a frame, of any sender and readable or not, is on the air until this time."""

    def _occupy_sink(self, earliest: float, seconds: float) -> float:
        """Return when a frame of this air time starts, behind those that the sink still holds."""
        start = max(self._sink_free_at, earliest)
        self._sink_free_at = start + self._timing.occupied(seconds)
        return start


class Turns(TwoFrequencies):
    """Takes turns with the other end on one frequency."""

    def __init__(
        self, timing: RadioTiming, full_frame: float, control_frame: float, rng: random.Random
    ) -> None:
        super().__init__(timing, full_frame, control_frame)
        self._rng = rng
        self._frames_left = 0  # that our turn has announced
        self._free_at = -math.inf  # before this, the air is not ours to take
        self._unanswered_turns = 0
        self._peer_has_more = False

    @property
    def reply_time(self) -> float:
        """The seconds after a frame's end by which its acknowledgement is overdue: the rest of our
        turn, and the time that the other end has to begin its own."""
        return self._turn_frames * self._full_slot + self._reply_window

    @property
    def in_turn(self) -> bool:
        return self._frames_left > 0

    @property
    def contending(self) -> bool:
        return self._unanswered_turns > 0 and not self.in_turn

    @property
    def _turn_frames(self) -> int:
        """The most frames in one turn."""
        frames = max(round(_TURN_SECONDS / self._full_slot), _LEAST_TURN_FRAMES)
        return min(frames, MOST_FRAMES_UNDER_WAY)

    @property
    def _lateness(self) -> float:
        """The seconds by which our frames may leave later than they were booked."""
        return 0.0 if self._timing.timed else self._timing.delay

    @property
    def _reply_window(self) -> float:
        """The seconds from the booked end of our turn until we would sense the other end's."""
        return self._lateness + HOST_SECONDS + self.peer_delay + 3 * self._control_frame

    def may_send(self, now: float) -> bool:
        if self.in_turn:  # a frame ahead, so that a late host leaves no hole in the turn
            return self._sink_free_at - now <= self._timing.delay + self._full_slot
        return now >= self._free_at

    def book(self, now: float, seconds: float, frames_after: int, wants_reply: bool) -> Booking:
        """Reserve the air for a frame, and return its place. The turn may grant fewer frames after
        it than are asked for. If it ends the turn, the other end gets time to answer, and more at
        random if it `wants_reply`, in case the two have collided."""
        start = self._occupy_sink(now + self._timing.delay - self._lateness, seconds)
        end, planned = start + seconds, self._frames_left or self._turn_frames
        self._frames_left = min(planned - 1, frames_after)
        if self.in_turn:
            rest = self._sink_free_at - end + self._frames_left * self._full_slot + self._lateness
            return Booking(start, end, rest, ends_turn=False)
        # Two lost frames in a row must not make us talk over a long turn of the other end's.
        wait = self._reply_window + (2 * self._full_slot if self._peer_has_more else 0.0)
        if wants_reply:
            self._unanswered_turns += 1
        windows = min(self._unanswered_turns, _MOST_BACKOFF_WINDOWS)
        self._free_at = end + wait + self._rng.random() * windows * self._reply_window
        return Booking(start, end, 0.0, ends_turn=True)

    def book_probe(self, now: float, seconds: float, frames_after: int) -> Booking:
        """Open a turn with a probe, which is not one of the turn's frames. At least one of those
        follows, since a probe may well be lost, and so must not hand the air over."""
        self._frames_left = self._turn_frames + 1
        return super().book_probe(now, seconds, max(frames_after, 1))

    def hear(self, segment: Segment, end: float) -> None:
        super().hear(segment, end)
        self._unanswered_turns, self._peer_has_more = 0, segment.has_more
        if segment.ends_turn:
            self._free_at = end
        else:  # a forged length must not silence us for long
            longest = _TURN_SECONDS + _LEAST_TURN_FRAMES * self._full_slot + 2 * self.peer_delay
            self._free_at = end + min(segment.rest_of_turn_s, longest) + HOST_SECONDS

    def sense(self, end: float) -> None:
        """Begin no turn until this frame has ended, and a next one would have shown."""
        self._free_at = max(self._free_at, end + self.peer_delay + self._control_frame)
