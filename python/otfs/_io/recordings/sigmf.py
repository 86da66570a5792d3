# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF pairs and archives. The sigmf library would hold all of the metadata in memory, twice, and
unpack a compressed archive there too."""

import bz2
import gzip
import itertools
import lzma
import math
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from ..._dsp import checks
from ..._modem.preset import PRESETS, Preset
from .. import formats
from .json_stream import JsonStream
from .recording import CHUNK_BYTES, DAMAGE, Recording, read

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh9": bz2.open,
}
_MOST_METADATA_BYTES, _MOST_CHANNELS = 1 << 28, 256
_MOST_ENTRIES = {"annotations": 1 << 21, "captures": 1 << 17, "keys": 1000, "members": 1000}
_OWN_PRESET = r"Preset\(symbol_rate=([\d.e+]+), M=(\d+), N=(\d+), taps=(\d+)\)"


def description(preset: Preset | None, note: str) -> str:
    """With the preset in the words that _preset_in() reads."""
    if preset is None:
        return note
    name = preset._name if preset._name in PRESETS else repr(preset)
    return "; ".join(filter(None, [f"gr-otfs, preset {name}", note]))


def _preset_in(description: object) -> Preset | None:
    if own := re.match(f"gr-otfs, preset {_OWN_PRESET}", str(description)):
        return Preset(float(own[1]), *map(int, own.groups()[1:]))
    named = re.match(r"gr-otfs[^,;]*[,:] preset (\w+)", str(description))
    return PRESETS.get(named[1]) if named else None


def _limited(entries: Any, kind: str) -> Iterator[Any]:
    for count, entry in enumerate(entries):
        if count == _MOST_ENTRIES[kind]:
            raise ValueError(f"it is over the limit of {count} {kind}")
        yield entry


def _count(values: Any, key: str) -> int:
    if not isinstance(values, dict):
        raise ValueError(f"a {type(values).__name__} stands where an object belongs")
    return checks.whole(key, values[key], 0) if key in values else 0


@dataclass
class _Metadata:
    info: dict[str, Any] = field(default_factory=dict)
    # The first sample, the bytes before it that are no samples, and the centre.
    captures: list[tuple[int, int, float | None]] = field(default_factory=list)
    annotated: int = 0  # the end of the annotation that ends last


def _capture(entry: Any) -> tuple[int, int, float | None]:
    start, header = _count(entry, "core:sample_start"), _count(entry, "core:header_bytes")
    centre = entry.get("core:frequency")
    return (
        start,
        header,
        float(centre) if isinstance(centre, int | float) and math.isfinite(centre) else None,
    )


def _read_metadata(file: IO[bytes], size: int, name: Path) -> _Metadata:
    meta = _Metadata()
    try:
        if size > _MOST_METADATA_BYTES:
            raise ValueError(f"it is over the limit of {_MOST_METADATA_BYTES >> 20} MiB")
        stream = JsonStream(file, size)
        for key in _limited(stream.keys(), "keys"):
            if key == "captures":
                meta.captures = [_capture(entry) for entry in _limited(stream.elements(), key)]
            elif key == "annotations":
                for entry in _limited(stream.elements(), key):
                    end = _count(entry, "core:sample_start") + _count(entry, "core:sample_count")
                    meta.annotated = max(meta.annotated, end)
            elif key == "global":
                meta.info = stream.value()
            else:
                stream.value()
        if not isinstance(meta.info, dict) or not isinstance(meta.info.get("core:datatype"), str):
            raise ValueError("it has no core:datatype")
    except (ValueError, RecursionError, OverflowError, *DAMAGE) as error:
        raise ValueError(
            f"{name} is not SigMF metadata that can be read ({error}): mend it, or read the "
            "samples alone under another name, with --format and --rate"
        ) from None
    return meta


def _describe(meta: _Metadata, file: IO[bytes], size: int) -> Recording:
    info, format = meta.info, formats.named(meta.info["core:datatype"])
    channels = checks.whole(
        "core:num_channels", info.get("core:num_channels", 1), 1, _MOST_CHANNELS
    )
    item = format.size * channels
    rate, first = info.get("core:sample_rate"), _count(info, "core:offset")
    given_starts, headers, centres = zip(*meta.captures or [(0, 0, None)])
    starts = [0] + [max(0, start - first) for start in given_starts[1:]]
    lengths = [(b - a) * item for a, b in itertools.pairwise(starts)]
    lengths.append(size - _count(info, "core:trailing_bytes") - sum(headers) - sum(lengths))

    def data() -> Iterator[bytes]:
        for header, length in zip(headers, lengths):
            for _ in read(file, header):
                pass
            yield from read(file, length)

    known = sorted((start, centre) for start, centre in zip(starts, centres) if centre is not None)
    return Recording(
        file,
        data(),
        format,
        None if rate is None else checks.positive("core:sample_rate", rate),
        max(starts[-1], meta.annotated - first, math.ceil(sum(lengths) / item)),
        size,
        centres=known,
        may_retune=len({centre for _, centre in known}) > 1,
        preset=_preset_in(info.get("core:description")),
        channels=channels,
    )


def metadata_path(path: Path) -> Path | None:
    if path.suffix.lower() == ".sigmf-meta":
        return path
    if path.suffix == ".sigmf-data":
        meta = path.with_suffix(".sigmf-meta")
        return meta if meta.exists() else None
    meta = Path(f"{path}.sigmf-meta")
    return meta if meta.exists() and not path.is_file() else None


def open_pair(path: Path, stack: ExitStack) -> Recording:
    with path.open("rb") as file:
        meta = _read_metadata(file, path.stat().st_size, path)
    dataset = meta.info.get("core:dataset")
    data = path.with_name(Path(str(dataset)).name) if dataset else path.with_suffix(".sigmf-data")
    return _describe(meta, stack.enter_context(data.open("rb")), data.stat().st_size)


def archive_path(path: Path) -> Path | None:
    if path.name.lower().endswith(_ARCHIVES):
        return path
    return next(
        (p for end in _ARCHIVES if not path.is_file() and (p := Path(f"{path}{end}")).exists()),
        None,
    )


class _TarHeaders:
    """For tarfile, which reads and keeps a member's extended header however long that is."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._allowance = file, CHUNK_BYTES
        self.seek, self.tell = file.seek, file.tell

    def read(self, size: int) -> bytes:
        self._allowance -= size
        if self._allowance < 0:
            raise ValueError("its members' headers are over the limit of 1 MiB")
        return self._file.read(size)


