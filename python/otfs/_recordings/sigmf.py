# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading a SigMF pair of metadata and samples, as a stream.

The sigmf library would hold all of the metadata in memory, twice, and unpack a compressed archive
there too. So the metadata is parsed one value at a time.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from .._modem.preset import PRESETS, Preset, preset_name
from .._support import checks
from . import compression, formats
from .json_stream import JsonStream
from .recording import Recording
from .stream import Stream

Folder = Callable[[str], Stream]  # opens a file by its name, on a disk or in an archive

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")
_MAX_METADATA_BYTES = 1 << 28
_MAX_CHANNELS = 256
_MAX_ENTRIES = {"annotations": 1 << 21, "captures": 1 << 17, "keys": 1000}
_CUSTOM_PRESET = r"Preset\(symbol_rate=([\d.e+]+), M=(\d+), N=(\d+), taps=(\d+)\)"
SENDERS_NOTE = "each channel is a transmit antenna"  # ends the description of two streams


def description(preset: Preset | None, note: str) -> str:
    """Return the text for core:description: the preset, in words that are read back, and a note."""
    if preset is None:
        return note
    name = preset_name(preset) if preset_name(preset) in PRESETS else repr(preset)
    return "; ".join(filter(None, [f"gr-otfs, preset {name}", note]))


def _preset_in(description: object) -> Preset | None:
    """Return the preset that a core:description names, or None."""
    if custom := re.match(f"gr-otfs, preset {_CUSTOM_PRESET}", str(description)):
        return Preset(float(custom[1]), *map(int, custom.groups()[1:]))
    named = re.match(r"gr-otfs[^,;]*[,:] preset (\w+)", str(description))
    return PRESETS.get(named[1]) if named else None


def _limited(entries: Any, kind: str) -> Iterator[Any]:
    """Yield the entries, and raise ValueError once they pass the limit for their kind."""
    for count, entry in enumerate(entries):
        if count == _MAX_ENTRIES[kind]:
            raise ValueError(f"it is over the limit of {count} {kind}")
        yield entry


def _count(values: Any, key: str) -> int:
    """Return the whole number under a key of a JSON object, or 0 if the key is absent."""
    if not isinstance(values, dict):
        raise ValueError(f"a {type(values).__name__} stands where an object belongs")
    return checks.whole(key, values[key], 0) if key in values else 0


class _Capture(NamedTuple):
    """A segment of the recording that has one centre frequency."""

    start: int = 0  # its first sample
    header_bytes: int = 0  # before that sample, which are no samples
    centre_hz: float | None = None


@dataclass
class _Metadata:
    """The parts of a meta file that are needed to read the samples."""

    info: dict[str, Any] = field(default_factory=dict)  # the "global" object
    captures: list[_Capture] = field(default_factory=list)
    annotated: int = 0  # the end of the annotation that ends last


def _capture(entry: Any) -> _Capture:
    start, header = _count(entry, "core:sample_start"), _count(entry, "core:header_bytes")
    centre = entry.get("core:frequency")
    usable = isinstance(centre, int | float) and math.isfinite(centre)
    return _Capture(start, header, float(centre) if usable else None)


def _read_metadata(file: Stream) -> _Metadata:
    """Parse a meta file, or raise a ValueError that says what is wrong with it."""
    meta, size = _Metadata(), file.size or _MAX_METADATA_BYTES
    try:
        if size > _MAX_METADATA_BYTES:
            raise ValueError(f"it is over the limit of {_MAX_METADATA_BYTES >> 20} MiB")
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
    except (ValueError, RecursionError, OverflowError) as error:
        raise ValueError(
            f"{file.name} is not SigMF metadata that can be read ({error}): mend it, or read the "
            "samples alone under another name, with --format and --rate"
        ) from None
    return meta


def _recording_of(meta: _Metadata, file: Stream) -> Recording:
    """Return the recording in a data file. Its bytes leave out the captures' headers."""
    info, format = meta.info, formats.named(meta.info["core:datatype"])
    channels = checks.whole("core:num_channels", info.get("core:num_channels", 1), 1, _MAX_CHANNELS)
    stride = format.size * channels
    rate, offset = info.get("core:sample_rate"), _count(info, "core:offset")
    captures = meta.captures or [_Capture()]
    headers = [capture.header_bytes for capture in captures]
    starts = [0] + [max(0, capture.start - offset) for capture in captures[1:]]
    lengths = [(b - a) * stride for a, b in itertools.pairwise(starts)]
    trailing = _count(info, "core:trailing_bytes")
    promised = max(starts[-1], meta.annotated - offset)
    last_length = math.inf
    if file.size is not None:
        last_length = file.size - trailing - sum(headers) - sum(lengths)
        promised = max(promised, -(-(sum(lengths) + int(last_length)) // stride))
    elif trailing:
        raise ValueError(
            f"{file.name} has core:trailing_bytes, so its length must be known: unpack it to a file"
        )

    def data() -> Iterator[bytes]:
        for header, length in zip(headers, [*lengths, last_length]):
            yield from file.discard(header)
            yield from file.pieces(length)

    centres = sorted(
        (start, capture.centre_hz)
        for start, capture in zip(starts, captures)
        if capture.centre_hz is not None
    )
    return Recording(
        file.name,
        data(),
        format,
        None if rate is None else checks.positive("core:sample_rate", rate),
        promised,
        centres=centres,
        may_retune=len({centre for _, centre in centres}) > 1,
        preset=_preset_in(info.get("core:description")),
        channels=channels,
        of_senders=str(info.get("core:description")).endswith(SENDERS_NOTE),
    )


def stored_path(path: Path) -> Path | None:
    """Return the path if that file exists, or else that of a compressed copy, or else None."""
    candidates = (Path(f"{path}{ending}") for ending in ("", *compression.ENDINGS))
    return next((candidate for candidate in candidates if candidate.exists()), None)


def metadata_path(path: Path) -> Path | None:
    """Return the meta file of the pair that a meta file, data file or base name stands for."""
    plain = Path(compression.plain_name(str(path)))
    if plain.suffix.lower() == ".sigmf-meta":
        return plain
    if plain.suffix == ".sigmf-data":
        meta = plain.with_suffix(".sigmf-meta")
        return meta if stored_path(meta) else None
    meta = Path(f"{path}.sigmf-meta")
    return meta if stored_path(meta) and not path.is_file() else None


def archive_path(base: Path) -> Path | None:
    """Return the archive that has this base name, unless a file has the name itself."""
    archives = (Path(f"{base}{ending}") for ending in _ARCHIVES)
    return None if base.is_file() else next((path for path in archives if path.exists()), None)


def open_pair(folder: Folder, name: str) -> Recording:
    """Return the recording whose meta file has this name."""
    meta, path = _read_metadata(folder(name)), PurePosixPath(name)
    dataset = PurePosixPath(str(meta.info.get("core:dataset") or "")).name
    return _recording_of(meta, folder(str(path.parent / (dataset or f"{path.stem}.sigmf-data"))))
