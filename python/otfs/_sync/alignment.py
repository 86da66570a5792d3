# SPDX-License-Identifier: GPL-3.0-or-later
"""Bringing the antennas' streams into step, when a radio delivers one of them late.

All bursts have the same preamble and pilots. So the preambles give the candidates for an antenna's
lag, and the data tell which two of them are one burst: see data_match.py. Until an antenna that
hears bursts at other times has been paired, it is left out, since it would only add errors.

A burst has a place in each antenna's own stream, and a start in the backlog, which is the first
antenna's place. They differ by the antenna's lag.
"""

from collections import deque
from dataclasses import dataclass, replace

from .._support.checks import Samples
from .burst import Burst
from .data_match import DataMatcher, Fingerprint
from .excision import CleanBacklog
from .preamble import CLEAR_PREAMBLE, Acquisition, PreambleFinder
from .pulse import OVERSAMPLING

MAX_LAG = 1 << 18  # samples: twice the largest buffer of any radio's driver
_SIGHTINGS_KEPT = 32  # the latest two are compared with all of them
_FAINT_PREAMBLE = 0.5  # of its power is signal at an SNR of 0 dB
_AS_GOOD = 0.9  # of the best match. Frames that are mostly padding differ by little.


@dataclass(eq=False)
class _Sighting:
    """A burst that one antenna has heard, and the others perhaps not."""

    seen: Acquisition  # whose start is the place in that antenna's own stream
    fingerprint: Fingerprint | None = None  # once its data have arrived
    passed_over: bool = False  # in favour of a burst that overlaps it on another antenna


