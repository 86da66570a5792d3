# SPDX-License-Identifier: GPL-3.0-or-later
"""From a stream of samples to frames of symbols, on time and on frequency."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._dsp.checks import Samples
from . import carrier, pulse
from .burst import Burst
from .clock import ClockMeter
from .mixer import MixerMeter, RadioFault
from .preamble import Acquisition
from .pulse import OVERSAMPLING, PULSE_SYMBOLS, Timing
from .search import FrameSearch

_LARGEST = 1e15  # beyond this, a frame's energy would overflow
CLIPPED = 0.98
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
    """Antennas share their clocks, so the one that hears a frame best times it for all."""

    def __init__(
        self, burst: Burst, counts: Counter[str], first_sample: int = 0, antennas: int = 1
    ) -> None:
        self._burst, self._counts = burst, counts
        self._search = FrameSearch(burst, first_sample, antennas)
        self._backlog = self._search.backlog
        self._mixers, self._drift = [MixerMeter(burst) for _ in range(antennas)], RadioFault()
        self._clock, self._unbroken = ClockMeter(burst), 0  # frames that have followed on
        self._timing: Timing | None = None  # of the acquired frame's body, from its start

    def push(self, *streams: Samples) -> int:
        """As many samples of each antenna. Returns how many of each it took. Call pull() until
        that gives None before offering the rest."""
        stored = self._search.append([stream[: self._burst.frame_samples] for stream in streams])
        for samples in stored:
            if not np.vdot(samples, samples).real < _LARGEST**2:
                samples[bad := ~(abs(samples) < _LARGEST)] = 0
                self._counts["bad_samples"] += int(np.count_nonzero(bad))
        return stored.shape[1]

    @property
    def missing(self) -> int | None:
        """The samples that a frame in progress still lacks."""
        if (acquired := self._search.acquired) is None:
            return None
        return acquired.start + self._length - self._backlog.end

    @property
    def _length(self) -> int:
        """The samples of the acquired frame, as far as that is known."""
        if self._timing is None:
            return self._burst.frame_samples
        symbols, first, step = self._timing
        return math.ceil(first + symbols * step) + OVERSAMPLING * PULSE_SYMBOLS + 2

    def pull(self, short_by: int = 0) -> SyncedFrame | None:
        """The next frame, if it lacks no more than `short_by` samples."""
        if (acquired := self._search.whole_frame(short_by)) is None:
            return None
        timing = self._timing = self._timing or self._time(acquired)
        if acquired.start + self._length > self._backlog.end + short_by:
            return None
        found, self._timing = self._extract(acquired, timing), None
        self._search.move_on(found.sample, found.frequency)
        return found

    def finish(self) -> SyncedFrame | None:
        """pull() once the stream has ended, with silence standing for the rest."""
        found = self.pull(self._search.longest_wait)
        while found is None and self._search.give_up_candidate():
            found = self.pull(self._search.longest_wait)
        return found

    def _time(self, acquired: Acquisition) -> Timing:
        burst, clock = self._burst, self._clock
        raw = self._backlog.read(acquired.start, burst.frame_samples)[acquired.antenna]
        raw = raw[OVERSAMPLING * burst.body_start :]
        self._unbroken = self._unbroken + 1 if self._search.follows_on(acquired) else 0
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
