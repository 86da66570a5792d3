# SPDX-License-Identifier: GPL-3.0-or-later
"""Searches for a burst's carrier over the whole sampled band, in five frequency bins.

One look at a preamble finds the carrier within PULL_IN of a guess. But the scan sees the rising
chirp at any offset f, in cycles a symbol: f K symbols early, and with 1 - |f| of its energy. So
each of the scan's hits stands for one candidate in each bin, at the start that this bin's offset
implies. The middle bin comes first, and the others are looked at only if that fails. Nothing is
learned or retuned, so every burst may have an offset of its own.

A preamble at the offset f and the start s has five aliases, which hold a part of its energy:

    f + 1 at s            the symbols are the same, and the roll-off passes the matched filter
    f +- 1/2 at s +- K/2  half of each chirp is where the other hypothesis expects it

So a preamble is refused if one of those places holds a stronger one.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from .. import _native
from .._support.checks import Samples
from .._waveform import pulse
from .._waveform.pulse import OVERSAMPLING, PULSE_SYMBOLS
from .burst import Burst
from .excision import CleanBacklog
from .pilot_search import PilotSearch, measure_repetition
from .preamble import MAX_OFFSET, OFFSET_MARGIN, PULL_IN, Acquisition

# The outer bins' centres in cycles a symbol. The bins overlap by 0.02, and reach 0.41.
_OUTER_BINS = (-0.16, 0.16, -0.32, 0.32)
# No offset within the search has an alias nearer to zero than 1/2 - MAX_OFFSET. Both chirps stay in
# the window of delays with an error of up to L / K, which is 1/16 at most.
_NEAREST_ALIAS = 1 / 2 - MAX_OFFSET - 1 / 16


def search_centre(frequency: float) -> float:
    """Return where to centre the matched filter, to look for a burst that seems to have this
    offset. That is zero, unless the offset is beyond the middle bin. Both are cycles a sample."""
    return frequency if abs(frequency) * OVERSAMPLING > PULL_IN + OFFSET_MARGIN else 0.0


def _is_beyond_search(frequency: float) -> bool:
    return abs(frequency) * OVERSAMPLING > MAX_OFFSET + OFFSET_MARGIN


class CarrierSearch:
    """Widens the range of carrier offsets in which a preamble detector and a pilot search find
    bursts. Frequencies are in cycles a sample, and positions are sample numbers in the backlog.

    Attributes:
        lead: how many samples before a burst a scan must begin, to see it at any offset.
    """

    def __init__(
        self,
        burst: Burst,
        detector: _native.PreambleDetector,
        pilots: PilotSearch,
        backlog: CleanBacklog,
    ) -> None:
        self._burst, self._detector, self._pilots, self._backlog = burst, detector, pilots, backlog
        self.lead = self._shift(MAX_OFFSET) + detector.slack_samples
        self._guesses: dict[int, float] = {}  # for the last scan's candidates, by their starts

    def _shift(self, offset: float) -> int:
        """Return the samples by which an offset in cycles a symbol advances the rising chirp."""
        return OVERSAMPLING * round(offset * self._burst.chirp_length)

    def candidates(self, hits: Iterable[int]) -> list[int]:
        """Return the starts to inspect for a scan's hits, in the order in which to do so. Each
        one's bin is remembered for inspect(), until the next call."""
        self._guesses = dict.fromkeys(hits, 0.0)
        turns = {hit: hit for hit in self._guesses}
        for hit in list(turns):
            for centre in _OUTER_BINS:
                start = hit + self._shift(centre)
                while start in turns:
                    start += OVERSAMPLING
                self._guesses[start] = centre / OVERSAMPLING
                # The rising chirp of a burst that was cut off, and the next burst's falling one,
                # would pass for a far offset. So the next burst's own hit has its turn first.
                turns[start] = hit + self._shift(1)
        return sorted(turns, key=turns.__getitem__)

    def inspect(
        self, raw: Samples, first: int, antenna: int, guess: float
    ) -> _native.Preamble | None:
        """Return a candidate's preamble, if there is one and it is no alias.

        Args:
            raw: what the detector's inspect() takes, from an antenna's sample number `first` on.
            guess: the frequency of the burst that this one would follow on from, or else zero.
        """
        slack = self._detector.slack_samples
        preamble = self._detector.inspect(raw, guess or self._guesses.get(first + slack, 0.0))
        if not preamble or abs(preamble.frequency) * OVERSAMPLING < _NEAREST_ALIAS:
            return preamble
        is_far = bool(search_centre(preamble.frequency))
        # A sender in full flow is followed wherever it drifts.
        same_sender = guess and abs(preamble.frequency - guess) * OVERSAMPLING < OFFSET_MARGIN
        if same_sender and not is_far:
            return preamble
        if not same_sender and _is_beyond_search(preamble.frequency):
            return None
        start, outwards = first + preamble.start, is_far and not same_sender
        if outwards and self._is_narrowband(preamble, raw):
            return None
        return None if self._is_alias(preamble, start, antenna, outwards=outwards) else preamble

    def _is_narrowband(self, preamble: _native.Preamble, raw: Samples) -> bool:
        """Return whether a preamble in these samples is only a keyed carrier, whose short pulses
        correlate with both chirps at some offset.

        The correlation of neighbouring symbols is a carrier's whole share of the power. Of chirps,
        which sweep the band, it is less than their share even after a channel's echoes.
        """
        chirps = raw[max(preamble.start, 0) :][: self._shift(2) + OVERSAMPLING * PULSE_SYMBOLS]
        symbols = self._detector.symbols(chirps, preamble.frequency)  # of unit energy
        return bool(abs(np.vdot(symbols[:-1], symbols[1:])) > preamble.strength)

    def _is_alias(
        self, preamble: _native.Preamble, start: int, antenna: int, *, outwards: bool
    ) -> bool:
        """Return whether a preamble at this start is the alias of a stronger one. With `outwards`,
        that may also be one beyond the search."""
        detector, half = self._detector, self._shift(1 / 2)
        inwards = -1 / 2 if preamble.frequency > 0 else 1 / 2
        rivals = [(inwards, half), (inwards, -half)]  # cycles a symbol higher, and samples later
        if outwards:
            rivals += [(-inwards, half), (-inwards, -half), (1, 0)]
        for higher, later in rivals:
            first = start + later - detector.slack_samples
            raw = self._backlog.versions(first, detector.inspect_samples)[-1][antenna]
            rival = detector.inspect(raw, preamble.frequency + higher / OVERSAMPLING)
            if rival and rival.energy > preamble.energy:
                return True
        return False

    def by_pilots(
        self, symbols: list[list[Samples]], versions: list[Samples], skipped: int
    ) -> Acquisition | None:
        """Return the burst that a scan's pilots show, with its start as PilotSearch gives it.

        Args:
            symbols: the matched filter's at zero frequency, by version and antenna.
            versions: the samples that those came from, which begin `skipped` symbols earlier.
        """
        near = self._pilots.find(symbols)
        if near or not (burst := self._pilots.off_frequency):
            return near
        # Through a filter that is far off centre, the pilots do not show which multiple of 1 / P
        # their offset has. So each outer bin has its own look, the one with the most power first.
        versions = [raws[:, OVERSAMPLING * skipped :] for raws in versions]
        power = partial(_repeated_power, burst, versions[-1])
        for centre in sorted((each / OVERSAMPLING for each in _OUTER_BINS), key=power)[::-1]:
            found = self._pilots.find(
                [self._detector.symbols(raw, centre) for raw in raws] for raws in versions
            )
            if found:
                frequency = centre + found.frequency
                is_alias = power(frequency + 1 / OVERSAMPLING) > power(frequency)
                refused = is_alias or _is_beyond_search(frequency)
                return None if refused else replace(found, frequency=frequency)
        return None


def _repeated_power(burst: Burst, raws: Samples, frequency: float) -> float:
    """Return a measure of all antennas' pilots' power through a matched filter at this frequency.
    Unlike the samples' power, it leaves out noise and other signals."""
    antennas = [pulse.match(raw, frequency=frequency) for raw in raws]
    blocks = (len(antennas[0]) - burst.period) // burst.stride
    return float(sum(abs(measure_repetition(burst, x, blocks).sums).max() for x in antennas))
