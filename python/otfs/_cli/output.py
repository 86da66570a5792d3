# SPDX-License-Identifier: GPL-3.0-or-later
"""What commands print: results on stdout, and progress on stderr.

A terminal may be closed while a command runs. That must not end it before it has saved its files.
"""

import errno
import io
import json
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import tqdm

from .._support import files, stdio


def _is_dead_terminal(descriptor: int, error: OSError) -> bool:
    return error.errno == errno.EIO and stat.S_ISCHR(os.fstat(descriptor).st_mode)


class _Stderr(io.FileIO):
    """A stderr that drops what cannot be written, as to a closed terminal or a full disk.

    The failure of a message must not end the work that it is about, and there is nowhere to report
    it.
    """

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError:
            return len(data)


def tolerate_lost_stderr() -> None:
    """Make every later write to sys.stderr succeed."""
    raw = _Stderr(2, "w", closefd=False)
    encoding = getattr(sys.stderr, "encoding", None)
    sys.stderr = io.TextIOWrapper(raw, encoding, "backslashreplace", write_through=True)


@contextmanager
def _writing_stdout() -> Iterator[None]:
    """Guard writes to stdout: ignore a closed terminal, and raise any other OSError."""
    try:
        with files.named_errors("stdout"):
            yield
    except OSError as error:
        descriptor = stdio.stdout().fileno()
        dead = _is_dead_terminal(descriptor, error)
        with open(os.devnull, "wb") as nowhere:  # or what is still buffered would fail again
            os.dup2(nowhere.fileno(), descriptor)
        if not dead:
            raise


def progress(total: int | None, unit: str) -> Any:
    """Return a tqdm progress bar. Where stderr is no terminal, it prints an occasional line."""
    terminal = sys.stderr.isatty()
    return tqdm.tqdm(
        total=total,
        unit=unit,
        leave=not terminal,
        mininterval=0.1 if terminal else 5,
        maxinterval=60,
        delay=0 if terminal else 1,
    )


def advance(bar: Any, done: float) -> None:
    """Move a progress bar to `done` units in all."""
    bar.update(done - bar.n)


def to_json(value: Any) -> str:
    """Return indented, strict JSON. NaN and infinity raise ValueError."""
    return json.dumps(value, indent=2, allow_nan=False)


def show(text: str = "") -> None:
    """Print a line of the result."""
    with _writing_stdout():
        print(text, file=stdio.stdout())


def flush() -> None:
    """Write out what show() has buffered."""
    with _writing_stdout():
        stdio.stdout().flush()


def summary(text: str, beside: str | None) -> None:
    """Print the result: on stderr if the command's data, named `beside`, goes to stdout."""
    if stdio.is_stdout(beside):
        print(text, file=sys.stderr)
    else:
        show(text)


def print_json(value: Any) -> None:
    """Print the result as JSON."""
    show(to_json(value))
