# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading what GNU Radio's File Meta Sink writes: segments of samples, each after a header.

The headers may instead be together in NAME.hdr. A header is two serialised PMT dictionaries. Their
few numbers are picked out here, because pmt's own reader allocates whatever a damaged file tells it
to.
"""

import math
import struct
from collections.abc import Generator, Iterator
from pathlib import Path

from .._support import checks
from . import formats
from .recording import Recording
from .stream import DAMAGE, Damaged, Stream

_HEADER_BYTES = 149  # of the first dictionary, which is fixed; the extras follow it
_MAX_EXTRA_BYTES = 1 << 20
_MAX_RETUNES = 1 << 16
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}  # struct's layout, by PMT's type tag
_TYPES = {0: "i8", 1: "i16", 2: "i32", 5: "f32", 6: "f64"}  # of I or Q, by gr_file_types


def _number(header: bytes, key: str) -> float | None:
    """Return the finite number that follows a key in a serialised dictionary, or None."""
    _, _, value = header.partition(b"\x02" + struct.pack(">H", len(key)) + key.encode())
    layout = _NUMBERS.get(value[0]) if value else None
    if layout is None or len(value) <= struct.calcsize(layout):
        return None
    number = struct.unpack_from(layout, value, 1)[0]
    return number if math.isfinite(number) else None


def is_header(start: bytes) -> bool:
    """Return whether these bytes start with a File Meta Sink header."""
    keys = "strt", "bytes", "rx_rate", "size", "type"
    return all(_number(start[:_HEADER_BYTES], key) is not None for key in keys)


def _header_length(start: bytes) -> int:
    """Return the length of the header that starts so, with its dictionary of extras."""
    if len(start) < _HEADER_BYTES:
        raise EOFError
    length = int(_number(start, "strt") or 0)
    if not is_header(start) or not 0 <= length - _HEADER_BYTES <= _MAX_EXTRA_BYTES:
        raise Damaged("a segment's header is damaged")
    return length


def _next_header(headers: Stream) -> Generator[bytes, None, bytes]:
    """Yield b"" while a pipe is idle; then return the next header, or b"" at the end."""
    if not (start := (yield from headers.wait_for(_HEADER_BYTES))):
        return b""
    header = yield from headers.wait_for(_header_length(start))
    return headers.read(len(header))


def _format(header: bytes) -> formats.Format | None:
    """Return the format of an item, if that is one sample, real or complex."""
    part = _TYPES.get(int(_number(header, "type") or 0), "")
    candidates = (formats.find(f"{kind}{part}") for kind in "cr")
    return next(
        (format for format in candidates if format and format.size == _number(header, "size")), None
    )


def data_path(path: Path) -> Path:
    """Return the file of samples that detached headers belong to, or else the same path."""
    return (
        path.with_suffix("") if path.suffix == ".hdr" and path.with_suffix("").is_file() else path
    )


def _segments(recording: Recording, file: Stream, headers: Stream, first: bytes) -> Iterator[bytes]:
    """Yield the samples' bytes, and add each retuning to the recording's centres. `first` is the
    first header, which has not been consumed."""
    rate, bytes_read = _number(first, "rx_rate"), 0
    last_centre = recording.frequency
    while header := (yield from _next_header(headers)):
        sample = bytes_read // recording.stride
        if _format(header) != _format(first):
            raise Damaged(f"its type of item changes at sample {sample}")
        if _number(header, "rx_rate") != rate:
            rate = _number(header, "rx_rate")
            checks.caution(
                f"the recording's rate changes at sample {sample}: read what follows with --rate "
                f"{rate:g}"
            )
        centre, centres = _number(header, "rx_freq"), recording.centres
        if centre and centre != last_centre and len(centres) < _MAX_RETUNES:
            centres.append((sample, centre))
            last_centre = centre
        length = max(0, int(_number(header, "bytes") or 0))
        if not length and (yield from headers.wait_for(2)) != header[:2]:
            yield from file.pieces()  # a sink that was never closed has not filled in its length
            return
        yield from file.exactly(length)
        bytes_read += length
    if (yield from file.wait_for(1)):
        checks.caution(f"{file.name} is longer than its headers say: all of it is read")
    yield from file.pieces()


def open_file_meta(file: Stream, headers: Stream) -> Recording:
    """Return the recording. With inline headers, `headers` is the same stream as `file`."""
    try:
        header = headers.peek(_header_length(headers.peek(_HEADER_BYTES)))
    except DAMAGE:
        raise ValueError(f"{headers.name} starts with a damaged File Meta Sink header") from None
    if (format := _format(header)) is None:
        raise ValueError(
            f"{file.name} has items of {_number(header, 'size')} bytes that are not one sample "
            "each: record one stream"
        )
    rate = checks.positive("rx_rate", _number(header, "rx_rate"))
    recording = Recording(file.name, iter(()), format, rate, may_retune=True)
    if centre := _number(header, "rx_freq"):
        recording.centres = [(0, centre)]
    recording.data = _segments(recording, file, headers, header)
    return recording
