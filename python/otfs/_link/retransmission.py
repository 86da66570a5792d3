# SPDX-License-Identifier: GPL-3.0-or-later
"""The sending half of selective-repeat ARQ.

As in QUIC, the other end acknowledges frames, and what a lost frame held goes out again in new
ones. As in 5G's RLC, a packet may be cut anew each time, so that it fits whatever coding is then in
use. The air keeps frames in order, so a frame is lost as soon as a later one has been acknowledged
without it. No timer ever repeats data: it only asks for an acknowledgement.

A set of a packet's bytes is an integer with one bit for each.
"""

from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

from .._modem.packets import MAX_PACKET
from .queue import PacketQueue
from .segments import (
    FRAME_NUMBERS,
    PART_OVERHEAD,
    WHOLE_OVERHEAD,
    WINDOW_BYTES,
    WINDOW_PACKETS,
    Piece,
    byte_mask,
)


@dataclass(eq=False)
class _Packet:
    number: int
    data: bytes
    deadline: float  # the time at which it is given up
    unconfirmed: int  # the bytes that have not been acknowledged; none once it is given up
    due: int  # those of them that are in no frame under way


class _SentFrame(NamedTuple):
    number: int
    end: float  # the time at which it will have left
    runs: list[tuple[_Packet, int]]  # each piece's packet and bytes


class Retransmitter:
    """Cuts the queue's packets into pieces, and sends each again until it is acknowledged, or until
    `max_delay` seconds after the packet was offered.

    Args:
        counts: gets `packets_confirmed`, `packets_expired`, `bytes_confirmed` and `frames_lost`.

    Attributes:
        unfinished: how many packets it has begun, and has neither confirmed nor given up.
    """

    def __init__(self, queue: PacketQueue, max_delay: float, counts: Counter[str]) -> None:
        self._queue, self._max_delay, self._counts = queue, max_delay, counts
        self._window: deque[_Packet] = deque()  # from the oldest unfinished packet on
        self._window_bytes = 0
        self._next_number = 0
        self._due: set[_Packet] = set()  # those that have bytes due
        self._under_way: deque[_SentFrame] = deque()  # frames with pieces, of unknown fate
        self._taken: list[tuple[_Packet, int]] = []  # for the frame that is being made
        self.unfinished = 0

    @property
    def base(self) -> int:
        """The number of the oldest packet that is neither confirmed nor given up. It never
        wraps."""
        return self._next_number - len(self._window)

    @property
    def frames_under_way(self) -> int:
        """How many frames with pieces await their acknowledgement."""
        return len(self._under_way)

    @property
    def unanswered_since(self) -> float | None:
        """The time at which the oldest of those frames ended, or None if there is none."""
        return self._under_way[0].end if self._under_way else None

    @property
    def backlog(self) -> int:
        """The bytes that pieces of all that can be sent now would take."""
        again = sum(PART_OVERHEAD + packet.due.bit_count() for packet in self._due)
        new = self._queue.size + WHOLE_OVERHEAD * len(self._queue)
        return again + (new if self._window_has_room else 0)

    @property
    def _window_has_room(self) -> bool:
        fits = self._window_bytes + MAX_PACKET <= WINDOW_BYTES
        return fits and len(self._window) < WINDOW_PACKETS

    def take(self, room: int, now: float) -> tuple[Piece, ...]:
        """Return pieces that fit in `room` bytes with their headers: first the bytes that are due
        again, then the queue's packets, of which CoDel may drop some. Call note_sent() after it."""
        pieces, oldest_last = [], sorted(self._due, key=lambda packet: -packet.number)
        packet = None
        while room > PART_OVERHEAD:
            if not (packet and packet.due):
                packet = oldest_last.pop() if oldest_last else self._begin_packet(now)
            if packet is None:
                break
            size = len(packet.data)
            offset, length = _first_run(packet.due)
            whole = length == size and WHOLE_OVERHEAD + size <= room
            length = size if whole else min(length, room - PART_OVERHEAD)
            room -= (WHOLE_OVERHEAD if whole else PART_OVERHEAD) + length
            data = packet.data[offset : offset + length]
            pieces.append(Piece(packet.number - self.base, size, offset, data))
            self._taken.append((packet, run := byte_mask(offset, length)))
            self._set_due(packet, packet.due & ~run)
        return tuple(pieces)

    def note_sent(self, number: int, end: float) -> None:
        """Note that the pieces just taken go in the frame of this number, which never wraps."""
        if self._taken:
            self._under_way.append(_SentFrame(number, end, self._taken))
            self._taken = []

    def acknowledge(self, newest_heard: int, heard_bits: int, last_sent: int) -> None:
        """Settle each frame up to `newest_heard`: confirm its bytes if its bit is set, and else
        make them due again. `last_sent`, the number of our latest frame, undoes the wrapping."""
        newest = last_sent - (last_sent - newest_heard) % FRAME_NUMBERS
        while self._under_way and self._under_way[0].number <= newest:
            frame = self._under_way.popleft()
            arrived = heard_bits >> (newest - frame.number) & 1
            self._counts["frames_lost"] += not arrived
            for packet, run in frame.runs:
                if not arrived:
                    self._set_due(packet, packet.due | run & packet.unconfirmed)
                elif packet.unconfirmed & ~run:
                    packet.unconfirmed &= ~run
                elif packet.unconfirmed:
                    self._finish(packet, "packets_confirmed")
                    self._counts["bytes_confirmed"] += len(packet.data)
        self._slide_window()

    def expire(self, now: float) -> None:
        """Give up the packets whose time has run out. Infinity gives up all that were begun."""
        while self._window and self._window[0].deadline <= now:
            self._finish(self._window[0], "packets_expired")
            self._slide_window()
        if not self._window:
            self._under_way.clear()

    def _begin_packet(self, now: float) -> _Packet | None:
        """Move the queue's next packet into the window and return it, if there is one and room."""
        if not self._window_has_room or (waiting := self._queue.take(now)) is None:
            return None
        all_bytes, deadline = byte_mask(0, len(waiting.data)), waiting.since + self._max_delay
        packet = _Packet(self._next_number, waiting.data, deadline, all_bytes, all_bytes)
        self._window.append(packet)
        self._window_bytes += len(packet.data)
        self._next_number += 1
        self.unfinished += 1
        return packet

    def _set_due(self, packet: _Packet, due: int) -> None:
        packet.due = due
        (self._due.add if due else self._due.discard)(packet)

    def _finish(self, packet: _Packet, counter: str) -> None:
        packet.unconfirmed = 0
        self._set_due(packet, 0)
        self._counts[counter] += 1
        self.unfinished -= 1

    def _slide_window(self) -> None:
        while self._window and not self._window[0].unconfirmed:
            self._window_bytes -= len(self._window.popleft().data)


def _first_run(bits: int) -> tuple[int, int]:
    """Return the offset and the length of the lowest run of set bits."""
    offset = (bits & -bits).bit_length() - 1
    run = bits >> offset
    return offset, (run ^ (run + 1)).bit_length() - 1
