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

import numpy as np

from ..._dsp.antennas import antenna_count
from ..._dsp.checks import Samples
from ..._modem.preset import Preset
from ..._native import MAX_ANTENNAS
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
    channels: int = 1  # whose samples alternate
    samples_read: int = 0  # of each channel
    truncated: bool = False

    @property
    def frequency(self) -> float | None:
        return self.centres[0][1] if self.centres else None

    def pieces(self) -> Iterator[bytes]:
        """Of whole samples, of all channels."""
        rest, size = b"", self.format.size * self.channels
        try:
            for data in self.data:
                data = rest + data
                count = len(data) // size
                rest = data[count * size :]
                self.samples_read += count
                yield data[: count * size]
        except DAMAGE:
            self.truncated = True
        self.truncated |= bool(rest) or self.samples_read < self.promised

    def antennas(self, wanted: int | None) -> int:
        """How many of its channels to use; by default all."""
        if wanted is None and self.channels > MAX_ANTENNAS:
            raise ValueError(
                f"the recording has {self.channels} channels, and the receiver takes "
                f"{MAX_ANTENNAS}: give --antennas {MAX_ANTENNAS} to use the first ones"
            )
        if wanted is not None and antenna_count(wanted) > self.channels:
            raise ValueError(
                f"--antennas {wanted} is more than the recording's {self.channels} channels: only "
                "SigMF, with core:num_channels, holds several"
            )
        return wanted or self.channels

    def decode(self, data: bytes, antennas: int = 1, format: Format | None = None) -> Samples:
        """The first channel, or a column for each of the first few."""
        columns = (format or self.format).decode(data).reshape(-1, self.channels)
        return columns[:, :antennas] if antennas > 1 else np.ascontiguousarray(columns[:, 0])

    def chunks(self, antennas: int = 1) -> Iterator[Samples]:
        return (self.decode(data, antennas) for data in self.pieces())
