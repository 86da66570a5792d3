# SPDX-License-Identifier: GPL-3.0-or-later
"""Bytes that are read once, in order, from a file, a pipe, a decompressor or an archive.

Samples are read on a flowgraph's thread, which must not wait long on an idle pipe, or Ctrl-C would
go unanswered. So bytes travel as an iterator of pieces, in which b"" means "nothing just now".
"""

import math
import os
import select
import stat
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from typing import IO

from .._support import files

CHUNK_BYTES = 1 << 20  # the most that is read at once
_IDLE_SECONDS = 0.2  # the longest wait on a pipe
_MAX_SPOOLED_BYTES = 1 << 34  # in a temporary copy


class Damaged(Exception):
    """The bytes cannot be followed past this point, for the reason that the message gives."""


DAMAGE = (EOFError, Damaged)  # EOFError stands for bytes that end too early


def read_at(file: IO[bytes], offset: int, count: int) -> bytes:
    """Return up to `count` bytes of a regular file, from `offset` on. This moves its position."""
    file.seek(offset)
    return file.read(count)


def _pipe_pieces(descriptor: int) -> Iterator[bytes]:
    """Yield a pipe's bytes as they come, and b"" after each idle wait."""
    while True:
        if not select.select([descriptor], [], [], _IDLE_SECONDS)[0]:
            yield b""
        elif data := os.read(descriptor, CHUNK_BYTES):
            yield data
        else:
            return


class Stream:
    """A source of bytes with look-ahead.

    peek(), read() and skip() wait for a pipe, and are for opening a recording. wait_for() and
    pieces() never wait long, and are for what follows.

    Attributes:
        name: what to call it in a message.
        size: its length in bytes, if that is known.
        file: the regular file that holds exactly these bytes, if there is one.
        position: the number of bytes that have been consumed.
        damage: why it ended early, once it has.
    """

    def __init__(
        self,
        name: str,
        source: Iterator[bytes],
        size: int | None = None,
        file: IO[bytes] | None = None,
    ) -> None:
        self.name, self.size, self.file, self.position = name, size, file, 0
        self.damage: Exception | None = None
        self._source, self._ahead = source, memoryview(b"")

    @classmethod
    def of_pipe(cls, name: str, file: IO[bytes]) -> "Stream":
        """Return a stream of what a pipe or a device delivers from now on."""
        return cls(name, _pipe_pieces(file.fileno()))

    @classmethod
    def of_file(cls, name: str, file: IO[bytes]) -> "Stream":
        """Return a stream from the file's start. Several may share one regular file."""
        status = os.fstat(file.fileno())
        if not stat.S_ISREG(status.st_mode):
            return cls.of_pipe(name, file)
        return cls(name, iter(()), status.st_size, file)

    def _fetch(self) -> bytes | None:
        """Return the next piece of the source, or None at its end."""
        if self.file:
            offset = self.position + len(self._ahead)
            with files.named_errors(self.name):
                return read_at(self.file, offset, CHUNK_BYTES) or None
        try:
            return next(self._source, None)
        except DAMAGE as error:  # raised by pieces(), after the bytes that came before it
            self.damage = error
            return None

    def wait_for(self, count: int) -> Generator[bytes, None, bytes]:
        """Yield b"" while a pipe is idle; then return the next `count` bytes, unconsumed."""
        while len(self._ahead) < count and (data := self._fetch()) is not None:
            if data:
                self._ahead = memoryview(bytes(self._ahead) + data)
            else:
                yield b""
        return bytes(self._ahead[:count])

    def peek(self, count: int) -> bytes:
        """Return the next `count` bytes, or fewer at the end, and leave them to be read."""
        for _ in self.wait_for(count):
            pass
        return bytes(self._ahead[:count])

    def read(self, count: int) -> bytes:
        """Return the next `count` bytes, or fewer at the end."""
        data = self.peek(count)
        self._consume(len(data))
        return data

    def _consume(self, count: int) -> None:
        self._ahead, self.position = self._ahead[count:], self.position + count

    def skip(self, count: int) -> None:
        """Consume `count` bytes, or all that are left."""
        if self.file and self.size is not None:
            self._consume(max(0, min(count, self.size - self.position)))
            return
        end = self.position + count
        while self.position < end and self.peek(1):
            self._consume(min(end - self.position, len(self._ahead)))

    def pieces(self, limit: float = math.inf) -> Iterator[bytes]:
        """Yield up to `limit` bytes. Raises one of DAMAGE if the source breaks off before that."""
        while limit > 0:
            if not (yield from self.wait_for(1)):
                if self.damage:
                    raise self.damage
                return
            view = self._ahead[: int(min(limit, CHUNK_BYTES))]
            whole = view.obj  # most often it is all of what was fetched, and needs no copy
            data = whole if isinstance(whole, bytes) and len(whole) == len(view) else bytes(view)
            self._consume(len(data))
            limit -= len(data)
            yield data

    def exactly(self, count: int) -> Iterator[bytes]:
        """Yield `count` bytes. Raises EOFError after the last one if there are fewer."""
        end = self.position + count
        yield from self.pieces(count)
        if self.position < end:
            raise EOFError

    def discard(self, limit: float = math.inf) -> Generator[bytes, None, int]:
        """Consume up to `limit` bytes, yielding b"" while a pipe is idle; return their number."""
        start = self.position
        yield from (data for data in self.pieces(limit) if not data)
        return self.position - start

    def seekable_file(self, stack: ExitStack) -> IO[bytes]:
        """Return a regular file, placed at the bytes not yet consumed: a temporary copy of them,
        unless the stream has a file of its own."""
        if self.file:
            self.file.seek(self.position)
            return self.file
        copy = stack.enter_context(files.temporary())
        while self.peek(1):
            copy.write(self.read(len(self._ahead)))
            if copy.tell() > _MAX_SPOOLED_BYTES:
                raise ValueError(
                    f"{self.name} cannot be read in one pass, and is over the limit of "
                    f"{_MAX_SPOOLED_BYTES >> 30} GiB for a temporary copy: unpack it to a file"
                )
        if isinstance(self.damage, Damaged):
            raise ValueError(f"{self.name} is damaged: {self.damage}")
        copy.flush()
        copy.seek(0)
        return copy
