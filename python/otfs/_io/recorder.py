# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing recordings: SigMF, or raw complex64."""

import sys
import tarfile
from pathlib import Path
from typing import IO, Any

from .._dsp.checks import Samples
from . import formats
from .sigmf_library import load_sigmf


def files_of(name: str) -> list[Path]:
    """What a recording of this name writes; the samples come first."""
    path = Path(name)
    if name == "-":
        return []
    if (path.exists() and not path.is_file() and not path.is_dir()) or formats.find(
        path.suffix[1:]
    ):
        if (found := formats.find(path.suffix[1:])) and found.name != "cf32_le":
            raise ValueError(
                f"{name}: only complex floats are written; end it in .cf32 or .sigmf-meta"
            )
        return [path]
    base = path.with_suffix("") if path.suffix in (".sigmf-meta", ".sigmf-data", ".sigmf") else path
    if path.suffix == ".sigmf":
        return [path.with_name(f".{path.name}.partial"), path]
    return [Path(f"{base}.sigmf-data"), Path(f"{base}.sigmf-meta")]


class Recorder:
    """The metadata is written first too, so that what a crash leaves can still be read."""

    def __init__(self, name: str, rate: float, frequency: float | None, description: str) -> None:
        self._files, self.samples = files_of(name), 0
        self._annotations: list[dict[str, Any]] = []
        self._archive = name.endswith(".sigmf")
        capture = {"core:sample_start": 0} | ({"core:frequency": frequency} if frequency else {})
        info = {"core:datatype": "cf32_le", "core:sample_rate": rate, "core:recorder": "gr-otfs"}
        self._metadata = {"global": info | {"core:description": description}, "captures": [capture]}
        if len(self._files) > 1:
            self._sigmf([]).validate()
            if not self._archive:
                self._files[1].write_text(self._sigmf([]).dumps())
        self._file: IO[bytes] = self._files[0].open("wb") if self._files else sys.stdout.buffer

    def _sigmf(self, annotations: list[dict[str, Any]]) -> Any:
        return load_sigmf().SigMFFile(metadata=self._metadata | {"annotations": annotations})

    def write(self, samples: Samples) -> None:
        self._file.write(samples.data)
        self._file.flush()  # a pipe's reader is waiting for the end of the burst
        self.samples += len(samples)

    def annotate(self, start: int, count: int, label: str, comment: str) -> None:
        where = {"core:sample_start": start, "core:sample_count": count}
        self._annotations.append(where | {"core:label": label, "core:comment": comment})

    def close(self) -> None:
        self._file.flush()
        if self._files:
            self._file.close()
        if len(self._files) < 2:
            return
        for note in self._annotations:  # the last frame may have been cut off
            note["core:sample_count"] = max(
                0, min(note["core:sample_count"], self.samples - note["core:sample_start"])
            )
        data, target = self._files
        partial = target.with_name(f".{target.name}.meta")
        try:
            partial.write_text(self._sigmf(self._annotations).dumps())
            if not self._archive:
                partial.replace(target)
                return
            with tarfile.open(target, "w", format=tarfile.PAX_FORMAT) as tar:
                tar.add(partial, f"{target.stem}/{target.stem}.sigmf-meta")
                tar.add(data, f"{target.stem}/{target.stem}.sigmf-data")
            data.unlink()
        finally:
            partial.unlink(missing_ok=True)
