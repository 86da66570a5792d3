# SPDX-License-Identifier: GPL-3.0-or-later
"""Counting the letters, such as "O", that some radio drivers print when they lose samples.

Those letters are the driver's only report of the loss. Descriptors 1 and 2 are pointed at a socket,
whose reader counts the letters and passes all other text on to stderr.
"""

import ctypes
import os
import socket
import sys
import threading
from contextlib import suppress
from typing import TypeVar

_UNBUFFERED = 2  # _IONBF, of <stdio.h>
_STDOUT_SYMBOLS = "stdout", "__stdoutp"  # the C library's stdout on Linux, and on macOS
_LONGEST_WRITE = 1 << 18  # bytes
# On Windows a socket is no file descriptor, so nothing is captured: the letters stay on the screen.
_CAN_CAPTURE = os.name == "posix"
_Letters = TypeVar("_Letters", bound="DriverLetters")


def _unbuffer_c_stdout() -> None:
    """Make C's printf() write at once, so that a letter is counted when it is printed."""
    libc = ctypes.CDLL(None)
    for symbol in _STDOUT_SYMBOLS:
        with suppress(ValueError):  # this C library has no such symbol
            libc.setvbuf(ctypes.c_void_p.in_dll(libc, symbol), None, _UNBUFFERED, 0)


def _socket_pair() -> tuple[socket.socket, socket.socket]:
    """Return two connected sockets, which keep each write apart where the system can.

    A letter is then never taken for part of a log line. macOS has only the stream kind, on which a
    letter that arrives together with other text is printed, and not counted.
    """
    try:
        return socket.socketpair(type=socket.SOCK_SEQPACKET)
    except OSError:
        return socket.socketpair(type=socket.SOCK_STREAM)


class DriverLetters:
    """A context manager that counts how often `mark` is printed, on stdout or on stderr.

    Args:
        mark: the letters that report one loss.
        alphabet: all the letters that the driver prints. Text with any other goes on to stderr.
    """

    def __init__(self, mark: bytes, alphabet: bytes) -> None:
        self._mark, self._alphabet, self.count = mark, alphabet, 0

    def __enter__(self: _Letters) -> _Letters:
        if not _CAN_CAPTURE:
            return self
        _unbuffer_c_stdout()
        self._saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
        reader, self._writer = _socket_pair()
        for descriptor in self._saved:
            os.dup2(self._writer.fileno(), descriptor)
        self._python_streams = sys.stdout, sys.stderr
        self._stderr = os.fdopen(
            os.dup(self._saved[2]), "w", buffering=1, errors="backslashreplace"
        )
        sys.stdout = sys.stderr = self._stderr
        self._thread = threading.Thread(target=self._forward, args=(reader,), daemon=True)
        self._thread.start()
        return self

    def _forward(self, reader: socket.socket) -> None:
        """Count the marks and pass other text on, until the writer is shut down."""
        with reader:
            while text := reader.recv(_LONGEST_WRITE):
                if text.strip(self._alphabet):
                    with suppress(OSError):  # the terminal has been closed
                        os.write(self._saved[2], text)
                else:
                    self.count += text.count(self._mark)

    def __exit__(self, *_: object) -> None:
        if not _CAN_CAPTURE:
            return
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
    """A counter of the "O" with which gr-iio reports an overflow.

    It is printed on stdout up to GNU Radio 3.10.7, and on stderr after that.
    """

    def __init__(self) -> None:
        super().__init__(b"O", b"OU")
