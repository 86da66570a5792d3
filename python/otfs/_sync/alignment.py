# SPDX-License-Identifier: GPL-3.0-or-later
"""Brings the antennas' streams into step, when a radio delivers one of them late.

All bursts have the same preamble and pilots. So the preambles give the candidates for an antenna's
lag, and the data tell which two of them are one burst: see data_match.py. Until an antenna that
receives bursts at other times has been paired, it is left out, since it would only add errors.

Two streams may reach two antennas in mixtures that have nothing in common, as through two cables.
The nearest preambles are then taken for one burst's, for as long as no data show otherwise.

A burst has a place in each antenna's own stream, and a start in the backlog, which is the first
antenna's place. They differ by the antenna's lag. All are in samples.
"""

from collections import Counter, deque
from dataclasses import dataclass, replace
from functools import cache

from .. import _native
from .._support.checks import Samples
from .._waveform.pulse import OVERSAMPLING
from .backlog import LONG_AGO
from .burst import CYCLIC_DELAY, Burst
from .carrier_search import search_centre
from .data_match import DataMatcher, Fingerprint, Match
from .excision import CleanBacklog
from .preamble import CLEAR_PREAMBLE, Acquisition

MAX_LAG = 1 << 18  # samples: twice the largest buffer of any radio's driver
_DETECTIONS_KEPT = 32  # the latest two are compared with all of them
_FAINT_PREAMBLE = 0.5  # a preamble's strength at an SNR of 0 dB
# A match with this share of the best one's score is as good. Frames that are mostly padding differ
# by little.
_AS_GOOD = 0.9
# Two bursts of two streams are the same if they match so many times as clearly as either does with
# the others on its own antenna.
_DISTINCT = 1.5


@dataclass(eq=False)
class _Detection:
    """A burst that one antenna has received, and the others perhaps not."""

    acquisition: Acquisition  # whose start is the place in that antenna's own stream
    burst: Burst  # the format of the burst with which it was first compared
    fingerprint: Fingerprint | None = None  # once its data have arrived
    passed_over: bool = False  # in favour of a burst that overlaps it on another antenna

    @property
    def antenna(self) -> int:
        return self.acquisition.antenna

    @property
    def place(self) -> int:
        return self.acquisition.start

    @property
    def strength(self) -> float:
        return self.acquisition.strength


