# SPDX-License-Identifier: GPL-3.0-or-later
"""The two-way link's state machine. It has no clock, thread or samples of its own.

Its owner offers it packets, tells it of each frame that was received, and keeps asking it for the
next frame to send. Every call is given the time, in seconds.
"""

import math
import random
from collections import Counter
from typing import Any, NamedTuple

from .._modem.header import Coding
from .._modem.packets import check_size
from .access import MOST_FRAMES_UNDER_WAY, Booking, RadioTiming, Turns, TwoFrequencies
from .adaptation import LADDER
from .frame_sizes import FrameSize, FrameSizes
from .measurements import HeardFrame, PeerMeasurements
from .pairing import Pairing, Sender
from .queue import CoDel, PacketQueue
from .rank import PROBE_SPACING, two_stream_rung
from .reassembly import Reassembler
from .retransmission import Retransmitter
from .segments import FRAME_NUMBERS, PACKET_NUMBERS, Piece, Segment, SegmentError
from .settings import LinkSettings

COUNTERS = (
    *(f"packets_{fate}" for fate in ("offered", "confirmed", "dropped", "paced", "expired")),
    *("packets_delivered", "packets_missed", "bytes_confirmed", "bytes_delivered"),
    *("frames_sent", "frames_lost", "frames_heard", "frames_failed"),
    *("two_stream_frames", "probes_sent"),
    *("own_frames", "other_frames", "unknown_formats", "malformed_frames"),
    *("peer_restarts", "address_conflicts"),
)
_QUEUE_SHARE = 1 / 4  # of the bound on delay; the rest is for sending again
_KEEPALIVE_SECONDS = 0.2  # between the frames of an idle node: 1% of the air on the named presets
# After so many of those times with no frame of the other end's: we ask it for one, twice as often;
# another node may take its place, as it does itself after a restart with a new address; and the
# link is down.
_OVERDUE, _REPLACEABLE, _SILENT = 1.1, 2.25, 3.5
_CODEL_INTERVALS = 2  # of the reply time: about a round trip with a queue in it
# Below this index of LADDER, fading takes some of the shortest frames. A turn that is only a reply
# then says it twice, since its loss would leave the air idle for ten times as long.
_WEAK_ADVICE = 5


class OutgoingFrame(NamedTuple):
    """A frame that is to be sent."""

    start: float  # the time for its first sample, which only a timed radio keeps to
    blocks: int
    coding: Coding
    number: int  # for its header
    segment: bytes


