# SPDX-License-Identifier: GPL-3.0-or-later
"""The synchronizer: from a stream of samples to frames of symbols, on time and on frequency.

This module only puts the steps in order. Each is whole in one file: a .py file in this folder, or
a header in lib/core/sync if it runs on every frame and has to be fast.

    1. Excise narrowband interference from the stream     excision.py
    2. Find a burst and its format; align the antennas    search.py
    3. Track the receiver's DC offset and IQ image        dc_and_image.py
    4. Refine the carrier offset                          carrier.h
    5. Track the sample clock's drift                     clock.py
    6. Choose the sampling phase                          timing_phase.h
    7. Undo steps 3 to 6 in the matched filter            pulse.h
    8. Move the window of delays onto the echoes          delay_window.h
    9. Detect and blank impulsive interference            impulse_detector.h, blanking.h
    10. Cancel the sender's LO leakage                    lo_leakage.h

A frame with a user's own pilot comes between two trainings. Those stand in for its pilots in steps
1 to 8, with trainings.py for what needs both. Steps 9 and 10 need pilots all along the frame, and
are left out.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _native
from .._support.checks import Samples
from .._support.powers import Floats
from .._waveform import pulse
from .._waveform.pulse import OVERSAMPLING, PULSE_SYMBOLS, Timing
from .burst import Burst
from .clock import DriftTracker
from .corrections import Corrections
from .dc_and_image import DcAndImage, DcAndImageTracker
from .known_symbols import KnownSymbols
from .preamble import Acquisition
from .search import FrameSearch
from .spectral_lines import Band, Carrier
from .tracking import Tracker, TrackerByLength
from .trained_burst import TrainedBurst
from .trainings import Trainings

CLIPPED = 0.98  # an I or Q value beyond this counts as clipped
_DECIMATION = 61  # one sample in so many shows whether a frame is clipped
_MAX_LEAKAGE = 0.6  # of a frame's power: -10 dBc in a peak of the fading
# Once another signal is found at the sender's carrier, excision may work there for so many frames.
_UNPROTECTED_FRAMES = 32
_NO_LEAKAGE = _native.LoLeakage(knots=None, power=0.0, other_signal=False)


class SyncedFrame(NamedTuple):
    """One frame as the synchronizer puts it out, with what was measured on the way."""

    bodies: list[Samples]  # each antenna's burst.body_length symbols, of unit power
    sample: int  # where the burst's preamble starts in the stream
    frequency: float  # the carrier offset in cycles a sample
    timing: Timing  # of the body, in samples from `sample` on
    clock_offset: float  # the fraction by which the sender's clock runs faster
    power: float  # of the samples without interference; the greatest of any antenna
    decimated: list[Floats]  # some of each antenna's I and Q as they came, between impulses
    clipped: float  # the share of those that are at full scale; the greatest of any antenna
    antenna: int  # the one that receives it best, which the next four fields describe
    piloted_body: Samples  # the symbols of burst.piloted's body
    carriers: list[Carrier]  # the interfering carriers that were excised
    blanked: float  # the share of the body that impulsive interference took
    lo_leakage: float  # the sender's, as a share of the power
    lags: list[int]  # the samples by which each antenna's stream is later than the first one's
    left_out: tuple[int, ...]  # antennas that are out of step by an unknown lag, and silenced
    burst: Burst  # its format: the synchronizer's own, a shorter one, or one of two streams
    marker_samples: int  # that came before `sample` to announce a shorter one, or else 0

    @property
    def blocks(self) -> int:
        """Return the frame's N."""
        return self.burst.frame.N

    @property
    def streams(self) -> int:
        """Return how many streams the frame has."""
        return self.burst.streams


