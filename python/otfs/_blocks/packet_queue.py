# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet encoder's streaming: it queues packets, and decides when each frame and burst leaves.

A full frame leaves at once. A part frame leaves if it holds a message, or once the byte stream has
paused or its oldest packet has waited long enough. frame_makers.py makes the frames.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pmt
from numpy.typing import NDArray

from .. import _native_blocks
from .._modem.header import Coding
from .._modem.packets import RECORD_OVERHEAD, check_size
from .._modem.sequences import SEQUENCES
from .._native_blocks import PortTag, StepState
from .._support.checks import Samples
from . import pmts
from .frame_makers import GridMaker, MeasuredPacker
from .results import NO_SAMPLES, Step, Tag
from .tags import FAULT_TAG, FRAME_LENGTH_TAG
from .timestamps import TX_TIME, time_from_pmt

_LINGER_SECONDS = 0.05  # how long a byte stream may pause before a part frame is sent
_COUNTERS = ("packets", "frames", "dropped", "rejected")
_TX_TIME = pmt.intern(TX_TIME)


class Skip(NamedTuple):
    """A source yields this to report how many packets it has dropped. Skip(0) says that there is
    no packet just now, but that more will come, so a part frame waits for them."""

    packets: int


# For our own commands: packets to pull, with None for "none just now", which sends a part frame.
PacketSource = Iterator[bytes | Skip | None]


def _burst_time(value: Any) -> Any:
    """Return a tx_time in the very form that UHD takes, or raise ValueError."""
    return _native_blocks.time_to_pmt(time_from_pmt(TX_TIME, value))