class LinkProtocol:
    """One end of the link.

    Args:
        seed: of its random numbers. None takes the system's, as a real node must: a node that
            restarted with the same session would not be known to have restarted.

    Attributes:
        sizes: the frames that it may ask for.
    """

    def __init__(self, settings: LinkSettings, timing: RadioTiming, seed: int | None) -> None:
        self._settings, self._timing, self._rng = settings, timing, random.Random(seed)
        counts = self._counts = Counter(dict.fromkeys(COUNTERS, 0))
        sizes = self.sizes = FrameSizes(settings.preset, settings.coding, settings.streams)
        longest = sizes.seconds(settings.preset.N, settings.streams)
        lengths = longest, sizes.seconds(sizes.control.blocks)
        self._access = (
            Turns(timing, *lengths, self._rng)
            if settings.turns
            else TwoFrequencies(timing, *lengths)
        )
        # An acknowledgement waits so long for an answer, such as a ping's, to share its frame.
        self._reply_delay = 2 * lengths[1]
        # On two frequencies a packet must wait for up to a frame, and on one for up to a turn.
        target = self._access.reply_time if settings.turns else 1.5 * settings.frame_seconds
        codel = CoDel(target, _CODEL_INTERVALS * self._access.reply_time)
        longest_wait = _QUEUE_SHARE * settings.delay_bound
        self._queue = PacketQueue(longest_wait, codel if settings.codel else None, counts)
        self._retransmitter = Retransmitter(self._queue, settings.delay_bound, counts)
        self._pairing = Pairing(settings, self._rng, counts)
        self._number = self._rng.randrange(FRAME_NUMBERS)  # of our last frame; it never wraps
        self._keepalive_at = -math.inf  # when an idle node sends its next frame
        self._asked_at = -math.inf  # when our last frame ended that only asked for a reply
        self._wants_reply = False  # whether our last frame did, and so the rest of its turn does
        self._probe_at = -math.inf  # when a probe is due, for want of other frames of two streams
        self._air_seconds = 0.0
        self._forget_peer()

    def _forget_peer(self) -> None:
        """Start afresh with a new session of the other end's. What its last one may have been
        given is not sent again, so that no packet arrives twice."""
        self._retransmitter.expire(math.inf)
        self._reassembler = Reassembler(self._counts)
        self._measurements = PeerMeasurements(self._settings, self._counts)
        self._report: Segment | None = None  # its last segment, if that said that it hears us
        self._two_stream_advice: int | None = None  # in LADDER; None while we send one stream
        self._reply_at = math.inf  # when we owe it a frame

    def offer(self, packet: bytes, now: float) -> None:
        """Queue a packet for the other end, or raise ValueError if it is empty or too long."""
        check_size(packet)
        self._counts["packets_offered"] += 1
        self._queue.add(packet, now)

    def sense(self, end: float) -> None:
        """Note that a frame has begun to arrive, and will end at this time."""
        self._access.sense(end)

    def hear(self, frame: HeardFrame, now: float) -> list[bytes]:
        """Take a received frame, and return the other end's packets that it lets through."""
        self._access.sense(frame.end)
        if frame.segment is None:
            self._measurements.note_failed(frame, now)
            return []
        try:
            segment = Segment.unpack(frame.segment)
        except SegmentError as error:
            self._counts[error.counter] += 1
            return []
        sender = self._pairing.sender_of(segment, now, self._silence(now) > _REPLACEABLE)
        if sender is Sender.OTHER:
            return []
        left_over = []
        if sender is Sender.NEW_PEER:
            left_over = self._reassembler.finish()
            self._forget_peer()
        self._counts["frames_heard"] += 1
        self._measurements.note_segment(frame, segment, now)
        self._access.hear(segment, frame.end)

        knows_us = segment.peer_session == self._pairing.session
        if segment.wants_reply or not knows_us:
            waits_for_us = self._settings.turns and segment.has_more
            self._reply_at = min(self._reply_at, now + (0 if waits_for_us else self._reply_delay))
        self._report = segment if knows_us and segment.hears_you else None
        in_use, self._two_stream_advice = self._two_stream_advice is not None, None
        if self._report and self._settings.streams > 1:
            self._two_stream_advice = two_stream_rung(segment, self._settings.coding, in_use)
        if self._report:
            self._retransmitter.acknowledge(segment.newest_heard, segment.heard_bits, self._number)
        return left_over + (self._reassembler.add(segment) if knows_us else [])

    def next_frame(self, now: float) -> OutgoingFrame | None:
        """Return the frame to send now, or None. Call it again until it gives None, and at least
        every few milliseconds."""
        self._queue.drop_stale(now)
        self._retransmitter.expire(now)
        if not self._access.may_send(now):
            return None
        if self._must_ask(now):
            return self._send(self.sizes.control, now, asks=True)
        backlog = self._sendable_bytes(now)
        if self._may_probe(backlog, now):
            return self._send_probe(backlog, now)
        if backlog:
            return self._send(self._size_for(backlog), now, with_pieces=True)
        if self._access.in_turn or now >= min(self._reply_at, self._keepalive_at):
            return self._send(self.sizes.control, now)
        return None

    def is_up(self, now: float) -> bool:
        """Return whether both ends hear each other."""
        return self._report is not None and not self._peer_is_silent(now)

    def stats(self, now: float) -> dict[str, Any]:
        """Return the state and the counters that docs/link.md lists."""
        report = self._report if self.is_up(now) else None
        silent = self._peer_is_silent(now)
        return {
            "state": "up" if report else "searching" if silent else "unheard",
            "address": self._pairing.address,
            "peer": self._pairing.peer or None,
            "snr_db": None if silent else self._measurements.snr_db,
            "peer_snr_db": report.snr_db if report else None,
            "coding": str(self._full.coding) if report else None,
            "streams": self._full.coding.streams if report else None,
            "air_seconds": self._air_seconds,
            "queue_seconds": self._queue.oldest_wait(now),
            "packets_waiting": len(self._queue) + self._retransmitter.unfinished,
            **self._counts,
        }

    @property
    def _advice(self) -> int:
        """The index in LADDER of the coding that the other end has asked for."""
        return min(self._report.advice, len(LADDER) - 1) if self._report else 0

    @property
    def _full(self) -> FrameSize:
        """The size of a full frame, in the streams and the coding that are advised."""
        if self._two_stream_advice is None:
            return self.sizes.full(self._advice)
        return self.sizes.full(self._two_stream_advice, 2)

    def _size_for(self, backlog: int) -> FrameSize:
        """Return the size of the next frame, for so many bytes of pieces. What one frame of one
        stream can hold goes in that, which is surer: so do pings and TCP's acknowledgements."""
        if self._two_stream_advice is None or backlog <= self.sizes.full(self._advice).room:
            return self.sizes.fitting(backlog, self._advice)
        return self.sizes.fitting(backlog, self._two_stream_advice, 2)

    @property
    def _keepalive(self) -> float:
        """The most seconds between the frames of an idle node."""
        return max(_KEEPALIVE_SECONDS, self._access.reply_time)

    def _silence(self, now: float) -> float:
        """Return the time since the other end was last heard, in keepalive times."""
        return (now - self._pairing.heard_at) / self._keepalive

    def _peer_is_silent(self, now: float) -> bool:
        return self._silence(now) > _SILENT

    def _must_ask(self, now: float) -> bool:
        """Return whether the next frame should only ask for an acknowledgement, because that is
        overdue or our last turn went unanswered. Being short and robust, such a frame gets through
        where those with pieces have failed, and costs little if it collides."""
        since = self._retransmitter.unanswered_since
        if since is None or self._access.in_turn or not self.is_up(now):
            return False
        return self._access.contending or now > max(since, self._asked_at) + self._access.reply_time

    def _may_probe(self, backlog: int, now: float) -> bool:
        """Return whether the next frame should be a probe. One never goes ahead of light traffic or
        of a reply. In turns, it only opens a turn that would have begun anyway."""
        wanted = self._settings.streams > 1 and self._report and self._report.wants_probes
        if not wanted or now < self._probe_at or self._silence(now) > _OVERDUE:
            return False
        if self._access.in_turn or self._access.contending:
            return False
        if backlog:
            return self._two_stream_advice is None and backlog > self._full.room
        owes_reply = self._reply_at < math.inf
        return not owes_reply and (now >= self._keepalive_at or not self._settings.turns)

    def _sendable_bytes(self, now: float) -> int:
        """Return the bytes of pieces that are waiting, or 0 if none may be sent now."""
        may = self.is_up(now) and self._retransmitter.frames_under_way < MOST_FRAMES_UNDER_WAY
        return self._retransmitter.backlog if may else 0

    def _send(
        self, size: FrameSize, now: float, *, with_pieces: bool = False, asks: bool = False
    ) -> OutgoingFrame:
        """Return the next frame, with pieces or with a header alone, and note it as sent."""
        pieces = self._retransmitter.take(size.room, now) if with_pieces else ()
        # Until the link is up, every frame is answered, which brings it up in two round trips.
        in_doubt = not self.is_up(now) or self._silence(now) > _OVERDUE
        turn_wants_reply = self._access.in_turn and self._wants_reply
        self._wants_reply = bool(pieces) or asks or in_doubt or turn_wants_reply
        seconds, frames_after = self._seconds(size), self._frames_after(pieces, now)
        booking = self._access.book(now, seconds, frames_after, self._wants_reply)
        self._reply_at, self._asked_at = math.inf, booking.end if asks else self._asked_at
        # At random, so that two idle nodes on one frequency do not keep colliding.
        pause = self._keepalive * self._rng.uniform(0.5, 1.0) / (2 if in_doubt else 1)
        self._keepalive_at = booking.end + pause
        self._counts["two_stream_frames"] += size.coding.streams > 1
        return self._booked_frame(size, pieces, booking, now)

    def _send_probe(self, backlog: int, now: float) -> OutgoingFrame:
        """Return a probe. It stands in for no reply or keepalive, so its loss costs nothing."""
        size, self._wants_reply = self.sizes.probe, False
        frames_after = math.ceil(backlog / self._full.room)
        booking = self._access.book_probe(now, self._seconds(size), frames_after)
        self._counts["probes_sent"] += 1
        return self._booked_frame(size, (), booking, now)

    def _seconds(self, size: FrameSize) -> float:
        return self.sizes.seconds(size.blocks, size.coding.streams)

    def _booked_frame(
        self, size: FrameSize, pieces: tuple[Piece, ...], booking: Booking, now: float
    ) -> OutgoingFrame:
        """Return the frame that has just been booked, with its number, and count it."""
        self._number += 1
        self._retransmitter.note_sent(self._number, booking.end)
        self._counts["frames_sent"] += 1
        self._air_seconds += self._seconds(size)
        if size.coding.streams > 1:
            probe_slot = self._timing.occupied(self._seconds(self.sizes.probe))
            self._probe_at = now + PROBE_SPACING * probe_slot
        segment = self._segment(pieces, booking, now)
        return OutgoingFrame(
            booking.start, size.blocks, size.coding, segment.number, segment.pack()
        )

    def _frames_after(self, pieces: tuple[Piece, ...], now: float) -> int:
        """Return how many more frames should follow, in the same turn, one with these pieces."""
        if pieces:
            return math.ceil(self._retransmitter.backlog / self._full.room)
        return int(self.is_up(now) and not self._access.in_turn and self._advice < _WEAK_ADVICE)

    def _segment(self, pieces: tuple[Piece, ...], booking: Booking, now: float) -> Segment:
        """Return the segment for the frame that has just been booked."""
        pairing, silent = self._pairing, self._peer_is_silent(now)
        return Segment(
            link=self._settings.link,
            source=pairing.address,
            destination=pairing.destination(silent),
            session=pairing.session,
            peer_session=pairing.peer_session,
            number=self._number % FRAME_NUMBERS,
            newest_heard=self._reassembler.newest_heard,
            heard_bits=self._reassembler.heard_bits,
            base=self._retransmitter.base % PACKET_NUMBERS,
            snr_db=min(max(round(self._measurements.snr_db or 0), -128), 127),
            rest_of_turn_s=booking.rest_of_turn,
            delay_s=self._timing.delay,
            wants_reply=self._wants_reply,
            hears_you=not silent,
            ends_turn=booking.ends_turn,
            has_more=self._retransmitter.backlog > 0,
            pieces=pieces,
            can_send_two=self._settings.streams > 1,
            **self._measurements.advice._asdict(),
        )
