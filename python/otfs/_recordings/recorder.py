# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing a recording in the form that its name gives. Whatever ends it leaves it readable."""

import copy
import os
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._modem.preset import Preset
from .._support import checks, files, stdio
from .._support.checks import Samples
from . import compression, containers, formats, sigmf

# The form that each ending of a name stands for.
_FORMS: dict[str, type[containers.Container]] = {
    ".sigmf-meta": containers.SigmfPair,
    ".sigmf-data": containers.SigmfPair,
    ".sigmf": containers.SigmfArchive,
    ".wav": containers.Wav,
    ".rf64": containers.Rf64,
    ".npy": containers.Npy,
    ".mat": containers.Mat,
}
_HEADER_SECONDS = 0.2  # between updates of the header, for a process that is killed outright


class Destination:
    """Where and how a recording is to be written.

    Args:
        name: one that gives no form is the base name of a SigMF pair, or with `raw` a raw file.
        format: of the samples; by default that of a raw file's ending, or else cf32.

    Attributes:
        files: those that it writes, the one with the samples first; none for stdout.
    """

    def __init__(self, name: str, format: str | None = None, raw: bool = False) -> None:
        path, ending = Path(name), Path(name).suffix.lower()
        by_ending = None if ending in _FORMS else formats.find(ending[1:])
        self.format = formats.named(format) if format else by_ending or formats.named("cf32")
        if by_ending not in (None, self.format):
            raise ValueError(
                f"{name} would be read back as {ending[1:]}, and not as {format}: end it in "
                f".{format}"
            )
        self.form, self.files = containers.Container, [path]
        if stdio.is_stdout(name):
            self.files = []
        elif not by_ending and (not path.exists() or path.is_file() or path.is_dir()):  # no pipe
            self.form = _FORMS.get(ending, self.form if raw else containers.SigmfPair)
        self.form.check(name, self.format)
        if self.form is containers.SigmfPair:
            base = path.with_suffix("") if ending in _FORMS else path
            self.files = [Path(f"{base}.sigmf-data"), Path(f"{base}.sigmf-meta")]
            if base == path and ending[1:].isalpha():
                checks.caution(
                    f"{path.suffix} names no form of recording, so this writes {self}: for one "
                    "file, end the name in .cf32, .cs16, .cs8, .wav, .npy, .mat or .sigmf"
                )
        elif ending in (*compression.ENDINGS, ".zip", ".zst"):
            checks.caution(f"{name} is not compressed: write to -, and pipe that to a compressor")

    def check_channels(self, count: int) -> None:
        """Raise ValueError if this form cannot hold so many antennas.

        SigMF holds several. So does WAV if they are complex: two real ones would pass for I and Q.
        """
        is_sigmf = self.form in (containers.SigmfPair, containers.SigmfArchive)
        is_complex_wav = issubclass(self.form, containers.Wav) and not self.format.real
        if count > 1 and not (is_sigmf or is_complex_wav):
            raise ValueError(
                f"{self} cannot hold {count} antennas: end the name in .sigmf-meta or .sigmf, or "
                "for complex samples in .wav"
            )

    def check_complex(self) -> None:
        """Refuse a real format, where the signal may lie on both sides of the centre."""
        if self.format.real:
            raise ValueError(
                f"{self.format.name} is real, so {self} would lose Q: use c{self.format.name[1:]}"
            )

    def __str__(self) -> str:
        return " and ".join(map(str, self.files)) or "stdout"


@contextmanager
def staged(destination: Destination, force: bool) -> Iterator[Destination]:
    """Yield the same destination in a hidden folder, from which it moves once it is whole. After
    a failure nothing is left of it, and no file has been replaced."""
    for path in destination.files:
        files.check_writable(path, force)
    if not destination.files or any(p.exists() and not p.is_file() for p in destination.files):
        yield destination
        return
    targets = [path.resolve() for path in destination.files]
    with files.named_errors(destination.files[0]):
        hidden = tempfile.TemporaryDirectory(".partial", ".otfs", targets[0].parent)
    with hidden as folder:
        draft = copy.copy(destination)
        draft.files = [Path(folder, path.name) for path in destination.files]
        try:
            yield draft
            for path, target in zip(draft.files, targets):
                path.replace(target)
        except OSError as error:
            real_names = dict(zip(map(str, draft.files), map(str, destination.files)))
            error.filename = real_names.get(str(error.filename), error.filename)
            raise


