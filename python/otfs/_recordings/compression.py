# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading gzip, xz and bzip2, which are recognised by their first bytes and unpacked in pieces.

gzip.open() and its kin would block on an idle pipe, and two of them pass over trailing bytes in
silence, so this drives the standard library's decompressor objects itself.
"""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from .stream import Damaged, Stream

ENDINGS = (".gz", ".xz", ".bz2")
_MAGIC_BYTES = 10  # the longest signature, bzip2's
_PIECE_BYTES = 1 << 18  # the most output of one call, however well the input was compressed


class _GzipDecompressor:
    """zlib's decompressor, with the interface that those of lzma and bz2 share."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(16 + zlib.MAX_WBITS)  # 16 selects gzip's framing
        self.needs_input, self.eof, self.unused_data = True, False, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        unpacked = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.needs_input = len(unpacked) < max_length
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        return unpacked


# The keys are patterns for a file's first bytes.
_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    rb"\x1f\x8b\x08[\0-\x1f]": _GzipDecompressor,
    rb"\xfd7zXZ\0": lzma.LZMADecompressor,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.BZ2Decompressor,
}


def _unpack(packed: Stream, new_decompressor: Callable[[], Any]) -> Iterator[bytes]:
    """Yield the contents of each compressed member: cat and pbzip2 put several in one file."""
    decompressor = None
    for data in packed.pieces():
        if not data:
            yield b""
        while data or (decompressor and not decompressor.needs_input):
            if decompressor is None:
                if not (data := data.lstrip(b"\0")):  # a member may be padded with zeros
                    break
                decompressor = new_decompressor()
            try:
                unpacked, data = decompressor.decompress(data, _PIECE_BYTES), b""
            except (zlib.error, lzma.LZMAError, OSError) as error:
                raise Damaged(f"it cannot be decompressed ({error})") from None
            if unpacked:
                yield unpacked
            if decompressor.eof:
                data, decompressor = decompressor.unused_data, None
    if decompressor:
        raise EOFError


def decompressed(stream: Stream) -> Stream:
    """Return a stream of the contents, or the same stream if it is not compressed."""
    start = stream.peek(_MAGIC_BYTES)
    for magic, new_decompressor in _DECOMPRESSORS.items():
        if re.match(magic, start):
            return Stream(stream.name, _unpack(stream, new_decompressor))
    return stream


def plain_name(name: str) -> str:
    """Return a file's name without the ending that a compressor added."""
    return name.rpartition(".")[0] if name.lower().endswith(ENDINGS) else name
