# SPDX-License-Identifier: GPL-3.0-or-later
"""From a stream of samples to frames of symbols, on time and on frequency."""

from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from .. import _native
from .._dsp.checks import Samples
from . import air
from .preamble import PreambleFinder, Sighting
from .preset import OVERSAMPLING, PULSE_SYMBOLS, Preset

_LARGEST = 1e15  # beyond this, a frame's energy would overflow
CLIPPED = 0.98


@dataclass(frozen=True)
class Found:
    body: Samples  # the symbols after the preamble, of unit power
    sample: int  # where the frame starts in the stream
    frequency: float  # cycles a sample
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


class _Constant:
    """A property of the radio, such as its DC, of which the signal blurs each frame's measure."""

    def __init__(self) -> None:
        self._mean, self._variance = 0j, np.inf

    def update(self, measured: complex, variance: float) -> complex:
        """Returns the best value so far: zero, unless the evidence is clear."""
        self._variance *= 1.05  # forgets in about 20 frames
        if not abs(measured - self._mean) ** 2 < 12 * (variance + self._variance) < np.inf:
            self._mean, self._variance = measured, variance
        else:
            share = self._variance / (self._variance + variance)
            self._mean += share * (measured - self._mean)
            self._variance *= 1 - share
        return self._mean if abs(self._mean) ** 2 > 7 * self._variance else 0j


class Synchronizer:
    """Tries where the next frame would follow on. Failing that, it scans from just after the
    last preamble, since samples may have been dropped, or that frame cut off."""

    def __init__(self, preset: Preset, counts: Counter[str], first_sample: int = 0) -> None:
        self._preset, self._counts = preset, counts
        self._finder = PreambleFinder(preset)
        self._lead = OVERSAMPLING * self._finder.slack
        self._backlog = _Backlog(
            8 * (preset.frame_samples + self._finder.scanned), first_sample, 2 * self._lead
        )
        self._scan_from = first_sample - self._lead
        self._candidates: deque[int] = deque()
        self._sighting: Sighting | None = None
        self._seen = -(1 << 62)  # the last preamble
        self._frequency = 0.0  # of the last frame, for one that follows on
        self._ones = np.ones(OVERSAMPLING * (preset._body + PULSE_SYMBOLS), np.complex64)
        self._dc, self._image = _Constant(), _Constant()

    def push(self, samples: Samples) -> int:
        """Returns how many it took. Call pull() until that gives None before offering the rest."""
        samples, sound = samples[: self._preset.frame_samples], None
        if not np.vdot(samples, samples).real < _LARGEST**2:
            samples = np.where(sound := abs(samples) < _LARGEST, samples, 0)
        oldest = min([self._scan_from, *self._candidates]) - self._lead
        if self._sighting:
            oldest = min(oldest, self._sighting.start)
        taken = self._backlog.append(samples, min(oldest, self._backlog.end))
        if sound is not None:
            self._counts["bad_samples"] += int(np.count_nonzero(~sound[:taken]))
        return taken

    @property
    def missing(self) -> int | None:
        """The samples that a frame in progress still lacks."""
        if self._sighting is None:
            return None
        return self._sighting.start + self._preset.frame_samples - self._backlog.end

    def pull(self, short_by: int = 0) -> Found | None:
        """The next frame, if it lacks no more than `short_by` samples."""
        finder, backlog = self._finder, self._backlog
        while self._sighting is None:
            if self._candidates:
                start = self._candidates[0] - self._lead
                if start + finder.inspected > backlog.end:
                    return None
                self._candidates.popleft()
                guess, self._frequency = self._frequency, 0.0
                seen = finder.inspect(backlog.read(start, finder.inspected), guess)
                if seen and start + seen.start > self._seen + self._preset._chirp:
                    self._sighting = Sighting(start + seen.start, seen.frequency)
            elif (
                self._scan_from + finder.scanned <= backlog.end + short_by
                and self._scan_from < backlog.end
            ):
                hits, tried = finder.scan(backlog.read(self._scan_from, finder.scanned))
                self._candidates.extend(self._scan_from + hit for hit in hits)
                self._scan_from += tried
            else:
                return None
        sighting = self._sighting
        if sighting.start + self._preset.frame_samples > backlog.end + short_by:
            return None
        self._sighting, self._seen = None, sighting.start
        self._scan_from = sighting.start + 2 * OVERSAMPLING * self._preset._chirp
        self._candidates = deque([sighting.start + self._preset.frame_samples])
        found = self._extract(sighting)
        self._frequency = found.frequency
        return found

    def finish(self) -> Found | None:
        """pull() once the stream has ended, with silence standing for the rest."""
        while (
            found := self.pull(self._preset.frame_samples + self._finder.scanned)
        ) is None and self._candidates:
            self._candidates.popleft()
        return found

    def _extract(self, sighting: Sighting) -> Found:
        preset = self._preset
        start = sighting.start + 2 * OVERSAMPLING * preset._chirp
        raw = self._backlog.read(start, OVERSAMPLING * (preset._body + PULSE_SYMBOLS))
        dc = complex(np.dot(raw, self._ones)) / len(raw)
        power = max(float(np.vdot(raw, raw).real) / len(raw) - abs(dc) ** 2, 1e-36)
        # The signal is circular, so any correlation with its own conjugate is the mixer's image.
        image = (complex(np.dot(raw, raw)) / len(raw) - dc**2) / (2 * power)
        image = self._image.update(image / max(1, 4 * abs(image)), 0.5 / preset._body)
        dc = self._dc.update(dc, power / preset._body)

        # The pilots alone, filtered end to end and turned back to the phase of their true times.
        length, stride = OVERSAMPLING * (preset._pilot + PULSE_SYMBOLS), OVERSAMPLING * preset.M
        stretches = air.windows(raw, 0, length, stride, preset.N + 1).ravel()
        joined = _native.match_pulses(stretches, air.PULSE, dc, image, sighting.frequency)
        turns = np.exp(
            2j * np.pi * sighting.frequency * (length - stride) * np.arange(preset.N + 1)
        )
        pilots = air.windows(joined, 0, preset._pilot, length // OVERSAMPLING, preset.N + 1)
        pilots = pilots * turns.astype(np.complex64)[:, None]

        frequency = sighting.frequency + _residual_frequency(preset, pilots) / OVERSAMPLING
        body = _native.match_pulses(raw, air.PULSE, dc, image, frequency)
        parts = body.view(np.float32)
        parts *= np.float32((float(np.vdot(body, body).real) / len(body) + 1e-36) ** -0.5)
        some = abs(raw[::64].copy().view(np.float32))
        clipped = np.count_nonzero(some > CLIPPED) / len(some)
        return Found(body, sighting.start, frequency, power, clipped)


def _residual_frequency(preset: Preset, pilots: Samples) -> float:
    """In cycles a symbol. From pilot to pilot is precise, and within a pilot is unambiguous."""
    taps, M = preset.taps, preset.M
    rough = np.angle(np.vdot(pilots[:, : taps - 1], pilots[:, taps:])) / (2 * np.pi * taps)
    measured = air.measure_pilots(preset, pilots)
    turns = np.angle(np.vdot(measured[:-1], measured[1:])) / (2 * np.pi)
    return float(turns + np.rint(rough * M - turns)) / M
