# SPDX-License-Identifier: GPL-3.0-or-later
"""A command's stdout, which is for its result alone, and what drivers print."""

import ctypes
import os
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

_NAMES = ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")
_UNBUFFERED = 2  # _IONBF, of <stdio.h>
_reserved: TextIO | None = None


def is_stdout(name: object) -> bool:
    return str(name) in _NAMES


def stdout() -> TextIO:
    return _reserved or sys.stdout


def say(text: str) -> None:
    print(f"otfs: {text}", file=sys.stderr)


@contextmanager
def reserve_stdout() -> Iterator[None]:
    """From now on only stdout() leads there. All else that is printed, by Python, by a library or
    by a child process, goes to stderr: GNU Radio logs to stdout, and so do drivers."""
    global _reserved
    _reserved = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors="backslashreplace")
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    with _reserved:
        yield


class OverflowLetters:
    """While it is entered, this counts the "O" with which gr-iio tells of an overflow: on stdout
    up to GNU Radio 3.10.7, and on stderr after that. Other text goes on to stderr."""

    count = 0

    def __enter__(self) -> "OverflowLetters":
        libc = ctypes.CDLL(None)
        libc.setvbuf(ctypes.c_void_p.in_dll(libc, "stdout"), None, _UNBUFFERED, 0)
        self._saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
        # Each write stays a message of its own, so that a letter is never part of a log line.
        reader, self._writer = socket.socketpair(type=socket.SOCK_SEQPACKET)
        for descriptor in self._saved:
            os.dup2(self._writer.fileno(), descriptor)
        self._python_streams = sys.stdout, sys.stderr
        self._stderr = os.fdopen(os.dup(self._saved[2]), "w", 1, errors="backslashreplace")
        sys.stdout = sys.stderr = self._stderr
        self._thread = threading.Thread(target=self._forward, args=(reader,), daemon=True)
        self._thread.start()
        return self

    def _forward(self, reader: socket.socket) -> None:
        with reader:
            while text := reader.recv(1 << 18):
                if text.strip(b"OU"):
                    os.write(self._saved[2], text)
                else:
                    self.count += text.count(b"O")

    def __exit__(self, *_: object) -> None:
        sys.stdout, sys.stderr = self._python_streams
        for descriptor, saved in self._saved.items():
            os.dup2(saved, descriptor)
        self._writer.shutdown(socket.SHUT_WR)
        self._thread.join()
        self._writer.close()
        self._stderr.close()
        for saved in self._saved.values():
            os.close(saved)
