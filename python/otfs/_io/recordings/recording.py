# SPDX-License-Identifier: GPL-3.0-or-later
"""An open recording, whatever its form."""

import lzma
import os
import select
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

from ..._dsp.checks import Samples
from ..._modem.preset import Preset
from ..formats import Format

DAMAGE = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)
CHUNK_BYTES = 1 << 20


def read(file: IO[bytes], limit: float) -> Iterator[bytes]:
    """Up to this many bytes. Stdin gives what it has, or after a while nothing, so that it delays
    neither packets nor Ctrl-C."""
    while limit > 0:
        most = int(min(limit, CHUNK_BYTES))
        if file is not sys.stdin.buffer:
            data = file.read(most)
        elif select.select([file], [], [], 0.2)[0]:
            data = os.read(file.fileno(), most)
        else:
            yield b""
            continue
        if not data:
            return
        limit -= len(data)
        yield data


@dataclass
class Recording:
    file: IO[bytes]
    data: Iterator[bytes]  # the samples, cut anywhere. It raises one of DAMAGE if it breaks off.
    format: Format
    rate: float | None = None
    promised: int = 0  # samples, by its metadata
    size: int | None = None  # bytes; None for a pipe
    raw: bool = False
    # (first sample, hertz), rising. If `may_retune`, reading can add to them.
    centres: list[tuple[int, float]] = field(default_factory=list)
    may_retune: bool = False
    preset: Preset | None = None  # that of the command which wrote it
    samples_read: int = 0
    truncated: bool = False

    @property
    def frequency(self) -> float | None:
        return self.centres[0][1] if self.centres else None

    def pieces(self) -> Iterator[bytes]:
        """Of whole samples."""
        rest = b""
        try:
            for data in self.data:
                data = rest + data
                count = len(data) // self.format.size
                rest = data[count * self.format.size :]
                self.samples_read += count
                yield data[: count * self.format.size]
        except DAMAGE:
            self.truncated = True
        self.truncated |= bool(rest) or self.samples_read < self.promised

    def chunks(self) -> Iterator[Samples]:
        return map(self.format.decode, self.pieces())
