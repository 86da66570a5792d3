# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding a frame whose preamble has faded, by its Zadoff-Chu pilots, which are all over it.

A pilot repeats after L symbols. That shows where the pilots lie in each block, and the carrier
offset up to a multiple of 1 / L. Their known phases show which blocks those are. A carrier offset
of 1 / L looks like a delay of one symbol, except at a pilot's two ends, so those settle the rest.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._dsp.checks import Samples
from .._estimate.measurement import correlator, pilot_of
from .burst import Burst, windows
from .preamble import MAX_OFFSET, Acquisition, place, sliding_sum
from .pulse import OVERSAMPLING

# For each place that is tried, in noise. Both tests must pass.
_FALSE_REPEATS, _FALSE_PHASES = 1e-6, 1e-9
_LEAST_BLOCKS = 8
# The mean power of noise in n pilots scatters by 1 / sqrt(n). The floor is its lowest third, half
# of that below the mean, and an echo stands this many of those deviations above the floor.
_ECHO_DEVIATIONS = 4.5


class PilotFinder:
    """Its `rows` are 5 L - 2 symbols around each pilot, for the delays from -L to 2 L - 1."""

    def __init__(self, burst: Burst) -> None:
        self._burst, pilot, L = burst, pilot_of(burst.frame), burst.taps
        phases = pilot.phases[-burst.num_pilots :]
        self._turns = phases[1:] * phases[:-1].conj()
        self._period = slice(2 * L - 1, 3 * L - 1)  # which the delays 0 to L - 1 all fill

    @cached_property
    def _echoes(self) -> Samples:
        """A pilot's row, by delay."""
        sequence, L = pilot_of(self._burst.frame).sequence, self._burst.taps
        return np.array([np.pad(sequence, (d, 3 * L - 1 - d)) for d in range(3 * L)])

    def find(self, antennas: list[Samples], max_offset: float = MAX_OFFSET) -> Acquisition | None:
        """In each one's symbols, at like levels, which may hold any part of a frame. Its start is
        relative to theirs. With a `max_offset` of zero, the offset is known to within 1 / 2L."""
        burst, stride, L = self._burst, self._burst.frame._stride, self._burst.taps
        blocks = (len(antennas[0]) - 6 * L) // stride
        if burst.frame.pilot != "zadoff-chu" or blocks < _LEAST_BLOCKS:
            return None
        if (repeat := self._repeat([symbols[2 * L :] for symbols in antennas], blocks)) is None:
            return None
        first, frequency, best = repeat
        first += L - L // 3  # echoes mostly trail off, so their mean goes a third into the window
        rows = np.array(
            [windows(symbols, first, 5 * L - 2, stride, blocks) for symbols in antennas]
        )
        if (number := self._first_number(rows[..., self._period])) is None:
            return None
        rows = rows[:, max(-number, 0) : burst.num_pilots - number].reshape(-1, 5 * L - 2)
        if max_offset:
            reach = math.ceil(max_offset * L) + 1
            aliases = frequency + np.arange(-reach, reach + 1) / L
            frequency = float(max(aliases, key=lambda f: self._likelihood(_turned(rows, f))))
            if abs(frequency) > 1.1 * max_offset:  # with room for the Doppler and the error
                return None
        start = first + place(self._profile(_turned(rows, frequency)), L) - number * stride
        start -= burst.body_start + burst.first_pilot
        return Acquisition(OVERSAMPLING * start, frequency / OVERSAMPLING, 0.0, best)

    def _repeat(self, antennas: list[Samples], blocks: int) -> tuple[int, float, int] | None:
        """Where in a block x[n + L] conj(x[n]) adds up; its turn a symbol; and the best antenna."""
        stride, L = self._burst.frame._stride, self._burst.taps
        products = [x[L:][: blocks * stride] * x[: blocks * stride].conj() for x in antennas]
        folded = np.array([own.reshape(blocks, stride).sum(axis=0) for own in products])
        folded -= folded.mean(axis=1, keepdims=True)  # a tone repeats everywhere
        sums = sliding_sum(np.hstack([folded, folded[:, : L - 2]]), L - 1)
        variances = np.array([np.vdot(own, own).real for own in products]) * (L - 1) / stride
        peak = int(np.argmax(abs(total := sums.sum(axis=0))))
        if abs(total[peak]) ** 2 <= -math.log(_FALSE_REPEATS) * variances.sum():
            return None
        best = int(np.argmax(abs(sums[:, peak]) ** 2 / (variances + 1e-30)))
        return peak, float(np.angle(total[peak])) / (2 * np.pi * L), best

    def _first_number(self, periods: Samples) -> int | None:
        """The number in its frame of the first row's pilot; negative if that starts later."""
        turns = np.einsum("aij,aij->i", periods[:, 1:], periods[:, :-1].conj())
        matches = abs(np.correlate(self._turns, turns, "full")) ** 2
        # In noise, the share of their energy that one pattern holds passes s with (1 - s)^(n - 1).
        least = 1 - _FALSE_PHASES ** (1 / (len(turns) - 1))
        best = int(np.argmax(matches))
        passed = matches[best] > least * len(turns) * float(np.vdot(turns, turns).real)
        return best - len(turns) + 1 if passed else None

    def _taps(self, rows: Samples) -> tuple[Samples, NDArray[np.float32], float]:
        """At the delays modulo L; their powers; and the noise of each."""
        taps = rows[:, self._period] @ correlator(self._burst.frame)
        powers = np.mean(abs(taps) ** 2, axis=0) + np.float32(1e-30)
        floor = float(np.sort(powers)[len(powers) // 3])
        return taps, powers, floor * (1 + _ECHO_DEVIATIONS / len(rows) ** 0.5)

    def _likelihood(self, rows: Samples) -> float:
        """Of whole pilots, each with the taps that its middle shows."""
        L, (taps, powers, noise) = self._burst.taps, self._taps(rows)
        echoes = (taps * np.maximum(1 - noise / powers, 0)) @ self._echoes[L : 2 * L]
        return float(np.vdot(echoes, 2 * rows - echoes).real)

    def _profile(self, rows: Samples) -> NDArray[np.float32]:
        """The power of the echoes by delay.

        If a tap t belongs a period away, then what the taps leave unexplained holds t times the
        difference of those two echoes, which has 2 L symbols. Half of that is enough to move it.
        """
        L, (taps, powers, noise) = self._burst.taps, self._taps(rows)
        early, own, late = self._echoes.reshape(3, L, -1)
        by_tap = taps.conj().T @ (rows - taps @ own)
        moves = [np.sum(by_tap * (other - own).conj(), axis=1).real for other in (early, late)]
        half = pilot_of(self._burst.frame).energy * len(rows) * powers
        profile = np.zeros((3, L), np.float32)
        profile[np.argmax([moves[0], half, moves[1]], axis=0), np.arange(L)] = np.maximum(
            powers - noise, 1e-3 * powers
        )
        return profile.ravel()


def _turned(rows: Samples, frequency: float) -> Samples:
    return rows * np.exp(-2j * np.pi * frequency * np.arange(rows.shape[1])).astype(np.complex64)
