# SPDX-License-Identifier: GPL-3.0-or-later
"""From a stream of samples to frames of symbols, on time and on frequency."""

import math
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from .._dsp.checks import Samples
from . import carrier, pulse
from .burst import Burst
from .clock import ClockMeter
from .mixer import MixerMeter, RadioFault
from .preamble import Acquisition, PreambleFinder
from .pulse import OVERSAMPLING, PULSE_SYMBOLS, Timing

_LARGEST = 1e15  # beyond this, a frame's energy would overflow
CLIPPED = 0.98
_CLOCK_CHECKS = 8  # frames back to back share a clock: after so many, one in so many measures it


@dataclass(frozen=True)
class SyncedFrame:
    body: Samples  # the symbols after the preamble, of unit power
    sample: int  # where the frame starts in the stream
    frequency: float  # cycles a sample
    timing: Timing  # of the body, from `sample` on
    power: float
    clipped: float  # the share of samples at full scale


class _Backlog:
    """The part of the stream that is still needed, addressed by sample number."""

    def __init__(self, capacity: int, first: int, silence: int) -> None:
        self._samples = np.zeros(capacity, np.complex64)
        self._first, self.end = first - silence, first

    def append(self, samples: Samples, needed_from: int) -> int:
        """Returns how many it had room for."""
        if self.end - self._first + len(samples) > len(self._samples):
            kept = self.read(needed_from, self.end - needed_from)
            self._samples[: len(kept)], self._first = kept, needed_from
        room = self._samples[self.end - self._first :][: len(samples)]
        room[:] = samples[: len(room)]
        self.end += len(room)
        return len(room)

    def read(self, start: int, count: int) -> Samples:
        """Zeros stand for what has not arrived."""
        known = self._samples[
            start - self._first : max(start, min(start + count, self.end)) - self._first
        ]
        return known if len(known) == count else np.pad(known, (0, count - len(known)))


class Synchronizer:
    """Tries where the next frame would follow on. Failing that, it scans from just after the
    last preamble, since samples may have been dropped, or that frame cut off."""

    def __init__(self, burst: Burst, counts: Counter[str], first_sample: int = 0) -> None:
        self._burst, self._counts = burst, counts
        self._finder = PreambleFinder(burst)
        self._lead = OVERSAMPLING * self._finder.slack
        self._backlog = _Backlog(
            8 * (burst.frame_samples + self._finder.scanned), first_sample, 2 * self._lead
        )
        self._scan_from = first_sample - self._lead
        self._candidates: deque[int] = deque()
        self._acquired: Acquisition | None = None
        self._seen = -(1 << 62)  # the last preamble
        self._frequency = 0.0  # of the last frame, for one that follows on
        self._mixer, self._drift = MixerMeter(burst), RadioFault()
        self._clock, self._unbroken = ClockMeter(burst), 0  # frames that have followed on
        self._timing: Timing | None = None  # of the acquired frame's body, from its start

    def push(self, samples: Samples) -> int:
        """Returns how many it took. Call pull() until that gives None before offering the rest."""
        samples, sound = samples[: self._burst.frame_samples], None
        if not np.vdot(samples, samples).real < _LARGEST**2:
            samples = np.where(sound := abs(samples) < _LARGEST, samples, 0)
        oldest = min([self._scan_from, *self._candidates]) - self._lead
        if self._acquired:
            oldest = min(oldest, self._acquired.start)
        taken = self._backlog.append(samples, min(oldest, self._backlog.end))
        if sound is not None:
            self._counts["bad_samples"] += int(np.count_nonzero(~sound[:taken]))
        return taken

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
            if self._candidates:
                start = self._candidates[0] - self._lead
                if start + finder.inspected > backlog.end:
                    return None
                self._candidates.popleft()
                guess, self._frequency = self._frequency, 0.0
                seen = finder.inspect(backlog.read(start, finder.inspected), guess)
                if seen and start + seen.start > self._seen + self._burst.chirp_length:
                    self._acquired = Acquisition(start + seen.start, seen.frequency)
            elif (
                self._scan_from + finder.scanned <= backlog.end + short_by
                and self._scan_from < backlog.end
            ):
                hits, tried = finder.scan(backlog.read(self._scan_from, finder.scanned))
                self._candidates.extend(self._scan_from + hit for hit in hits)
                self._scan_from += tried
            else:
                return None
        acquired = self._acquired
        present = backlog.end + short_by - acquired.start
        if self._timing is None and self._length <= present:
            self._timing = self._time(acquired)
        if self._timing is None or self._length > present:
            return None
        found = self._extract(acquired, self._timing)
        self._scan_from = acquired.start + 2 * OVERSAMPLING * self._burst.chirp_length
        self._candidates = deque([acquired.start + self._burst.frame_samples])
        self._acquired, self._timing, self._seen = None, None, acquired.start
        self._frequency = found.frequency
        return found

    def finish(self) -> SyncedFrame | None:
        """pull() once the stream has ended, with silence standing for the rest."""
        while (
            found := self.pull(self._burst.frame_samples + self._finder.scanned)
        ) is None and self._candidates:
            self._candidates.popleft()
        return found

    def _time(self, acquired: Acquisition) -> Timing:
        burst, clock = self._burst, self._clock
        raw = self._backlog.read(acquired.start, burst.frame_samples)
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
        raw = self._backlog.read(acquired.start, max(self._length, burst.frame_samples))
        dc, image, power = self._mixer.measure(raw)
        frequency = carrier.refined(burst, raw, dc, image, acquired.frequency)
        body = pulse.match(raw, dc, image, frequency, timing)
        parts = body.view(np.float32)
        parts *= np.float32((float(np.vdot(body, body).real) / len(body) + 1e-36) ** -0.5)
        some = abs(
            raw[OVERSAMPLING * burst.body_start : burst.frame_samples : 64].copy().view(np.float32)
        )
        clipped = np.count_nonzero(some > CLIPPED) / len(some)
        return SyncedFrame(body, acquired.start, frequency, timing, power, clipped)
