# SPDX-License-Identifier: GPL-3.0-or-later
"""A SigMF pair of metadata and samples. The sigmf library would hold all of the metadata in memory,
twice, and unpack a compressed archive there too."""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from .._modem.preset import PRESETS, Preset, preset_name
from .._support import checks
from . import compression, formats
from .json_stream import JsonStream
from .recording import Recording
from .stream import Stream

Folder = Callable[[str], Stream]  # opens a file by its name, on a disk or in an archive

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")
_MOST_METADATA_BYTES, _MOST_CHANNELS = 1 << 28, 256
_MOST_ENTRIES = {"annotations": 1 << 21, "captures": 1 << 17, "keys": 1000}
_OWN_PRESET = r"Preset\(symbol_rate=([\d.e+]+), M=(\d+), N=(\d+), taps=(\d+)\)"


def description(preset: Preset | None, note: str) -> str:
    """With the preset in the words that _preset_in() reads."""
    if preset is None:
        return note
    name = preset_name(preset) if preset_name(preset) in PRESETS else repr(preset)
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


def _read_metadata(file: Stream) -> _Metadata:
    meta, size = _Metadata(), file.size or _MOST_METADATA_BYTES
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
    except (ValueError, RecursionError, OverflowError) as error:
        raise ValueError(
            f"{file.name} is not SigMF metadata that can be read ({error}): mend it, or read the "
            "samples alone under another name, with --format and --rate"
        ) from None
    return meta


def _describe(meta: _Metadata, file: Stream) -> Recording:
    info, format = meta.info, formats.named(meta.info["core:datatype"])
    channels = checks.whole(
        "core:num_channels", info.get("core:num_channels", 1), 1, _MOST_CHANNELS
    )
    item = format.size * channels
    rate, first = info.get("core:sample_rate"), _count(info, "core:offset")
    given_starts, headers, centres = zip(*meta.captures or [(0, 0, None)])
    starts = [0] + [max(0, start - first) for start in given_starts[1:]]
    lengths = [(b - a) * item for a, b in itertools.pairwise(starts)]
    trailing, promised = (
        _count(info, "core:trailing_bytes"),
        max(starts[-1], meta.annotated - first),
    )
    last = math.inf
    if file.size is not None:
        last = file.size - trailing - sum(headers) - sum(lengths)
        promised = max(promised, -(-(sum(lengths) + int(last)) // item))
    elif trailing:
        raise ValueError(
            f"{file.name} has core:trailing_bytes, so its length must be known: unpack it to a file"
        )

    def data() -> Iterator[bytes]:
        for header, length in zip(headers, [*lengths, last]):
            yield from file.discard(header)
            yield from file.pieces(length)

    known = sorted((start, centre) for start, centre in zip(starts, centres) if centre is not None)
    return Recording(
        file.name,
        data(),
        format,
        None if rate is None else checks.positive("core:sample_rate", rate),
        promised,
        centres=known,
        may_retune=len({centre for _, centre in known}) > 1,
        preset=_preset_in(info.get("core:description")),
        channels=channels,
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
    return _describe(meta, folder(str(path.parent / (dataset or f"{path.stem}.sigmf-data"))))
