# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing recordings of complex floats, in the form that their name gives."""

import tarfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._dsp import checks
from .._dsp.checks import Samples
from .._modem.preset import Preset
from . import formats, stdio
from .recordings import arrays, sigmf, wav
from .sigmf_library import load_sigmf

_FORMS = {
    ".sigmf-meta": "pair",
    ".sigmf-data": "pair",
    ".sigmf": "archive",
    ".wav": "wav",
    ".npy": "npy",
    ".mat": "mat",
}


class Destination:
    """`files` are those that a recording of this name writes, the one with the samples first.

    A name that gives no form is the base name of a SigMF pair, or with `raw` a raw file.
    """

    def __init__(self, name: str, raw: bool = False) -> None:
        path = Path(name)
        self.form, self.files = "raw", [path]
        if stdio.is_stdout(name):
            self.files = []
        elif found := formats.find(path.suffix[1:]):
            if found.name != "cf32_le":
                raise ValueError(
                    f"{name}: only complex floats are written; end it in .cf32 or .sigmf-meta"
                )
        elif not path.exists() or path.is_file() or path.is_dir():  # and not a device or a pipe
            self.form = _FORMS.get(path.suffix.lower(), "raw" if raw else "pair")
        if self.form in ("archive", "mat"):  # made from a raw file, once that is whole
            self.files = [path.with_name(f".{path.name}.partial"), path]
        elif self.form == "pair":
            base = path.with_suffix("") if path.suffix.lower() in _FORMS else path
            self.files = [Path(f"{base}.sigmf-data"), Path(f"{base}.sigmf-meta")]
            if base == path and path.suffix[1:].isalpha():
                checks.caution(
                    f"{path.suffix} names no form of recording, so this writes {self}: for one "
                    "file, end the name in .cf32, .wav, .npy, .mat or .sigmf"
                )

    def check_channels(self, count: int) -> None:
        if count > 1 and self.form not in ("pair", "archive"):
            raise ValueError(
                f"{self} cannot hold {count} antennas: end the name in .sigmf-meta or .sigmf"
            )

    def __str__(self) -> str:
        kept = self.files if self.form == "pair" else self.files[-1:]
        return " and ".join(map(str, kept)) or "stdout"


class Recorder:
    """What says how to read the samples is written first too, so that what a crash leaves of a
    pair or a WAV file can still be read."""

    def __init__(
        self,
        destination: Destination,
        rate: float,
        centres: list[tuple[int, float]],
        preset: Preset | None,
        note: str = "",
        channels: int = 1,
    ) -> None:
        destination.check_channels(channels)
        self._channels = channels
        self._form, self._files = destination.form, destination.files
        self._rate, self._centres = rate, centres
        self._description = sigmf.description(preset, note)
        self._annotations: list[dict[str, Any]] = []
        self.samples = 0
        if self._form in ("pair", "archive"):
            self._sigmf().validate()
        if self._form == "pair":
            self._files[1].write_text(self._sigmf().dumps())
        self._file: IO[bytes] = self._files[0].open("wb") if self._files else stdio.stdout().buffer
        self._file.write(self._header())

    def _header(self) -> bytes:
        if self._form == "wav":
            return wav.header(self._rate, self.samples)
        return arrays.npy_header(self.samples) if self._form == "npy" else b""

    def _sigmf(self) -> Any:
        info = {"core:datatype": "cf32_le", "core:sample_rate": self._rate}
        info |= {"core:recorder": "gr-otfs", "core:description": self._description}
        info |= {"core:num_channels": self._channels} if self._channels > 1 else {}
        captures: dict[int, dict[str, float]] = {0: {}} | {
            start: {"core:frequency": centre}
            for start, centre in self._centres
            if start <= self.samples
        }
        listed = [capture | {"core:sample_start": start} for start, capture in captures.items()]
        metadata = {"global": info, "captures": listed, "annotations": self._annotations}
        return load_sigmf().SigMFFile(metadata=metadata)

    def write(self, samples: Samples, *others: Samples) -> None:
        """As many of each channel."""
        if self._form == "mat" and self.samples + len(samples) > arrays.MAX_MAT_SAMPLES:
            raise ValueError(
                f"{self._files[1]} has reached the limit of {arrays.MAX_MAT_SAMPLES} samples: use "
                "a .cf32 or a .sigmf-meta"
            )
        self._file.write((np.stack([samples, *others], axis=1) if others else samples).data)
        self._file.flush()  # a pipe's reader is waiting for the end of the burst
        self.samples += len(samples)

    def annotate(self, start: int, count: int, label: str, comment: str) -> None:
        where = {"core:sample_start": start, "core:sample_count": count}
        self._annotations.append(where | {"core:label": label, "core:comment": comment})

    def close(self) -> None:
        if header := self._header():
            self._file.seek(0)
            self._file.write(header)
        self._file.flush()
        if self._files:
            self._file.close()
        if self._form == "mat":
            self._finish_mat(*self._files)
        elif len(self._files) == 2:
            self._finish_sigmf(*self._files)

    def _finish_mat(self, data: Path, target: Path) -> None:
        import scipy.io

        values = {"samples": np.fromfile(data, np.complex64), "fs": self._rate}
        values |= {"fc": self._centres[0][1]} if self._centres else {}
        scipy.io.savemat(target, values, appendmat=False, oned_as="column")
        data.unlink()

    def _finish_sigmf(self, data: Path, target: Path) -> None:
        for note in self._annotations:  # the last frame may have been cut off
            note["core:sample_count"] = max(
                0, min(note["core:sample_count"], self.samples - note["core:sample_start"])
            )
        partial = target.with_name(f".{target.name}.meta")
        try:
            partial.write_text(self._sigmf().dumps())
            if self._form == "pair":
                partial.replace(target)
                return
            with tarfile.open(target, "w", format=tarfile.PAX_FORMAT) as tar:
                tar.add(partial, f"{target.stem}/{target.stem}.sigmf-meta")
                tar.add(data, f"{target.stem}/{target.stem}.sigmf-data")
            data.unlink()
        finally:
            partial.unlink(missing_ok=True)
