# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding a frame whose preamble has faded, by its Zadoff-Chu pilots, which are all over it.

A pilot repeats after L symbols. That shows where the pilots lie in each block, and the carrier
offset up to a multiple of 1 / L. Their known phases show which blocks those are. A carrier offset
of 1 / L looks like a delay of one symbol, except at a pilot's two ends, so those settle the rest.
"""

import math
from collections.abc import Iterable

import numpy as np

from .. import _native
from .._estimation.measurement import pilot_of
from .._support.checks import Samples
from .._waveform.frame import layout_of
from .burst import Burst, windows
from .preamble import MAX_OFFSET, Acquisition
from .pulse import OVERSAMPLING

# For each place that is tried, in noise. Both tests must pass.
_FALSE_REPEATS, _FALSE_PHASES = 1e-6, 1e-9
_LEAST_BLOCKS = 8


class PilotFinder:
    def __init__(self, burst: Burst) -> None:
        self._burst, pilot = burst, pilot_of(burst.frame)
        phases = pilot.phases[-burst.num_pilots :]
        self._turns = phases[1:] * phases[:-1].conj()
        self._echoes, frame = _native.PilotEchoes(burst.kernel()), burst.frame
        # With one row of data, a block's cyclic prefix carries on the pilot's period. Every part
        # of the block then repeats, and the pilot's ends show nothing.
        self._usable = frame.pilot == "zadoff-chu" and (
            frame.kind != "cp" or layout_of(frame).data_rows > 1
        )

    def shift(self, body: Samples) -> int:
        """Return the symbols by which a body should have been taken later, to hold its echoes."""
        return self._echoes.shift(body) if self._usable else 0

    def can_find(self, symbols: int) -> bool:
        """Whether so many hold enough pilots of the right kind."""
        frame, least = self._burst.frame, 6 * self._burst.taps
        return self._usable and symbols >= least + _LEAST_BLOCKS * layout_of(frame).stride

    def find_in_any(
        self, versions: Iterable[list[Samples]], max_offset: float = MAX_OFFSET
    ) -> Acquisition | None:
        """Return the frame that the first of several versions of the antennas' symbols shows."""
        return next(filter(None, (self._find(antennas, max_offset) for antennas in versions)), None)

    def _find(self, antennas: list[Samples], max_offset: float) -> Acquisition | None:
        """In each one's symbols, at like levels, which may hold any part of a frame. Its start is
        relative to theirs. With a `max_offset` of zero, the offset is known to within 1 / 2L."""
        burst, stride, L = self._burst, self._burst.layout.stride, self._burst.taps
        blocks = (len(antennas[0]) - 6 * L) // stride
        if not self.can_find(len(antennas[0])):
            return None
        if (repeat := self._repeat([symbols[2 * L :] for symbols in antennas], blocks)) is None:
            return None
        echoes, (first, frequency, best) = self._echoes, repeat
        first += L - L // 3  # echoes mostly trail off, so their mean goes a third into the window
        rows = np.array(
            [windows(symbols, first, echoes.width, stride, blocks) for symbols in antennas]
        )
        for own in rows:
            own *= _native.impulse_weights(own)[:, None]
        if (number := self._first_number(rows[..., 2 * L - 1 : 3 * L - 1])) is None:
            return None
        rows = rows[:, max(-number, 0) : burst.num_pilots - number].reshape(-1, echoes.width)
        if max_offset:
            reach = math.ceil(max_offset * L) + 1
            aliases = frequency + np.arange(-reach, reach + 1) / L
            frequency = float(max(aliases, key=lambda f: echoes.likelihood(_turned(rows, f))))
            if abs(frequency) > 1.1 * max_offset:  # with room for the Doppler and the error
                return None
        start = first + echoes.first_delay(_turned(rows, frequency)) - number * stride
        start -= burst.body_start + burst.first_pilot
        return Acquisition(OVERSAMPLING * start, frequency / OVERSAMPLING, 0.0, best)

    def _repeat(self, antennas: list[Samples], blocks: int) -> tuple[int, float, int] | None:
        """Where in a block x[n + L] conj(x[n]) adds up; its turn a symbol; and the best antenna."""
        stride, L = self._burst.layout.stride, self._burst.taps
        sums, variances = zip(*(_native.repeats(own, blocks, stride, L) for own in antennas))
        total = sum(sums[1:], sums[0])
        peak = int(abs(total).argmax())
        if abs(total[peak]) ** 2 <= -math.log(_FALSE_REPEATS) * sum(variances):
            return None
        best = int(np.argmax([abs(s[peak]) ** 2 / (v + 1e-30) for s, v in zip(sums, variances)]))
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


def _turned(rows: Samples, frequency: float) -> Samples:
    return rows * np.exp(-2j * np.pi * frequency * np.arange(rows.shape[1])).astype(np.complex64)
