# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio's File Meta Sink writes: segments, each after a header. The headers may instead
be together in NAME.hdr.

A header is two serialised PMT dictionaries. Their few numbers are picked out here, because pmt's
own reader allocates whatever a damaged file tells it to.
"""

import io
import math
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from ..._dsp import checks
from .. import formats
from .recording import Recording, read

HEADER_BYTES = 149
_MOST_EXTRA_BYTES = 1 << 20
_MOST_RETUNES = 1 << 16
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}  # by PMT's tag
_TYPES = {0: "ci8", 1: "ci16", 2: "ci32", 5: "cf32", 6: "cf64"}  # by gr_file_types


def _number(header: bytes, key: str) -> float | None:
    _, _, value = header.partition(b"\x02" + struct.pack(">H", len(key)) + key.encode())
    layout = _NUMBERS.get(value[0]) if value else None
    if layout is None or len(value) <= struct.calcsize(layout):
        return None
    number = struct.unpack_from(layout, value, 1)[0]
    return number if math.isfinite(number) else None


def _is_header(start: bytes) -> bool:
    keys = "strt", "bytes", "rx_rate", "size", "type"
    return all(_number(start[:HEADER_BYTES], key) is not None for key in keys)


def _next_header(file: io.BufferedReader) -> bytes:
    """Empty at the end."""
    header = file.read(HEADER_BYTES)
    if not header:
        return b""
    extra = int(_number(header, "strt") or 0) - HEADER_BYTES
    if not _is_header(header) or not 0 <= extra <= _MOST_EXTRA_BYTES:
        raise EOFError
    return header + file.read(extra)


def data_path(path: Path) -> Path:
    """For a file that may be the detached headers."""
    return (
        path.with_suffix("") if path.suffix == ".hdr" and path.with_suffix("").is_file() else path
    )


def _segments(
    recording: Recording, file: io.BufferedReader, headers: io.BufferedReader, header: bytes
) -> Iterator[bytes]:
    rate = _number(header, "rx_rate")
    while header:
        if _number(header, "rx_rate") != rate:
            rate = _number(header, "rx_rate")
            checks.caution(
                f"the recording's rate changes at sample {recording.samples_read}: read what "
                f"follows with --rate {rate:g}"
            )
        centre, centres = _number(header, "rx_freq"), recording.centres
        if centre and (not centres or centre != centres[-1][1]) and len(centres) < _MOST_RETUNES:
            centres.append((recording.samples_read, centre))
        length = _number(header, "bytes") or 0
        if not length and not headers.peek(2).startswith(header[:2]):
            length = math.inf  # a sink that was never closed has not filled in its last length
        if length < math.inf:
            recording.promised = recording.samples_read + int(length) // recording.format.size
        yield from read(file, length)
        header = _next_header(headers)


def open_file_meta(file: io.BufferedReader, path: Path, stack: ExitStack) -> Recording | None:
    """None for a file of another kind."""
    headers = file
    if not _is_header(file.peek(HEADER_BYTES)):
        if not (detached := Path(f"{path}.hdr")).is_file():
            return None
        headers = stack.enter_context(detached.open("rb"))
        if not _is_header(headers.peek(HEADER_BYTES)):
            return None
    try:
        header = _next_header(headers)
    except EOFError:
        raise ValueError(f"{path} starts with a damaged File Meta Sink header") from None
    format = formats.find(_TYPES.get(int(_number(header, "type") or 0), ""))
    if format is None or _number(header, "size") != format.size:
        raise ValueError(
            f"{path} has items of {_number(header, 'size')} bytes that are not one complex sample "
            "each: record one complex stream"
        )
    rate = checks.positive("rx_rate", _number(header, "rx_rate"))
    recording = Recording(file, iter(()), format, rate, may_retune=True)
    if centre := _number(header, "rx_freq"):
        recording.centres = [(0, centre)]
    recording.data = _segments(recording, file, headers, header)
    return recording