@dataclass
class _FrontEndEstimates:
    """The estimates with which the matched filter takes a burst's body from its samples."""

    timing: Timing  # of the body, from the burst's start
    front_ends: list[DcAndImage]  # by antenna
    frequency: float  # cycles a sample
    window_moved: bool = False  # whether the pilots have moved the window of delays: once at most

    def match(self, antenna: int, raw: Samples) -> Samples:
        """Return the body's symbols, from this antenna's samples of the burst."""
        front_end = self.front_ends[antenna]
        return pulse.match(raw, front_end.dc, front_end.image, self.frequency, self.timing)


class _BodyMeasurements(NamedTuple):
    """What cleaning one antenna's body has shown. The first five are as in SyncedFrame."""

    power: float
    decimated: Floats
    clipped: float
    blanked: float
    piloted_body: Samples
    noise_power: float  # of a symbol, at the level of the samples
    leakage: _native.LoLeakage


class _Steps:
    """The steps that depend on a burst's format, for the bursts of one format."""

    def __init__(self, burst: Burst, drift: TrackerByLength, *, short: bool) -> None:
        self.kernel = burst.kernel()
        self.clock = DriftTracker(burst.piloted, drift, short=short)
        self.timing_phase = _native.TimingPhaseEstimator(self.kernel)
        self.echoes = _native.PilotEchoes(self.kernel)
        self.impulses = _native.ImpulseDetector(self.kernel)
        self.canceller = _native.LoLeakageCanceller(self.kernel)
        self.known_symbols = KnownSymbols(burst.piloted) if short or not burst.scrambled else None


