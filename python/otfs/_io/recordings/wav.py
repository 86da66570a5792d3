# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV files of I and Q. The wave module reads no floats, and SciPy's reader neither streams a
truncated file nor sees past 4 GiB."""

import math
import os
import re
import struct
from pathlib import Path
from typing import IO

from ..._dsp import checks
from .. import formats
from .recording import Recording, read

_WRAP = 1 << 32
_UNKNOWN = _WRAP - 1


def header(rate: float, samples: int) -> bytes:
    """For complex floats, and always as long. Past 4 GiB the file is an RF64."""
    layout = struct.pack(
        "<4sIHHIIHH", b"fmt ", 16, 3, 2, round(rate), 8 * round(rate) % _WRAP, 8, 32
    )
    data, whole = 8 * samples, 8 * samples + 72
    fits = whole < _UNKNOWN
    start = struct.pack("<4sI4s", b"RIFF" if fits else b"RF64", min(whole, _UNKNOWN), b"WAVE")
    sizes = struct.pack("<4sIQQQI", b"JUNK" if fits else b"ds64", 28, whole, data, samples, 0)
    return start + sizes + layout + struct.pack("<4sI", b"data", data if fits else _UNKNOWN)


def _true_length(file: IO[bytes], stated: int) -> float:
    """Many recorders let the 32-bit length wrap, or never come back to fill it in. It holds only
    if the file ends there, or a chunk starts there, give or take multiples of 4 GiB."""
    if not file.seekable():
        return math.inf
    start, size = file.tell(), os.fstat(file.fileno()).st_size
    if size - start <= stated:
        return math.inf if stated == _UNKNOWN else stated
    length = stated + (size - start - stated) // _WRAP * _WRAP
    after = os.pread(file.fileno(), 8, start + length)
    room = size - start - length - 8
    is_chunk = re.fullmatch(rb"[\w ]{4}", after[:4]) and int.from_bytes(after[4:], "little") <= room
    return length if len(after) < 8 or is_chunk else math.inf


def open_wav(file: IO[bytes], path: Path) -> Recording:
    file.read(12)
    layout, long_length = None, 0
    while len(head := file.read(8)) == 8:
        kind, length = struct.unpack("<4sI", head)
        if kind == b"data" and layout:
            true = _true_length(file, long_length if length == _UNKNOWN and long_length else length)
            promised = 0 if true == math.inf else int(true) // layout[0].size
            return Recording(file, read(file, true), *layout, promised)
        body = file.read(min(length + length % 2, 1 << 24))
        if kind == b"ds64":
            long_length = int.from_bytes(body[8:16], "little")
        if kind == b"fmt " and len(body) >= 16:
            code, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", body)
            code = int.from_bytes(body[24:26], "little") if code == 0xFFFE else code
            found = formats.find(f"c{'f' if code == 3 else 'u' if bits == 8 else 'i'}{bits}")
            if channels != 2 or code not in (1, 3) or found is None:
                raise ValueError(
                    f"{path} has {channels} channels of {bits} bits: give two, I and Q, of 8, 16 "
                    "or 32 bits, uncompressed"
                )
            layout = found, checks.positive("the WAV file's sample rate", rate)
    raise ValueError(f"{path} is a WAV file with no samples: it may have been cut short")
