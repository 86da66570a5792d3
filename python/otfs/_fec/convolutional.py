# SPDX-License-Identifier: GPL-3.0-or-later
"""Bytes in a fixed number of symbols, under the K=7 convolutional code or under no code.

The bits are encoded, punctured to the code rate, repeated to fill the symbols, interleaved,
scrambled and mapped. A soft-decision Viterbi decoder reads them. docs/air-format.md has the rules.
"""

import functools
import math

import numpy as np

from .. import _native
from .._support.checks import Samples
from .._waveform.constellation import Bits, Variance, constellation
from .._waveform.known_bits import known_bits
from .interleaver import interleaver

# For each code rate, a 1 for each of the rate-1/2 code's bits that is sent.
_PUNCTURING = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1)}
_TAIL = _native.CODE_MEMORY  # zero bits that return the encoder to its first state
_SOFT_SCALE = 44  # the soft value of a noiseless bit: three times that about fills a signed byte
_LEAST_COMBINED = 1.1  # mean copies of a coded bit, above which the decoder adds the copies up


def _convolve(bits: Bits) -> Bits:
    """Return the 2 (len(bits) + 6) bits of gr-fec's terminated K=7 code.

    gr-fec's own encoder goes bit by bit, and is far slower.
    """
    padded, count = np.pad(bits, _TAIL), len(bits) + _TAIL
    coded = np.empty((count, 2), np.uint8)
    for column, polynomial in enumerate(_native.POLYNOMIALS):
        taps = (padded[_TAIL - age :][:count] for age in range(_TAIL + 1) if polynomial >> age & 1)
        coded[:, column] = functools.reduce(np.bitwise_xor, taps)
    return coded.reshape(-1)


class Section:
    """The encoder and decoder of one part of a frame, such as its header or its payload.

    Each bit of each symbol is a "slot". Coded bits repeat to fill the slots that they leave over.

    Args:
        symbols: how many symbols the section has.
        code_rate: "1/2", "2/3", "3/4" or "none".
        size: the bytes that a coded section carries; by default as many as fit.
    """

    word_size = 0  # bytes in a codeword that can fail alone; only LDPC has such codewords

    def __init__(
        self, symbols: int, modulation: str, code_rate: str, size: int | None = None
    ) -> None:
        self.points = constellation(modulation)
        slots = symbols * self.points.bits
        self._coded = code_rate != "none"
        if self._coded:
            pattern = _PUNCTURING[code_rate]
            self.size = size or (slots // sum(pattern) * len(pattern) // 2 - _TAIL) // 8
            coded_bits = 2 * (8 * self.size + _TAIL)
            sent = np.flatnonzero(np.tile(pattern, coded_bits // len(pattern) + 1)[:coded_bits])
        else:
            self.size = slots // 8
            coded_bits = 8 * self.size
            sent = np.arange(coded_bits)
        order = interleaver(slots)
        self._bit_in_slot = np.resize(sent, slots)[order]
        self._scrambler = known_bits("scrambler", slots)

        # The decoder numbers the slots as an array of shape (bits of a value, values), a value
        # being a symbol's real or imaginary part. places[copy, coded bit] is such a number, or
        # `slots` for a copy that is not sent.
        copies, per_axis = slots / len(sent), self.points.per_axis
        places = np.full((math.ceil(copies), coded_bits), slots, np.int32)
        decoder_slots = np.arange(slots).reshape(per_axis, -1).T.ravel()
        places[order // len(sent), self._bit_in_slot] = decoder_slots
        self._soft_scale = _SOFT_SCALE * 2 / self.points.spacing / copies
        self._decoder = _native.SectionDecoder(
            per_axis,
            self.points.spacing,
            self._scrambler.reshape(-1, per_axis).T,
            places if copies > _LEAST_COMBINED else places[:1],
            self.size,
            coded=self._coded,
        )

    def encode(self, data: bytes) -> Samples:
        """Return the section's symbols for up to `size` bytes, which are padded with zeros."""
        bits = np.unpackbits(np.frombuffer(data.ljust(self.size, b"\0"), np.uint8))
        coded = _convolve(bits) if self._coded else bits
        return self.points.map(coded.take(self._bit_in_slot) ^ self._scrambler)

    def decode(self, symbols: Samples, variance: Variance = 0.0, scale: float = 1.0) -> bytes:
        """Return the likeliest `size` bytes for the section's symbols.

        Args:
            variance: unused. Viterbi takes the symbols to share one, and need not know it.
            scale: the factor that brings QPSK symbols to unit energy, if they are not there.
        """
        return self._decoder(self.points.split(symbols), scale * self._soft_scale)
