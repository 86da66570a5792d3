# SPDX-License-Identifier: GPL-3.0-or-later
"""Acquires a burst whose preamble has faded, by the Zadoff-Chu pilots that are all over it.

1. A pilot repeats after P symbols, which is L = guard + 1 for each stream. Delay-and-correlate
   shows where the pilots lie in each block, and the carrier offset up to a multiple of 1 / P.
2. The pilots' known phases show which blocks of the frame those are.
3. A carrier offset of 1 / P looks like a delay of one symbol, except at a pilot's two ends. So the
   likelihood of whole pilots settles the multiple, and their echoes place the window of delays.
"""

import math
from collections.abc import Iterable, Sequence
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
_MARGIN = 5  # times L, and a period: what the rows around the pilots need beyond whole blocks


class _Repetition(NamedTuple):
    place: int  # the symbol of a block at which the repeating part begins
    frequency: float  # cycles a symbol, modulo 1 / P
    antenna: int  # the one that shows it best


def _has_enough_pilots(burst: Burst, symbols: int) -> bool:
    """Return whether so many symbols hold enough pilots, of a kind that the search can use."""
    return burst.distinct_pilot_ends and _whole_blocks(burst, symbols) >= _MIN_BLOCKS


def _whole_blocks(burst: Burst, symbols: int) -> int:
    """Return how many blocks can be searched in so many symbols."""
    return (symbols - _MARGIN * burst.taps - burst.period) // burst.stride


def measure_repetition(burst: Burst, symbols: Samples, blocks: int) -> _native.Repetition:
    """Return x[n + P] conj(x[n]) for each place in a block, summed over a pilot's prefix."""
    return _native.repetition(symbols, blocks, burst.stride, burst.period, run=burst.taps - 1)


def _find_repetition(burst: Burst, antennas: list[Samples], blocks: int) -> _Repetition | None:
    """Return where in a block x[n + P] conj(x[n]) adds up, if that is beyond chance."""
    measured = [measure_repetition(burst, symbols, blocks) for symbols in antennas]
    total = sum((each.sums for each in measured[1:]), measured[0].sums)
    peak, variance = int(abs(total).argmax()), sum(each.variance for each in measured)
    if abs(total[peak]) ** 2 <= -math.log(_FALSE_REPETITIONS) * variance:
        return None
    clarity = [abs(each.sums[peak]) ** 2 / (each.variance + 1e-30) for each in measured]
    best = int(np.argmax(clarity))
    if not burst.scrambled and _is_gap_in_tone(burst, antennas[best], peak, blocks):
        return None
    return _Repetition(peak, float(np.angle(total[peak])) / (2 * np.pi * burst.period), best)


def _is_gap_in_tone(burst: Burst, symbols: Samples, place: int, blocks: int) -> bool:
    """Return whether this place in a block stands out only because it repeats less than others.

    Some waveforms make a steady tone of constant data, which repeats everywhere but across a
    pilot's two ends. _native.repetition() takes a tone out, and so shows peaks at those ends.
    """
    length = blocks * burst.stride
    products = symbols[burst.period :][:length] * symbols[:length].conj()
    folded = products.reshape(blocks, burst.stride).sum(axis=0)
    return bool(abs(np.roll(folded, -place)[: burst.taps - 1].mean()) < abs(folded.mean()) / 2)


class PilotSearch:
    """Finds bursts in the matched filter's symbols. It tries their formats in the given order.

    Attributes:
        off_frequency: the format of any pilots that the last find() has seen, but whose carrier
            offset is too large.
    """

    def __init__(self, formats: Sequence[Burst]) -> None:
        self._formats = [(each.piloted, _native.PilotEchoes(each.kernel())) for each in formats]
        self.off_frequency: Burst | None = None

    def can_find(self, symbols: int) -> bool:
        """Return whether so many symbols hold enough pilots, of a kind that it can use."""
        return any(_has_enough_pilots(burst, symbols) for burst, _ in self._formats)

    def find(
        self, versions: Iterable[list[Samples]], max_offset: float = PULL_IN
    ) -> Acquisition | None:
        """Return the burst in the first version of the symbols that shows one.

        Its start is in samples from the first symbol, and may be negative.

        Args:
            versions: each has all antennas' symbols of any part of a burst, at like levels.
            max_offset: the largest carrier offset in cycles a symbol; or zero, if that is known to
                be within 1 / 2P.
        """
        self.off_frequency = None
        found = (
            self._find(burst, echoes, antennas, max_offset)
            for antennas in versions
            for burst, echoes in self._formats
        )
        return next(filter(None, found), None)

    def _find(
        self, burst: Burst, echoes: _native.PilotEchoes, antennas: list[Samples], max_offset: float
    ) -> Acquisition | None:
        stride, L, P = burst.stride, burst.taps, burst.period
        if not _has_enough_pilots(burst, len(antennas[0])):
            return None
        blocks = _whole_blocks(burst, len(antennas[0]))
        repetition = _find_repetition(burst, [symbols[2 * L :] for symbols in antennas], blocks)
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

        if (number := _first_pilot_number(burst, rows[..., 2 * L - 1 :][..., :P])) is None:
            return None
        rows = rows[:, max(-number, 0) : burst.num_pilots - number].reshape(-1, echoes.width)

        frequency = repetition.frequency
        if max_offset:
            reach = math.ceil(max_offset * P) + 1
            aliases = frequency + np.arange(-reach, reach + 1) / P
            frequency = float(max(aliases, key=lambda f: echoes.likelihood(_derotate(rows, f))))
            if abs(frequency) > max_offset + OFFSET_MARGIN:
                self.off_frequency = self.off_frequency or burst
                return None
        start = first + echoes.first_delay(_derotate(rows, frequency)) - number * stride
        start -= burst.body_start + burst.first_pilot
        return Acquisition(
            OVERSAMPLING * start,
            frequency / OVERSAMPLING,
            strength=0.0,
            antenna=repetition.antenna,
            streams=burst.streams,
        )


def _first_pilot_number(burst: Burst, periods: Samples) -> int | None:
    """Return the number that the first block's pilot has in its burst, which is negative if the
    burst starts later. `periods` is one period of each pilot, by antenna, block and symbol."""
    steps = np.einsum("aij,aij->i", periods[:, 1:], periods[:, :-1].conj())
    known = burst.pilot_phases[1:] * burst.pilot_phases[:-1].conj()
    matches = abs(np.correlate(known, steps, "full")) ** 2
    # In noise, the share of their energy that one pattern holds passes s with (1 - s)^(n - 1).
    min_share = 1 - _FALSE_PHASES ** (1 / (len(steps) - 1))
    best = int(np.argmax(matches))
    passed = matches[best] > min_share * len(steps) * float(np.vdot(steps, steps).real)
    return best - len(steps) + 1 if passed else None


def _derotate(rows: Samples, frequency: float) -> Samples:
    """Return each row without a carrier offset, which is in cycles a symbol."""
    return rows * np.exp(-2j * np.pi * frequency * np.arange(rows.shape[1])).astype(np.complex64)
