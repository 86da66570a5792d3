# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the next frame starts in a stream, and roughly at what carrier offset."""

import math
from collections import deque
from dataclasses import replace
from itertools import chain

from .. import _native
from .._support.checks import Samples
from .alignment import MAX_LAG, AntennaAligner
from .burst import Burst
from .excision import CleanBacklog
from .pilot_search import PilotFinder
from .preamble import CLEAR_PREAMBLE, MAX_OFFSET, Acquisition, PreambleFinder
from .pulse import OVERSAMPLING
from .remedies import Remedies
from .squelch import Squelch

_NOISIER = 1.3  # times the noise of the frame before, or the power of the scan before
_GLANCE = 2048  # samples, which give the power to 3%


class FrameSearch:
    """Tries where the next frame would follow on. Failing that, it scans from just after the
    last preamble, since samples may have been dropped, or that frame cut off. A scan looks for
    preambles, and for the pilots of a frame that has lost its own."""

    def __init__(self, burst: Burst, first_sample: int, antennas: int, remedies: Remedies) -> None:
        self._burst = burst
        self._finder, self.pilots = PreambleFinder(burst), PilotFinder(burst)
        self.lead = OVERSAMPLING * self._finder.slack  # how far from a guess a frame may start
        self.longest_wait = burst.frame_samples + self._finder.scanned  # samples
        aligns = antennas > 1 and remedies.lag
        capacity = 8 * self.longest_wait + MAX_LAG * aligns
        self.backlog = CleanBacklog(
            burst, antennas, capacity, first_sample, 3 * self.lead, remedies.carriers
        )
        self._aligner = AntennaAligner(burst, self._finder, self.backlog) if aligns else None
        self._first_start = first_sample - 2 * self.lead
        self.acquired: Acquisition | None = None
        self._scan_from = first_sample - self.lead
        self._squelch, self._scanned_to = Squelch(burst, self._finder.advance), self._scan_from
        self._candidates: deque[int] = deque()
        self._by_pilots: Acquisition | None = None  # for if no candidate before it is a preamble
        self._seen = -(1 << 62)  # the start of the last frame
        self._frequency = 0.0  # of that, for one that follows on
        self._last_frequency = math.inf
        self._noise = self._power = 0.0  # of the last frame, and of the last scan
        self._failed_at: tuple[int, ...] = ()  # the scan's place and the candidates, at skip()

    def append(self, streams: list[Samples]) -> int:
        """Returns how many of each it had room for."""
        starts = [seen.start for seen in (self.acquired, self._by_pilots) if seen]
        oldest = min([self._unscanned - self._burst.frame_samples, *self._candidates, *starts])
        return self.backlog.append(streams, oldest - self.lead)

    def whole_frame(self, short_by: int) -> Acquisition | None:
        """The next one, once it lacks no more than `short_by` samples, and until move_on()."""
        while seen := self.acquired or self._acquire(short_by):
            self.acquired = seen
            if not self.backlog.holds(seen.start + self._burst.frame_samples, short_by):
                return None
            if not seen.confirmed and (seen.strength < CLEAR_PREAMBLE or self._may_be_alias(seen)):
                self.acquired = self._confirmed(seen)
            elif self._aligner and seen.left_out is None:
                self._align(self._aligner, replace(seen, confirmed=True))
            else:
                return seen
        return None

    def _align(self, aligner: AntennaAligner, seen: Acquisition) -> None:
        """Let the aligner pass the acquired frame, or put another in its place."""
        self.acquired = aligner.align(seen)
        if self.acquired.start <= aligner.last_taken + self._burst.chirp_length:
            self.acquired = None  # an earlier antenna has already given this one
            self.move_on(aligner.last_taken, seen.frequency)

    @property
    def resting(self) -> bool:
        return self._scanned_to < self._scan_from

    def follows_on(self, acquired: Acquisition) -> bool:
        return abs(acquired.start - self._seen - self._burst.frame_samples) < self.lead

    def move_on(self, start: int, frequency: float) -> None:
        """From the frame that has been taken."""
        # A burst that was cut in its second chirp passes for a whole one. The next may start there.
        self._scan_from = self._scanned_to = start + OVERSAMPLING * self._burst.chirp_length
        self.backlog.release()
        if self._aligner and self.acquired:
            self._aligner.note_taken(self.acquired)
        self._squelch.open()
        self._candidates = deque([start + self._burst.frame_samples])
        self.acquired = self._by_pilots = None
        self._seen, self._frequency, self._last_frequency = start, frequency, frequency

    def skip(self) -> bool:
        """Pass over what has raised an exception: the acquired frame, or else one step of the
        search. Return False if it has reached the end of the samples."""
        if self.acquired:
            self.move_on(self.acquired.start, self._frequency)
            return True
        # A step may have moved on before it raised. Only one that fails twice is left out.
        failed_before = self._failed_at
        self._failed_at = self._scan_from, *self._candidates
        if self._failed_at != failed_before or self.give_up_candidate():
            return True
        if self._scan_from >= self.backlog.raw.end:
            return False
        self._scan_from = self._scanned_to = self._scan_from + self._finder.advance
        return True

    def give_up_candidate(self) -> bool:
        """One that waits for samples which will not come. Returns whether there was one."""
        if waiting := bool(self._candidates):
            self._candidates.popleft()
        return waiting

    def _acquire(self, short_by: int) -> Acquisition | None:
        finder, backlog = self._finder, self.backlog
        while True:
            first = self._candidates[0] - self.lead if self._candidates else None
            # Data that repeat can shift the pilots' verdict within a block. A preamble is surer.
            doubt = OVERSAMPLING * self._burst.layout.stride
            if self._by_pilots and (first is None or first >= self._by_pilots.start + doubt):
                return self._by_pilots
            if first is not None:
                if not backlog.holds(first + finder.inspected, min(short_by, 1)):
                    return None
                self._candidates.popleft()
                seen = self._inspect(first)
                if not (seen and self.follows_on(seen)):  # a carrier may have come on
                    backlog.suspect(first + self._burst.frame_samples)
                if seen:
                    return seen
            elif (
                backlog.holds(self._scan_from + finder.scanned, short_by)
                and self._scan_from < backlog.raw.furthest_end
            ):
                self._scan_or_skip()
            else:
                return None

    def note_noise(self, frame: Acquisition, noise: float) -> None:
        """Which its pilots show. A carrier may have come on if that has grown."""
        if noise > _NOISIER * self._noise:
            self.backlog.suspect(frame.start + 2 * self._burst.frame_samples)
        self._noise = noise

    def _inspect(self, start: int) -> Acquisition | None:
        guess, self._frequency = self._frequency, 0.0
        found = []
        for raws in self.backlog.versions(start, self._finder.inspected):
            for antenna, raw in enumerate(raws):
                seen = self._finder.inspect(raw, guess)
                if seen and start + seen[0] > self._seen + self._burst.chirp_length:
                    found.append(Acquisition(start + seen[0], *seen[1:], antenna))
        if self._aligner:
            found = [seen for seen in found if not self._aligner.was_passed_over(seen)]
        if not found:
            return None
        found.sort(key=lambda seen: seen.strength)
        return replace(found[-1], preambles={seen.antenna: seen.start for seen in found})

    @property
    def _unscanned(self) -> int:
        """Where the scans take up again. A frame may have begun in a fade."""
        return max(self._scanned_to, self._scan_from - self._burst.frame_samples)

    def _scan_or_skip(self) -> None:
        versions = self.backlog.versions(self._scan_from, self._finder.scanned)
        if self._squelch.may_skip(versions[-1]):
            self._scan_from += self._finder.advance
        elif self._unscanned < self._scan_from:
            self._scan_from = self._scanned_to = self._unscanned
        else:
            self._scan(versions)
            self._scanned_to = self._scan_from
            if self._candidates or self._by_pilots:
                self._squelch.open()

    def _scan(self, versions: list[Samples]) -> None:
        first, finder = self._scan_from, self._finder
        power = sum(_native.dc_and_image(raw[-_GLANCE:])[3] for raw in versions[-1])
        if power > _NOISIER * self._power:
            self.backlog.suspect(first + 2 * self._burst.frame_samples)
        self._power = power
        heard = [[finder.symbols(raw, 0) for raw in raws] for raws in versions]
        self._candidates.extend(first + hit for hit in finder.candidates(list(chain(*heard))))
        self._scan_from += finder.advance

        earliest = self._earliest
        skipped = max(earliest - first, 0) // OVERSAMPLING
        if seen := self.pilots.find_in_any([[own[skipped:] for own in both] for both in heard]):
            self.backlog.suspect(first + self._burst.frame_samples)
            start = first + OVERSAMPLING * skipped + seen.start
            self._by_pilots = replace(seen, start=start) if start >= earliest else None

    @property
    def _earliest(self) -> int:
        """Pilots before this are those of the last frame, or of one whose start was not heard."""
        return max(self._seen + self._burst.frame_samples - self.lead, self._first_start)

    def _may_be_alias(self, seen: Acquisition) -> bool:
        """If one echo is the strongest in the first chirp and another, d symbols away, in the
        second, the offset is wrong by d / 2K. The pilots mend only 1 / 2L by themselves."""
        K, L = self._burst.chirp_length, self._burst.taps
        return L * L > K and abs(seen.frequency - self._last_frequency) * OVERSAMPLING > 0.25 / L

    def _confirmed(self, acquired: Acquisition) -> Acquisition | None:
        """A weak preamble gives a rough place, or a false one. All the pilots give a better."""
        acquired = replace(acquired, confirmed=True)
        # Inside the last frame, a faint likeness to a preamble is that frame's own data.
        credible = acquired.strength >= CLEAR_PREAMBLE or acquired.start >= self._earliest
        if not self.pilots.can_find(self._burst.body_length):
            return acquired if credible else None
        versions = self.backlog.versions(acquired.start, self._burst.frame_samples)

        def by_pilots(frequency: float, max_offset: float) -> Acquisition | None:
            seen = self.pilots.find_in_any(
                ([self._finder.symbols(raw, frequency) for raw in raws] for raws in versions),
                max_offset,
            )
            # What the preamble has shown holds only if this is the same burst.
            return seen and replace(
                acquired if abs(seen.start) <= self.lead else seen,
                start=acquired.start + seen.start,
                frequency=frequency + seen.frequency,
                antenna=seen.antenna,
                confirmed=True,
            )

        def near(seen: Acquisition | None) -> bool:
            reach = OVERSAMPLING * self._burst.taps
            return seen is not None and abs(seen.start - acquired.start) <= reach

        trusted = acquired.strength and not self._may_be_alias(acquired)
        if trusted and near(seen := by_pilots(acquired.frequency, 0)):
            return seen
        afresh = by_pilots(0.0, MAX_OFFSET)
        if afresh and (near(afresh) or afresh.start >= self._earliest):
            return afresh
        return acquired if credible else None