class Synchronizer:
    """Finds the bursts of one format in the streams of one radio's antennas. If that is the
    modem's, it finds its short bursts and those of two streams too.

    The caller alternates push() and pull(), and calls finish() once the streams have ended. The
    antennas share their clocks, so the one that receives a burst best times it for all.

    Args:
        counts: it keeps "bad_samples" there: those that were not finite, and taken as zero.
        first_sample: the number of the first sample that will be pushed.
        prompt: look for a preamble as soon as its samples have been pushed, and not only once they
            fill a scan. A short burst then comes out as soon as it is whole.

    Attributes:
        backlog: the samples that it still holds, and the carriers that it has found in them.
    """

    def __init__(
        self,
        burst: Burst,
        counts: Counter[str],
        first_sample: int = 0,
        antennas: int = 1,
        corrections: Corrections = Corrections(),
        *,
        prompt: bool = False,
    ) -> None:
        self._full, self._counts, self._corrections = burst, counts, corrections
        self._search = FrameSearch(burst, first_sample, antennas, corrections, prompt)
        self.backlog = self._search.backlog
        # Short bursts have trackers of their own, so that they cannot spoil those of full ones.
        self._front_ends, self._short_front_ends = (
            [DcAndImageTracker(burst, corrections) for _ in range(antennas)] for _ in range(2)
        )
        self._drifts = TrackerByLength()
        self._steps_by_format = {
            (burst.frame.N, burst.streams): _Steps(burst, self._drifts, short=False)
        }
        self._trainings = Trainings(burst) if isinstance(burst, TrainedBurst) else None
        self._estimates: _FrontEndEstimates | None = None  # of the acquired burst, once measured
        self._unprotected_frames = 0  # that are left of _UNPROTECTED_FRAMES

    def push(self, *streams: Samples) -> int:
        """Offer equally many samples of each antenna, and return how many of each were taken.

        Call pull() until that returns None before offering the rest.
        """
        taken = self._search.append([stream[: self._full.frame_samples] for stream in streams])
        self._counts["bad_samples"] = self.backlog.raw.bad_samples
        return taken

    def waits_for_no_more_than(self, samples: int) -> bool:
        """Return whether pull() may have a frame to give, if it can do without so many samples."""
        acquired = self._search.acquired
        if acquired is None:
            return self.backlog.excising or self._search.may_hold_short_burst
        return acquired.start + self._length - self.backlog.raw.end <= samples

    @property
    def busy_until(self) -> int | None:
        """Return the sample at which a burst will end that pull() has found but could not yet
        give, or None if there is no such burst."""
        acquired = self._search.acquired
        return None if acquired is None else acquired.start + self._burst.frame_samples

    @property
    def wanted(self) -> int:
        """Return the samples to push before pull(), which has given None, is worth another call."""
        extra = self._full.frame_samples // 3 if self._search.resting else 0
        return max(self.backlog.awaited + extra - self.backlog.raw.end, 0)

    def pull(self, short_by: int = 0) -> SyncedFrame | None:
        """Return the next frame, or None if more than `short_by` of its samples are still to come.

        Silence stands in for those that are lacking.
        """
        if (acquired := self._search.whole_frame(short_by)) is None:
            return None
        estimates = self._estimates = self._estimates or self._measure(acquired)
        if not self.backlog.is_ready(acquired.start + self._length, short_by, detect=False):
            return None
        raws = self.backlog.read(acquired.start, self._length)
        bodies = [estimates.match(antenna, raw) for antenna, raw in enumerate(raws)]
        best = acquired.antenna
        if not estimates.window_moved and (
            shift := self._window_shift(estimates, best, raws[best], bodies[best])
        ):
            self._search.acquired = replace(acquired, start=acquired.start + OVERSAMPLING * shift)
            estimates.window_moved = True
            return self.pull(short_by)
        if len(bodies) > 1 and self._corrections.lag:
            raws = self._place_others(acquired, estimates, raws, bodies)

        measurements = self._clean(acquired, estimates, raws, bodies)
        frame = self._to_frame(acquired, estimates, bodies, measurements)
        if not self._unprotected_frames and any(each.leakage.other_signal for each in measurements):
            # What is at the sender's carrier is not only its leakage. Let excision try there.
            self._unprotected_frames = _UNPROTECTED_FRAMES
            self.backlog.protect(None)
            self.backlog.detect_carriers(acquired.start + self._burst.frame_samples)
            if self.backlog.excising:
                estimates.front_ends = self._track_front_ends(acquired, self._read(acquired))
                return self.pull(short_by)
        self._estimates = None
        self._unprotected_frames = max(self._unprotected_frames - 1, 0)
        self._search.move_on(frame.sample, frame.frequency)
        return frame

    def finish(self) -> SyncedFrame | None:
        """Return the next frame of streams that have ended, or None if they hold no more.

        Silence stands in for the samples after the end.
        """
        frame = self.pull(self._search.longest_wait)
        while frame is None and self._search.give_up_candidate():
            frame = self.pull(self._search.longest_wait)
        return frame

    def skip(self) -> bool:
        """Pass over the frame in hand, after pull() or finish() has raised on it. Return whether
        those are worth another call before more samples have been pushed."""
        self._estimates = None
        return self._search.skip()

    @property
    def _burst(self) -> Burst:
        """Return the format of the acquired burst."""
        return self._search.burst

    @property
    def _steps(self) -> _Steps:
        """Return the steps for the acquired burst, which are set up when its format first comes."""
        burst = self._search.burst
        if (key := (burst.frame.N, burst.frame.streams)) not in self._steps_by_format:
            short = bool(self._search.marker_samples)
            self._steps_by_format[key] = _Steps(burst, self._drifts, short=short)
        return self._steps_by_format[key]

    @property
    def _drift(self) -> Tracker:
        """Return the average of the clock's drift that holds for the acquired burst."""
        return self._trainings.drift if self._trainings else self._drifts.current

    @property
    def _length(self) -> int:
        """Return the samples of the acquired burst: nominal, until its timing is known."""
        if self._estimates is None:
            return self._burst.frame_samples
        timing = self._estimates.timing
        end = math.ceil(timing.first + (timing.symbols + self._burst.closing_length) * timing.step)
        return end + OVERSAMPLING * PULSE_SYMBOLS + 2  # the matched filter reads so far beyond

    def _read(self, acquired: Acquisition) -> Samples:
        """Return a burst's nominal number of samples, by antenna."""
        return self.backlog.read(acquired.start, self._burst.frame_samples)

    def _measure(self, acquired: Acquisition) -> _FrontEndEstimates:
        """Return the estimates of steps 3 to 6 for a burst."""
        best = acquired.antenna
        if self.backlog.excising and not self._burst.scrambled:
            power = _native.signal_statistics(self._read(acquired)[best]).power
            band = self._leakage_band(acquired.frequency, power)
            self.backlog.verify_with_pilots(acquired.start, acquired.frequency, band)
        raws = self._read(acquired)
        front_ends = self._track_front_ends(acquired, raws)
        raw, front_end = raws[best], front_ends[best]
        frequency = _native.refine_carrier_offset(
            self._steps.kernel, raw, front_end.dc, front_end.image, acquired.frequency
        )
        if self._trainings:
            frequency = self._trainings.refine(raw, front_end, frequency)
        if self._burst.scrambled and not self._unprotected_frames:
            band = self._leakage_band(frequency, front_end.power)
            self.backlog.protect(band if front_end.may_have_leakage else None)
        return _FrontEndEstimates(self._recover_timing(acquired, raw), front_ends, frequency)

    def _track_front_ends(self, acquired: Acquisition, raws: Samples) -> list[DcAndImage]:
        trackers = self._short_front_ends if self._search.marker_samples else self._front_ends
        known = self._steps.known_symbols
        return [each.update(raw, acquired.frequency, known) for each, raw in zip(trackers, raws)]

    def _leakage_band(self, frequency: float, power: float) -> Band | None:
        """Return where the sender's LO leakage would be, if the canceller can remove it there."""
        if self._trainings or not self._steps.canceller.usable:
            return None
        return Band(frequency, self._steps.canceller.half_width, _MAX_LEAKAGE * power)

    def _recover_timing(self, acquired: Acquisition, raw: Samples) -> Timing:
        """Return the timing of a burst's body, from the best antenna's samples of the burst."""
        burst, start = self._burst, self._burst.piloted.body_start
        body = raw[OVERSAMPLING * start :]
        if not self._trainings:
            follows_on = self._search.follows_on(acquired)
            self._steps.clock.update(body, acquired.frequency, follows_on=follows_on)
        drift = self._drift.significant_mean.real if self._corrections.clock else 0.0
        first = start + self._steps.timing_phase.estimate(body, acquired.frequency, drift)
        first += (burst.body_start - start) * (1 + drift)
        return Timing(burst.body_length, OVERSAMPLING * first, OVERSAMPLING * (1 + drift))

    def _window_shift(
        self, estimates: _FrontEndEstimates, antenna: int, raw: Samples, body: Samples
    ) -> int:
        """Return the symbols by which an antenna's body should have been taken later."""
        if not self._trainings:
            return self._steps.echoes.window_shift(body)
        front_end = estimates.front_ends[antenna]
        return self._trainings.window_shift(
            self._trainings.symbols(raw, front_end, estimates.frequency, estimates.timing)
        )

    def _place_others(
        self,
        acquired: Acquisition,
        estimates: _FrontEndEstimates,
        raws: Samples,
        bodies: list[Samples],
    ) -> Samples:
        """Take anew the body of each antenna whose echoes do not fit the best one's window of
        delays, and silence those that are out of step. Return the samples of the new bodies."""
        for antenna, body in enumerate(bodies):
            if antenna in (acquired.left_out or ()):
                body[:] = 0
            elif antenna != acquired.antenna and (
                shift := self._window_shift(estimates, antenna, raws[antenna], body)
            ):
                raws, start = raws.copy(), acquired.start + OVERSAMPLING * shift
                raws[antenna] = self.backlog.read(start, self._length)[antenna]
                body[:] = estimates.match(antenna, raws[antenna])
        return raws

    def _clean(
        self,
        acquired: Acquisition,
        estimates: _FrontEndEstimates,
        raws: Samples,
        bodies: list[Samples],
    ) -> list[_BodyMeasurements]:
        """Blank each body's impulses, scale it to unit power and cancel its LO leakage, in place.
        Return what that has shown, by antenna."""
        first_peak = acquired.start + OVERSAMPLING * self._burst.body_start + PULSE_SYMBOLS
        as_received = self.backlog.raw.read(first_peak, OVERSAMPLING * self._burst.body_length)
        measurements = []
        for antenna, (body, front_end) in enumerate(zip(bodies, estimates.front_ends)):
            piloted = body
            if self._trainings:
                piloted, _ = self._trainings.symbols(
                    raws[antenna], front_end, estimates.frequency, estimates.timing
                )
            noise_power, blanked = self._blank(piloted, raws[antenna], front_end, estimates)
            _native.to_unit_power(body)
            leakage = _NO_LEAKAGE
            if front_end.may_have_leakage and self._steps.canceller.usable and not self._trainings:
                leakage = self._cancel_leakage(body, estimates.frequency, blanked)

            power, blanked_share = front_end.power, 0.0
            decimated = as_received[antenna, ::_DECIMATION].copy()
            if blanked is not None:
                power, blanked_share = front_end.quiet_power, float(np.mean(blanked > 0.5))
                pieces = np.arange(len(decimated)) * len(blanked) // len(decimated)
                decimated = decimated[blanked[pieces] == 0]
            values = decimated.view(np.float32)
            clipped = _native.sample_levels(decimated, 1, CLIPPED).clipped / max(len(values), 1)
            measurements.append(
                _BodyMeasurements(
                    power, values, clipped, blanked_share, piloted, noise_power, leakage
                )
            )
        self._search.note_noise(acquired, measurements[acquired.antenna].noise_power)
        return measurements

    def _blank(
        self, body: Samples, raw: Samples, front_end: DcAndImage, estimates: _FrontEndEstimates
    ) -> _native.Blanking:
        """Blank the impulses in a body, in place, unless that correction is off."""
        if self._trainings or not self._corrections.bursts:
            return _native.Blanking(self._steps.impulses.noise_power(body), blanked=None)
        frequency, (_, first, step) = estimates.frequency, estimates.timing
        return _native.blank_impulses(
            self._steps.impulses, body, raw, front_end.dc, front_end.image, frequency, first, step
        )

    def _cancel_leakage(
        self, body: Samples, frequency: float, blanked: Floats | None
    ) -> _native.LoLeakage:
        """Return the LO leakage in a body, and subtract it in place unless that is disabled."""
        if known := self._steps.known_symbols:  # the data's mean would pass for leakage
            tones = known.tones_in_body(body)
            leakage = self._steps.canceller.interpolate(tones.leakage, tones.channel)
        else:
            leakage = self._steps.canceller.estimate(body, frequency, blanked)
        if leakage.knots is not None and self._corrections.leak:
            self._steps.canceller.subtract(body, leakage.knots, blanked)
        return leakage

    def _to_frame(
        self,
        acquired: Acquisition,
        estimates: _FrontEndEstimates,
        bodies: list[Samples],
        measurements: list[_BodyMeasurements],
    ) -> SyncedFrame:
        best = measurements[acquired.antenna]
        return SyncedFrame(
            bodies=bodies,
            sample=acquired.start,
            frequency=estimates.frequency,
            timing=estimates.timing,
            clock_offset=-self._drift.mean.real,
            power=max([each.power for each in measurements]),
            decimated=[each.decimated for each in measurements],
            clipped=max([each.clipped for each in measurements]),
            antenna=acquired.antenna,
            piloted_body=best.piloted_body,
            carriers=self.backlog.carriers(acquired.antenna),
            blanked=best.blanked,
            lo_leakage=best.leakage.power,
            lags=list(self.backlog.raw.lags),
            left_out=acquired.left_out or (),
            burst=self._burst,
            marker_samples=self._search.marker_samples,
        )
