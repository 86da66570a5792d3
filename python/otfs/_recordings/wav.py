# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading WAV and RF64 files, and making their headers.

A file has one channel of real samples, or a pair of channels for each I and Q. The wave module
reads no floats, and SciPy's reader neither streams nor sees past the first data chunk. Recorders
also let a chunk's 32-bit length wrap, or never come back to fill it in. So a data chunk's length is
believed only if another chunk, or the end of the file, comes after it.
"""

import math
import re
import struct
from collections.abc import Generator, Iterator
from contextlib import suppress
from pathlib import PurePath
from typing import NamedTuple

from .._support import checks
from . import formats
from .recording import Recording
from .stream import DAMAGE, Damaged, Stream, read_at

MAGIC = (b"RIFF", b"RF64", b"BW64")
_WRAP = 1 << 32  # a chunk's length is stated modulo this
_UNKNOWN = _WRAP - 1  # stands for a length that is not known, or that is in the ds64 chunk
MAX_STATED_BYTES = _UNKNOWN - 38  # of samples, for the length of the whole file to fit in 32 bits
_PIPE_LENGTHS = (0x7FFFF000, 0x7FFFFFFF, 0x80000000)  # sox and arecord cannot know, and say these
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE  # the fmt chunk's codings
_HEAD = struct.Struct("<4sI")  # of a chunk: its kind and its length
_FMT = struct.Struct("<HHIIHH")  # coding, channels, rate, bytes a second, bytes a frame, bits
_MAX_METADATA_BYTES = 1 << 16  # a longer chunk of another kind may hold more than metadata
_LONGEST_LIKELY_CHUNK = 1 << 24  # samples that spell a chunk's name seldom spell this little too
_CENTRE_IN_NAME = re.compile(r"(?:^|[_:])(\d+)(k?)Hz[_.]")  # SDR++, SDR#, HDSDR and SDRuno


def supports(format: formats.Format) -> bool:
    """Return whether WAV has this format: little-endian, and unsigned only at 8 bits."""
    return not format.name.endswith("_be") and (format.part.kind == "u") == (format.width == 1)


def header(
    rate: float, data_bytes: int | None, format: formats.Format, *, rf64: bool, antennas: int = 1
) -> bytes:
    """Return what comes before the samples, at one length whatever `data_bytes` is; None stands
    for "not known yet". Without `rf64` it is the plain header of 44 bytes, the only one that SDR++
    reads. Each antenna has channels of its own for I and Q."""
    coding = _FLOAT if format.part.kind == "f" else _PCM
    channels, stride = antennas * (1 if format.real else 2), antennas * format.size
    fields = coding, channels, round(rate), stride * round(rate) % _WRAP, stride, 8 * format.width
    # The file's length leaves out its first 8 bytes: 36 of the header count, or 72 of RF64's.
    chunks = _HEAD.pack(b"fmt ", _FMT.size) + _FMT.pack(*fields)
    if rf64:
        length = data_bytes or 0
        sizes = struct.pack("<QQQI", 72 + length + length % 2, length, length // stride, 0)
        chunks = _HEAD.pack(b"ds64", len(sizes)) + sizes + chunks
    file_length = data_length = _UNKNOWN
    if not rf64 and data_bytes is not None and data_bytes <= MAX_STATED_BYTES:
        file_length, data_length = 36 + data_bytes + data_bytes % 2, data_bytes
    start = _HEAD.pack(b"RF64" if rf64 else b"RIFF", file_length) + b"WAVE"
    return start + chunks + _HEAD.pack(b"data", data_length)


class _Layout(NamedTuple):
    """What a fmt chunk says of the samples."""

    format: formats.Format
    channels: int  # of that format: a pair of WAV's channels is one complex channel
    rate: float  # samples a second


def _layout(body: bytes, name: str) -> _Layout:
    """Parse a fmt chunk, or raise ValueError if its coding cannot be read."""
    coding, channels, rate, _, frame_bytes, bits = _FMT.unpack_from(body.ljust(_FMT.size, b"\0"))
    coding = int.from_bytes(body[24:26], "little") if coding == _EXTENSIBLE else coding
    width = max(math.ceil(bits / 8), frame_bytes // max(channels, 1))  # 12 bits are stored in 16
    kind = "f" if coding == _FLOAT else "u" if width == 1 else "i"
    format = formats.find(f"{'r' if channels % 2 else 'c'}{kind}{8 * width}")
    if coding not in (_PCM, _FLOAT) or format is None or not channels:
        raise ValueError(
            f"{name} has {channels} channels of {bits} bits in WAV's coding {coding}: convert it "
            "to uncompressed integers of 8, 16, 24 or 32 bits, or to floats"
        )
    rate = checks.positive("the WAV file's sample rate", rate)
    return _Layout(format, channels if format.real else channels // 2, rate)


def _auxi_centre(body: bytes) -> float:
    """Return the centre in hertz that an auxi chunk states, or 0. SpectraVue, HDSDR and SDRuno put
    32 bits after two times of 16 bytes each; SDR Console writes XML, in UTF-16."""
    text = body.replace(b"\0", b"")
    if b"<?xml" in text[:8]:
        match = re.search(rb'RadioCenterFreq="(\d{1,15})', text)
        return float(match[1]) if match else 0.0
    return float(int.from_bytes(body[32:36], "little"))


def _starts_chunk(data: bytes) -> bool:
    """Return whether these bytes look like the head of a chunk, and not like samples."""
    if len(data) < _HEAD.size:
        return False
    kind, length = _HEAD.unpack_from(data)
    likely = re.fullmatch(rb"\w[\w ]{3}", kind) and length < _LONGEST_LIKELY_CHUNK
    return bool(likely) or kind in (b"data", *MAGIC)


class _Reader:
    """Walks the chunks. Its generators yield b"" while a pipe is idle."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self.layout: _Layout | None = None
        self.centre = 0.0  # hertz, or 0 if none is stated
        self.has_data = False
        self.length: int | None = None  # in bytes, that the data chunk at hand states
        self._long_length = 0  # RF64 keeps it in a ds64 chunk

    def find_data(self) -> Generator[bytes, None, bool]:
        """Read up to the samples of the next data chunk, and return whether there is one."""
        stream = self._stream
        while head := (yield from stream.wait_for(_HEAD.size)):
            if len(head) < _HEAD.size:
                raise EOFError
            kind, length = _HEAD.unpack(stream.read(_HEAD.size))
            if kind == b"data":
                self.length = length if length != _UNKNOWN else self._long_length or None
                self.has_data = True
                return True
            length = len(b"WAVE") if kind in MAGIC else length  # cat may have joined several files
            self._read_metadata(
                kind, (yield from stream.wait_for(min(length, _MAX_METADATA_BYTES)))
            )
            if (yield from stream.discard(length + length % 2)) < length:
                raise EOFError
            if length > _MAX_METADATA_BYTES:
                checks.caution(
                    f"{stream.name} has {length} bytes in a chunk {kind.decode('latin-1')!r}, "
                    "which are not read as samples"
                )
        if stream.damage:
            raise stream.damage
        return False

    def _read_metadata(self, kind: bytes, body: bytes) -> None:
        """Keep what a ds64, auxi or fmt chunk says."""
        if kind == b"ds64":
            self._long_length = int.from_bytes(body[8:16], "little")
        elif kind == b"auxi":
            self.centre = _auxi_centre(body)
        elif kind == b"fmt ":
            layout = _layout(body, self._stream.name)
            if self.layout not in (None, layout):
                raise Damaged("a later fmt chunk changes the sample rate or the format")
            self.layout = layout

    def look_past_data(self) -> None:
        """Correct `length` if its 32 bits have wrapped, and take `centre` from an auxi chunk that
        follows the samples. Only a regular file allows this; on a pipe, nothing changes."""
        stream = self._stream
        if not stream.file or stream.size is None or self.length is None:
            return
        for length in range(self.length, stream.size - stream.position + 1, _WRAP):
            after = read_at(stream.file, stream.position + length + length % 2, _MAX_METADATA_BYTES)
            if not after or _starts_chunk(after):
                self.length = length
                break
        else:
            return
        while _starts_chunk(after) and not self.centre:
            kind, length = _HEAD.unpack_from(after)
            if kind == b"auxi":
                self.centre = _auxi_centre(after[_HEAD.size :][:length])
            after = after[_HEAD.size + length + length % 2 :]

    def _one_chunk(self) -> Iterator[bytes]:
        """Yield the samples of the data chunk at hand. If no chunk follows its stated length, that
        length has wrapped or was never filled in, and reading goes on."""
        stream, length = self._stream, self.length
        if length is None:
            yield from stream.pieces()
            return
        yield from stream.pieces(length) if length in _PIPE_LENGTHS else stream.exactly(length)
        while True:
            after = yield from stream.wait_for(1 + _HEAD.size)
            pad = length % 2 if after.startswith(b"\0") or _starts_chunk(after[1:]) else 0
            if len(after) < pad + _HEAD.size or _starts_chunk(after[pad:]):
                stream.skip(pad)
                return
            if length and length not in _PIPE_LENGTHS:
                checks.caution(f"{stream.name} is longer than its header says: all of it is read")
            yield from stream.pieces(_WRAP)

    def samples(self) -> Iterator[bytes]:
        """Yield the contents of the data chunk at hand, and of all that follow it."""
        yield from self._one_chunk()
        while (yield from self.find_data()):
            yield from self._one_chunk()


def _centre(stated: float, name: str) -> float:
    """Return the auxi chunk's centre, or the name's if there is none or 32 bits cannot hold it."""
    match = _CENTRE_IN_NAME.search(PurePath(name).name)
    named = float(match[1]) * (1e3 if match[2] else 1) if match else 0.0
    return named if not stated or named >= _WRAP > stated else stated


def open_wav(stream: Stream) -> Recording:
    """Return the recording in a WAV or RF64 file, with the centre that it or its name states."""
    reader = _Reader(stream)
    with suppress(*DAMAGE):
        for _ in reader.find_data():
            pass
    if reader.layout is None or not reader.has_data:
        raise ValueError(f"{stream.name} is a WAV file with no samples: it may have been cut short")
    reader.look_past_data()
    format, channels, rate = reader.layout
    recording = Recording(stream.name, reader.samples(), format, rate, channels=channels)
    if reader.length not in (None, *_PIPE_LENGTHS):
        recording.promised = (reader.length or 0) // recording.stride
    if centre := _centre(reader.centre, stream.name):
        recording.centres = [(0, centre)]
    return recording
