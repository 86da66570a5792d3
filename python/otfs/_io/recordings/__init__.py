# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading recordings as a stream, in whichever form they come."""

import io
import math
import os
import re
import sys
from contextlib import ExitStack
from pathlib import Path

from ..._dsp import checks
from .. import formats
from . import arrays, file_meta, sigmf, wav
from .recording import Recording, read

__all__ = ["Recording", "open_recording"]

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc", re.IGNORECASE)  # centre, then rate
_CENTRE = re.compile(r"_(\d+)(k?)Hz[_.]")  # as SDR#, SDR++, HDSDR and SDRuno name a WAV file


def open_recording(
    name: str, stack: ExitStack, format: str | None, rate: float | None, assume_floats: bool = False
) -> Recording:
    """`format` and `rate` override what the recording says of itself. A raw file that has no
    format is refused, unless `assume_floats`."""
    path, variable = Path(name), None
    if not path.exists() and (named := re.fullmatch(r"(.*\.mat):(\w+)", name, re.IGNORECASE)):
        path, variable = Path(named[1]), named[2]
    if name == "-":
        stdin = sys.stdin.buffer
        recording = Recording(stdin, read(stdin, math.inf), formats.named("cf32"), raw=True)
    elif (meta := sigmf.metadata_path(path)) is not None:
        recording = sigmf.open_pair(meta, stack)
    elif (archive := sigmf.archive_path(path)) is not None:
        recording = sigmf.open_archive(archive, stack)
    else:
        path = file_meta.data_path(path)
        file = stack.enter_context(path.open("rb"))
        recording = _open_file(file, path, variable, stack) or _open_raw(
            file, path, format, rate, assume_floats
        )
        recording.size = os.fstat(file.fileno()).st_size or None
    if format is not None:
        own, recording.format = recording.format, formats.named(format)
        recording.promised = recording.promised * own.size // recording.format.size
    if rate is not None:
        recording.rate = checks.positive("--rate", rate)
    return recording


def _open_file(
    file: io.BufferedReader, path: Path, variable: str | None, stack: ExitStack
) -> Recording | None:
    """By its first bytes, whatever its name."""
    start = file.peek(file_meta.HEADER_BYTES)
    if start.startswith((b"RIFF", b"RF64")):
        recording = wav.open_wav(file, path)
        if centre := _CENTRE.search(path.name):
            recording.centres = [(0, int(centre[1]) * (1e3 if centre[2] else 1.0))]
        return recording
    if start.startswith(b"\x93NUMPY"):
        return arrays.open_npy(file, path)
    if start.startswith(b"MATLAB ") or path.suffix.lower() == ".mat":
        return arrays.open_mat(file, path, variable)
    return file_meta.open_file_meta(file, path, stack)


def _open_raw(
    file: io.BufferedReader, path: Path, format: str | None, rate: float | None, assume_floats: bool
) -> Recording:
    gqrx = _GQRX.search(path.name)
    known = formats.named(format) if format else formats.find("cf32" if gqrx else path.suffix[1:])
    if known is None:
        start = file.peek(1) if assume_floats else file.read(1 << 20)
        likely = formats.guess(start)
        doubt = (
            f"{path} does not say how its samples are stored. They look like {likely}: give "
            f"--format {likely}"
        )
        if not assume_floats:
            raise ValueError(doubt if rate else f"{doubt}, and --rate with the sample rate")
        if likely != "cf32":
            checks.caution(f"{doubt}, or they are read as cf32")
        known = formats.named("cf32")
    recording = Recording(file, read(file, math.inf), known, raw=True)
    if gqrx:
        recording.centres = [(0, float(gqrx[1]))]
        recording.rate = checks.positive("the rate in the file's name", int(gqrx[2]))
    return recording
