# SPDX-License-Identifier: GPL-3.0-or-later
"""The bits that a loopback sends and receives: random, or a file's. Each bit is one uint8."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from .._waveform import prbs
from .._waveform.constellation import Bits, random_bits


def random_frames(frame_bits: int, count: int, seed: int) -> Iterator[Bits]:
    """Yield `count` arrays of `frame_bits` random bits."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        yield random_bits(rng, frame_bits)


def file_frames(frame_bits: int, file: BinaryIO) -> Iterator[Bits]:
    """Yield a file's bits, most significant first: `frame_bits` at a time, and then what is
    left."""
    bits = np.empty(0, np.uint8)
    while chunk := file.read(frame_bits // 8 + 1):
        bits = np.concatenate([bits, np.unpackbits(np.frombuffer(chunk, np.uint8))])
        while len(bits) >= frame_bits:
            yield bits[:frame_bits]
            bits = bits[frame_bits:]
    if len(bits):
        yield bits


class Scrambler:
    """An additive scrambler for one stream of bits. A second one undoes it.

    The N equal symbols of a delay row add up in one sample of N times their power. A sender whose
    peaks are limited must then back off, and the row has lost its diversity in time.
    """

    def __init__(self) -> None:
        self._position = 0

    def __call__(self, bits: Bits) -> Bits:
        """Return the stream's next bits, with the pseudo-random sequence added."""
        self._position += len(bits)
        return bits ^ prbs.expected(self._position - len(bits), len(bits))


class BitWriter:
    """Writes bits to a file, in pieces that need not be whole bytes."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._leftover = np.empty(0, np.uint8)

    def __call__(self, bits: Bits) -> None:
        """Write the bytes that these bits complete, and keep the others for the next call."""
        bits = np.concatenate([self._leftover, bits])
        whole = len(bits) // 8 * 8
        self._file.write(np.packbits(bits[:whole]).tobytes())
        self._leftover = bits[whole:]
