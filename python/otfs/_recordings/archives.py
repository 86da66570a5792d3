# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading the files in a tar or zip archive, each in place as a stream, without unpacking it."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from .._support import checks
from .compression import decompressed
from .stream import CHUNK_BYTES, Damaged, Stream

Members = dict[str, Callable[[], Stream]]  # by each file's name, the function that opens it

_MAX_MEMBERS = 1000
_TAR_MAGIC = slice(257, 262)  # where a tar header has "ustar"
# zipfile raises RuntimeError for an encrypted member, and for a method that it lacks.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, RuntimeError, ValueError)


def is_tar(start: bytes) -> bool:
    """Return whether a file that starts with these bytes is a tar archive."""
    return start[_TAR_MAGIC] == b"ustar"


def is_zip(start: bytes) -> bool:
    """Return whether a file that starts with these bytes is a zip archive, perhaps an empty one."""
    return start.startswith((b"PK\3\4", b"PK\5\6"))


def _add_member(members: Members, name: str, opener: Callable[[], Stream]) -> None:
    if len(members) == _MAX_MEMBERS:
        raise ValueError(f"it is over the limit of {_MAX_MEMBERS} members")
    if not (path := PurePosixPath(name)).name.startswith("._"):  # macOS's notes on another member
        members[str(path)] = opener


class _TarHeaders:
    """A stream as tarfile needs it for a listing. tarfile reads and keeps a member's extended
    header however long that is, so this sets a limit."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._allowance = stream, CHUNK_BYTES

    def tell(self) -> int:
        return self._stream.position

    def seek(self, position: int) -> None:
        if position < self.tell():
            raise ValueError("a member's header is damaged")
        self._stream.skip(position - self.tell())

    def read(self, size: int) -> bytes:
        self._allowance -= size
        if size < 0 or self._allowance < 0:
            raise ValueError("its members' headers are over the limit of 1 MiB")
        return self._stream.read(size)


def tar_members(stream: Stream, packed: Stream, stack: ExitStack) -> Members:
    """Return the files of a tar archive, as far as it is whole.

    Args:
        stream: the archive, unread.
        packed: the stream that it is decompressed from, or the same. A file is decompressed anew
            for each member, so that only a pipe needs a temporary copy.
    """
    file = packed.file or stream.seekable_file(stack)

    def from_start() -> Stream:
        return decompressed(Stream.of_file(stream.name, file))

    def open_member(member: tarfile.TarInfo) -> Stream:
        archive = from_start()
        archive.skip(member.offset_data)
        return Stream(f"{stream.name}:{member.name}", archive.exactly(member.size), member.size)

    members: Members = {}
    listing = from_start()
    headers: Any = _TarHeaders(listing)
    try:
        for member in tarfile.TarFile(fileobj=headers):
            if member.issparse():
                raise ValueError(f"{member.name} is stored as a sparse file")
            if member.isfile():
                _add_member(members, member.name, partial(open_member, member))
    except tarfile.TarError:
        pass  # what was listed before a cut may still be enough
    except (ValueError, RecursionError, OverflowError) as error:
        raise ValueError(f"{stream.name} cannot be read, as {error}: unpack it") from None
    # tarfile takes a damaged header for the end, and stops at the first of two joined archives.
    if listing.read(CHUNK_BYTES).strip(b"\0") and members:
        checks.caution(f"{stream.name} goes on after its last readable member: that is left out")
    if isinstance(listing.damage, Damaged):
        checks.caution(f"{stream.name} is damaged: {listing.damage}")
    return members


def _zip_pieces(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    """Yield the contents of one member. Raises Damaged if they cannot be unpacked."""
    # zipfile bounds its output only for deflate, so the other methods get little input at once.
    bounded = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    try:
        with archive.open(entry) as member:
            while data := member.read(CHUNK_BYTES if bounded else 4096):
                yield data
    except _ZIP_ERRORS as error:
        raise Damaged(f"it cannot be unzipped ({error})") from None


def zip_members(stream: Stream, stack: ExitStack) -> Members:
    """Return the files of a zip archive. Its index is at its end, so a pipe is copied first."""
    file = stream.seekable_file(stack)

    def open_member(entry: zipfile.ZipInfo) -> Stream:
        name = f"{stream.name}:{entry.filename}"
        return Stream(name, _zip_pieces(archive, entry), entry.file_size)

    members: Members = {}
    try:
        archive = stack.enter_context(zipfile.ZipFile(file))
        for entry in archive.infolist():
            if not entry.filename.endswith("/"):
                _add_member(members, entry.filename, partial(open_member, entry))
    except _ZIP_ERRORS as error:
        raise ValueError(
            f"{stream.name} is a zip archive that cannot be read ({error}): it may be cut short"
        ) from None
    return members
