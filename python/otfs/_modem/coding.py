# SPDX-License-Identifier: GPL-3.0-or-later
"""Between a frame's header and bytes, and its grid of symbols."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._fec.codewords import Codewords, Decoded
from .._fec.convolutional import Section
from .._support.checks import Samples
from .._sync.transmit import shape_burst
from .._waveform.frame import Frame
from .._waveform.modulation import modulate_frames
from . import header
from .header import Coding, Header, HeaderError
from .preset import Preset, burst_of, header_symbols

# The one coding that works at an SNR where the header does not.
MOST_ROBUST = Coding("qpsk", "1/3", "ldpc")
CODINGS_KEPT = 6  # of 32, each with megabytes of tables on `wide`


def to_frame_order(frame: Frame, grid: Samples) -> Samples:
    """The modem fills its grid one delay row after another; a Frame has the delay fastest."""
    return grid.reshape(-1, frame.N).T.ravel()


def to_air_order(frame: Frame, symbols: Samples) -> Samples:
    return symbols.reshape(frame.N, -1).T.ravel()


def air_places(frame: Frame) -> NDArray[np.intp]:
    """Where each symbol of the grid, in the order of the air, lies in a Frame's."""
    return np.arange(frame.num_symbols).reshape(frame.N, -1).T.ravel()


def burst_of_grid(preset: Preset, grid: Samples) -> Samples:
    """Return the preset.frame_samples that are sent for a frame's symbols in the air's order."""
    modulated = modulate_frames(preset.frame, to_frame_order(preset.frame, grid))[0]
    return shape_burst(burst_of(preset), modulated)


def payload_of(decoded: Decoded) -> bytes:
    """A word that has failed is packets.failed_word()."""
    return _native.join_messages(decoded.bits, decoded.passed)


class LdpcSection:
    """Bytes in a fixed number of symbols, as words that fail alone."""

    def __init__(self, symbols: int, modulation: str, code_rate: str) -> None:
        self.codewords = Codewords(np.arange(symbols), symbols, modulation, code_rate)
        self.word_size = self.codewords.code.k // 8
        self.size = self.codewords.count * self.word_size

    def encode(self, data: bytes) -> Samples:
        return self.codewords.encode(
            np.unpackbits(np.frombuffer(data.ljust(self.size, b"\0"), np.uint8))
        )

    def decode(self, symbols: Samples, variance: float) -> bytes:
        return payload_of(self.codewords.decode(symbols, variance))


def _section(symbols: int, coding: Coding) -> Section | LdpcSection:
    kind = LdpcSection if coding.fec == "ldpc" else Section
    return kind(symbols, coding.modulation, coding.code_rate)


class Codec:
    def __init__(self, preset: Preset) -> None:
        self.header_symbols = header_symbols(preset)
        self._payload_symbols = preset.frame.num_symbols - self.header_symbols
        # In bytes. MOST_ROBUST carries one in 12 symbols, and its words' heads take under half.
        self.least_room = max(1, self._payload_symbols // 24)
        self._header = Section(self.header_symbols, "qpsk", "1/2", header.SIZE)
        self._sections = lru_cache(CODINGS_KEPT)(_section)

    def payload(self, coding: Coding) -> Section | LdpcSection:
        return self._sections(self._payload_symbols, coding)

    def encode_header(self, head: Header) -> Samples:
        return self._header.encode(head.pack())

    def encode(self, head: Header, data: bytes) -> Samples:
        return np.concatenate([self.encode_header(head), self.payload(head.coding).encode(data)])

    def decode_header(self, symbols: Samples) -> Header:
        """Raises HeaderError."""
        own = symbols[: self.header_symbols]
        power = float(own.dot(own.conj()).real) / len(own)
        head = Header.unpack(self._header.decode(own, scale=(power + 1e-30) ** -0.5))
        if head.length > self.payload(head.coding).size:
            raise HeaderError("bad_lengths")
        return head
