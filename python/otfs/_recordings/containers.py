# SPDX-License-Identifier: GPL-3.0-or-later
"""The headers, trailers and metadata that each form of recording puts around its samples.

Each form is written in place, under its own name: a header of fixed length, the samples, and
perhaps a trailer. Bringing the header up to date takes no new space, so a recording stays readable
on a full disk. What does take space, such as SigMF's annotations, is added last, to a copy that
replaces the file only once it is whole.
"""

import io
import shutil
import tarfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._support import checks, files
from . import arrays, formats, wav
from .sigmf_library import load_sigmf


@dataclass
class Contents:
    """The metadata of a recording, which the recorder keeps up to date as it writes."""

    format: formats.Format
    rate: float  # samples a second
    centres: list[tuple[int, float]]  # (first sample, hertz); reading a source may add to them
    description: str
    channels: int
    samples: int = 0  # of each channel, so far
    annotations: list[dict[str, Any]] = field(default_factory=list)

    @property
    def stride(self) -> int:
        """The bytes from one sample of a channel to its next."""
        return self.format.size * self.channels

    @property
    def data_bytes(self) -> int:
        """The bytes of all samples so far."""
        return self.samples * self.stride


class Container:
    """A raw file, which is its samples alone, and the base class of the other forms.

    `paths` are the recording's files, that of the samples first.
    """

    max_samples = 2**63  # of each channel
    shortfall = ""  # what the recording lacks if finish() fails

    def __init__(self, contents: Contents, paths: list[Path]) -> None:
        self._contents, self._paths = contents, paths

    @classmethod
    def check(cls, name: str, format: formats.Format) -> None:
        """Raise ValueError if this form cannot hold the format."""

    def begin(self) -> None:
        """Write any other file that is needed to read the samples."""

    def header(self, *, final: bool) -> bytes:
        """Return the bytes before the samples so far. More may follow unless it is `final`."""
        return b""

    def trailer(self) -> bytes:
        """Return the bytes after the last sample."""
        return b""

    def finish(self) -> None:
        """Add what could not be written in place. A failure leaves the recording as it was."""


class Wav(Container):
    """A WAV file, with two channels for each antenna's I and Q, or with one of real samples."""

    rf64 = False

    @classmethod
    def check(cls, name: str, format: formats.Format) -> None:
        if not wav.supports(format):
            raise ValueError(f"{name}: WAV has no {format.name}; use ci16, cu8, cf32 or ri16")

    def header(self, *, final: bool) -> bytes:
        contents = self._contents
        if not 1 <= round(contents.rate) < 2**32:
            raise ValueError(f"WAV cannot state a sample rate of {contents.rate:g} Hz: use SigMF")
        length = contents.data_bytes if final else None
        return wav.header(
            contents.rate, length, contents.format, rf64=self.rf64, antennas=contents.channels
        )

    def trailer(self) -> bytes:
        return bytes(self._contents.data_bytes % 2)  # every chunk is padded to an even length

    def finish(self) -> None:
        if not self.rf64 and self._contents.data_bytes > wav.MAX_STATED_BYTES:
            checks.caution(
                f"{self._paths[0].name} is too long for WAV to state its length. otfs and SDR++ "
                "read all of it, but other programs may stop at 4 GiB: for those, write a .rf64"
            )


class Rf64(Wav):
    """An RF64 file, which is WAV with 64-bit lengths."""

    rf64 = True


class _Array(Container):
    """A form that is written as complex floats only."""

    @classmethod
    def check(cls, name: str, format: formats.Format) -> None:
        if format.name != "cf32_le":
            raise ValueError(
                f"{name} is written as complex floats: for {format.name}, use SigMF or a raw file"
            )


class Npy(_Array):
    """A NumPy file that holds one complex vector."""

    def header(self, *, final: bool) -> bytes:
        return arrays.npy_header(self._contents.samples)


