# SPDX-License-Identifier: GPL-3.0-or-later
"""Between a frame's bytes and its grid of symbols: code, puncturing, interleaver, scrambler."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._dsp.checks import Samples
from .._dsp.constellation import Bits, constellation
from .._dsp.frame import Frame
from .._dsp.pilot import known_bits
from . import header
from .header import Header, HeaderError
from .preset import Preset

_KEPT = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1)}
_POLYNOMIALS, _TAIL = (109, 79), 6
# gr-fec's decoder takes bytes about 128, and its 8-bit metrics saturate early. A clean bit is this
# far from the middle.
_SOFT_SCALE, _ERASED = 44, 128


def _convolve(bits: Bits) -> Bits:
    """gr-fec's terminated K=7 code. Its own encoder goes bit by bit, and is far slower."""
    padded, count = np.pad(bits, _TAIL), len(bits) + _TAIL
    coded = np.empty((count, 2), np.uint8)
    for column, polynomial in enumerate(_POLYNOMIALS):
        taps = (padded[_TAIL - age :][:count] for age in range(_TAIL + 1) if polynomial >> age & 1)
        coded[:, column] = functools.reduce(np.bitwise_xor, taps)
    return coded.reshape(-1)


def _interleaver(count: int) -> NDArray[np.int64]:
    step = count * 382 // 1000
    while math.gcd(step, count) != 1:
        step += 1
    return np.arange(count) * step % count


def to_frame_order(frame: Frame, grid: Samples) -> Samples:
    """The modem fills its grid one delay row after another; a Frame has the delay fastest."""
    return grid.reshape(-1, frame.N).T.ravel()


def to_air_order(frame: Frame, symbols: Samples) -> Samples:
    return symbols.reshape(frame.N, -1).T.ravel()


class Section:
    """Bytes in a fixed number of symbols. Coded bits repeat to fill what they leave over."""

    def __init__(
        self, symbols: int, modulation: str, code_rate: str, size: int | None = None
    ) -> None:
        self.points = constellation(modulation)
        slots = symbols * self.points.bits
        if code_rate == "none":
            self.size, self._code = slots // 8, None
            kept = np.arange(8 * self.size)
        else:
            pattern = _KEPT[code_rate]
            self.size = size or (slots // sum(pattern) * len(pattern) // 2 - _TAIL) // 8
            self._code = _native.Viterbi(8 * self.size, _POLYNOMIALS)
            kept = np.flatnonzero(np.resize(pattern, 2 * (8 * self.size + _TAIL)))
        self._coded = 2 * (8 * self.size + _TAIL) if self._code else len(kept)
        self._source = np.resize(kept, slots)[_interleaver(slots)]  # the coded bit in each slot
        self._scrambler = known_bits("scrambler", slots)

        # With one copy of each bit, or nearly, a look-up replaces the sum over copies.
        self._repeats = slots / len(kept)
        self._slot = np.full(self._coded, slots)
        self._slot[self._source] = np.arange(slots)
        scale = _SOFT_SCALE * 2 / self.points.spacing / self._repeats
        self._weights = (scale * (1 - 2.0 * self._scrambler)).astype(np.float32)

    def encode(self, data: bytes) -> Samples:
        bits = np.unpackbits(np.frombuffer(data.ljust(self.size, b"\0"), np.uint8))
        coded = _convolve(bits) if self._code else bits
        return self.points.map(coded.take(self._source) ^ self._scrambler)

    def decode(self, symbols: Samples) -> bytes:
        """The symbols are unbiased, and share one error variance."""
        soft = self.points.margins(symbols) * self._weights
        if self._repeats > 1.1:
            soft = np.bincount(self._source, soft).astype(np.float32)
        soft += _ERASED
        levels = np.append(
            np.minimum(np.maximum(soft, 0, out=soft), 255, out=soft).astype(np.uint8),
            np.uint8(_ERASED),
        )
        levels = levels[:-1] if self._repeats > 1.1 else levels.take(self._slot)
        bits = self._code.decode(levels) if self._code else levels >= _ERASED
        return np.packbits(bits).tobytes()


class Codec:
    """One for each thread."""

    def __init__(self, preset: Preset) -> None:
        self.header_symbols = preset._header_rows * preset.N
        self._payload_symbols = preset.frame.num_symbols - self.header_symbols
        self._header = Section(self.header_symbols, "qpsk", "1/2", header.SIZE)
        self._payloads: dict[tuple[str, str], Section] = {}

    def payload(self, modulation: str, code_rate: str) -> Section:
        key = modulation, code_rate
        if key not in self._payloads:
            self._payloads[key] = Section(self._payload_symbols, *key)
        return self._payloads[key]

    def encode_header(self, head: Header) -> Samples:
        return self._header.encode(head.pack())

    def encode(self, head: Header, data: bytes) -> Samples:
        payload = self.payload(head.modulation, head.code_rate).encode(data)
        return np.concatenate([self.encode_header(head), payload])

    def decode_header(self, symbols: Samples) -> Header:
        """Raises HeaderError."""
        own = symbols[: self.header_symbols]
        head = Header.unpack(
            self._header.decode(
                own * np.float32((np.vdot(own, own).real / len(own) + 1e-30) ** -0.5)
            )
        )
        if head.length > self.payload(head.modulation, head.code_rate).size:
            raise HeaderError("bad_lengths")
        return head

    def decode(self, head: Header, symbols: Samples) -> bytes:
        section = self.payload(head.modulation, head.code_rate)
        return section.decode(symbols[self.header_symbols :])[: head.length]
