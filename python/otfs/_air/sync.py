# SPDX-License-Identifier: GPL-3.0-or-later
"""From a stream of samples to frames of symbols, on time and on frequency."""

import math
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from .._dsp.checks import Samples
from .._estimate.measurement import least_squares_taps
from . import pulse
from .burst import Burst, windows
from .clock import ClockMeter
from .preamble import Acquisition, PreambleFinder
from .pulse import OVERSAMPLING, PULSE_SYMBOLS, Timing

_LARGEST = 1e15  # beyond this, a frame's energy would overflow
CLIPPED = 0.98
# A complex Gaussian error passes k times its variance with the probability exp(-k).
_CHANGED = 12  # 6e-6: the radio has been retuned
_SIGNIFICANT = 7  # 1e-3: the radio does have that fault
_CONTRADICTED = 16  # 1e-7, or 1e-2 in a fading channel's peak of 5 dB
_FORGETTING = 1 + 1 / 20  # the variance grows by this with each frame, so 20 are remembered
_SAFE_SCATTER = 0.15  # cycles a block: a slip of a whole cycle then takes 3.3 standard deviations
_CLOCK_CHECKS = 8  # frames back to back share a clock: after so many, one in so many measures it

_Measure = tuple[complex, float]  # a value and its variance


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


class _RadioFault:
    """A property of the radio, such as its DC, of which the signal blurs each frame's measure."""

    def __init__(self) -> None:
        self._mean, self._variance = 0j, np.inf

    def update(self, measured: complex, variance: float) -> complex:
        """Returns the new value."""
        self._variance *= _FORGETTING
        if not abs(measured - self._mean) ** 2 < _CHANGED * (variance + self._variance) < np.inf:
            self._mean, self._variance = measured, variance
        else:
            share = self._variance / (self._variance + variance)
            self._mean += share * (measured - self._mean)
            self._variance *= 1 - share
        return self.value

    @property
    def value(self) -> complex:
        """The best so far: zero, unless the evidence is clear."""
        return self._mean if abs(self._mean) ** 2 > _SIGNIFICANT * self._variance else 0j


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
        self._ones = np.ones(OVERSAMPLING * (burst.body_length + PULSE_SYMBOLS), np.complex64)
        self._dc, self._image, self._drift = _RadioFault(), _RadioFault(), _RadioFault()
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

    def _body_samples(self, acquired: Acquisition) -> Samples:
        start = acquired.start + OVERSAMPLING * self._burst.body_start
        return self._backlog.read(start, len(self._ones))

    def _time(self, acquired: Acquisition) -> Timing:
        burst, clock = self._burst, self._clock
        raw = self._body_samples(acquired)
        follows = abs(acquired.start - self._seen - burst.frame_samples) < self._lead
        self._unbroken = self._unbroken + 1 if follows else 0
        if self._unbroken < _CLOCK_CHECKS or self._unbroken % _CLOCK_CHECKS == 0:
            self._drift.update(clock.drift(raw, acquired.frequency), clock.variance)
        drift = self._drift.value.real
        first = burst.body_start + clock.phase(raw, acquired.frequency, drift) + drift * clock.lead
        return Timing(burst.body_length, OVERSAMPLING * first, OVERSAMPLING * (1 + drift))

    def _extract(self, acquired: Acquisition, timing: Timing) -> SyncedFrame:
        burst, raw = self._burst, self._body_samples(acquired)
        *faults, power = _mixer_faults(raw, self._ones)
        if not burst.opening_pilot:  # the modem scrambles its data
            faults = self._checked_on_pilots(raw, faults)
        dc, image = self._dc.update(*faults[0]), self._image.update(*faults[1])

        pilots = _pilots_alone(burst, raw, dc, image, acquired.frequency)
        frequency = acquired.frequency + _residual_frequency(burst, pilots) / OVERSAMPLING
        whole = self._backlog.read(acquired.start, self._length)
        body = pulse.match(whole, dc, image, frequency, timing)
        parts = body.view(np.float32)
        parts *= np.float32((float(np.vdot(body, body).real) / len(body) + 1e-36) ** -0.5)
        some = abs(raw[::64].copy().view(np.float32))
        clipped = np.count_nonzero(some > CLIPPED) / len(some)
        return SyncedFrame(body, acquired.start, frequency, timing, power, clipped)

    def _checked_on_pilots(self, raw: Samples, faults: list[_Measure]) -> list[_Measure]:
        """Data that are real, or lopsided, have a mean or an image of their own. The rows that
        they do not reach are fewer, but tell the truth."""
        burst = self._burst
        start = OVERSAMPLING * (burst.first_pilot + burst.frame.guard) + PULSE_SYMBOLS
        stride = OVERSAMPLING * burst.frame._stride
        rows = windows(raw, start, OVERSAMPLING * burst.taps, stride, burst.num_pilots).ravel()
        # Data that pile up in one block show in the scatter of the blocks' means.
        means = windows(raw, 0, stride, stride, burst.frame.N) @ self._ones[:stride] / stride
        dc = faults[0][0], max(faults[0][1], float(np.var(means)) / len(means))
        return [
            clean if abs(whole[0] - clean[0]) ** 2 > _CONTRADICTED * clean[1] else whole
            for whole, clean in zip(
                [dc, faults[1]], _mixer_faults(rows, self._ones[: len(rows)])[:2]
            )
        ]