class AntennaAligner:
    """Sets the backlog's lags from the bursts that align() is shown, in their order."""

    def __init__(self, burst: Burst, finder: PreambleFinder, backlog: CleanBacklog) -> None:
        self._burst, self._finder, self._backlog = burst, finder, backlog
        self._matcher, self.lags = DataMatcher(burst), backlog.raw.lags
        # A preamble is placed by its first echo, which fading may hide for so many samples.
        self._tolerance = OVERSAMPLING * (2 + burst.taps // 10)
        self._sightings: deque[_Sighting] = deque(maxlen=_SIGHTINGS_KEPT)
        self._in_step: set[frozenset[int]] = set()  # pairs whose data have matched
        self._distant: dict[frozenset[int], int] = {}  # a lag of over a frame, as last seen
        self._taken = [-(1 << 62)] * len(self.lags)  # the place of each one's last burst

    @property
    def last_taken(self) -> int:
        """Return the latest start, by the present lags, of any burst that has been put out."""
        return max(place - lag for place, lag in zip(self._taken, self.lags))

    def note_taken(self, acquired: Acquisition) -> None:
        """Remember that this burst has been put out, from all antennas that heard it."""
        best = acquired.antenna
        others = [own for own in range(len(self.lags)) if frozenset([own, best]) in self._in_step]
        if others or acquired.strength >= _FAINT_PREAMBLE:  # or else a better copy is welcome
            for antenna in (best, *others):
                self._taken[antenna] = acquired.start + self.lags[antenna]

    def was_passed_over(self, seen: Acquisition) -> bool:
        """Return whether this is a preamble that has already lost to another antenna's."""
        own = self._known(self._in_own_stream(seen))
        return own is not None and own.passed_over

    def align(self, acquired: Acquisition) -> Acquisition:
        """Compare a burst that one antenna has found with what the others hear, and change the
        backlog's lags if that shows one to be wrong.

        Return the same burst if it is ready to be put out. Its `left_out` is then a tuple of the
        antennas that are still out of step, which is usually empty. If a lag has changed, or
        another antenna hears a clearer burst, return the one to try next, whose `left_out` is None.
        """
        best, left_out = acquired.antenna, list[int]()
        start = acquired.preambles.get(best, acquired.start)
        ours = _Sighting(self._in_own_stream(replace(acquired, start=start)))
        for antenna in range(len(self.lags)):
            if antenna == best or self._is_in_step(ours, antenna, acquired):
                continue
            ours = self._note(ours)
            overlapping = [self._note(_Sighting(seen)) for seen in self._search(antenna, start)]
            lag = self._lag_between(best, antenna)
            if lag is not None and self._adopt(best, antenna, lag):
                same = [own.seen for own in overlapping if self._is_at(own, ours.seen.start + lag)]
                return self._in_backlog(max([ours.seen, *same], key=_strength))
            lagging = lag is not None and abs(lag - self._lag(best, antenna)) > self._tolerance
            rivals = [other for other in overlapping if lagging or not self._coincide(other, ours)]
            # The other antenna takes over if this one is too faint, or hears each burst later.
            yields = acquired.strength < _FAINT_PREAMBLE or (lagging and (lag or 0) < 0)
            for rival in rivals:
                if yields and rival.seen.strength >= CLEAR_PREAMBLE and not rival.passed_over:
                    ours.passed_over = True
                    return self._in_backlog(rival.seen)
                rival.passed_over = True
            if rivals or lagging:
                left_out.append(antenna)
        return replace(acquired, left_out=tuple(left_out))

    def _is_in_step(self, ours: _Sighting, antenna: int, acquired: Acquisition) -> bool:
        """Return whether an antenna hears the same burst at the same time."""
        best, pair = ours.seen.antenna, frozenset([antenna, ours.seen.antenna])
        start = ours.seen.start - self.lags[best]
        apart = abs(acquired.preambles.get(antenna, start) - start)
        both = {antenna, best} <= acquired.preambles.keys()
        if both and apart <= self._tolerance and pair in self._in_step:
            return True
        self._in_step.discard(pair)
        if apart > self._tolerance:
            return False
        theirs = _Sighting(replace(ours.seen, start=start + self.lags[antenna], antenna=antenna))
        if not self._match(ours, theirs):
            return False
        self._in_step.add(pair)
        self._distant.pop(pair, None)
        return True

    def _search(self, antenna: int, start: int) -> list[Acquisition]:
        """Return the preambles that an antenna has during the burst at `start`, by their places."""
        finder, lead = self._finder, OVERSAMPLING * self._finder.slack

        def read(first: int, count: int) -> Samples:
            return self._backlog.versions(first, count)[-1][antenna]

        early = finder.inspected  # for a preamble that the end of the last search has cut
        symbols = finder.symbols(read(start - early, early + self._burst.frame_samples), 0)
        found = []
        for hit in finder.candidates([symbols]):
            first = start - early + hit - lead
            if seen := finder.inspect(read(first, finder.inspected), 0):
                found.append(Acquisition(first + seen[0] + self.lags[antenna], *seen[1:], antenna))
        return found

    def _lag(self, best: int, antenna: int) -> int:
        """Return by how many samples an antenna is read later than the best one, at present."""
        return self.lags[antenna] - self.lags[best]

    def _lag_between(self, best: int, antenna: int) -> int | None:
        """Return by how many samples an antenna's stream is later than the best one's, if the
        latest bursts of either show that."""
        ours, theirs = (
            [own for own in self._sightings if own.seen.antenna == which and self._print(own)]
            for which in (best, antenna)
        )
        pairs = [(a, b) for a in ours for b in theirs if a is ours[-1] or b is theirs[-1]]
        # Among faint bursts, only those that overlap are worth the time.
        pairs = [
            (a, b)
            for a, b in pairs
            if min(a.seen.strength, b.seen.strength) >= _FAINT_PREAMBLE
            or abs(a.seen.start - b.seen.start) < self._burst.frame_samples
        ]
        matches = {b.seen.start - a.seen.start: self._match(a, b) for a, b in pairs}
        good = _AS_GOOD * max(matches.values(), default=0)
        return min((lag for lag in matches if matches[lag] > good), key=abs, default=None)

    def _adopt(self, best: int, antenna: int, lag: int) -> bool:
        """Read an antenna `lag` samples later than the best one, or earlier if that is negative,
        and return whether this has changed the lags.

        Nothing changes for a lag that is already in use, is beyond MAX_LAG, or is over a frame and
        has been seen only once. One that echoes could explain is taken as zero.
        """
        pair = frozenset([best, antenna])
        if abs(lag - self._lag(best, antenna)) <= self._tolerance:
            return False
        # Two bursts with like data, each heard by one antenna, would pass for one that is late.
        if abs(lag) > self._burst.frame_samples - OVERSAMPLING * self._finder.slack:
            signed = lag if antenna > best else -lag
            before, self._distant[pair] = self._distant.get(pair), signed
            if before is None or abs(before - signed) > 2 * self._tolerance:
                return False
        lags = list(self.lags)
        lags[antenna] = lags[best] + (lag if abs(lag) > self._tolerance else 0)
        if max(lags) - min(lags) > MAX_LAG:
            return False
        self._backlog.set_lags([own - lags[0] for own in lags])
        self._in_step = {own for own in self._in_step if antenna not in own}
        return True

    def _match(self, a: _Sighting, b: _Sighting) -> float:
        """Return how well the data of two bursts match: 0 if chance could explain it."""
        prints = self._print(a), self._print(b)
        return self._matcher.match(prints[0], prints[1]) if prints[0] and prints[1] else 0.0

    def _print(self, own: _Sighting) -> Fingerprint | None:
        """Return a burst's fingerprint, unless its data are not in the backlog."""
        if own.fingerprint is None:
            raw = self._backlog.raw.held(own.seen.antenna, own.seen.start, self._matcher.samples)
            if raw is not None:
                own.fingerprint = self._matcher.fingerprint(raw, own.seen.frequency)
        return own.fingerprint

    def _known(self, seen: Acquisition) -> _Sighting | None:
        same = (own for own in self._sightings if own.seen.antenna == seen.antenna)
        return next((own for own in same if self._is_at(own, seen.start)), None)

    def _note(self, own: _Sighting) -> _Sighting:
        """Return the entry for this burst in the list of sightings, which it joins if it is new."""
        if known := self._known(own.seen):
            return known
        self._sightings.append(own)
        return own

    def _is_at(self, own: _Sighting, place: int) -> bool:
        return abs(own.seen.start - place) < self._burst.chirp_length

    def _coincide(self, a: _Sighting, b: _Sighting) -> bool:
        """Return whether two antennas' bursts are so close that their echoes share a window."""
        apart = self._in_backlog(a.seen).start - self._in_backlog(b.seen).start
        return abs(apart) <= OVERSAMPLING * self._burst.taps

    def _in_own_stream(self, seen: Acquisition) -> Acquisition:
        return replace(seen, start=seen.start + self.lags[seen.antenna], preambles={})

    def _in_backlog(self, seen: Acquisition) -> Acquisition:
        return replace(seen, start=seen.start - self.lags[seen.antenna])


def _strength(seen: Acquisition) -> float:
    return seen.strength
