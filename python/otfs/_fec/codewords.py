# SPDX-License-Identifier: GPL-3.0-or-later
"""LDPC words spread over a frame's symbols. docs/air-format.md has the rules."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._support import checks
from .._support.checks import Samples
from .._waveform.constellation import Bits, Variance, constellation
from .._waveform.pilot import known_bits
from .ldpc import MAX_MESSAGE_BITS, Ldpc

LDPC_RATES = ("1/3", "1/2", "2/3", "3/4", "5/6")
_LEAST_BITS = 96  # below this, rounding a message up to whole bytes can pass the highest rate


def interleaver(count: int) -> NDArray[np.int64]:
    """Steps of the golden ratio, which spread any run evenly."""
    step = count * 382 // 1000
    while math.gcd(step, count) != 1:
        step += 1
    return np.arange(count) * step % count


@dataclass
class Decoded:
    """Each array has a row for each word."""

    bits: Bits
    passed: NDArray[np.bool_]
    # What the code adds to the LLR of each bit as it was sent, if that was asked for.
    extrinsic: NDArray[np.float32]


class Codewords:
    """The real and imaginary parts of the symbols are `values`, of which each word has its share.
    Its first bits, the message's, take the best protected bit of each of those.

    Args:
        places: of its symbols, in the arrays of `size` symbols that the methods take and give.
    """

    def __init__(
        self, places: NDArray[np.intp], size: int, modulation: str, code_rate: str
    ) -> None:
        points = self.points = constellation(modulation)
        rate = Fraction(checks.choice("code_rate", code_rate, LDPC_RATES))
        total, depth = len(places) * points.axes, points.per_axis
        if total * depth < _LEAST_BITS:
            raise ValueError(
                f"a frame of {total * depth} bits is too small for LDPC: use {_LEAST_BITS} or more"
            )
        self.count = math.ceil(total * depth * rate / MAX_MESSAGE_BITS)
        share = total // self.count
        self.code = Ldpc(8 * math.ceil(share * depth * rate / 8), share * depth)
        self._shape, self._size = (self.count, depth, share), size * points.axes

        where = np.empty(total, np.int32)
        where[interleaver(total)] = (points.axes * places[:, None] + np.arange(points.axes)).ravel()
        # The few values that are left over repeat the first ones.
        self._where, self._spare = np.split(where, [self.count * share])
        self._scrambler = known_bits("scrambler", self.count * self.code.n).reshape(self._shape)

    def _placed(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        placed = np.zeros(self._size, np.float32)
        placed[self._where], placed[self._spare] = values, values[: len(self._spare)]
        return placed

    def encode(self, bits: Bits) -> Samples:
        """From `count` messages. The other places are zero."""
        words = self.code._kernel.encode(bits).reshape(self._shape) ^ self._scrambler
        return self.points.join(self._placed(self.points.levels_of(words.swapaxes(0, 1)).ravel()))

    def _decode(
        self, symbols: Samples, variance: Variance, which: Any, soft: bool, early_termination: bool
    ) -> Decoded:
        points, places = self.points, self._where.reshape(self.count, -1)[which]
        heard = points.per_axis, points.spacing, points.split(symbols), points.precisions(variance)
        return Decoded(
            *self.code._kernel.decode_interleaved(
                *heard, places, self._scrambler[which], soft, early_termination
            )
        )

    def decode(self, symbols: Samples, variance: Variance, soft: bool = False) -> Decoded:
        """If `soft`, a word that has stalled is given up early, since a pass is to help it."""
        return self._decode(symbols, variance, slice(None), soft, soft)

    def decode_again(
        self, symbols: Samples, variance: Variance, so_far: Decoded, early_termination: bool
    ) -> None:
        """Only the words that have failed."""
        failed = np.flatnonzero(~so_far.passed)
        again = self._decode(symbols, variance, failed, True, early_termination)
        so_far.bits[failed], so_far.passed[failed] = again.bits, again.passed
        so_far.extrinsic[failed] = again.extrinsic

    def posterior(
        self, symbols: Samples, variance: Variance, decoded: Decoded
    ) -> tuple[Samples, NDArray[np.float32]]:
        """Each symbol's mean and variance, by the code as well. The other places are zero."""
        points, precisions = self.points, self.points.precisions(variance)
        moments = _native.level_moments(
            points.per_axis,
            points.spacing,
            points.split(symbols).take(self._where),
            precisions.take(self._where) if len(precisions) > 1 else precisions,
            decoded.extrinsic.reshape(self._shape).swapaxes(0, 1),
        )
        return points.join_moments(np.array([self._placed(row) for row in moments]))
