# SPDX-License-Identifier: GPL-3.0-or-later
"""A file as packets that each say where they belong, so that any order and any repeat will do.

Each has a head with the file's ID and size and its own offset. The last ends with the SHA-256 of
the whole file. docs/air-format.md specifies them.
"""

import bisect
import hashlib
import heapq
import os
import select
import stat
import struct
import tempfile
import zlib
from collections.abc import Iterator
from typing import IO

CHUNK = 1500  # bytes of the file in a packet
_MAGIC, _VERSION = b"OF", 1
_HEAD = struct.Struct(">2sBBIQQ")  # magic, version, flags, file ID, offset, size
_LAST = 1  # the flag of the packet that ends with the whole file's SHA-256
_UNKNOWN = 2**64 - 1  # in the field `size`, until a pipe has ended
_DIGEST = 32  # bytes
MAX_SIZE = 1 << 40  # bytes of a file
# Nothing but its own word supports a packet's offset or size. So a file reaches no further than
# this, and this many times the bytes that have come; packets from beyond wait in memory.
_FREE_REACH, _REACH_FACTOR, _MOST_WAITING = 1 << 24, 16, 1 << 26
_UPKEEP = 200  # bytes that Python spends on each of those, beside its data


def _pieces(file: IO[bytes], *, is_regular: bool) -> Iterator[bytes | None]:
    """Yield the file's bytes, and None while a pipe has none, so that Ctrl-C still works."""
    while True:
        if not is_regular and not select.select([file], [], [], 0.05)[0]:
            yield None
        elif data := os.read(file.fileno(), 1 << 16):
            yield data
        else:
            return


def _one_round(pieces: Iterator[bytes | None], size: int | None) -> Iterator[bytes | None]:
    """Yield the packets of one pass over the file, whose size may be unknown."""
    held, offset, digest, identity = b"", 0, hashlib.sha256(), 0

    def packet(chunk: bytes, *, last: bool) -> bytes:
        nonlocal offset, identity
        if offset == 0:
            identity = zlib.crc32(chunk)
        total = offset + len(chunk) if last else _UNKNOWN if size is None else size
        head = _HEAD.pack(_MAGIC, _VERSION, _LAST if last else 0, identity, offset, total)
        digest.update(chunk)
        offset += len(chunk)
        return head + chunk + (digest.digest() if last else b"")

    for piece in pieces:
        if piece is None:
            yield None
        held += piece or b""
        while len(held) > CHUNK:
            yield packet(held[:CHUNK], last=False)
            held = held[CHUNK:]
    yield packet(held, last=True)


def file_packets(file: IO[bytes], rounds: float) -> Iterator[bytes | None]:
    """Yield the packets of `rounds` passes over a file, and None whenever a pipe has paused.

    `rounds` may be infinite. A pipe that is to be sent again is first copied to a temporary file.
    """
    status = os.fstat(file.fileno())
    is_regular = stat.S_ISREG(status.st_mode)
    start = os.lseek(file.fileno(), 0, os.SEEK_CUR) if is_regular else 0
    size = status.st_size - start if is_regular and status.st_size else None
    if rounds > 1 and not is_regular:
        with tempfile.TemporaryFile(buffering=0) as copy:
            for piece in _pieces(file, is_regular=False):
                copy.write(piece or b"")
                yield None
            copy.seek(0)
            yield from file_packets(copy, rounds)
        return
    while rounds > 0:
        if is_regular:
            os.lseek(file.fileno(), start, os.SEEK_SET)
        yield from _one_round(_pieces(file, is_regular=is_regular), size)
        rounds -= 1


