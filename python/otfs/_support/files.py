# SPDX-License-Identifier: GPL-3.0-or-later
"""Output files that destroy nothing when a command fails, and whose errors give their name.

A file is written as a hidden draft in its folder, and renamed once it is complete.
"""

import errno
import io
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

from . import stdio


@contextmanager
def named_errors(name: str | Path) -> Iterator[None]:
    """Put `name` in any OSError that is raised inside the context.

    The system gives no name for a failed write, and for a draft one that the user has never seen.
    """
    try:
        yield
    except OSError as error:
        if error.strerror:
            error.filename = str(name)
        raise


class _NamedFile(io.FileIO):
    """An unbuffered file whose errors give the name `shown`."""

    def __init__(self, file: Path | int, mode: str, shown: str | Path) -> None:
        self._shown = shown
        with named_errors(shown):
            super().__init__(file, mode)

    def write(self, data: Any) -> int:
        with named_errors(self._shown):
            return super().write(data)

    def truncate(self, size: int | None = None) -> int:
        with named_errors(self._shown):
            return super().truncate(size)

    def close(self) -> None:
        with named_errors(self._shown):
            super().close()


def temporary() -> BinaryIO:
    """Return a file with no name, to write and read back. Its errors name its folder."""
    shown = f"a temporary file in {tempfile.gettempdir()} (TMPDIR names another folder)"
    with tempfile.TemporaryFile() as file:
        return io.BufferedRandom(_NamedFile(os.dup(file.fileno()), "r+", shown))


def open_in_place(name: str | Path) -> io.FileIO:
    """Return the file, device or stdout of this name, emptied and unbuffered, for writing."""
    if stdio.is_stdout(name):
        return _NamedFile(os.dup(stdio.stdout().fileno()), "w", "stdout")
    return _NamedFile(Path(name), "w", name)


def check_writable(name: str | Path | None, force: bool) -> None:
    """Raise the error that create() would, so that a command can fail before it does its work.

    `force` allows an existing file to be overwritten. None and stdout always pass.
    """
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


def check_not_reading(paths: list[Path], inputs: Sequence[IO[bytes]]) -> None:
    """Raise ValueError if any of the paths is one of the open input files.

    Recordings are written in place, so not even --force may name their own input.
    """
    statuses = [os.fstat(file.fileno()) for file in inputs]
    for path in paths:
        if path.is_file() and any(os.path.samestat(path.stat(), status) for status in statuses):
            raise ValueError(f"{path} is the file being read: write to another name")


@contextmanager
def create(
    name: str | Path,
    force: bool,
    wanted: Callable[[], bool] = lambda: True,
    *,
    keep_part: bool = False,
) -> Iterator[BinaryIO]:
    """Yield a binary file that takes its name only once it is complete.

    Stdout, a device or a pipe is written directly.

    Args:
        force: overwrite an existing file.
        wanted: is asked at the end whether the file is to exist at all.
        keep_part: after a failure, keep what was written, unless that would replace a file.
    """
    check_writable(name, force)
    path = Path(name)
    if stdio.is_stdout(name) or (path.exists() and not path.is_file()):  # a device or a pipe
        with io.BufferedWriter(open_in_place(name)) as stream:
            yield stream
        return
    path = path.resolve()
    partial, complete = path.with_name(f".{path.name}.{os.getpid()}.partial"), False
    try:
        with io.BufferedRandom(_NamedFile(partial, "w+", name)) as file:
            yield file
        complete = True
    finally:
        with named_errors(name):
            try:
                if complete and wanted():
                    partial.replace(path)
                elif keep_part and wanted() and not path.exists() and partial.stat().st_size:
                    partial.replace(path)
                    stdio.say(f"{name} keeps what had arrived, which is not verified")
            finally:
                partial.unlink(missing_ok=True)