class Mat(_Array):
    """A MATLAB file with the variables `samples`, `fs` and, if the centre is known, `fc`.

    MATLAB keeps a complex vector as all of I and then all of Q, which cannot be streamed. So the
    samples are two real rows until the end.
    """

    max_samples = arrays.MAX_MAT_SAMPLES
    shortfall = "holds I and Q as two real rows"

    def __init__(self, contents: Contents, paths: list[Path]) -> None:
        import scipy.io

        super().__init__(contents, paths)
        self._scalars = {"fs": contents.rate}
        if contents.centres:
            _, self._scalars["fc"] = contents.centres[0]
        scipy.io.savemat(scalars := io.BytesIO(), self._scalars)
        self._scalar_bytes = scalars.getvalue()

    def header(self, *, final: bool) -> bytes:
        return self._scalar_bytes + arrays.mat_matrix_header(self._contents.samples)

    def finish(self) -> None:
        import scipy.io

        samples = np.fromfile(self._paths[0], np.complex64, offset=len(self.header(final=True)))
        with files.create(self._paths[0], force=True) as file:
            scipy.io.savemat(file, {"samples": samples} | self._scalars, oned_as="column")


class _Sigmf(Container):
    """A form whose metadata is SigMF's, which the sigmf library validates and formats."""

    shortfall = "lacks its annotations"

    def __init__(self, contents: Contents, paths: list[Path]) -> None:
        super().__init__(contents, paths)
        self._document().validate()

    @classmethod
    def check(cls, name: str, format: formats.Format) -> None:
        if format.width == 3:
            raise ValueError(f"{name}: SigMF has no 24-bit samples; use 16 or 32 bits")

    def _document(self) -> Any:
        """Return a sigmf.SigMFFile with the metadata of the samples so far."""
        contents = self._contents
        info = {"core:datatype": contents.format.name, "core:sample_rate": contents.rate}
        info |= {"core:recorder": "gr-otfs", "core:description": contents.description}
        if contents.channels > 1:
            info["core:num_channels"] = contents.channels
        captures: dict[int, dict[str, float]] = {0: {}} | {
            start: {"core:frequency": centre}
            for start, centre in contents.centres
            if start <= contents.samples
        }
        listed = [capture | {"core:sample_start": start} for start, capture in captures.items()]
        annotations = [  # the last frame may have been cut off
            entry | {"core:sample_count": min(entry["core:sample_count"], remaining)}
            for entry in contents.annotations
            if (remaining := contents.samples - entry["core:sample_start"]) >= 0
        ]
        metadata = {"global": info, "captures": listed, "annotations": annotations}
        return load_sigmf().SigMFFile(metadata=metadata)

    def _metadata(self) -> bytes:
        return self._document().dumps().encode()


class SigmfPair(_Sigmf):
    """A .sigmf-data file of bare samples, beside a .sigmf-meta file."""

    def begin(self) -> None:
        self.finish()

    def finish(self) -> None:
        with files.create(self._paths[1], force=True) as file:
            file.write(self._metadata())


class SigmfArchive(_Sigmf):
    """A tar file with the metadata first, so that any part of it that survives can be read."""

    _ROOM = 4096  # spaces after the first metadata: annotations that fit there need no copy

    def __init__(self, contents: Contents, paths: list[Path]) -> None:
        super().__init__(contents, paths)
        self._time, first = int(time.time()), self._metadata()
        self._text = first.ljust(len(first) + self._ROOM)

    def _member_header(self, ending: str, size: int) -> bytes:
        """Return the tar header of the member that has this ending and `size` bytes."""
        stem = self._paths[0].stem
        member = tarfile.TarInfo(f"{stem}/{stem}{ending}")
        member.size, member.mtime = size, self._time
        member.pax_headers = {"size": f"{size:020d}"}  # as long past tar's 8 GiB as before it
        return member.tobuf(tarfile.PAX_FORMAT)

    def _header_with(self, text: bytes) -> bytes:
        """Return all that comes before the samples, with `text` as the metadata."""
        metadata = self._member_header(".sigmf-meta", len(text)) + text
        padding = bytes(-len(text) % tarfile.BLOCKSIZE)
        return metadata + padding + self._member_header(".sigmf-data", self._contents.data_bytes)

    def header(self, *, final: bool) -> bytes:
        return self._header_with(self._text)

    def trailer(self) -> bytes:
        return bytes(-self._contents.data_bytes % tarfile.BLOCKSIZE + 2 * tarfile.BLOCKSIZE)

    def finish(self) -> None:
        text, path = self._metadata(), self._paths[0]
        if len(text) <= len(self._text):
            with files.named_errors(path), path.open("r+b") as file:
                file.write(self._header_with(text.ljust(len(self._text))))
            return
        with path.open("rb") as recorded, files.create(path, force=True) as copy:
            recorded.seek(len(self.header(final=True)))
            copy.write(self._header_with(text))
            shutil.copyfileobj(recorded, copy, 1 << 20)