class Assembler:
    """Writes the packets of the first file that it sees into `file`, which must be seekable."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._edges: list[int] = []  # start, end, start, end, ... of what has arrived
        self._place: int | None = None  # in the file, after a write
        self.received = 0  # bytes
        self._waiting: dict[int, bytes] = {}  # by offset
        self._waiting_offsets: list[int] = []  # a heap
        self._waiting_bytes = 0
        self._identity: int | None = None
        self._digest: bytes | None = None
        self.size: int | None = None
        self.foreign = 0  # packets of another file, or of none

    @property
    def started(self) -> bool:
        """Whether any packet of a file has come."""
        return self._identity is not None

    @property
    def out_of_reach(self) -> int:
        """The number of packets that lie too far beyond what has arrived to be written."""
        return len(self._waiting)

    @property
    def _reach(self) -> int:
        return _FREE_REACH + _REACH_FACTOR * (self.received + self._waiting_bytes)

    @property
    def unbroken(self) -> int:
        """The number of bytes from the file's start that have no gap."""
        return self._edges[1] if self._edges[:1] == [0] else 0

    @property
    def complete(self) -> bool:
        """Whether every byte has come. finish() tells whether they are right."""
        return self._digest is not None and self.unbroken == self.size

    def add(self, packet: bytes) -> None:
        """Write a packet's bytes in their place, or count it as `foreign`."""
        if not self._accept(packet):
            self.foreign += 1

    def _accept(self, packet: bytes) -> bool:
        """Take a packet, or return False if it does not agree with those before it."""
        if len(packet) < _HEAD.size:
            return False
        magic, version, flags, identity, offset, size = _HEAD.unpack_from(packet)
        end = len(packet) - _DIGEST * (flags & _LAST)
        chunk, digest = packet[_HEAD.size : end], packet[end:]
        if (
            (magic, version) != (_MAGIC, _VERSION)
            or end < _HEAD.size
            or self._identity not in (None, identity)
            or (digest and (offset + len(chunk) != size or self._digest not in (None, digest)))
        ):
            return False
        size = self.size if size == _UNKNOWN else size
        reach = max([offset + len(chunk), *self._edges[-1:]])
        limit = MAX_SIZE if size is None else size
        if self.size not in (None, size) or not reach <= limit <= MAX_SIZE:
            return False
        self._identity, self.size, self._digest = identity, size, digest or self._digest
        if offset <= self._reach:
            self._write(offset, chunk)
        elif (
            offset not in self._waiting
            and self._waiting_bytes + _UPKEEP * len(self._waiting) < _MOST_WAITING
        ):
            self._waiting[offset] = chunk
            self._waiting_bytes += len(chunk)
            heapq.heappush(self._waiting_offsets, offset)
        while self._waiting_offsets and self._waiting_offsets[0] <= self._reach:
            due = self._waiting.pop(place := heapq.heappop(self._waiting_offsets))
            self._waiting_bytes -= len(due)
            if size is None or place + len(due) <= size:
                self._write(place, due)
        return True

    def _write(self, start: int, chunk: bytes) -> None:
        """Write bytes at an offset, and merge their range into those that have arrived."""
        if not chunk or self.complete:
            return
        if start != self._place:  # a seek would empty the file's buffer
            self._file.seek(start)
        self._file.write(chunk)
        stop, edges = start + len(chunk), self._edges
        self._place = stop
        first, last = bisect.bisect_left(edges, start), bisect.bisect_right(edges, stop)
        known = [start][: first % 2] + edges[first:last] + [stop][: last % 2]
        self.received += len(chunk) - sum(known[1::2]) + sum(known[::2])
        edges[first:last] = [start][first % 2 :] + [stop][last % 2 :]

    def read(self, start: int, count: int) -> bytes:
        """Return up to `count` bytes of the file as it stands, from the offset `start`."""
        self._place = None
        self._file.seek(start)
        return self._file.read(count)

    def missing(self) -> list[tuple[int, int | None]]:
        """Return each gap as its first byte and the byte after it, or None for an unknown end."""
        starts, stops = [0, *self._edges[1::2]], [*self._edges[::2], self.size]
        return [(start, stop) for start, stop in zip(starts, stops) if stop is None or stop > start]

    def finish(self) -> bool:
        """Return whether the file is complete and its SHA-256 is right.

        It first gives the file its full length, if that is within reach, with zeros in the gaps.
        """
        if self.size is not None and self.size <= self._reach:
            self._file.truncate(self.size)
        digest, done = hashlib.sha256(), 0
        while (data := self.read(done, 1 << 20)) and self.complete:
            digest.update(data)
            done += len(data)
        return self.complete and digest.digest() == self._digest
