# SPDX-License-Identifier: GPL-3.0-or-later
"""Bytes in symbols under the convolutional code, or under none."""

import functools
import math

import numpy as np

from .. import _native
from .._support.checks import Samples
from .._waveform.constellation import Bits, constellation
from .._waveform.pilot import known_bits
from .codewords import interleaver

_KEPT = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1)}
_TAIL = _native.CODE_MEMORY
_SOFT_SCALE = 44  # of a clean bit, so that one of three times its strength still fits a byte


def _convolve(bits: Bits) -> Bits:
    """gr-fec's terminated K=7 code. Its own encoder goes bit by bit, and is far slower."""
    padded, count = np.pad(bits, _TAIL), len(bits) + _TAIL
    coded = np.empty((count, 2), np.uint8)
    for column, polynomial in enumerate(_native.POLYNOMIALS):
        taps = (padded[_TAIL - age :][:count] for age in range(_TAIL + 1) if polynomial >> age & 1)
        coded[:, column] = functools.reduce(np.bitwise_xor, taps)
    return coded.reshape(-1)


class Section:
    """Bytes in a fixed number of symbols. Coded bits repeat to fill what they leave over."""

    word_size = 0

    def __init__(
        self, symbols: int, modulation: str, code_rate: str, size: int | None = None
    ) -> None:
        self.points = constellation(modulation)
        slots = symbols * self.points.bits
        self._coded = code_rate != "none"
        if not self._coded:
            self.size = slots // 8
            kept = np.arange(coded := 8 * self.size)
        else:
            pattern = _KEPT[code_rate]
            self.size = size or (slots // sum(pattern) * len(pattern) // 2 - _TAIL) // 8
            coded = 2 * (8 * self.size + _TAIL)
            kept = np.flatnonzero(np.tile(pattern, coded // len(pattern) + 1)[:coded])
        order = interleaver(slots)
        self._source = np.resize(kept, slots)[order]  # the coded bit in each slot
        self._scrambler = known_bits("scrambler", slots)

        # The decoder has the slots by bit and value. It adds a bit's copies, if many have any.
        repeats, depth = slots / len(kept), self.points.per_axis
        places = np.full((math.ceil(repeats), coded), slots, np.int32)
        by_bit = np.arange(slots).reshape(depth, -1).T.ravel()
        places[order // len(kept), self._source] = by_bit
        self._scale = _SOFT_SCALE * 2 / self.points.spacing / repeats
        self._decoder = _native.SectionDecoder(
            depth,
            self.points.spacing,
            self._scrambler.reshape(-1, depth).T,
            places[: len(places) if repeats > 1.1 else 1],
            self.size,
            self._coded,
        )

    def encode(self, data: bytes) -> Samples:
        bits = np.unpackbits(np.frombuffer(data.ljust(self.size, b"\0"), np.uint8))
        coded = _convolve(bits) if self._coded else bits
        return self.points.map(coded.take(self._source) ^ self._scrambler)

    def decode(self, symbols: Samples, variance: float = 0.0, scale: float = 1.0) -> bytes:
        """The symbols share one error variance, which Viterbi need not know. QPSK may be at
        another level, which `scale` undoes."""
        return self._decoder(self.points.split(symbols), scale * self._scale)
