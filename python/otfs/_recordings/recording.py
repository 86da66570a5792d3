# SPDX-License-Identifier: GPL-3.0-or-later
"""An open recording, whatever its form: its metadata, and its samples as a stream."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from .._channel.antennas import antenna_count
from .._modem.preset import Preset
from .._native import MAX_ANTENNAS
from .._support import checks
from .._support.checks import Samples
from .formats import Format
from .stream import CHUNK_BYTES, Damaged


@dataclass
class Recording:
    """A recording that is read once, from its start, through pieces() or chunks()."""

    name: str  # for messages
    data: Iterator[bytes]  # the samples, cut anywhere, as Stream.pieces() gives them
    format: Format
    rate: float | None = None  # samples a second, if it is known
    promised: int = 0  # samples, by its metadata
    files: list[IO[bytes]] = field(default_factory=list)  # all that it is read from
    from_pipe: bool = False  # which cannot be read again
    raw: bool = False  # it is samples alone, with no metadata
    # Its centre frequencies as (first sample, hertz), in order of time.
    # If `may_retune`, reading can add to them.
    centres: list[tuple[int, float]] = field(default_factory=list)
    may_retune: bool = False
    preset: Preset | None = None  # that of the command which wrote it
    channels: int = 1  # whose samples alternate
    of_senders: bool = False  # its metadata says that the channels are transmit antennas
    samples_read: int = 0  # of each channel
    broke_off: bool = False  # `data` has ended early, or at damage
    stray_bytes: int = 0  # after the last whole sample
    truncated: bool = False  # either of these, or it has fewer samples than promised

    @property
    def frequency(self) -> float | None:
        """The first centre frequency in hertz, or None if the recording states none."""
        return next((hertz for _, hertz in self.centres), None)

    @property
    def stride(self) -> int:
        """The bytes from one sample of a channel to its next."""
        return self.format.size * self.channels

    def reinterpret(self, format: Format) -> None:
        """Take the same bytes as another format. I and Q, taken as real, are two channels."""
        promised_bytes = self.promised * self.stride
        if format.real and not self.format.real and not self.raw:
            self.channels *= 2
        self.format = format
        self.promised = promised_bytes // self.stride

    def pieces(self) -> Iterator[bytes]:
        """Yield whole samples of all channels: about a megabyte at a time from a file, and from a
        pipe whatever has come. Sets `truncated` if the recording breaks off."""
        buffered: list[bytes] = []
        length = 0  # of all that is buffered, in bytes
        least = 0 if self.from_pipe else CHUNK_BYTES // 2  # bytes that are worth yielding

        def whole_samples() -> bytes:
            nonlocal length
            data = b"".join(buffered)
            count, length = divmod(len(data), self.stride)
            buffered[:] = [data[-length:]] if length else []
            self.samples_read += count
            return data[: count * self.stride]

        try:
            for data in self.data:
                buffered.append(data)
                length += len(data)
                if length >= least or not data:
                    yield whole_samples()
        except EOFError:
            self.broke_off = True
        except Damaged as error:
            self.broke_off = True
            checks.caution(f"{self.name} cannot be read to its end, as {error}")
        yield whole_samples()
        self.stray_bytes = length
        self.truncated = self.broke_off or bool(length) or self.samples_read < self.promised

    def antennas(self, wanted: int | None) -> int:
        """Return how many of its channels to use; by default all."""
        if wanted is None and self.channels > MAX_ANTENNAS:
            raise ValueError(
                f"the recording has {self.channels} channels, and the receiver takes "
                f"{MAX_ANTENNAS}: give --antennas {MAX_ANTENNAS} to use the first ones"
            )
        if wanted is not None and antenna_count(wanted) > self.channels:
            raise ValueError(
                f"--antennas {wanted} is more than the recording's {self.channels} channels: only "
                "SigMF and WAV hold several"
            )
        if wanted is not None and wanted < self.channels:
            checks.caution(f"{self.name} has {self.channels} channels: reading the first {wanted}")
        return wanted or self.channels

    def decode(self, data: bytes, antennas: int = 1, format: Format | None = None) -> Samples:
        """Return the samples in one of pieces(), read as `format` if that is given.

        The shape is (samples,) for one antenna and (samples, antennas) for more. They are the first
        channels.
        """
        columns = (format or self.format).decode(data).reshape(-1, self.channels)
        return columns[:, :antennas] if antennas > 1 else np.ascontiguousarray(columns[:, 0])

    def chunks(self, antennas: int = 1) -> Iterator[Samples]:
        """Return an iterator over all of the samples, in arrays shaped as decode() gives them."""
        return (self.decode(data, antennas) for data in self.pieces())
