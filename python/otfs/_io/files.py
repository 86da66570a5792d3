# SPDX-License-Identifier: GPL-3.0-or-later
"""Files that are written without destroying anything."""

import copy
import errno
import io
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, BinaryIO

from . import stdio
from .recorder import Destination


def check_writable(name: str | Path | None, force: bool) -> None:
    """Refuse before the work what create() would refuse after it."""
    if name is None or stdio.is_stdout(name):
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
    if stdio.is_stdout(name):
        yield stdio.stdout().buffer
        return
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


@contextmanager
def staged(destination: Destination, force: bool) -> Iterator[Destination]:
    """As create(), for a recording: the same, in a folder from which it moves once it is whole."""
    for path in destination.files:
        check_writable(path, force)
    if not destination.files or any(p.exists() and not p.is_file() for p in destination.files):
        yield destination
        return
    targets = [path.resolve() for path in destination.files]
    with tempfile.TemporaryDirectory(".partial", ".otfs", targets[0].parent) as folder:
        draft = copy.copy(destination)
        draft.files = [Path(folder, path.name) for path in destination.files]
        yield draft
        for path, target in zip(draft.files, targets):
            if path.exists():
                path.replace(target)
