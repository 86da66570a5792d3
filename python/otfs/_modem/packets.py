# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets as records in a stream of bytes, which is cut into frames' payloads."""

import struct
import zlib
from collections import Counter, deque

from .header import Header

MAX_PACKET = 65535
_HEAD = struct.Struct(">HI")  # length, sequence number
_CRC_SIZE = 4
_SEQUENCES, _FRAMES = 1 << 32, 1 << 16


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
        self.sequence = (self.sequence + 1) % _SEQUENCES

    def take(self, capacity: int, modulation: str, code_rate: str) -> tuple[Header, bytes]:
        data = bytearray(self._rest)
        start = len(data) if self._records and len(data) < capacity else None
        while self._records and len(data) < capacity:
            data += self._records.popleft()
        payload, self._rest = bytes(data[:capacity]), bytes(data[capacity:])
        self.queued -= len(payload)
        header = Header(modulation, code_rate, self.number, len(payload), start)
        self.number = (self.number + 1) % _FRAMES
        return header, payload


class Unpacker:
    """Each header says where a record starts, so damage never spreads beyond the next frame."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._partial = b""
        self._next_frame: int | None = None
        self._next_sequence: int | None = None

    def add(self, header: Header, payload: bytes) -> list[tuple[int, bytes]]:
        """The sequence number and the contents of each sound packet that this frame ends."""
        if header.number != self._next_frame:
            self._partial = b""
        self._next_frame = (header.number + 1) % _FRAMES
        packets: list[tuple[int, bytes]] = []
        if self._partial:
            self._partial = self._read(self._partial + payload[: header.start], packets)
        if header.start is not None:
            self._counts["crc_failures"] += bool(self._partial)  # its length was damaged
            self._partial = self._read(payload[header.start :], packets)
        return packets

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
                self._count(sequence)
                packets.append((sequence, data[at + _HEAD.size : end]))
            # After one failure the lengths are suspect, and what follows may not be a packet.
            self._counts["crc_failures"] += not sound and not failed
            at, failed = end + _CRC_SIZE, not sound
        return data[at:]

    def _count(self, sequence: int) -> None:
        if self._next_sequence is not None:
            missed = (sequence - self._next_sequence) % _SEQUENCES
            if 0 < missed < _SEQUENCES // 2:  # further back, the transmitter has restarted
                self._counts.update(gaps=1, packets_missed=missed)
        self._next_sequence = (sequence + 1) % _SEQUENCES
        self._counts["packets"] += 1
