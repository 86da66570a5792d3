# SPDX-License-Identifier: GPL-3.0-or-later
"""From a stream of samples to frames of symbols, on time and on frequency."""

import math
from collections import Counter, deque
from dataclasses import dataclass, replace

import numpy as np

from .._dsp.checks import Samples
from . import carrier, pulse
from .backlog import Backlog
from .burst import Burst
from .clock import ClockMeter
from .mixer import MixerMeter, RadioFault
from .pilot_search import PilotFinder
from .preamble import MAX_OFFSET, Acquisition, PreambleFinder
from .pulse import OVERSAMPLING, PULSE_SYMBOLS, Timing

_LARGEST = 1e15  # beyond this, a frame's energy would overflow
CLIPPED = 0.98
_CLEAR_PREAMBLE = 0.7  # of its power is signal at an SNR of 3.7 dB
_CLOCK_CHECKS = 8  # frames back to back share a clock: after so many, one in so many measures it


@dataclass(frozen=True)
class SyncedFrame:
    bodies: list[Samples]  # each antenna's symbols after the preamble, of unit power
    sample: int  # where the frame starts in the stream
    frequency: float  # cycles a sample
    timing: Timing  # of the body, from `sample` on
    power: float  # this and the next are the greatest of any antenna
    clipped: float  # the share of samples at full scale


