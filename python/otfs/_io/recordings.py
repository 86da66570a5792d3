# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading recordings as a stream: SigMF, WAV and raw files."""

import io
import itertools
import json
import lzma
import math
import os
import select
import struct
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from .._dsp import checks
from .._dsp.checks import Samples
from . import formats
from .sigmf_library import load_sigmf

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)
_CHUNK_BYTES = 1 << 20
_MAX_METADATA = 1 << 28


@dataclass
class Recording:
    file: IO[bytes]
    format: formats.Format
    rate: float | None
    # (bytes to skip, bytes of samples), in order; the last length may be infinite
    stretches: list[tuple[int, float]] = field(default_factory=lambda: [(0, math.inf)])
    promised: int = 0  # samples, by its metadata
    size: int | None = None  # bytes
    raw: bool = False
    frequency: float | None = None
    samples_read: int = 0
    truncated: bool = False

    def _read(self, limit: float) -> Iterator[bytes]:
        """A pipe gives what it has, or after a while nothing, so that it delays neither packets
        nor Ctrl-C."""
        while limit > 0:
            most = int(min(limit, _CHUNK_BYTES))
            if self.file is not sys.stdin.buffer:
                data = self.file.read(most)
            elif select.select([self.file], [], [], 0.2)[0]:
                data = os.read(self.file.fileno(), most)
            else:
                yield b""
                continue
            if not data:
                return
            limit -= len(data)
            yield data

    def pieces(self) -> Iterator[bytes]:
        """Of whole samples."""
        rest = b""
        try:
            for skip, length in self.stretches:
                for _ in self._read(skip):
                    pass
                for data in self._read(length):
                    data = rest + data
                    count = len(data) // self.format.size
                    rest = data[count * self.format.size :]
                    self.samples_read += count
                    yield data[: count * self.format.size]
        except _DAMAGE:
            self.truncated = True
        self.truncated |= bool(rest) or self.samples_read < self.promised

    def chunks(self) -> Iterator[Samples]:
        return map(self.format.decode, self.pieces())


def open_recording(
    name: str, stack: ExitStack, format: str | None, rate: float | None
) -> Recording:
    """`format` and `rate` override what the recording says of itself."""
    path = Path(name)
    if name == "-":
        recording = Recording(sys.stdin.buffer, formats.named(format or "cf32"), None, raw=True)
    elif (meta := _metadata_path(path)) is not None:
        recording = _open_pair(meta, stack)
    elif (archive := _archive_path(path)) is not None:
        recording = _open_archive(archive, stack)
    else:
        file = stack.enter_context(path.open("rb"))
        is_wav = file.peek(4)[:4] in (b"RIFF", b"RF64")
        recording = _open_wav(file, name) if is_wav else _open_raw(file, path, format)
        recording.size = os.fstat(file.fileno()).st_size or None
    if format is not None:
        recording.format = formats.named(format)
    if rate is not None:
        recording.rate = checks.positive("--rate", rate)
    return recording


def _metadata_path(path: Path) -> Path | None:
    if path.suffix.lower() == ".sigmf-meta":
        return path
    if path.suffix == ".sigmf-data":
        meta = path.with_suffix(".sigmf-meta")
        return meta if meta.exists() else None
    meta = Path(f"{path}.sigmf-meta")
    return meta if meta.exists() and not path.is_file() else None


def _archive_path(path: Path) -> Path | None:
    if path.name.lower().endswith(_ARCHIVES):
        return path
    return next(
        (p for end in _ARCHIVES if not path.is_file() and (p := Path(f"{path}{end}")).exists()),
        None,
    )


def _open_raw(file: io.BufferedReader, path: Path, format: str | None) -> Recording:
    known = formats.named(format) if format else formats.find(path.suffix[1:])
    if known is None:
        likely = formats.guess(file.read(1 << 20))
        raise ValueError(
            f"{path} does not say how its samples are stored. They look like {likely}: give "
            f"--format {likely}, and --rate with the sample rate"
        )
    return Recording(file, known, None, raw=True)