def _mixer_faults(raw: Samples, ones: Samples) -> tuple[_Measure, _Measure, float]:
    """The DC, the image and the power. The signal has no mean and is circular, so any correlation
    with its own conjugate is the image."""
    symbols, dc = len(raw) / OVERSAMPLING, complex(np.dot(raw, ones)) / len(raw)
    power = max(float(np.vdot(raw, raw).real) / len(raw) - abs(dc) ** 2, 1e-36)
    image = (complex(np.dot(raw, raw)) / len(raw) - dc**2) / (2 * power)
    return (dc, power / symbols), (image / max(1, 4 * abs(image)), 0.5 / symbols), power


def _pilots_alone(
    burst: Burst, raw: Samples, dc: complex, image: complex, frequency: float
) -> Samples:
    """Their rows, filtered end to end and turned back to the phase of their true times."""
    count, stride = burst.num_pilots, OVERSAMPLING * burst.frame._stride
    length = OVERSAMPLING * (burst.pilot_length + PULSE_SYMBOLS)
    stretches = windows(raw, OVERSAMPLING * burst.first_pilot, length, stride, count).ravel()
    joined = pulse.match(stretches, dc, image, frequency)
    turns = np.exp(2j * np.pi * frequency * (length - stride) * np.arange(count))
    rows = windows(joined, 0, burst.pilot_length, length // OVERSAMPLING, count)
    return rows * turns.astype(np.complex64)[:, None]


def _residual_frequency(burst: Burst, pilots: Samples) -> float:
    """In cycles a symbol. From pilot to pilot is precise, but blind to whole cycles a block."""
    taps, stride = least_squares_taps(burst.frame, pilots), burst.frame._stride
    turns = np.angle(np.vdot(taps[:-1], taps[1:])) / (2 * np.pi)
    if burst.frame.pilot == "zadoff-chu":
        # From a prefix to its copy sees those, if the phase is sure enough. Over n samples with
        # the correlation rho, its variance is (1 / rho^2 - 1) / 2n.
        prefix, copy = pilots[:, : burst.taps - 1], pilots[:, burst.taps :]
        product, scale = complex(np.vdot(prefix, copy)), stride / (2 * np.pi * burst.taps)
        energies = float(np.vdot(prefix, prefix).real) * float(np.vdot(copy, copy).real)
        variance = (energies / (abs(product) ** 2 + 1e-300) - 1) / (2 * prefix.size)
        if scale**2 * variance < _SAFE_SCATTER**2:
            turns += np.rint(scale * np.angle(product) - turns)
    return float(turns) / stride
