# SPDX-License-Identifier: GPL-3.0-or-later
"""A segment: the one modem packet that each frame of the two-way link carries.

It is a header, and then pieces of users' packets. docs/air-format.md specifies the fields. Anyone
can send one, so unpack() trusts nothing in it.
"""

import math
import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

MAGIC, VERSION = b"ON", 1
FRAME_NUMBERS, PACKET_NUMBERS = 1 << 16, 1 << 32  # where each kind of number wraps
ACKNOWLEDGED_FRAMES = 32  # the newest, of which a segment says whether they have arrived
# A sender has at most so many packets, and bytes of them, from its oldest unconfirmed one on.
WINDOW_PACKETS, WINDOW_BYTES = 1 << 15, 1 << 24
LONGEST_DELAY_S = 0.255  # that a segment can announce

_HEADER = struct.Struct(">2sBBHIIIIHHIIBbHB")
_PACKET = struct.Struct(">HH")  # its number after the base, with _IS_PART; its size
_PART = struct.Struct(">HH")  # follows for a part of a packet: its offset and its length
_IS_PART = 1 << 15
_FLAGS = (  # from the lowest bit up
    *("wants_reply", "hears_you", "ends_turn", "has_more"),
    *("can_send_two", "wants_probes", "prefers_two"),
)
_ADVICES = 16  # the advice's byte has four bits for one stream, and above them four for two

HEADER_SIZE = _HEADER.size
WHOLE_OVERHEAD, PART_OVERHEAD = _PACKET.size, _PACKET.size + _PART.size  # bytes before a piece


class SegmentError(ValueError):
    """Bytes that are no usable segment. `counter` names the link's counter for the reason."""

    def __init__(self, counter: str) -> None:
        super().__init__(counter)
        self.counter = counter


class Piece(NamedTuple):
    """A user's packet, or a run of its bytes."""

    after_base: int  # the packet's number less the segment's base
    size: int  # of the whole packet
    offset: int  # of these bytes in it
    data: bytes


@dataclass(frozen=True)
class Segment:
    """The fields of a segment."""

    link: int  # the number that both ends were given
    source: int  # the sender's address
    destination: int  # the other end's, or 0 while the sender looks for any
    session: int  # a random number, which is new whenever the sender starts afresh
    peer_session: int  # the other end's as the sender knows it, or 0
    number: int  # of this frame
    newest_heard: int  # the number of the other end's last frame that has arrived
    heard_bits: int  # bit i is set if frame newest_heard - i has arrived
    base: int  # the number of the oldest packet that the sender has not finished with
    advice: int  # the index in adaptation.LADDER of the coding that the other end should use
    snr_db: int  # at which the sender hears the other end
    rest_of_turn_s: float  # at most so long after this frame's end, the sender's turn is over
    delay_s: float  # from the sender's deciding to send, to the air
    wants_reply: bool
    hears_you: bool  # without it, newest_heard, heard_bits, advice and snr_db mean nothing
    ends_turn: bool
    has_more: bool  # packets that the sender has yet to send
    pieces: tuple[Piece, ...] = ()
    can_send_two: bool = False  # streams. The rest is said only to a node that has said this.
    wants_probes: bool = False  # the sender can separate two streams, and they might pay
    prefers_two: bool = False  # they would carry more than one
    two_stream_advice: int | None = None  # as `advice`; None if they are not known to work

    def pack(self) -> bytes:
        """Return the segment's bytes. Times are rounded up to milliseconds."""
        for_two = 0 if self.two_stream_advice is None else self.two_stream_advice + 1
        parts = [
            _HEADER.pack(
                MAGIC,
                VERSION,
                sum(getattr(self, flag) << bit for bit, flag in enumerate(_FLAGS)),
                self.link,
                self.source,
                self.destination,
                self.session,
                self.peer_session,
                self.number,
                self.newest_heard,
                self.heard_bits,
                self.base,
                self.advice + _ADVICES * for_two,
                self.snr_db,
                _milliseconds(self.rest_of_turn_s, most=0xFFFF),
                _milliseconds(self.delay_s, most=0xFF),
            )
        ]
        for after_base, size, offset, data in self.pieces:
            if len(data) == size:
                parts += [_PACKET.pack(after_base, size), data]
            else:
                parts += [_PACKET.pack(after_base | _IS_PART, size)]
                parts += [_PART.pack(offset, len(data)), data]
        return b"".join(parts)

    @staticmethod
    def unpack(data: bytes) -> "Segment":
        """Return the segment in these bytes, or raise SegmentError."""
        if not data.startswith(MAGIC):
            raise SegmentError("other_frames")
        if data[len(MAGIC) : len(MAGIC) + 1] != bytes([VERSION]):
            raise SegmentError("unknown_formats")
        if len(data) < HEADER_SIZE:
            raise SegmentError("malformed_frames")
        _, _, flags, *numbers, advices, snr_db, rest_ms, delay_ms = _HEADER.unpack_from(data)
        for_two, advice = divmod(advices, _ADVICES)
        fields = [*numbers, advice, snr_db, rest_ms / 1e3, delay_ms / 1e3]
        named: dict[str, Any] = {flag: bool(flags >> bit & 1) for bit, flag in enumerate(_FLAGS)}
        named.update(pieces=_pieces(data), two_stream_advice=for_two - 1 if for_two else None)
        segment = Segment(*fields, **named)
        if not (segment.source and segment.session):  # 0 stands for "none" in both
            raise SegmentError("malformed_frames")
        return segment


def _milliseconds(seconds: float, most: int) -> int:
    return min(math.ceil(round(1e3 * seconds, 6)), most)


def _pieces(data: bytes) -> tuple[Piece, ...]:
    """Return the pieces after a segment's header, or raise SegmentError."""
    pieces, at = [], HEADER_SIZE
    try:
        while at < len(data):
            number, size = _PACKET.unpack_from(data, at)
            is_part = number & _IS_PART
            offset, length = _PART.unpack_from(data, at + _PACKET.size) if is_part else (0, size)
            at += (PART_OVERHEAD if is_part else WHOLE_OVERHEAD) + length
            if not length or offset + length > size or at > len(data):
                raise SegmentError("malformed_frames")
            pieces.append(Piece(number & ~_IS_PART, size, offset, data[at - length : at]))
    except struct.error:
        raise SegmentError("malformed_frames") from None
    return tuple(pieces)


def byte_mask(offset: int, length: int) -> int:
    """Return the integer whose bit i is set for each byte i of a run in a packet."""
    return ((1 << length) - 1) << offset
