# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets as records in a stream of bytes, which is cut into frames' payloads."""

import struct
import zlib
from collections import Counter, deque

from .header import Coding, Header
from .sequences import SEQUENCES, SequenceCounter

MAX_PACKET = 65535
_HEAD = struct.Struct(">HI")  # length, sequence number
_CRC_SIZE = 4
_WORD_HEAD = struct.Struct(">HH")  # bytes used, and where the first record in them starts
_NO_START = 0xFFFF
_FRAMES = 1 << 16
_SENDERS = 8  # whose unfinished records are kept


def room_in(size: int, word_size: int) -> int:
    """For records, in a payload of this size. `word_size` is that of its LDPC words, or 0."""
    return size - (size // word_size * _WORD_HEAD.size if word_size else 0)


def failed_word(word_size: int) -> bytes:
    """What stands for one in a payload: its head is impossible."""
    return b"\xff" * word_size


def has_failed_word(payload: bytes, word_size: int) -> bool:
    return word_size > 0 and 0xFF in payload[::word_size]


class Packer:
    def __init__(self) -> None:
        self.sequence = self.number = 0
        self.queued = 0  # bytes
        self._records: deque[bytes] = deque()
        self._rest = b""  # of a record that an earlier frame began

    def add(self, packet: bytes) -> None:
        if not 1 <= len(packet) <= MAX_PACKET:
            raise ValueError(f"a packet of {len(packet)} bytes is dropped: use 1 to {MAX_PACKET}")
        record = _HEAD.pack(len(packet), self.sequence) + packet
        self._records.append(record + zlib.crc32(record).to_bytes(_CRC_SIZE, "big"))
        self.queued += len(record) + _CRC_SIZE
        self.skip()

    def skip(self) -> None:
        """Uses up a sequence number, so that the receiver counts a packet that was dropped."""
        self.sequence = (self.sequence + 1) % SEQUENCES

    def take(self, size: int, coding: Coding, word_size: int = 0) -> tuple[Header, bytes]:
        """A payload of up to `size` bytes."""
        payload, start = (b"", None) if word_size else self._cut(size)
        while word_size and self.queued and len(payload) < size:
            data, first = self._cut(word_size - _WORD_HEAD.size)
            word = _WORD_HEAD.pack(len(data), _NO_START if first is None else first) + data
            payload += word.ljust(word_size, b"\0")
        header = Header(coding, self.number, len(payload), start)
        self.number = (self.number + 1) % _FRAMES
        return header, payload

    def _cut(self, size: int) -> tuple[bytes, int | None]:
        """The stream's next bytes, and where the first record starts in them."""
        data = bytearray(self._rest)
        start = len(data) if self._records and len(data) < size else None
        while self._records and len(data) < size:
            data += self._records.popleft()
        piece, self._rest = bytes(data[:size]), bytes(data[size:])
        self.queued -= len(piece)
        return piece, start


class Unpacker:
    """Each header, or each LDPC word, says where a record starts. So damage never spreads."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._partial = b""
        self._last_word_held = True
        self.next_frame: int | None = None
        self._sequences, self._frame = SequenceCounter(counts), 0
        # Records that another sender's frame has interrupted, with the number of the frame due.
        self._waiting: deque[tuple[int, bytes]] = deque(maxlen=_SENDERS)

    def add(self, header: Header, payload: bytes, word_size: int = 0) -> list[tuple[int, bytes]]:
        """The sequence number and the contents of each sound packet that this frame ends."""
        start = header.start
        if word_size and len(payload) >= word_size:
            start = _WORD_HEAD.unpack_from(payload)[1]
        self._resume(header.number, goes_on=start != 0)
        self._frame, self.next_frame = header.number, (header.number + 1) % _FRAMES
        packets: list[tuple[int, bytes]] = []
        if not word_size:
            self._add_piece(payload, header.start, packets)
            return packets
        for at in range(0, len(payload) - word_size + 1, word_size):
            used, start = _WORD_HEAD.unpack_from(payload, at)
            sound = used <= word_size - _WORD_HEAD.size and (start < used or start == _NO_START)
            self._counts.update(
                word_failures=int(not sound), crc_failures=int(not sound and self._last_word_held)
            )
            self._last_word_held = sound
            if sound:
                data = payload[at + _WORD_HEAD.size :][:used]
                self._add_piece(data, None if start == _NO_START else start, packets)
            else:
                self._partial = b""
        return packets

    def _resume(self, number: int, goes_on: bool) -> None:
        """Takes up the record that this frame goes on with: the one that has waited longest."""
        if self._partial and self.next_frame is not None:
            self._waiting.append((self.next_frame, self._partial))
        due = [entry for entry in self._waiting if entry[0] == number]
        own = self._partial and number == self.next_frame
        self._partial = b""
        if due and (goes_on or own):
            self._waiting.remove(entry := due[0 if goes_on else -1])
            self._partial = entry[1]

    def _add_piece(self, data: bytes, start: int | None, packets: list[tuple[int, bytes]]) -> None:
        if self._partial:
            self._partial = self._read(self._partial + data[:start], packets)
        if start is not None:
            self._counts["crc_failures"] += bool(self._partial)  # its length was damaged
            self._partial = self._read(data[start:], packets)

    def _read(self, data: bytes, packets: list[tuple[int, bytes]]) -> bytes:
        """Returns the start of a record that `data` does not finish."""
        at, failed = 0, False
        while len(data) - at >= _HEAD.size:
            length, sequence = _HEAD.unpack_from(data, at)
            end = at + _HEAD.size + length
            if end + _CRC_SIZE > len(data):
                break
            checksum = int.from_bytes(data[end : end + _CRC_SIZE], "big")
            sound = length > 0 and zlib.crc32(data[at:end]) == checksum
            if sound:
                self._sequences.add(sequence, self._frame)
                packets.append((sequence, data[at + _HEAD.size : end]))
            # After one failure the lengths are suspect, and what follows may not be a packet.
            self._counts["crc_failures"] += not sound and not failed
            at, failed = end + _CRC_SIZE, not sound
        return data[at:]
