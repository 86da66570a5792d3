# SPDX-License-Identifier: GPL-3.0-or-later
"""A command's stdout, which is for its result alone, and what drivers print."""

import ctypes
import os
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO, TypeVar

_NAMES = ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")
_UNBUFFERED = 2  # _IONBF, of <stdio.h>
_reserved: TextIO | None = None
_failures: list[OSError] = []
_Letters = TypeVar("_Letters", bound="DriverLetters")


def is_stdout(name: object) -> bool:
    return str(name) in _NAMES


def stdout() -> TextIO:
    return _reserved or sys.stdout


def say(text: str) -> None:
    print(f"otfs: {text}", file=sys.stderr)


def fail_after_result(error: OSError) -> None:
    """Lets the command keep and show what it has, and then fail with this error. Outside a
    command, it raises the error at once."""
    if _reserved is None or _reserved.closed:
        raise error
    _failures.append(error)


@contextmanager
def reserve_stdout() -> Iterator[None]:
    """From now on only stdout() leads there. All else that is printed, by Python, by a library or
    by a child process, goes to stderr: GNU Radio logs to stdout, and so do drivers.

    At its end, it raises the error that fail_after_result() was given.
    """
    global _reserved
    _reserved = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors="backslashreplace")
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    _failures.clear()
    with _reserved:
        yield
    if _failures:
        raise _failures[0]


class DriverLetters:
    """While it is entered, this counts a mark that a driver prints, on stdout or on stderr, as its
    only report of lost samples. Text with any but the driver's `alphabet` goes on to stderr."""

    def __init__(self, mark: bytes, alphabet: bytes) -> None:
        self._mark, self._alphabet, self.count = mark, alphabet, 0

    def __enter__(self: _Letters) -> _Letters:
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
                if text.strip(self._alphabet):
                    with suppress(OSError):  # the terminal has been closed
                        os.write(self._saved[2], text)
                else:
                    self.count += text.count(self._mark)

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


class OverflowLetters(DriverLetters):
    """Counts the "O" with which gr-iio tells of an overflow: on stdout up to GNU Radio 3.10.7, and
    on stderr after that."""

    def __init__(self) -> None:
        super().__init__(b"O", b"OU")
