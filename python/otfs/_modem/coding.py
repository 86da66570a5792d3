# SPDX-License-Identifier: GPL-3.0-or-later
"""Between a frame's header and payload bytes, and its grid of symbols.

A grid has two sections: the header's symbols, and then the payload's. The modem fills it one delay
row after another, so that the Doppler index is fastest. That is the order of the air. A Frame has
the delay index fastest.

With two streams, the order of the air has each delay row of the first and then the same row of the
second. So the header and every codeword are spread over both.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._fec.codewords import Codewords, Decoded
from .._fec.convolutional import Section
from .._support.checks import Samples
from .._sync.transmit import shape_burst
from .._waveform.constellation import Variance
from .._waveform.frame import Frame, total_symbols
from .._waveform.modulation import modulate_frames
from . import header
from .header import Coding, Header, HeaderError
from .preset import Preset, burst_of, header_symbols
from .stream_variances import for_each_symbol

# The one coding that works at an SNR where the header does not.
MOST_ROBUST = Coding("qpsk", "1/3", "ldpc")
CODINGS_KEPT = 6  # of the 32 that there are, since each has megabytes of tables on `wide`


def to_frame_order(frame: Frame, grid: Samples) -> Samples:
    """Return a grid's symbols in a Frame's order, from the order of the air."""
    return grid.reshape(-1, frame.streams * frame.N).T.ravel()


def to_air_order(frame: Frame, symbols: NDArray[Any]) -> NDArray[Any]:
    """Return a Frame's symbols in the order of the air."""
    return symbols.reshape(frame.streams * frame.N, -1).T.ravel()


def air_places(frame: Frame) -> NDArray[np.intp]:
    """Return, for each symbol in the order of the air, its index in a Frame's order."""
    return to_air_order(frame, np.arange(total_symbols(frame)))


def of_stream(frame: Frame, grid: Samples, stream: int) -> Samples:
    """Return one stream's symbols, from whole delay rows in the order of the air."""
    return grid.reshape(-1, frame.streams, frame.N)[:, stream].ravel()


def burst_of_grid(preset: Preset, grid: Samples, marker: Samples | None = None) -> Samples:
    """Return the preset.frame_samples that are sent for a frame's symbols in the air's order,
    after those of a length marker's symbols if there are any. Two streams have a row each."""
    modulated = modulate_frames(preset.frame, to_frame_order(preset.frame, grid))
    return shape_burst(burst_of(preset), modulated, marker)


def payload_of(decoded: Decoded) -> bytes:
    """Return the codewords' messages as bytes, with packets.failed_word() for each failed one."""
    return _native.join_messages(decoded.bits, decoded.passed)


class LdpcSection:
    """Carries bytes in a fixed number of symbols, as LDPC codewords that each fail alone.

    Attributes:
        word_size: bytes in one codeword's message.
        size: bytes in them all.
    """

    def __init__(self, symbols: int, modulation: str, code_rate: str) -> None:
        self.codewords = Codewords(np.arange(symbols), symbols, modulation, code_rate)
        self.word_size = self.codewords.code.k // 8
        self.size = self.codewords.count * self.word_size

    def encode(self, data: bytes) -> Samples:
        """Return the section's symbols for up to `size` bytes, which are padded with zeros."""
        return self.codewords.encode(
            np.unpackbits(np.frombuffer(data.ljust(self.size, b"\0"), np.uint8))
        )

    def decode(self, symbols: Samples, variance: Variance) -> bytes:
        """Return the `size` bytes in these unbiased symbols, as payload_of() gives them."""
        return payload_of(self.codewords.decode(symbols, variance))


def _section(symbols: int, coding: Coding) -> Section | LdpcSection:
    kind = LdpcSection if coding.fec == "ldpc" else Section
    return kind(symbols, coding.modulation, coding.code_rate)


class Codec:
    """Encodes and decodes the two sections of a preset's grid.

    Attributes:
        frame: the preset's.
        header_symbols: how many of the grid's first symbols carry the header.
        least_room: the fewest bytes of packet records that a full frame holds, in any coding.
    """

    def __init__(self, preset: Preset) -> None:
        self.frame, self.header_symbols = preset.frame, header_symbols(preset)
        self._payload_symbols = total_symbols(preset.frame) - self.header_symbols
        # MOST_ROBUST carries a byte in 12 symbols, and its codewords' heads take under half.
        self.least_room = max(1, self._payload_symbols // 24)
        self._header = Section(self.header_symbols, "qpsk", "1/2", header.SIZE)
        self._sections = lru_cache(CODINGS_KEPT)(_section)

    def payload(self, coding: Coding) -> Section | LdpcSection:
        """Return the section that carries a payload in this coding."""
        return self._sections(self._payload_symbols, coding)

    def encode_header(self, head: Header) -> Samples:
        """Return the header's QPSK symbols."""
        return self._header.encode(head.pack())

    def encode(self, head: Header, data: bytes) -> Samples:
        """Return a frame's symbols in the order of the air, for its header and its payload."""
        return np.concatenate([self.encode_header(head), self.payload(head.coding).encode(data)])

    def decode_header(self, symbols: Samples, variance: Variance) -> Header:
        """Return the header in a grid's first symbols, at any level, or raise HeaderError.

        `variance` is that of each stream's error, by which two streams are weighed.
        """
        qpsk = symbols[: self.header_symbols]
        if self.frame.streams > 1:
            floored = np.maximum(variance, 1e-12)
            qpsk = qpsk * for_each_symbol(self.frame, floored.min() / floored, len(qpsk))
        power = float(qpsk.dot(qpsk.conj()).real) / len(qpsk)
        head = Header.unpack(self._header.decode(qpsk, scale=(power + 1e-30) ** -0.5))
        if head.coding.streams != self.frame.streams:  # the header contradicts the pilots
            raise HeaderError("unknown_formats")
        if head.length > self.payload(head.coding).size:
            raise HeaderError("bad_lengths")
        return head