class AntennaAligner:
    """Sets the backlog's lags from the bursts that align() is shown, in their order."""

    def __init__(
        self, burst: Burst, detector: _native.PreambleDetector, backlog: CleanBacklog
    ) -> None:
        self._burst = burst  # the format of the burst that align() was last shown
        self._detector, self._backlog, self._matcher = detector, backlog, cache(DataMatcher)
        self._lags = backlog.raw.lags  # the very list, which set_lags() changes in place
        self._detections: deque[_Detection] = deque(maxlen=_DETECTIONS_KEPT)
        self._in_step: set[frozenset[int]] = set()  # pairs of antennas whose data have matched
        self._unmatched = Counter[frozenset[int]]()  # a pair's bursts of two streams that coincide
        self._long_lags: dict[frozenset[int], int] = {}  # a lag of over a burst, as last measured
        self._taken = [LONG_AGO] * len(self._lags)  # the place of each antenna's last burst

    @property
    def _tolerance(self) -> int:
        """Return the samples by which one burst's preambles may be apart on two antennas.

        Each is placed by its first echo, which fading may hide, or which is the second sender's.
        """
        burst = self._burst
        return OVERSAMPLING * (2 + burst.taps // 10 + (burst.streams - 1) * CYCLIC_DELAY)

    @property
    def last_taken(self) -> int:
        """Return the latest start, by the present lags, of any burst that has been put out."""
        return max(place - lag for place, lag in zip(self._taken, self._lags))

    def note_taken(self, acquired: Acquisition) -> None:
        """Remember that this burst has been put out, from all antennas that received it."""
        best, antennas = acquired.antenna, range(len(self._lags))
        others = [other for other in antennas if frozenset([other, best]) in self._in_step]
        if others or acquired.strength >= _FAINT_PREAMBLE:  # or else a better copy is welcome
            for antenna in (best, *others):
                self._taken[antenna] = acquired.start + self._lags[antenna]

    def was_passed_over(self, acquired: Acquisition) -> bool:
        """Return whether this is a preamble that has already lost to another antenna's."""
        earlier = self._look_up(self._in_own_stream(acquired))
        return earlier is not None and earlier.passed_over

    def align(self, acquired: Acquisition, burst: Burst) -> Acquisition:
        """Compare a burst of this format, which one antenna has found, with what the others
        receive. Change the backlog's lags if that shows one to be wrong.

        If the burst is ready to be put out, return a copy whose `left_out` is a tuple of the
        antennas that are still out of step, which is usually empty. Otherwise return the burst to
        try next, whose `left_out` is None. After a change of lags, that is this burst's strongest
        copy. Or it is another antenna's clear burst, if this one is faint or its antenna is late.
        """
        self._burst, best, left_out = burst, acquired.antenna, list[int]()
        start = acquired.preambles.get(best, acquired.start)
        ours = self._in_own_stream(replace(acquired, start=start))
        for antenna in range(len(self._lags)):
            if antenna == best or self._is_in_step(ours, antenna, acquired):
                continue
            ours = self._remember(ours)
            found = self._search(antenna, start, search_centre(acquired.frequency))
            overlapping = [self._remember(theirs) for theirs in found]
            lag = self._measure_lag(best, antenna)
            if (
                lag is None
                and burst.streams > 1
                and frozenset([best, antenna]) not in self._long_lags
            ):
                lag = self._nearest_lag(ours, antenna)
            if lag is not None and self._adopt(best, antenna, lag):
                same = [theirs for theirs in overlapping if self._is_at(theirs, ours.place + lag)]
                return self._in_backlog(max([ours, *same], key=lambda copy: copy.strength))
            lagging = lag is not None and not self._is_in_use(best, antenna, lag)
            rivals = [other for other in overlapping if lagging or not self._coincide(other, ours)]
            # The other antenna takes over if this one is too faint, or receives each burst later.
            yields = acquired.strength < _FAINT_PREAMBLE or (lagging and (lag or 0) < 0)
            # A burst that has come back, by the rival's pilots, does not give way again.
            yields = yields and not ours.passed_over
            for rival in rivals:
                if yields and rival.strength >= CLEAR_PREAMBLE and not rival.passed_over:
                    ours.passed_over = True
                    return self._in_backlog(rival)
                rival.passed_over = True
            if rivals or lagging:
                left_out.append(antenna)
        return replace(acquired, left_out=tuple(left_out))

    def _is_in_step(self, ours: _Detection, antenna: int, acquired: Acquisition) -> bool:
        """Return whether an antenna receives the same burst at the same time."""
        best, pair = ours.antenna, frozenset([antenna, ours.antenna])
        start = ours.place - self._lags[best]
        apart = abs(acquired.preambles.get(antenna, start) - start)
        both_detected = {antenna, best} <= acquired.preambles.keys()
        if both_detected and apart <= self._tolerance and pair in self._in_step:
            return True
        self._in_step.discard(pair)
        if apart > self._tolerance:
            return False
        theirs = replace(ours.acquisition, start=start + self._lags[antenna], antenna=antenna)
        if self._match(ours, _Detection(theirs, self._burst)).share:
            self._long_lags.pop(pair, None)
        elif not (self._burst.streams > 1 and self._has_waited_for_match(pair)):
            return False
        self._in_step.add(pair)
        return True

    def _has_waited_for_match(self, pair: frozenset[int]) -> bool:
        """Count a burst whose data a pair does not share, and return whether enough have come that
        any lag of whole bursts would have shown twice."""
        self._unmatched[pair] += 1
        bursts = min(MAX_LAG // self._burst.frame_samples, _DETECTIONS_KEPT // 2)
        return self._unmatched[pair] > bursts + 2

    def _search(self, antenna: int, start: int, frequency: float) -> list[_Detection]:
        """Return the preambles that an antenna has during the burst at `start`, near a carrier
        offset in cycles a sample."""
        detector = self._detector

        def read(first: int, count: int) -> Samples:
            return self._backlog.versions(first, count)[-1][antenna]

        early = detector.inspect_samples  # for a preamble that the end of the last search has cut
        symbols = detector.symbols(
            read(start - early, early + self._burst.frame_samples), frequency
        )
        detections = []
        for hit in detector.candidates([symbols]):
            first = start - early + hit - detector.slack_samples
            if preamble := detector.inspect(read(first, detector.inspect_samples), frequency):
                acquired = Acquisition.of_preamble(preamble, first, antenna)
                detections.append(self._in_own_stream(acquired))
        return detections

    def _is_in_use(self, best: int, antenna: int, lag: int) -> bool:
        """Return whether an antenna is already read about `lag` samples later than the best one."""
        return abs(lag - (self._lags[antenna] - self._lags[best])) <= self._tolerance

    def _measure_lag(self, best: int, antenna: int) -> int | None:
        """Return by how many samples an antenna's stream is later than the best one's, if the
        latest bursts of either show that."""
        ours, theirs = (
            [each for each in self._detections if each.antenna == which and self._fingerprint(each)]
            for which in (best, antenna)
        )
        pairs = [(a, b) for a in ours for b in theirs if a is ours[-1] or b is theirs[-1]]
        # Among faint bursts, only those that overlap are worth the time.
        pairs = [
            (a, b)
            for a, b in pairs
            if min(a.strength, b.strength) >= _FAINT_PREAMBLE
            or abs(a.place - b.place) < self._burst.frame_samples
        ]
        by_lag = {b.place - a.place: (a, b) for a, b in pairs}
        scores = {lag: self._match(*pair).share for lag, pair in by_lag.items()}
        good = _AS_GOOD * max(scores.values(), default=0)
        lag = min((lag for lag in scores if scores[lag] > good), key=abs, default=None)
        if lag is None or self._burst.streams == 1:
            return lag
        # With two streams, how well a pair matches depends on the channels as much as on the data.
        # So where bursts repeat, a wrong pair may be the best.
        a, b = by_lag[lag]
        repeats = [self._match(a, other).clarity for other in ours[-3:] if other is not a]
        repeats += [self._match(b, other).clarity for other in theirs[-3:] if other is not b]
        return lag if self._match(a, b).clarity > _DISTINCT * max(repeats, default=0) else None

    def _nearest_lag(self, ours: _Detection, antenna: int) -> int | None:
        """Return the lag that pairs a burst with an antenna's nearest preamble, if both are clear
        enough and under half a burst apart as they are now read."""
        expected = ours.place + self._lags[antenna] - self._lags[ours.antenna]
        near = [
            theirs.place
            for theirs in self._detections
            if theirs.antenna == antenna
            and min(theirs.strength, ours.strength) >= _FAINT_PREAMBLE
            and 2 * abs(theirs.place - expected)
            < min(theirs.burst.frame_samples, ours.burst.frame_samples)
        ]
        return min(near, key=lambda place: abs(place - expected)) - ours.place if near else None

    def _adopt(self, best: int, antenna: int, lag: int) -> bool:
        """Read an antenna `lag` samples later than the best one, or earlier if that is negative,
        and return whether this has changed the lags.

        Nothing changes for a lag that is already in use, is beyond MAX_LAG, or is over a burst and
        has been measured only once. One that echoes could explain is taken as zero.
        """
        if self._is_in_use(best, antenna, lag):
            return False
        # Two bursts with like data, each on one antenna only, would pass for one that is late.
        if abs(lag) > self._burst.frame_samples - self._detector.slack_samples:
            pair, signed = frozenset([best, antenna]), lag if antenna > best else -lag
            before, self._long_lags[pair] = self._long_lags.get(pair), signed
            if before is None or abs(before - signed) > 2 * self._tolerance:
                return False
        lags = list(self._lags)
        lags[antenna] = lags[best] + (lag if abs(lag) > self._tolerance else 0)
        if max(lags) - min(lags) > MAX_LAG:
            return False
        self._backlog.set_lags([each - lags[0] for each in lags])
        self._unmatched.clear()
        self._in_step = {pair for pair in self._in_step if antenna not in pair}
        return True

    def _match(self, a: _Detection, b: _Detection) -> Match:
        """Return how well the data of two bursts match."""
        first, second = self._fingerprint(a), self._fingerprint(b)
        return self._matcher(a.burst).match(first, second) if first and second else Match()

    def _fingerprint(self, detection: _Detection) -> Fingerprint | None:
        """Return a burst's fingerprint, unless its data are not in the backlog."""
        if detection.fingerprint is None:
            matcher = self._matcher(detection.burst)
            raw = self._backlog.raw.read_unaligned(
                detection.antenna, detection.place, matcher.samples
            )
            if raw is not None:
                frequency = detection.acquisition.frequency
                detection.fingerprint = matcher.fingerprint(raw, frequency)
        return detection.fingerprint

    def _look_up(self, detection: _Detection) -> _Detection | None:
        """Return the earlier detection of the same burst on the same antenna, if there is one."""
        same = (each for each in self._detections if each.antenna == detection.antenna)
        return next((each for each in same if self._is_at(each, detection.place)), None)

    def _remember(self, detection: _Detection) -> _Detection:
        """Return this burst's entry in the list of detections, which it joins if it is new."""
        if earlier := self._look_up(detection):
            return earlier
        self._detections.append(detection)
        return detection

    def _is_at(self, detection: _Detection, place: int) -> bool:
        return abs(detection.place - place) < self._burst.chirp_length

    def _coincide(self, a: _Detection, b: _Detection) -> bool:
        """Return whether two antennas' bursts are so close that their echoes share a window."""
        apart = self._in_backlog(a).start - self._in_backlog(b).start
        return abs(apart) <= OVERSAMPLING * self._burst.taps

    def _in_own_stream(self, acquired: Acquisition) -> _Detection:
        """Return a burst with its place, from one with its start in the backlog."""
        place = acquired.start + self._lags[acquired.antenna]
        return _Detection(replace(acquired, start=place, preambles={}), self._burst)

    def _in_backlog(self, detection: _Detection) -> Acquisition:
        """Return a burst with its start in the backlog, by the present lags."""
        return replace(detection.acquisition, start=detection.place - self._lags[detection.antenna])