def _open_wav(file: IO[bytes], name: str) -> Recording:
    """The wave module reads no floats, and SciPy's reader loads a truncated file whole."""
    file.read(12)
    layout = None
    while len(head := file.read(8)) == 8:
        kind, length = struct.unpack("<4sI", head)
        if kind == b"data" and layout:
            unknown = length in (0, 0xFFFFFFFF)  # its writer never came back to fill that in
            stretch = 0, math.inf if unknown else length
            return Recording(file, *layout, [stretch], 0 if unknown else length // layout[0].size)
        body = file.read(min(length + length % 2, 1 << 24))
        if kind == b"fmt " and len(body) >= 16:
            code, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", body)
            code = int.from_bytes(body[24:26], "little") if code == 0xFFFE else code
            found = formats.find(f"c{'f' if code == 3 else 'u' if bits == 8 else 'i'}{bits}")
            if channels != 2 or code not in (1, 3) or found is None:
                raise ValueError(
                    f"{name} has {channels} channels of {bits} bits: give two, I and Q, of 8, 16 "
                    "or 32 bits, uncompressed"
                )
            layout = found, checks.positive("the WAV file's sample rate", rate)
    raise ValueError(f"{name} is a WAV file with no samples: it may have been cut short")


def _read_metadata(text: bytes, name: object) -> Any:
    try:
        metadata = json.loads(text)
        if not isinstance(metadata["global"]["core:datatype"], str):
            raise TypeError("core:datatype is not text")
        if not all(isinstance(metadata.get(key, []), list) for key in ("captures", "annotations")):
            raise TypeError("captures and annotations must be lists")
        return load_sigmf().SigMFFile(metadata={"captures": [], "annotations": []} | metadata)
    except (json.JSONDecodeError, UnicodeError, LookupError, TypeError, RecursionError) as error:
        raise ValueError(
            f"{name} is not SigMF metadata ({type(error).__name__}: {error}): mend it, or read the "
            "samples alone under another name, with --format and --rate"
        ) from None


def _describe(meta: Any, file: IO[bytes], size: int) -> Recording:
    def count(values: Any, key: str) -> int:
        if not isinstance(values, dict):
            raise ValueError(
                f"the SigMF metadata holds {values!r} where an object belongs: mend it"
            )
        return checks.whole(key, values.get(key, 0), 0)

    format, info = formats.named(meta.get_global_field("core:datatype")), meta.get_global_info()
    if info.get("core:num_channels", 1) != 1:
        raise ValueError(f"the recording has {info['core:num_channels']} channels: give just one")
    rate, first = info.get("core:sample_rate"), count(info, "core:offset")
    captures = list(meta.get_captures() or [{}])
    starts = [0] + [max(0, count(c, "core:sample_start") - first) for c in captures[1:]]
    headers = [count(capture, "core:header_bytes") for capture in captures]
    lengths: list[float] = [(b - a) * format.size for a, b in itertools.pairwise(starts)]
    lengths.append(size - count(info, "core:trailing_bytes") - sum(headers) - sum(lengths))
    ends = [
        count(a, "core:sample_start") + count(a, "core:sample_count")
        for a in meta.get_annotations() or []
    ]
    frequency = captures[0].get("core:frequency")
    return Recording(
        file,
        format,
        None if rate is None else checks.positive("core:sample_rate", rate),
        list(zip(headers, lengths)),
        max([starts[-1], *(end - first for end in ends)]),
        size,
        frequency=frequency if isinstance(frequency, (int, float)) else None,
    )


def _open_pair(path: Path, stack: ExitStack) -> Recording:
    with path.open("rb") as file:
        meta = _read_metadata(file.read(_MAX_METADATA), path)
    dataset = meta.get_global_field("core:dataset")
    data = path.with_name(Path(str(dataset)).name) if dataset else path.with_suffix(".sigmf-data")
    return _describe(meta, stack.enter_context(data.open("rb")), data.stat().st_size)


def _open_archive(path: Path, stack: ExitStack) -> Recording:
    """The library's own reader unpacks a compressed archive into memory."""
    members: dict[str, tuple[Any, int]] = {}
    open_member: Any
    try:
        if path.name.lower().endswith(".zip"):
            zipped = stack.enter_context(zipfile.ZipFile(path))
            open_member, members = (
                zipped.open,
                {m.filename: (m, m.file_size) for m in zipped.infolist()},
            )
        else:
            tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115

            def opener(member: tarfile.TarInfo) -> Any:
                # Read in place: extractfile() gives nothing of a read that the end cuts short.
                file: Any = tar.fileobj
                file.seek(member.offset_data)
                return file

            open_member = opener
            for member in tar:
                if member.isfile():
                    members[member.name] = member, member.size
    except _DAMAGE:
        pass  # what was listed before the cut may still be enough
    names = [n.removesuffix("-meta") for n in members if n.endswith(".sigmf-meta")]
    if len(names) != 1 or names[0] + "-data" not in members:
        raise ValueError(
            f"{path} does not hold exactly one whole SigMF recording: unpack it, and name the "
            "one that you want"
        )
    (about, length), (data, size) = members[names[0] + "-meta"], members[names[0] + "-data"]
    meta = _read_metadata(open_member(about).read(min(length, _MAX_METADATA)), path)
    recording = _describe(meta, open_member(data), size)
    stored = sum(length for _, length in recording.stretches) // recording.format.size
    recording.promised = max(recording.promised, int(stored))
    return recording
