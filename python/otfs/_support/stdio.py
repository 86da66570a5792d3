# SPDX-License-Identifier: GPL-3.0-or-later
"""A command's standard output, which is kept for its result alone.

GNU Radio and the radios' drivers log to stdout. So a command duplicates that descriptor for its
result, and points descriptor 1 at stderr.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

_STDOUT_NAMES = ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")
_reserved: TextIO | None = None
_failures: list[OSError] = []


def is_stdout(name: object) -> bool:
    """Return whether a file name, such as "-", stands for the standard output."""
    return str(name) in _STDOUT_NAMES


def stdout() -> TextIO:
    """Return the stream for a command's result, which reserve_stdout() may have set aside."""
    return _reserved or sys.stdout


def say(text: str) -> None:
    """Print a line for the user on stderr, after the program's name."""
    print(f"otfs: {text}", file=sys.stderr)


def fail_after_result(error: OSError) -> None:
    """Defer an error, so that the command can keep and show what it has before it fails.

    Outside a command, the error is raised at once.
    """
    if _reserved is None or _reserved.closed:
        raise error
    _failures.append(error)


@contextmanager
def reserve_stdout() -> Iterator[None]:
    """Send to stderr all that Python, a library or a child process prints from now on.

    Only the stream from stdout() still leads to the standard output. The context ends by raising
    the first error that fail_after_result() was given.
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
