# SPDX-License-Identifier: GPL-3.0-or-later
"""Acquires a burst whose preamble has faded, by the Zadoff-Chu pilots that are all over it.

1. A pilot repeats after L = guard + 1 symbols. Delay-and-correlate shows where the pilots lie in
   each block, and the carrier offset up to a multiple of 1 / L.
2. The pilots' known phases show which blocks of the frame those are.
3. A carrier offset of 1 / L looks like a delay of one symbol, except at a pilot's two ends. So the
   likelihood of whole pilots settles the multiple, and their echoes place the window of delays.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .. import _native
from .._support.checks import Samples
from .._waveform.pulse import OVERSAMPLING
from .burst import Burst, windows
from .preamble import OFFSET_MARGIN, PULL_IN, Acquisition

# The false alarms in noise of steps 1 and 2, for each place that is tried. Both tests must pass.
_FALSE_REPETITIONS, _FALSE_PHASES = 1e-6, 1e-9
_MIN_BLOCKS = 8
_MARGIN = 6  # times L: the symbols beyond whole blocks that the rows around the pilots need


class _Repetition(NamedTuple):
    place: int  # the symbol of a block at which the repeating part begins
    frequency: float  # cycles a symbol, modulo 1 / L
    antenna: int  # the one that shows it best


class PilotSearch:
    """Finds the bursts of one format in the matched filter's symbols.

    Attributes:
        off_frequency: whether the last find() has seen pilots whose carrier offset is too large.
    """

    def __init__(self, burst: Burst) -> None:
        self._burst, self._echoes = burst, _native.PilotEchoes(burst.kernel())
        self._phase_steps = burst.pilot_phases[1:] * burst.pilot_phases[:-1].conj()
        self.off_frequency = False

    def can_find(self, symbols: int) -> bool:
        """Return whether so many symbols hold enough pilots, of a kind that it can use."""
        burst = self._burst
        return (
            burst.distinct_pilot_ends
            and symbols >= _MARGIN * burst.taps + _MIN_BLOCKS * burst.stride
        )

    def find(
        self, versions: Iterable[list[Samples]], max_offset: float = PULL_IN
    ) -> Acquisition | None:
        """Return the burst in the first version of the symbols that shows one.

        Its start is in samples from the first symbol, and may be negative.

        Args:
            versions: each has all antennas' symbols of any part of a burst, at like levels.
            max_offset: the largest carrier offset in cycles a symbol; or zero, if that is known to
                be within 1 / 2L.
        """
        self.off_frequency = False
        return next(filter(None, (self._find(antennas, max_offset) for antennas in versions)), None)

    def _find(self, antennas: list[Samples], max_offset: float) -> Acquisition | None:
        burst, echoes, stride, L = self._burst, self._echoes, self._burst.stride, self._burst.taps
        if not self.can_find(len(antennas[0])):
            return None
        blocks = (len(antennas[0]) - _MARGIN * L) // stride
        repetition = self._repetition([symbols[2 * L :] for symbols in antennas], blocks)
        if repetition is None:
            return None
        # A row begins L symbols before its pilot. Echoes mostly trail off, so their mean goes a
        # third into the window of delays.
        first = repetition.place + L - L // 3
        rows = np.array(  # by antenna, block and symbol
            [windows(symbols, first, echoes.width, stride, blocks) for symbols in antennas]
        )
        for antenna_rows in rows:
            antenna_rows *= _native.impulse_weights(antenna_rows)[:, None]

        if (number := self._first_pilot_number(rows[..., 2 * L - 1 : 3 * L - 1])) is None:
            return None
        rows = rows[:, max(-number, 0) : burst.num_pilots - number].reshape(-1, echoes.width)

        frequency = repetition.frequency
        if max_offset:
            reach = math.ceil(max_offset * L) + 1
            aliases = frequency + np.arange(-reach, reach + 1) / L
            frequency = float(max(aliases, key=lambda f: echoes.likelihood(_derotate(rows, f))))
            if abs(frequency) > max_offset + OFFSET_MARGIN:
                self.off_frequency = True
                return None
        start = first + echoes.first_delay(_derotate(rows, frequency)) - number * stride
        start -= burst.body_start + burst.first_pilot
        return Acquisition(
            OVERSAMPLING * start, frequency / OVERSAMPLING, strength=0.0, antenna=repetition.antenna
        )

    def _repetition(self, antennas: list[Samples], blocks: int) -> _Repetition | None:
        """Return where in a block x[n + L] conj(x[n]) adds up, if that is beyond chance."""
        stride, L = self._burst.stride, self._burst.taps
        measured = [_native.repetition(symbols, blocks, stride, period=L) for symbols in antennas]
        total = sum((each.sums for each in measured[1:]), measured[0].sums)
        peak, variance = int(abs(total).argmax()), sum(each.variance for each in measured)
        if abs(total[peak]) ** 2 <= -math.log(_FALSE_REPETITIONS) * variance:
            return None
        clarity = [abs(each.sums[peak]) ** 2 / (each.variance + 1e-30) for each in measured]
        best = int(np.argmax(clarity))
        if not self._burst.scrambled and self._is_gap_in_tone(antennas[best], peak, blocks):
            return None
        return _Repetition(peak, float(np.angle(total[peak])) / (2 * np.pi * L), best)

    def _is_gap_in_tone(self, symbols: Samples, place: int, blocks: int) -> bool:
        """Return whether this place in a block stands out only because it repeats less than others.

        Some waveforms make a steady tone of constant data, which repeats everywhere but across a
        pilot's two ends. _native.repetition() takes a tone out, and so shows peaks at those ends.
        """
        stride, L = self._burst.stride, self._burst.taps
        products = symbols[L:][: blocks * stride] * symbols[: blocks * stride].conj()
        folded = products.reshape(blocks, stride).sum(axis=0)
        return bool(abs(np.roll(folded, -place)[: L - 1].mean()) < abs(folded.mean()) / 2)

    def _first_pilot_number(self, periods: Samples) -> int | None:
        """Return the number that the first block's pilot has in its burst, which is negative if the
        burst starts later. `periods` is one period of each pilot, by antenna, block and symbol."""
        steps = np.einsum("aij,aij->i", periods[:, 1:], periods[:, :-1].conj())
        matches = abs(np.correlate(self._phase_steps, steps, "full")) ** 2
        # In noise, the share of their energy that one pattern holds passes s with (1 - s)^(n - 1).
        min_share = 1 - _FALSE_PHASES ** (1 / (len(steps) - 1))
        best = int(np.argmax(matches))
        passed = matches[best] > min_share * len(steps) * float(np.vdot(steps, steps).real)
        return best - len(steps) + 1 if passed else None


def _derotate(rows: Samples, frequency: float) -> Samples:
    """Return each row without a carrier offset, which is in cycles a symbol."""
    return rows * np.exp(-2j * np.pi * frequency * np.arange(rows.shape[1])).astype(np.complex64)
