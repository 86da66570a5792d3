# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding a frame whose preamble has faded, by its Zadoff-Chu pilots, which are all over it.

A pilot repeats after L symbols. That shows where the pilots lie in each block, and the carrier
offset up to a multiple of 1 / L. Their known phases show which blocks those are. A carrier offset
of 1 / L looks like a delay of one symbol, except at a pilot's two ends, so those settle the rest.
"""

import math

import numpy as np

from .._dsp.checks import Samples
from .._estimate.measurement import correlator, pilot_of
from .burst import Burst, windows
from .preamble import MAX_OFFSET, Acquisition, sliding_sum
from .pulse import OVERSAMPLING

# For each place that is tried, in noise. Both tests must pass.
_FALSE_REPEATS, _FALSE_PHASES = 1e-6, 1e-9
_LEAST_BLOCKS = 8


class PilotFinder:
    def __init__(self, burst: Burst) -> None:
        self._burst, pilot, L = burst, pilot_of(burst.frame), burst.taps
        phases = pilot.phases[-burst.num_pilots :]
        self._turns = phases[1:] * phases[:-1].conj()
        # Echoes mostly trail off, so their mean belongs this far into the window of delays.
        self._mean_delay = L // 3
        self._echoes = np.array([np.pad(pilot.sequence, (d, L - 1 - d)) for d in range(L)])

    def find(self, symbols: Samples) -> Acquisition | None:
        """In symbols that may hold any part of a frame. Its start is relative to theirs."""
        burst, stride, L = self._burst, self._burst.frame._stride, self._burst.taps
        blocks = (len(symbols) - 4 * L) // stride
        if burst.frame.pilot != "zadoff-chu" or blocks < _LEAST_BLOCKS:
            return None
        if (repeat := self._repeat(symbols[L:], blocks)) is None:
            return None
        first, frequency, strength = repeat
        first += L - self._mean_delay
        rows = windows(symbols, first, 3 * L - 2, stride, blocks)
        if (number := self._first_number(rows[:, L - 1 : 2 * L - 1])) is None:
            return None
        reach = math.ceil(MAX_OFFSET * L) + 1
        aliases = [frequency + k / L for k in range(-reach, reach + 1)]
        _, frequency, delay = max(self._fit(rows, alias) for alias in aliases)
        if abs(frequency) > 1.1 * MAX_OFFSET:  # with room for the Doppler and the error
            return None
        start = first + round(delay) - self._mean_delay - number * stride
        start -= burst.body_start + burst.first_pilot
        return Acquisition(OVERSAMPLING * start, frequency / OVERSAMPLING, strength)

    def _repeat(self, symbols: Samples, blocks: int) -> tuple[int, float, float] | None:
        """Where in a block x[n + L] conj(x[n]) adds up; its turn a symbol; and its size."""
        stride, L = self._burst.frame._stride, self._burst.taps
        products = symbols[L:][: blocks * stride] * symbols[: blocks * stride].conj()
        folded = products.reshape(blocks, stride).sum(axis=0)
        folded -= folded.mean()  # a tone repeats everywhere
        sums = sliding_sum(np.append(folded, folded[: L - 2]), L - 1)
        peak = int(np.argmax(abs(sums)))
        variance = float(np.vdot(products, products).real) * (L - 1) / stride
        if abs(sums[peak]) ** 2 <= -math.log(_FALSE_REPEATS) * variance:
            return None
        size = abs(sums[peak]) / (variance * blocks * (L - 1)) ** 0.5
        return peak, float(np.angle(sums[peak])) / (2 * np.pi * L), float(size)

    def _first_number(self, periods: Samples) -> int | None:
        """The number in its frame of the first row's pilot; negative if that starts later."""
        turns = np.einsum("ij,ij->i", periods[1:], periods[:-1].conj())
        matches = abs(np.correlate(self._turns, turns, "full")) ** 2
        # In noise, the share of their energy that one pattern holds passes s with (1 - s)^(n - 1).
        least = 1 - _FALSE_PHASES ** (1 / (len(turns) - 1))
        best = int(np.argmax(matches))
        passed = matches[best] > least * len(turns) * float(np.vdot(turns, turns).real)
        return best - len(turns) + 1 if passed else None

    def _fit(self, rows: Samples, frequency: float) -> tuple[float, float, float]:
        """The log-likelihood of whole pilots with this offset; the offset; their mean delay."""
        L = self._burst.taps
        rows = rows * np.exp(-2j * np.pi * frequency * np.arange(3 * L - 2)).astype(np.complex64)
        taps = rows[:, L - 1 : 2 * L - 1] @ correlator(self._burst.frame)
        powers = np.mean(abs(taps) ** 2, axis=0) + 1e-30
        shares = np.maximum(1 - 1.5 * np.sort(powers)[L // 3] / powers, 1e-6)  # of signal in each
        echoes = (taps * shares) @ self._echoes
        likelihood = float(np.vdot(echoes, 2 * rows - echoes).real)
        return likelihood, frequency, float(np.average(np.arange(L), weights=shares**2 * powers))
