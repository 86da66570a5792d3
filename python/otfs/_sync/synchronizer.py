# SPDX-License-Identifier: GPL-3.0-or-later
"""From a stream of samples to frames of symbols, on time and on frequency."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _native
from .._support.checks import Samples
from .._support.powers import Floats
from . import pulse
from .blanking import Blanker
from .burst import Burst
from .clock import ClockMeter
from .dc_and_image import Mixer, MixerMeter, RadioFault
from .lo_leakage import Leak, LeakCanceller
from .preamble import Acquisition
from .pulse import OVERSAMPLING, PULSE_SYMBOLS, Timing
from .remedies import Remedies
from .search import FrameSearch
from .spectral_lines import Band, Carrier

CLIPPED = 0.98
_CLOCK_CHECKS = 8, 16  # adjoining frames share a clock: after so many, one in so many measures it
_LOUDEST_LEAK = 0.6  # of a frame's power: -10 dBc in a peak of the fading
_FOREIGN_FRAMES = 32  # for so many after something else was found at the carrier, that is removed
_GLIMPSE = 61  # one sample in so many shows whether a frame is clipped
_NO_LEAK = Leak(None, False)


class SyncedFrame(NamedTuple):
    bodies: list[Samples]  # each antenna's symbols after the preamble, of unit power
    sample: int  # where the frame starts in the stream
    frequency: float  # cycles a sample
    timing: Timing  # of the body, from `sample` on
    clock_offset: float  # how much faster the sender's clock runs
    power: float  # without interference; the greatest of any antenna
    decimated: list[Floats]  # some of each antenna's I and Q as they came, between bursts
    clipped: float  # the greatest share of those that are at full scale
    antenna: int  # that hears it best, and of which the rest is
    carriers: list[Carrier]  # that were removed
    blanked: float  # the share of the body that bursts took
    leak: float  # the sender's own carrier, as a share of the power
    lags: list[int]  # the samples by which each antenna's stream is later than the first one's
    left_out: tuple[int, ...]  # antennas that are out of step by an unknown lag, and silenced


@dataclass
class _Plan:
    """How to take the acquired frame's symbols from its samples."""

    timing: Timing  # of the body, from the frame's start
    mixers: list[Mixer]
    frequency: float
    placed: bool = False  # whether its pilots have had their say on where it starts

    def match(self, antenna: int, raw: Samples) -> Samples:
        return pulse.match(raw, *self.mixers[antenna][:2], self.frequency, self.timing)


