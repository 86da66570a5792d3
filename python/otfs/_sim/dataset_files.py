# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing a training set's arrays one frame at a time, so that memory does not grow with them.

Each array grows as a .npy file in a hidden draft folder. At the end those files become a folder, or
the members of one .npz file. docs/datasets.md has the format.
"""

import io
import json
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support import checks, files

Arrays = dict[str, NDArray[Any]]  # by their names in the training set

FORMAT = "gr-otfs-dataset"
_DESCRIPTION = "description.json"
# NumPy pads a header to a multiple of 64 bytes. Ours have 67 to 110 bytes before that padding.
_HEADER_BYTES = 128


def _new_file(path: Path) -> io.BufferedWriter:
    """Return a new file that holds only the room for a .npy header."""
    file = path.open("wb")
    file.write(bytes(_HEADER_BYTES))
    return file


class GrowingArray:
    """A .npy file whose first axis gains one item at a time.

    Items of different shapes, such as channels with different numbers of paths, are padded with
    zeros to the largest.
    """

    def __init__(self, path: Path, first: NDArray[Any]) -> None:
        self.path, self.dtype, self.item_shape = path, first.dtype, first.shape
        self._file = _new_file(path)
        self._count = 0

    @property
    def item_bytes(self) -> int:
        """Return the number of bytes that one item takes in the file."""
        return self.dtype.itemsize * int(np.prod(self.item_shape))

    def append(self, item: NDArray[Any]) -> None:
        """Write one more item."""
        if item.shape != self.item_shape:
            if (shape := tuple(map(max, item.shape, self.item_shape))) != self.item_shape:
                self._widen(shape)
            item = padded(item, shape)
        self._file.write(item.astype(self.dtype, copy=False).tobytes())
        self._count += 1

    def _widen(self, shape: tuple[int, ...]) -> None:
        """Write the items so far again, each padded to a larger shape."""
        self._file.flush()
        wider = _new_file(self.path.with_suffix(".wider"))
        with self.path.open("rb") as narrower:
            narrower.seek(_HEADER_BYTES)
            for _ in range(self._count):
                item = np.frombuffer(narrower.read(self.item_bytes), self.dtype)
                wider.write(padded(item.reshape(self.item_shape), shape).tobytes())
        self._file.close()
        Path(wider.name).replace(self.path)
        self._file, self.item_shape = wider, shape

    def finish(self, count: int) -> tuple[int, ...]:
        """Close the file as an array of its first `count` items, and return that array's shape."""
        shape = (count, *self.item_shape)
        with self._file as file:
            file.truncate(_HEADER_BYTES + count * self.item_bytes)
            file.seek(0)
            header = {"descr": self.dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
        return shape

    def abandon(self) -> None:
        """Close the file, if finish() has not."""
        with suppress(OSError):  # what is still buffered may not fit on the disk
            self._file.close()


def padded(array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """Return the array with zeros after its values on each axis, up to this shape."""
    if array.shape == shape:
        return array
    return np.pad(array, [(0, wanted - size) for size, wanted in zip(array.shape, shape)])


def _is_archive(out: Path) -> bool:
    """Return whether a training set of this name is one .npz file, and not a folder."""
    return out.suffix.lower() == ".npz" and not out.is_dir()


def check_name(out: Path, force: bool) -> None:
    """Raise ValueError unless a training set may be written under this name.

    `force` allows a .npz file, or a folder's earlier training set, to be replaced.
    """
    if _is_archive(out):
        files.check_writable(out, force)
    elif not out.is_dir():
        if out.suffix or out.exists():
            raise ValueError(f"{out} is neither a .npz file nor a folder: name one of those")
        files.check_writable(out, force)
    elif any(out.iterdir()):
        if not _files_of_earlier_set(out):
            raise ValueError(f"{out} holds other files: name a new or an empty folder")
        if not force:
            raise ValueError(f"{out} holds a training set: use --force to replace it")


def _files_of_earlier_set(folder: Path) -> list[Path]:
    """Return the files of the training set in this folder, or nothing if it has none."""
    try:
        description = json.loads((folder / _DESCRIPTION).read_bytes())
        names = {f"{name}.npy" for name in description["arrays"]} | {_DESCRIPTION}
        is_ours = description["format"] == FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [path for path in folder.iterdir() if is_ours and path.name in names]


def _check_room(out: Path, drafts: Path, size: int) -> None:
    """Raise ValueError if the disk has no room for a training set of `size` bytes."""
    needed = 2 * size if _is_archive(out) else size  # the drafts are copied into an archive
    if needed > (free := shutil.disk_usage(drafts).free):
        raise ValueError(
            f"{out} needs {needed / 1e9:.3g} GB, and its disk has {free / 1e9:.3g} GB free: "
            "use fewer frames, or a smaller grid"
        )


def _publish(drafts: Path, description: dict[str, Any], out: Path) -> None:
    """Make the finished .npy files in the folder `drafts`, with their description, into `out`."""
    text = json.dumps(description, indent=2, allow_nan=False)
    if _is_archive(out):
        np.save(drafts / "description.npy", text)
        with files.create(out, force=True) as file, zipfile.ZipFile(file, "w") as archive:
            for path in sorted(drafts.glob("*.npy")):
                # A ZipInfo has a fixed date, so one seed always gives the same bytes.
                member = archive.open(zipfile.ZipInfo(path.name), "w", force_zip64=True)
                with member, path.open("rb") as array:
                    shutil.copyfileobj(array, member)
        return
    (drafts / _DESCRIPTION).write_text(text + "\n")
    out.mkdir(exist_ok=True)
    for path in _files_of_earlier_set(out):
        path.unlink()
    for path in [*drafts.glob("*.npy"), drafts / _DESCRIPTION]:
        shutil.move(path, out / path.name)


def write(
    out: Path,
    items: Iterable[Arrays],
    fixed: Arrays,
    parameters: dict[str, Any],
    progress: Callable[[int, int], object] | None,
) -> dict[str, Any]:
    """Write a training set, and return its description.

    If `items` raises, the frames before that are kept, unless they would replace something.

    Args:
        items: each frame's item of each array. There are parameters["frames"] of them.
        fixed: the arrays that are the same for all frames, and so have no axis for the frame.
    """
    total, done = parameters["frames"], 0
    arrays: dict[str, GrowingArray] = {}

    def finish(drafts: Path) -> dict[str, Any]:
        shapes = {name: list(array.finish(done)) for name, array in arrays.items()}
        for name, values in fixed.items():
            np.save(drafts / f"{name}.npy", values)
            shapes[name] = list(values.shape)
        description = {
            "format": FORMAT,
            "version": 2 if "streams" in parameters else 1,  # 2 adds an axis for the sender
            "complete": done == total,
            "parameters": parameters,
            "arrays": shapes,
        }
        _publish(drafts, description, out)
        return description

    replaces = any(out.iterdir()) if out.is_dir() else out.exists()
    beside = out if out.is_dir() else out.parent  # on the same disk, so that files move at once
    with tempfile.TemporaryDirectory(".partial", f".{out.name}.", beside) as folder:
        drafts = Path(folder)
        try:
            for item in items:
                with files.named_errors(out):
                    if not arrays:
                        _check_room(out, drafts, total * sum(a.nbytes for a in item.values()))
                        arrays |= {n: GrowingArray(drafts / f"{n}.npy", a) for n, a in item.items()}
                    for name, values in item.items():
                        arrays[name].append(values)
                done += 1
                if progress:
                    progress(done, total)
        except BaseException:
            if done and not replaces:
                with suppress(OSError):  # a full disk; the first error is the one to report
                    finish(drafts)
                    checks.caution(f"{out} keeps the first {done} of {total} frames")
            raise
        else:
            with files.named_errors(out):
                return finish(drafts)
        finally:
            for array in arrays.values():
                array.abandon()
