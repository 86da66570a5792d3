# SPDX-License-Identifier: GPL-3.0-or-later
"""The known samples that end each block of a frame."""

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Samples

PILOTS = ("zadoff-chu", "impulse")


def known_bits(purpose: str, count: int) -> NDArray[np.uint8]:
    """Bits that look random, and that any program can make again."""
    digest = hashlib.shake_128(f"gr-otfs {purpose}".encode()).digest((count + 7) // 8)
    return np.unpackbits(np.frombuffer(digest, np.uint8), count=count)


@dataclass(frozen=True, eq=False)
class Pilot:
    """Block n holds factors[n] * sequence after its data. The data's echo dies within `guard`
    rows, and the guard + 1 rows after those measure the channel."""

    sequence: Samples
    phases: Samples  # of blocks -1 to N - 1: a burst may open with one more pilot
    energy: float  # of the sequence, as one tap's measurement sees it
    instants: NDArray[np.float64]  # when each tap is measured, in rows after the data

    @property
    def factors(self) -> Samples:
        return self.phases[1:]


def zadoff_chu(guard: int, blocks: int, boost_db: float | None) -> Pilot:
    """A sequence of length L = guard + 1 after its own prefix. Its cyclic shifts are orthogonal.
    A quarter turn of its own for each block keeps lines out of the spectrum."""
    length, power = guard + 1, 10 ** ((boost_db or 0) / 10)
    n = np.arange(-guard, length)
    sequence = power**0.5 * np.exp(-1j * np.pi * n * (n + length % 2) / length)
    quarters = known_bits("pilots", 2 * (blocks + 1)).reshape(-1, 2) @ [2, 1]
    phases = np.array([1, 1j, -1, -1j], np.complex64)[quarters]
    return Pilot(
        sequence.astype(np.complex64), phases, power * length, np.full(length, 1.5 * guard)
    )


def impulse(guard: int, blocks: int, boost_db: float | None) -> Pilot:
    """One symbol of the delay-Doppler grid, with `guard` empty rows on either side.

    By default it has the energy of all the symbols that those rows would hold. It sits in Doppler
    bin N // 4: in bin 0 it would pass for a radio's DC, and in bin N / 2 for its IQ imbalance.
    """
    power = 2 * guard + 1 if boost_db is None else 10 ** (boost_db / 10) / blocks
    sequence = np.zeros(guard + 1, np.complex64)
    sequence[guard] = power**0.5
    phases = np.exp(2j * np.pi * (blocks // 4) * np.arange(-1, blocks) / blocks)
    return Pilot(sequence, phases.astype(np.complex64), power, guard + np.arange(guard + 1.0))
