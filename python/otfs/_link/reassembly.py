# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiving half of selective-repeat ARQ: joins pieces into packets, and delivers each once and
in order. A packet that is missing holds up the later ones until its sender gives it up."""

from collections import Counter
from dataclasses import dataclass

from .segments import (
    ACKNOWLEDGED_FRAMES,
    FRAME_NUMBERS,
    PACKET_NUMBERS,
    WINDOW_BYTES,
    Piece,
    Segment,
    byte_mask,
)

# A sender's base never goes back. If it seems to in so many segments in a row, the base that we
# hold was forged, and we start again from the sender's.
_DOUBTS = 4


@dataclass
class _Packet:
    data: bytearray
    missing: int  # bit i is set while byte i has not arrived


class Reassembler:
    """Receives one session's segments.

    Args:
        counts: gets `packets_delivered`, `bytes_delivered`, `packets_missed` for those that the
            sender gave up before they were whole, and `malformed_frames`.

    Attributes:
        newest_heard, heard_bits: the acknowledgement, as a Segment has it.
    """

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self.newest_heard = self.heard_bits = 0
        self._base: int | None = None  # the sender's latest, counted on so that it never wraps
        self._next = 0  # the number of the packet to deliver next
        self._held: dict[int, _Packet] = {}  # by number
        self._held_bytes = 0
        self._doubts = 0

    def add(self, segment: Segment) -> list[bytes]:
        """Return the packets that this segment lets through, in their order."""
        if (base := self._follow_base(segment.base)) is None:
            self._counts["malformed_frames"] += 1
            return []
        delivered = self._skip_to(base)
        if all(self._store(base + piece.after_base, piece) for piece in segment.pieces):
            newer_by = min(
                (segment.number - self.newest_heard) % FRAME_NUMBERS, ACKNOWLEDGED_FRAMES
            )
            self.heard_bits = (self.heard_bits << newer_by | 1) % (1 << ACKNOWLEDGED_FRAMES)
            self.newest_heard = segment.number
        else:
            self._counts["malformed_frames"] += 1
        while self._next in self._held and not self._held[self._next].missing:
            delivered.append(bytes(self._release(self._next).data))
            self._next += 1
        return self._counted(delivered)

    def finish(self) -> list[bytes]:
        """Return the whole packets that wait behind missing ones, once their sender is gone."""
        return self._counted(self._skip_to(max(self._held, default=-1) + 1))

    def _counted(self, delivered: list[bytes]) -> list[bytes]:
        self._counts["packets_delivered"] += len(delivered)
        self._counts["bytes_delivered"] += sum(map(len, delivered))
        return delivered

    def _follow_base(self, wrapped: int) -> int | None:
        """Move our copy of the sender's base on to a segment's, and return it as a number that
        never wraps, or None if it has gone back. After _DOUBTS of those in a row, drop all that is
        held, and start again from the segment's."""
        if self._base is None or self._doubts == _DOUBTS:
            self._base = self._next = wrapped
            self._held, self._held_bytes = {}, 0
        if (advance := (wrapped - self._base) % PACKET_NUMBERS) >= PACKET_NUMBERS // 2:
            self._doubts += 1
            return None
        self._base, self._doubts = self._base + advance, 0
        return self._base

    def _skip_to(self, base: int) -> list[bytes]:
        """Stop waiting for the packets before `base`, and return those of them that are whole."""
        if base <= self._next:
            return []
        passed = [self._release(number) for number in sorted(self._held) if number < base]
        whole = [bytes(packet.data) for packet in passed if not packet.missing]
        self._counts["packets_missed"] += base - self._next - len(whole)
        self._next = base
        return whole

    def _store(self, number: int, piece: Piece) -> bool:
        """Keep a piece, unless its packet has been delivered. Return False for one that no true
        sender can have sent."""
        if number < self._next:
            return True
        if number not in self._held:
            if self._held_bytes + piece.size > WINDOW_BYTES:
                return False
            self._held[number] = _Packet(bytearray(piece.size), byte_mask(0, piece.size))
            self._held_bytes += piece.size
        packet = self._held[number]
        if len(packet.data) != piece.size:
            return False
        packet.data[piece.offset : piece.offset + len(piece.data)] = piece.data
        packet.missing &= ~byte_mask(piece.offset, len(piece.data))
        return True

    def _release(self, number: int) -> _Packet:
        self._held_bytes -= len(self._held[number].data)
        return self._held.pop(number)