class Recorder:
    """Writes samples as they come. After close(), the recording is valid and holds all that reached
    the disk, even if that is full.

    Args:
        rate: in samples a second.
        centres: the centre frequencies, each as (first sample, hertz).
        preset, note: go into SigMF's description.
        channels: the number of antennas.
    """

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
        description = sigmf.description(preset, note)
        self._contents = containers.Contents(
            destination.format, rate, centres, description, channels
        )
        self._container = destination.form(self._contents, destination.files)
        self._path = destination.files[0] if destination.files else Path("-")
        self._name = self._path.name if destination.files else "stdout"
        self._clipped, self._header_time = 0, time.monotonic()
        header = self._container.header(final=False)
        self._header_bytes = len(header)
        self._container.begin()
        self._file = files.open_in_place(self._path)
        self._written = 0  # bytes, with the header
        try:
            self._append(header)
        except OSError:
            self._file.close()
            self._path.unlink()  # half a header is no recording
            raise

    @property
    def samples(self) -> int:
        """The number of samples that have been written to each channel."""
        return self._contents.samples

    def _append(self, data: bytes) -> None:
        """Write all of the bytes, and count those that were written even if the disk fills."""
        unwritten = memoryview(data)
        while unwritten:
            count = self._file.write(unwritten) or 0
            unwritten, self._written = unwritten[count:], self._written + count

    def _update_header(self, *, final: bool) -> None:
        """Write the header again in place, for the samples so far."""
        if self._header_bytes:
            header = self._container.header(final=final)
            with files.named_errors(self._path):
                try:
                    self._file.seek(0)
                    self._file.write(header)
                finally:
                    self._file.seek(self._written)
        self._header_time = time.monotonic()

    def write(self, samples: Samples, *others: Samples) -> None:
        """Append samples to the first channel, and as many to each other one. Full scale is 1."""
        contents, room = self._contents, self._container.max_samples - self.samples
        columns = np.stack([samples, *others], axis=1) if others else samples
        data, clipped = contents.format.encode(columns[:room])
        self._clipped += clipped
        try:
            self._append(data)
        finally:
            contents.samples = (self._written - self._header_bytes) // contents.stride
        if len(samples) > room:
            raise ValueError(
                f"{self._name} has reached the limit of {self.samples} samples: use a .cf32 or a "
                ".sigmf-meta"
            )
        if time.monotonic() > self._header_time + _HEADER_SECONDS:
            self._update_header(final=False)

    def annotate(self, start: int, count: int, label: str, comment: str) -> None:
        """Mark `count` samples from sample `start` on. Only SigMF keeps annotations."""
        where = {"core:sample_start": start, "core:sample_count": count}
        self._contents.annotations.append(where | {"core:label": label, "core:comment": comment})

    def _write_ending(self) -> None:
        """Cut off any part of a sample, and write the trailer and the final header."""
        self._written = self._header_bytes + self._contents.data_bytes
        self._file.seek(self._written)
        self._update_header(final=True)
        self._append(self._container.trailer())
        self._file.truncate()

    def _seal(self) -> None:
        """Make a regular file valid as it stands. A pipe or a device needs nothing."""
        if stdio.is_stdout(self._path) or not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode):
            return
        try:
            self._write_ending()
        except OSError:  # the disk is full: the last samples give their place to the trailer
            while self.samples and self._sealed_size() > os.fstat(self._file.fileno()).st_size:
                self._contents.samples -= 1
            self._write_ending()
            raise

    def _sealed_size(self) -> int:
        """Return the bytes that the file will have with its trailer."""
        return self._header_bytes + self._contents.data_bytes + len(self._container.trailer())

    def close(self) -> None:
        """Complete the recording and close its file. This warns if any values were clipped."""
        with self._file:
            try:
                self._seal()
            except KeyboardInterrupt:
                self._seal()
                raise
        if self._clipped:
            checks.caution(
                f"{self._clipped} values were past full scale, and are clipped in {self._name}: "
                "lower the level, or write cf32"
            )
        try:
            self._container.finish()
        except OSError:
            stdio.say(f"{self._name} can be read, but {self._container.shortfall}")
            raise