class PacketQueue:
    """Takes packets from messages, from a byte stream that it cuts into `packet_bytes`, or from an
    iterator, and gives the maker's frames. Messages wait in a queue of `queue_bytes`, and of
    `queue_seconds` of air time if that is given."""

    coding: Coding  # for the next frame; the block sets it
    warn: _native_blocks._Warn  # logs a line; the block sets it
    # The block's functions that discard a flood of messages, and count those. It sets them.
    refuse_backlog: Callable[[], None]
    refused: Callable[[], int]

    def __init__(
        self,
        maker: GridMaker,
        packet_bytes: int | None,
        queue_bytes: int,
        queue_seconds: float | None = None,
    ) -> None:
        self.counts = Counter(dict.fromkeys(_COUNTERS, 0))
        if maker.varies:
            self.counts["samples"] = 0
        self.padded_frames = 0  # that were at most half full
        self.maker, self.packer = maker, MeasuredPacker()
        self._packet_bytes, self._queue_bytes = packet_bytes, queue_bytes
        self._queue_seconds = queue_seconds
        self._overflowed = False  # whether the last message was dropped
        self._refused_skipped = 0  # of refused(), those that have used up their sequence numbers
        self._unsent = b""  # of the byte stream: less than a packet
        self._unsent_time: Any | None = None  # the tx_time of its first byte
        self._last_input = 0.0  # when bytes last came, by time.monotonic()
        # A stream may trickle, and never pause. Its whole packets still wait no longer than this
        # for others to fill their frame.
        self._longest_wait = max(_LINGER_SECONDS, maker.frame_seconds)
        self._due = math.inf  # when what is queued must leave; 0 if that holds a message
        self.source: PacketSource | None = None
        self.error: Exception | None = None  # what the source raised

    def receive(self, message: Any) -> None:
        """Queue a message's packet. One that is dropped is counted, and raises ValueError."""
        if self._overflowed:
            self._skip(self.refused() - self._refused_skipped)
            self._overflowed, self._refused_skipped = False, self.refused()
        try:
            packet, send_at = pmts.packet_of(message), self._time_of(message)
            too_late = self._is_too_late(packet, own_burst=send_at is not None)
            if not too_late and self.packer.queued + len(packet) <= self._queue_bytes:
                check_size(packet)
                if send_at is None:
                    self._add(packet)
                else:
                    self.packer.begin_burst(send_at)
                    self._add(packet)
                    self.packer.begin_burst()
                self._due = 0.0  # it does not wait for the byte stream
                return
        except ValueError:
            self.counts["rejected"] += 1
            raise
        self.counts["dropped"] += 1
        self.packer.skip()
        self._overflowed = True
        self.refuse_backlog()
        limit = f" with {self._queue_seconds:g} s of air time" if too_late else ""
        raise ValueError(f"a packet is dropped: the queue is full{limit}; send more slowly")

    def _is_too_late(self, packet: bytes, own_burst: bool) -> bool:
        """Return whether this packet would take the queue past its air time. An empty queue takes
        any packet, or a long one could never be sent."""
        packer, maker = self.packer, self.maker
        if self._queue_seconds is None or not packer.queued:
            return False
        frames = (packer.queued + RECORD_OVERHEAD + len(packet)) / maker.room(self.coding)
        # Bursts share no frames, so each further one adds up to a frame.
        further_bursts = packer.bursts + own_burst - 1
        seconds = frames * maker.frame_seconds + further_bursts * maker.shortest_seconds
        return seconds > self._queue_seconds

    def _skip(self, packets: int) -> None:
        """Use up so many sequence numbers, so that the receiver counts those packets as missed."""
        self.packer.sequence = (self.packer.sequence + packets) % SEQUENCES

    @staticmethod
    def _time_of(message: Any) -> Any | None:
        """Return the tx_time in a message's metadata, or None. A bad one raises ValueError."""
        if (value := pmts.metadata_field(message, _TX_TIME)) is None:
            return None
        try:
            return _burst_time(value)
        except ValueError as error:
            raise ValueError(f"a packet is dropped, since {error}") from None

    def _add(self, packet: bytes) -> None:
        self.packer.add(packet)
        self.counts["packets"] += 1

    def _end_packet(self) -> None:
        """Queue the bytes of the stream that are in no packet yet."""
        if self._unsent:
            if self._unsent_time is not None:
                self.packer.begin_burst(self._unsent_time)
            self._add(self._unsent)
            self._unsent, self._unsent_time = b"", None
            self._due = min(self._due, time.monotonic() + self._longest_wait)

    def _begin_timed_burst(self, value: Any) -> None:
        """Act on a tx_time tag on the byte that comes next."""
        try:
            send_at = _burst_time(value)
        except ValueError as error:
            self.counts["rejected"] += 1
            self.warn(f"a tag is ignored, and its bytes leave at once, since {error}")
        else:
            self._end_packet()
            self._unsent_time = send_at

    def _read_stream(
        self, data: NDArray[np.uint8], tags: list[PortTag], capacity: int, size: int
    ) -> int:
        """Queue packets of `size` until they fill a frame, and return the bytes taken."""
        times = {tag.offset: tag.value for tag in tags if pmt.eq(tag.key, _TX_TIME)}
        taken = 0
        while taken < len(data) and self.packer.queued <= capacity:
            if taken in times:
                self._begin_timed_burst(times.pop(taken))
            stop = min(taken + size - len(self._unsent), next(iter(times), len(data)))
            self._unsent, taken = self._unsent + data[taken:stop].tobytes(), stop
            self._last_input = time.monotonic()
            if len(self._unsent) == size:
                self._end_packet()
        return taken

    def _read_source(self, source: PacketSource, capacity: int) -> tuple[bool, bool]:
        """Queue packets until they fill a frame. Return whether the source may have more, and
        whether a part frame may leave."""
        try:
            while self.packer.queued <= capacity and (packet := next(source)) is not None:
                if not isinstance(packet, Skip):
                    self._add(packet)
                elif packet.packets:
                    self._skip(packet.packets)
                else:
                    return True, False
        except StopIteration:
            return False, True
        except Exception as error:
            self.error = error
            return False, True
        return True, True

    def step(self, inputs: list[Any], ended: bool, tags: list[PortTag], after_gap: bool) -> Step:
        """Take some input, and return the next frame if one is due."""
        coding = self.coding
        capacity = self.maker.room(coding)
        taken, flush, more = 0, True, False
        if self._packet_bytes:
            taken = self._read_stream(inputs[0], tags, capacity, self._packet_bytes)
            drained, now = taken == len(inputs[0]), time.monotonic()
            paused = drained and (ended or now > self._last_input + _LINGER_SECONDS)
            if paused:
                self._end_packet()
            flush = paused or (drained and now > self._due) or self.packer.burst_is_closed
        elif self.source is not None:
            more, flush = self._read_source(self.source, capacity)
        items, frame_tags = NO_SAMPLES, list[Tag]()
        if self.packer.queued > (0 if flush else capacity):
            self.padded_frames += 2 * self.packer.queued <= capacity
            items, frame_tags = self._next_frame(coding)
        if more or self.packer.queued or self._unsent:
            state = StepState.HOLDING
        else:
            state = StepState.WAITING if self.source is None else StepState.FINISHED
        return Step(state, taken, items, frame_tags)

    def _next_frame(self, coding: Coding) -> tuple[Samples, list[Tag]]:
        """Return the next frame's items and tags. One that raises becomes zeros, and is counted,
        so that its burst still has its start and its end."""
        packer = self.packer
        tags = [] if packer.within_burst else [Tag(0, "tx_sob", pmt.PMT_T)]
        if packer.label is not None:
            tags.append(Tag(0, TX_TIME, packer.label))
        frame = self.maker.plan(packer, coding)
        try:
            items = frame.make()
        except Exception as error:
            items = np.zeros((self.maker.outputs, frame.length), np.complex64)
            tags.append(Tag(0, FAULT_TAG, pmt.intern(type(error).__name__)))
            self.counts["faults"] += 1
            self.warn(f"a frame is lost: {type(error).__name__}: {error}")
        self.counts["frames"] += 1
        if self.maker.varies:
            self.counts["samples"] += frame.length
            tags.append(Tag(0, FRAME_LENGTH_TAG, pmt.from_long(frame.length)))
        if not packer.within_burst:
            tags.append(Tag(frame.length - 1, "tx_eob", pmt.PMT_T))
        if not packer.queued:
            self._due = math.inf
        elif self._due > 0:
            self._due = time.monotonic() + self._longest_wait
        return items, tags