class Synchronizer:
    """Antennas share their clocks, so the one that hears a frame best times it for all."""

    def __init__(
        self,
        burst: Burst,
        counts: Counter[str],
        first_sample: int = 0,
        antennas: int = 1,
        remedies: Remedies = Remedies(),
    ) -> None:
        self._burst, self._kernel, self._counts = burst, burst.kernel(), counts
        self._remedies = remedies
        self._search = FrameSearch(burst, first_sample, antennas, remedies)
        self.backlog, self._blank = self._search.backlog, Blanker(burst, remedies.bursts)
        self._mixers = [MixerMeter(burst, remedies) for _ in range(antennas)]
        self._drift = RadioFault()
        self._clock, self._unbroken = ClockMeter(burst), 0  # frames that have followed on
        self._plan: _Plan | None = None
        self._leak, self._foreign = LeakCanceller(burst), 0  # frames

    def push(self, *streams: Samples) -> int:
        """As many samples of each antenna. Returns how many of each it took. Call pull() until
        that gives None before offering the rest."""
        taken = self._search.append([stream[: self._burst.frame_samples] for stream in streams])
        self._counts["bad_samples"] = self.backlog.raw.bad_samples
        return taken

    def waits_for_no_more_than(self, samples: int) -> bool:
        """Whether pull() may have a frame to give if it can do without so many."""
        acquired = self._search.acquired
        if acquired is None:
            return self.backlog.removing
        return acquired.start + self._length - self.backlog.raw.end <= samples

    @property
    def wanted(self) -> int:
        """The samples to push before pull(), which has given None, is worth another call."""
        spare = self._burst.frame_samples // 3 * self._search.resting
        return max(self.backlog.awaited + spare - self.backlog.raw.end, 0)

    @property
    def _length(self) -> int:
        """The samples of the acquired frame, as far as that is known."""
        if self._plan is None:
            return self._burst.frame_samples
        symbols, first, step = self._plan.timing
        return math.ceil(first + symbols * step) + OVERSAMPLING * PULSE_SYMBOLS + 2

    def pull(self, short_by: int = 0) -> SyncedFrame | None:
        """The next frame, if it lacks no more than `short_by` samples."""
        if (acquired := self._search.whole_frame(short_by)) is None:
            return None
        plan = self._plan = self._plan or self._measure(acquired)
        if not self.backlog.holds(acquired.start + self._length, short_by, look=False):
            return None
        raws = self.backlog.read(acquired.start, self._length)
        bodies = [plan.match(antenna, raw) for antenna, raw in enumerate(raws)]
        if not plan.placed and (shift := self._search.pilots.shift(bodies[acquired.antenna])):
            self._search.acquired = replace(acquired, start=acquired.start + OVERSAMPLING * shift)
            plan.placed = True
            return self.pull(short_by)
        if len(bodies) > 1 and self._remedies.lag:
            raws = self._place_others(acquired, plan, raws, bodies)
        found, foreign = self._finished(acquired, plan, raws, bodies)
        if foreign and not self._foreign:
            self._foreign = _FOREIGN_FRAMES
            self.backlog.spare(None)
            if self.backlog.look_again(acquired.start + self._burst.frame_samples):
                plan.mixers = self._mixers_of(acquired)[1]
                return self.pull(short_by)
        self._plan, self._foreign = None, max(self._foreign - 1, 0)
        self._search.move_on(found.sample, found.frequency)
        return found

    def finish(self) -> SyncedFrame | None:
        """pull() once the stream has ended, with silence standing for the rest."""
        found = self.pull(self._search.longest_wait)
        while found is None and self._search.give_up_candidate():
            found = self.pull(self._search.longest_wait)
        return found

    def skip(self) -> bool:
        """Pass over the frame in hand, after pull() or finish() has raised on it. Return whether
        those are worth another call before more samples have been pushed."""
        self._plan = None
        return self._search.skip()

    def _place_others(
        self, acquired: Acquisition, plan: _Plan, raws: Samples, bodies: list[Samples]
    ) -> Samples:
        """Take anew the body of each antenna whose echoes do not fit the best one's window of
        delays, and silence those that are out of step. Return the samples of the new bodies."""
        for antenna, body in enumerate(bodies):
            if antenna in (acquired.left_out or ()):
                body[:] = 0
            elif antenna != acquired.antenna and (shift := self._search.pilots.shift(body)):
                raws, start = raws.copy(), acquired.start + OVERSAMPLING * shift
                raws[antenna] = self.backlog.read(start, self._length)[antenna]
                body[:] = plan.match(antenna, raws[antenna])
        return raws

    def _mixers_of(self, acquired: Acquisition) -> tuple[Samples, list[Mixer]]:
        """With the best antenna's samples."""
        raws = self.backlog.read(acquired.start, self._burst.frame_samples)
        mixers = [own.measure(raw, acquired.frequency) for own, raw in zip(self._mixers, raws)]
        return raws[acquired.antenna], mixers

    def _leak_band(self, frequency: float, power: float) -> Band | None:
        """Return where the sender's leak would be, if the canceller can take it from there."""
        return (
            Band(frequency, self._leak.half_width, _LOUDEST_LEAK * power)
            if self._leak.usable
            else None
        )

    def _measure(self, acquired: Acquisition) -> _Plan:
        if self.backlog.removing and not self._burst.scrambled:
            heard = self.backlog.read(acquired.start, self._burst.frame_samples)[acquired.antenna]
            band = self._leak_band(acquired.frequency, _native.dc_and_image(heard)[3])
            self.backlog.vet(acquired.start, acquired.frequency, band)
        raw, mixers = self._mixers_of(acquired)
        dc, image, _, power, _ = mixers[acquired.antenna]
        frequency = self._kernel.carrier(
            self._burst.training_period, raw, dc, image, acquired.frequency
        )
        if self._burst.scrambled and not self._foreign:
            self.backlog.spare(self._leak_band(frequency, power))
        return _Plan(self._time(acquired, raw), mixers, frequency)

    def _time(self, acquired: Acquisition, raw: Samples) -> Timing:
        burst, clock = self._burst, self._clock
        raw = raw[OVERSAMPLING * burst.body_start :]
        self._unbroken = self._unbroken + 1 if self._search.follows_on(acquired) else 0
        if self._unbroken < _CLOCK_CHECKS[0] or self._unbroken % _CLOCK_CHECKS[1] == 0:
            self._drift.update(clock.drift(raw, acquired.frequency), clock.variance)
        drift = self._drift.value.real * self._remedies.clock
        first = burst.body_start + clock.phase(raw, acquired.frequency, drift) + drift * clock.lead
        return Timing(burst.body_length, OVERSAMPLING * first, OVERSAMPLING * (1 + drift))

    def _finished(
        self, acquired: Acquisition, plan: _Plan, raws: Samples, bodies: list[Samples]
    ) -> tuple[SyncedFrame, bool]:
        """And whether something other than the sender's leak is left near its carrier."""
        first = OVERSAMPLING * self._burst.body_start + PULSE_SYMBOLS
        heard = self.backlog.raw.read(acquired.start + first, OVERSAMPLING * len(bodies[0]))
        powers, decimated, clipped, blanked, leaks, noises = [], [], [], [], [], []
        for antenna, (body, mixer) in enumerate(zip(bodies, plan.mixers)):
            match, some = partial(plan.match, antenna), heard[antenna, ::_GLIMPSE].copy()
            gone = self._blank(body, raws[antenna], mixer.dc, plan.frequency, plan.timing, match)
            if gone is not None:
                some = some[gone[np.arange(len(some)) * len(gone) // len(some)] == 0]
            powers.append(mixer.power if gone is None else mixer.quiet_power)
            blanked.append(0.0 if gone is None else float(np.mean(gone > 0.5)))
            decimated.append(some.view(np.float32))
            clipped.append(_native.sample_levels(some, 1, CLIPPED)[2] / max(2 * len(some), 1))
            _native.to_unit_power(body)
            noises.append(self._blank.noise)
            leaks.append(
                self._cancel_leak(body, plan.frequency, gone) if mixer.may_leak else _NO_LEAK
            )
        best = acquired.antenna
        self._search.note_noise(acquired, noises[best])
        found = SyncedFrame(
            bodies,
            acquired.start,
            plan.frequency,
            plan.timing,
            -self._drift.mean.real,
            max(powers),
            decimated,
            max(clipped),
            best,
            self.backlog.carriers(best),
            blanked[best],
            leaks[best].power,
            list(self.backlog.raw.lags),
            acquired.left_out or (),
        )
        return found, any(leak.foreign for leak in leaks)

    def _cancel_leak(self, body: Samples, frequency: float, gone: Floats | None) -> Leak:
        """Return the sender's leak, which it takes out of the body in place."""
        leak = self._leak.measure(body, frequency, gone) if self._leak.usable else _NO_LEAK
        if leak.knots is not None and self._remedies.leak:
            self._leak.subtract(body, leak.knots, gone)
        return leak