class Synchronizer:
    """Tries where the next frame would follow on. Failing that, it scans from just after the
    last preamble, since samples may have been dropped, or that frame cut off. A scan looks for
    preambles, and for the pilots of a frame that has lost its own.

    Antennas share their clocks, so the one that hears a frame best times it for all.
    """

    def __init__(
        self, burst: Burst, counts: Counter[str], first_sample: int = 0, antennas: int = 1
    ) -> None:
        self._burst, self._counts = burst, counts
        self._finder, self._pilots = PreambleFinder(burst), PilotFinder(burst)
        self._lead = OVERSAMPLING * self._finder.slack
        self._backlog = Backlog(
            antennas, 8 * (burst.frame_samples + self._finder.scanned), first_sample, 3 * self._lead
        )
        self._scan_from = first_sample - self._lead
        self._candidates: deque[int] = deque()
        self._acquired: Acquisition | None = None
        self._by_pilots: Acquisition | None = None  # for if no candidate before it is a preamble
        self._seen = -(1 << 62)  # the last preamble
        self._frequency = 0.0  # of the last frame, for one that follows on
        self._mixers, self._drift = [MixerMeter(burst) for _ in range(antennas)], RadioFault()
        self._clock, self._unbroken = ClockMeter(burst), 0  # frames that have followed on
        self._timing: Timing | None = None  # of the acquired frame's body, from its start

    def push(self, *streams: Samples) -> int:
        """As many samples of each antenna. Returns how many of each it took. Call pull() until
        that gives None before offering the rest."""
        starts = [seen.start for seen in (self._acquired, self._by_pilots) if seen]
        oldest = min([self._scan_from - self._burst.frame_samples, *self._candidates, *starts])
        oldest -= self._lead
        pieces = [stream[: self._burst.frame_samples] for stream in streams]
        stored = self._backlog.append(pieces, min(oldest, self._backlog.end))
        for samples in stored:
            if not np.vdot(samples, samples).real < _LARGEST**2:
                samples[bad := ~(abs(samples) < _LARGEST)] = 0
                self._counts["bad_samples"] += int(np.count_nonzero(bad))
        return stored.shape[1]

    @property
    def missing(self) -> int | None:
        """The samples that a frame in progress still lacks."""
        if self._acquired is None:
            return None
        return self._acquired.start + self._length - self._backlog.end

    @property
    def _length(self) -> int:
        """The samples of the acquired frame, as far as that is known."""
        if self._timing is None:
            return self._burst.frame_samples
        symbols, first, step = self._timing
        return math.ceil(first + symbols * step) + OVERSAMPLING * PULSE_SYMBOLS + 2

    def pull(self, short_by: int = 0) -> SyncedFrame | None:
        """The next frame, if it lacks no more than `short_by` samples."""
        finder, backlog = self._finder, self._backlog
        while self._acquired is None:
            if self._by_pilots and not (
                self._candidates and self._candidates[0] < self._by_pilots.start + self._lead
            ):
                self._acquired = self._by_pilots
            elif self._candidates:
                start = self._candidates[0] - self._lead
                if start + finder.inspected > backlog.end:
                    return None
                self._candidates.popleft()
                self._acquired = self._inspect(start)
            elif (
                self._scan_from + finder.scanned <= backlog.end + short_by
                and self._scan_from < backlog.end
            ):
                self._scan()
            else:
                return None
        acquired, end = self._acquired, backlog.end + short_by
        if acquired.strength < _CLEAR_PREAMBLE and acquired.start + self._length <= end:
            acquired = self._acquired = replace(self._confirmed(acquired), strength=1.0)
        present = end - acquired.start
        if self._timing is None and self._length <= present:
            self._timing = self._time(acquired)
        if self._timing is None or self._length > present:
            return None
        found = self._extract(acquired, self._timing)
        self._scan_from = acquired.start + 2 * OVERSAMPLING * self._burst.chirp_length
        self._candidates = deque([acquired.start + self._burst.frame_samples])
        self._acquired = self._by_pilots = self._timing = None
        self._seen = acquired.start
        self._frequency = found.frequency
        return found

    def finish(self) -> SyncedFrame | None:
        """pull() once the stream has ended, with silence standing for the rest."""
        while (
            found := self.pull(self._burst.frame_samples + self._finder.scanned)
        ) is None and self._candidates:
            self._candidates.popleft()
        return found

    def _inspect(self, start: int) -> Acquisition | None:
        guess, self._frequency = self._frequency, 0.0
        found = []
        for antenna, raw in enumerate(self._backlog.read(start, self._finder.inspected)):
            seen = self._finder.inspect(raw, guess)
            if seen and start + seen.start > self._seen + self._burst.chirp_length:
                found.append(replace(seen, start=start + seen.start, antenna=antenna))
        return max(found, key=lambda seen: seen.strength, default=None)

    def _scan(self) -> None:
        first, finder = self._scan_from, self._finder
        heard = [finder.symbols(raw) for raw in self._backlog.read(first, finder.scanned)]
        self._candidates.extend(first + hit for hit in finder.scan(heard))
        self._scan_from += finder.advance

        earliest = self._earliest
        skipped = max(earliest - first, 0) // OVERSAMPLING
        if seen := self._pilots.find([symbols[skipped:] for symbols in heard]):
            start = first + OVERSAMPLING * skipped + seen.start
            self._by_pilots = replace(seen, start=start) if start >= earliest else None

    @property
    def _earliest(self) -> int:
        """Pilots before this are those of the last frame, or of one whose start was not heard."""
        return (
            max(self._seen + self._burst.frame_samples, self._backlog.first + 2 * self._lead)
            - self._lead
        )

    def _confirmed(self, acquired: Acquisition) -> Acquisition:
        """A weak preamble gives a rough place, or a false one. All the pilots give a better."""
        raws = self._backlog.read(acquired.start, self._burst.frame_samples)

        def by_pilots(frequency: float, max_offset: float) -> Acquisition | None:
            seen = self._pilots.find(
                [self._finder.symbols(raw, frequency) for raw in raws], max_offset
            )
            return seen and replace(
                seen, start=acquired.start + seen.start, frequency=frequency + seen.frequency
            )

        if acquired.strength:
            seen = by_pilots(acquired.frequency, 0) or acquired
            if abs(seen.start - acquired.start) <= OVERSAMPLING * self._burst.taps:
                return seen
        afresh = by_pilots(0.0, MAX_OFFSET)
        return afresh if afresh and afresh.start >= self._earliest else acquired

    def _time(self, acquired: Acquisition) -> Timing:
        burst, clock = self._burst, self._clock
        raw = self._backlog.read(acquired.start, burst.frame_samples)[acquired.antenna]
        raw = raw[OVERSAMPLING * burst.body_start :]
        follows = abs(acquired.start - self._seen - burst.frame_samples) < self._lead
        self._unbroken = self._unbroken + 1 if follows else 0
        if self._unbroken < _CLOCK_CHECKS or self._unbroken % _CLOCK_CHECKS == 0:
            self._drift.update(clock.drift(raw, acquired.frequency), clock.variance)
        drift = self._drift.value.real
        first = burst.body_start + clock.phase(raw, acquired.frequency, drift) + drift * clock.lead
        return Timing(burst.body_length, OVERSAMPLING * first, OVERSAMPLING * (1 + drift))

    def _extract(self, acquired: Acquisition, timing: Timing) -> SyncedFrame:
        burst = self._burst
        raws = self._backlog.read(acquired.start, max(self._length, burst.frame_samples))
        faults = [mixer.measure(raw) for mixer, raw in zip(self._mixers, raws)]
        best = acquired.antenna
        frequency = carrier.refined(burst, raws[best], *faults[best][:2], acquired.frequency)
        bodies = [pulse.match(raw, *own[:2], frequency, timing) for raw, own in zip(raws, faults)]
        for body in bodies:
            parts = body.view(np.float32)
            parts *= np.float32((float(np.vdot(body, body).real) / len(body) + 1e-36) ** -0.5)
        some = raws[:, OVERSAMPLING * burst.body_start : burst.frame_samples : 64].copy()
        clipped = float(np.mean(abs(some.view(np.float32)) > CLIPPED, axis=1).max())
        power = max(own[2] for own in faults)
        return SyncedFrame(bodies, acquired.start, frequency, timing, power, clipped)