Member = tuple[str, int, Callable[[], IO[bytes]]]  # its name, its size, and what opens it


def _members(path: Path, stack: ExitStack) -> Iterator[Member]:
    if path.name.lower().endswith(".zip"):
        zipped = stack.enter_context(zipfile.ZipFile(path))
        for entry in zipped.infolist():
            yield entry.filename, entry.file_size, lambda entry=entry: zipped.open(entry)  # type: ignore[misc]
        return
    file: Any = stack.enter_context(path.open("rb"))
    for magic, decompress in _DECOMPRESSORS.items():
        if file.peek(8).startswith(magic):
            file = stack.enter_context(decompress(file))
            break

    # Read in place: extractfile() gives nothing of a read that the end cuts short.
    def at(offset: int) -> Callable[[], IO[bytes]]:
        return lambda: (file.seek(offset), file)[1]

    headers: Any = _TarHeaders(file)
    for member in tarfile.TarFile(fileobj=headers):
        if member.isfile():
            yield member.name, member.size, at(member.offset_data)


def open_archive(path: Path, stack: ExitStack) -> Recording:
    members = {}
    try:
        with suppress(*DAMAGE):  # what was listed before the cut may still be enough
            for name, size, opener in _limited(_members(path, stack), "members"):
                members[name] = opener, size
                if name.endswith(".sigmf-meta") and size > _MOST_METADATA_BYTES:
                    raise ValueError(
                        f"its metadata is over the limit of {_MOST_METADATA_BYTES >> 20} MiB"
                    )
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} cannot be read, as {error}: unpack it") from None
    names = [n.removesuffix("-meta") for n in members if n.endswith(".sigmf-meta")]
    if len(names) != 1 or names[0] + "-data" not in members:
        raise ValueError(
            f"{path} does not hold exactly one whole SigMF recording: unpack it, and name the "
            "one that you want"
        )
    (about, length), (data, size) = members[names[0] + "-meta"], members[names[0] + "-data"]
    return _describe(_read_metadata(about(), length, path), data(), size)
