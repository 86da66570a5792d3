# SPDX-License-Identifier: GPL-3.0-or-later
"""Files that commands write, and what they show while they run."""

import errno
import io
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, BinaryIO

import tqdm


def check_writable(name: str | Path | None, force: bool) -> None:
    """Refuse before the work what create() would refuse after it."""
    if name is None:
        return
    path = Path(name)
    if path.is_dir():
        raise ValueError(f"{path} is a folder: name a file")
    if path.is_file() and not force:
        raise ValueError(f"{path} exists: use --force to overwrite it, or another name")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist: make it first")
    if not path.exists() and not os.access(path.parent, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))


def check_not_reading(paths: list[Path], file: IO[bytes]) -> None:
    """Recordings are written in place, so not even --force may name their own input."""
    with suppress(io.UnsupportedOperation):  # a member of a zip archive has no descriptor
        status = os.fstat(file.fileno())
        for path in paths:
            if path.is_file() and os.path.samestat(path.stat(), status):
                raise ValueError(f"{path} is the file being read: write to another name")


@contextmanager
def create(
    name: str | Path, force: bool, wanted: Callable[[], bool] = lambda: True
) -> Iterator[BinaryIO]:
    """A file that takes its name only once it is whole, so that a failure destroys nothing."""
    check_writable(name, force)
    path = Path(name)
    if path.exists() and not path.is_file():  # a device or a pipe
        with path.open("wb") as file:
            yield file
        return
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w+b") as file:
            yield file
        if wanted():
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def progress(total: int | None, unit: str) -> Any:
    """A bar on a terminal; in a log, an occasional line."""
    terminal = sys.stderr.isatty()
    tqdm.tqdm.monitor_interval = 0  # no thread of its own, as sweeps fork
    return tqdm.tqdm(
        total=total,
        unit=unit,
        leave=not terminal,
        mininterval=0.1 if terminal else 5,
        maxinterval=60,
        delay=0 if terminal else 1,
    )


def advance(bar: Any, done: float) -> None:
    bar.update(done - bar.n)


def to_json(value: Any) -> str:
    return json.dumps(value, indent=2, allow_nan=False)


def print_json(value: Any) -> None:
    print(to_json(value))
