# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading recordings as a stream, in whichever form they come.

A SigMF pair or collection is known by its name. Every other form is known by its first bytes, so it
may come from a pipe, a compressed file or an archive alike. What is none of them is raw samples.
"""

import re
import sys
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO

from .._support import checks
from . import archives, arrays, collection, compression, file_meta, formats, sigmf, wav
from .recording import Recording
from .stream import CHUNK_BYTES, Damaged, Stream

__all__ = ["Recording", "open_recording"]

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc", re.IGNORECASE)  # centre, then rate
_START_BYTES = 512  # enough to identify each form; it is one tar header
_MAX_NESTING = 3  # archives within archives
_NAMES_SHOWN = 20  # of an archive's members, in a message
# Forms that are known and not read: a pattern for the first bytes, and its name with a remedy.
_UNREADABLE = {
    rb"\x28\xb5\x2f\xfd": "compressed with zstd: pipe it through zstd -dc",
    rb"\x04\x22\x4d\x18": "compressed with lz4: pipe it through lz4 -dc",
    rb"LZIP\x01": "compressed with lzip: pipe it through lzip -dc",
    rb"7z\xbc\xaf\x27\x1c": "a 7z archive: unpack it",
    rb"Rar!\x1a\x07": "a RAR archive: unpack it",
    rb"fLaC": "FLAC audio: convert it to WAV",
    rb"OggS\0": "Ogg audio: convert it to WAV",
    rb"ID3[\2-\4]\0": "MP3 audio: convert it to WAV",
    rb"RIFX....WAVE": "a big-endian WAV file: convert it to a plain one",
    rb"riff\x2e\x91\xcf\x11": "a Wave64 file: convert it to WAV or RF64",
    rb"\x89HDF\r\n": "an HDF5 file: save its samples as .npy",
    rb'\s*\{\s*"(global|captures|annotations|collection)"': "SigMF metadata, which holds no "
    "samples: give its file's name, ending in .sigmf-meta or .sigmf-collection",
}


def open_recording(
    name: str, stack: ExitStack, format: str | None, rate: float | None, assume_floats: bool = False
) -> Recording:
    """Open the recording of this name, or stdin for "-", and return it with no sample read yet.

    Args:
        name: NAME:PART names a variable of a MATLAB file, or a member of an archive.
        stack: closes the files.
        format, rate: override what the recording says of itself; the rate is in samples a second.
        assume_floats: read a raw file that has no format as cf32, where it would be refused.
    """
    path, part = Path(name), None
    named = re.fullmatch(r"(.+):([^:]+)", name)
    if named and not path.exists() and Path(named[1]).is_file():
        path, part = Path(named[1]), named[2]
    opener = _Opener(stack, format, rate, assume_floats, part)
    if name == "-":
        opener.files.append(sys.stdin.buffer)
        opener.from_pipe = True
        recording = opener.by_content(Stream.of_pipe("stdin", sys.stdin.buffer))
    elif path.name.lower().endswith(collection.ENDING):
        recording = collection.open_collection(opener.sigmf_file, path.as_posix())
    elif (meta := sigmf.metadata_path(path)) is not None:
        recording = sigmf.open_pair(opener.sigmf_file, meta.as_posix())
    else:
        path = file_meta.data_path(sigmf.archive_path(path) or path)
        recording = opener.by_content(opener.file(path))
    if opener.part:
        raise ValueError(f"{path} is neither an archive nor a MATLAB file: leave out :{part}")
    recording.files, recording.from_pipe = opener.files, opener.from_pipe
    if format is not None:
        recording.reinterpret(formats.named(format))
    if rate is not None:
        recording.rate = checks.positive("--rate", rate)
    return recording


@dataclass
class _Opener:
    """What the user has said of a recording, and the files that have been opened for it."""

    stack: ExitStack
    format: str | None
    rate: float | None
    assume_floats: bool
    part: str | None  # until the form that it belongs to has taken it
    files: list[IO[bytes]] = field(default_factory=list)
    from_pipe: bool = False
    nesting: int = 0  # archives that have been entered

    def file(self, path: Path) -> Stream:
        """Open a file or a named pipe, and return its bytes as they are stored."""
        self.files.append(self.stack.enter_context(path.open("rb", buffering=0)))
        stream = Stream.of_file(str(path), self.files[-1])
        self.from_pipe |= stream.file is None
        return stream

    def sigmf_file(self, name: str) -> Stream:
        """Open one file of a pair or a collection, or else a compressed copy of it."""
        path = sigmf.stored_path(Path(name)) or Path(name)
        return self.file(path) if path == Path(name) else compression.decompressed(self.file(path))

    def _take_part(self) -> str | None:
        """Return the PART of NAME:PART the first time, and None after that."""
        part, self.part = self.part, None
        return part

    def by_content(self, packed: Stream) -> Recording:
        """Return the recording in a stream, which may be compressed. Its first bytes give its
        form."""
        stream = compression.decompressed(packed)
        start, path = stream.peek(_START_BYTES), Path(compression.plain_name(stream.name))
        if isinstance(stream.damage, Damaged) and not start:
            raise ValueError(f"{stream.name} is damaged: {stream.damage}")
        if compression.decompressed(stream) is not stream:
            raise ValueError(f"{stream.name} is compressed twice: unpack it once")
        if archives.is_zip(start):
            return self._in_archive(stream.name, archives.zip_members(stream, self.stack))
        if archives.is_tar(start) or path.suffix.lower() == ".sigmf":
            return self._in_archive(stream.name, archives.tar_members(stream, packed, self.stack))
        if start.startswith(wav.MAGIC):
            return wav.open_wav(stream)
        if start.startswith(arrays.NPY_MAGIC):
            return arrays.open_npy(stream, self.stack)
        if start.startswith(b"MATLAB ") or path.suffix.lower() == ".mat":
            return arrays.open_mat(stream, self.stack, self._take_part())
        for magic, kind in _UNREADABLE.items():
            if re.match(magic, start, re.DOTALL):
                raise ValueError(f"{stream.name} cannot be read, as it is {kind}")
        if file_meta.is_header(start):
            return file_meta.open_file_meta(stream, headers=stream)
        if not self.from_pipe and (detached := Path(f"{path}.hdr")).is_file():
            headers = self.file(detached)
            if file_meta.is_header(headers.peek(_START_BYTES)):
                return file_meta.open_file_meta(stream, headers)
        return self._raw(stream, path)

    def _in_archive(self, name: str, members: archives.Members) -> Recording:
        """Open the archive's one recording, or the one that the user has named."""
        self.nesting += 1
        if self.nesting > _MAX_NESTING:
            raise ValueError(f"{name} is over the limit of {_MAX_NESTING} archives: unpack it")
        part, unread = self._take_part(), dict.fromkeys(members)
        chosen = _choose_member(name, list(members), part)

        def member(wanted: str) -> Stream:
            # A collection gives base names, and each of its recordings may have its own folder.
            namesakes = (
                other
                for other in members
                if PurePosixPath(other).name == PurePosixPath(wanted).name
            )
            if (match := wanted if wanted in members else next(namesakes, None)) is None:
                raise ValueError(f"{name} lacks {wanted}: it may have been cut short")
            unread.pop(match, None)
            return members[match]()

        if chosen.endswith(collection.ENDING):
            recording = collection.open_collection(member, chosen)
        elif chosen.endswith(".sigmf-meta"):
            recording = sigmf.open_pair(member, chosen)
        else:
            recording = self.by_content(member(chosen))
        if unread and not part:
            checks.caution(f"{name} also holds {_abridged(list(unread))}, which is not read")
        return recording

    def _raw(self, stream: Stream, path: Path) -> Recording:
        """Return a recording of bare samples, with what the user and the file's name say of
        them."""
        gqrx = _GQRX.search(path.name)
        default = "cf32" if gqrx or self.files[0] is sys.stdin.buffer else ""
        if self.format:
            format = formats.named(self.format)
        else:
            format = (
                formats.find(path.suffix[1:]) or formats.find(default) or self._guess_format(stream)
            )
        recording = Recording(stream.name, stream.pieces(), format, raw=True)
        if gqrx:
            recording.centres = [(0, float(gqrx[1]))]
            recording.rate = checks.positive("the rate in the file's name", int(gqrx[2]))
        return recording

    def _guess_format(self, stream: Stream) -> formats.Format:
        """Raise a ValueError that names the likeliest format; or with `assume_floats` return
        cf32."""
        likely = formats.guess(stream.peek(4096 if self.assume_floats else CHUNK_BYTES))
        advice = (
            f"{stream.name} does not say how its samples are stored. They look like {likely}: give "
            f"--format {likely}"
        )
        if not self.assume_floats:
            raise ValueError(advice if self.rate else f"{advice}, and --rate with the sample rate")
        if likely != "cf32":
            checks.caution(f"{advice}, or they are read as cf32")
        return formats.named("cf32")


def _abridged(names: list[str]) -> str:
    """Return the first few names for a message, with the number of the others."""
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def _choose_member(archive: str, members: list[str], part: str | None) -> str:
    """Return the member that `part` names; or else the one collection, SigMF pair or file."""
    if not members:
        raise ValueError(f"{archive} holds no whole file: it may have been cut short")
    collections = [name for name in members if name.endswith(collection.ENDING)]
    pairs = [name for name in members if name.endswith(".sigmf-meta")]
    candidates = collections or pairs or members
    if part:
        wanted = part.removesuffix(".sigmf-data")
        endings = tuple(f"/{wanted}{ending}" for ending in ("", ".sigmf-meta", collection.ENDING))
        candidates = [name for name in members if f"/{name}".endswith(endings)]
    if len(candidates) != 1:
        raise ValueError(
            f"{archive} holds {_abridged(collections + pairs or members)}: name the one to "
            f"read, as in {archive}:NAME"
        )
    return candidates[0]
