# SPDX-License-Identifier: GPL-3.0-or-later
"""Frequency-domain excision of narrowband interference from the stream, by overlap and add.

It removes other users' carriers, and any LO leakage of the sender's that is not left to its own
canceller. spectral_lines.py finds the carriers in each Hann window. Such windows add up to one
when they overlap by half. So the carriers' waveforms in each, added together, are the whole of
them, however they drift, fade or come and go.

Data that are not scrambled have spectral lines themselves. The search for bursts may use the stream
without them, but verify_with_pilots() lets only those be taken from a burst that its pilots hold.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Samples
from .._support.powers import power_of, run_numbers
from .._waveform.pulse import OVERSAMPLING
from .backlog import LONG_AGO, Backlog
from .burst import Burst
from .known_symbols import KnownSymbols, ToneFilter
from .spectral_lines import Band, Carrier, LineDetector

# Unless something is amiss, a clean stream is searched for carriers after so many windows, and no
# sooner than after so many seconds.
_IDLE_WINDOWS, _IDLE_SECONDS = 32, 0.25
# Each detection keeps the excision going for so many more windows, up to so many samples ahead.
_HOLD_WINDOWS, _MAX_HOLD = 4, 1 << 22
_SHORT_BURSTS_SECONDS = 1  # after a short burst, for which more like it are expected
_PERSISTENT = 3  # detections in a row, after which carriers are reported
# The pilots' rows hold all of a carrier, and none of a line of the data. A line is a carrier if
# they hold between these multiples of what it would give.
_MIN_AGREEMENT, _MAX_AGREEMENT = 0.5, 2.0
_DEVIATIONS = 5  # above chance, which passes that once in 3e6 lines
_MAX_DATA_MEAN = 0.1  # of the power: more than the mean of any but constant data


@dataclass
class _Excision:
    """The state of the excision on one antenna."""

    active: bool = False
    until: int = LONG_AGO  # the sample at which it ends, unless a carrier is detected again
    detections: int = 0  # in a row
    dc: complex = 0j  # the DC offset when it began, which is left in
    latest: list[Carrier] = field(default_factory=list)  # of the last detection
    persistent: list[Carrier] = field(default_factory=list)  # of the last that was _PERSISTENT
    allowed_bins: NDArray[np.bool_] | None = None  # while the pilots' verdict holds
    # The carriers' waveform in each window, by the window's first sample.
    waveforms: dict[int, Samples | None] = field(default_factory=dict)


class CleanBacklog:
    """A Backlog whose samples are read without the carriers in them.

    While it excises, a sample is ready up to a window after it has arrived. The arguments are those
    of Backlog; unless it may `excise`, it only holds the samples.

    Attributes:
        raw: the samples as they came.
        excising: whether it takes carriers out of any antenna's samples.
        awaited: what raw.end must reach for the last call of is_ready() to be true, with no
            `short_by`.
    """

    def __init__(
        self, burst: Burst, antennas: int, *, capacity: int, first: int, silence: int, excise: bool
    ) -> None:
        self._burst, self._detector = burst, LineDetector(burst)
        self._enabled = excise and self._detector.usable
        size = self._size = self._detector.size
        self.raw = Backlog(antennas, capacity + 4 * size, first, silence + size)
        self.awaited, self.excising = first, False
        self._excisions = [_Excision() for _ in range(antennas)]
        self._last_detection, self._watch_until = first, first + 2 * size  # sample numbers
        self._idle_samples = max(_IDLE_WINDOWS * size, int(_IDLE_SECONDS * burst.sample_rate))
        self._protected: Band | None = None
        self._short_bursts_until: float | None = None  # a sample number, while they are expected

    def append(self, streams: list[Samples], needed_from: int) -> int:
        """Add samples as Backlog.append() does, and return how many there was room for."""
        return self.raw.append(streams, min(needed_from, self.raw.end) - self._size)

    def is_ready(self, end: int, short_by: int = 0, *, detect: bool = True) -> bool:
        """Return whether the samples before the number `end` can be read, and set `awaited`.

        Args:
            short_by: how many of them may not have arrived. Unless it is 0, the last window of
                the excision need not be whole either.
            detect: also look for carriers if that is due, which may begin or end the excision.
        """
        self.awaited, hop = end, self._size // 2
        if end > self.raw.end + short_by:
            return False
        watching = self._last_detection < self._watch_until or self.excising
        if detect and end - self._last_detection >= (hop if watching else self._idle_samples):
            self.detect_carriers(end)
            self._last_detection = end
        if short_by or not self.excising:
            return True
        self.awaited = end + -end % hop + hop
        return self.awaited <= self.raw.end

    @property
    def ready_end(self) -> int:
        """Return the greatest `end` for which is_ready() is true."""
        end, hop = self.raw.end, self._size // 2
        return end - end % hop - hop if self.excising else end

    def read(self, start: int, count: int) -> Samples:
        """Return the samples that Backlog.read() does, by antenna, without their carriers."""
        samples = self.raw.read(start, count)
        # Beyond raw.end only an antenna that is ahead has samples, and no window is whole yet.
        if not self.excising or start >= self.raw.end:
            return samples
        samples, stop = samples.copy(), min(start + count, self.raw.end)
        for antenna, excision in enumerate(self._excisions):
            for at in self._window_starts(start, stop) if excision.active else ():
                if (waveform := self._waveform(antenna, at)) is not None:
                    first, last = max(at, start), min(at + self._size, stop)
                    overlap = waveform[first - at : last - at]
                    samples[antenna, first - start : last - start] -= overlap
        return samples

    def versions(self, start: int, count: int) -> list[Samples]:
        """Return the forms of these samples to look for bursts in, each by antenna and sample.

        Usually that is only what read() gives. With unscrambled data, what is being excised may be
        the data's own spectral lines. The raw samples then come first, and the excised ones follow
        only if excision lowers some antenna's power, as it does for a tone that is really there.
        """
        cleaned = self.read(start, count)
        if self._burst.scrambled or not self.excising:
            return [cleaned]
        raw = self.raw.read(start, count)
        helps = power_of(cleaned).sum(axis=1) < power_of(raw).sum(axis=1)
        return [raw, np.where(helps[:, None], cleaned, raw)] if helps.any() else [raw]

    def carriers(self, antenna: int) -> list[Carrier]:
        """Return the latest carriers on an antenna that have lasted for several detections."""
        return self._excisions[antenna].persistent

    def set_lags(self, lags: list[int]) -> None:
        """Read each antenna so many samples later than the first, from now on."""
        self.raw.lags[:] = lags
        self._forget_waveforms()

    def watch_for_carriers(self, until: int) -> None:
        """Look for carriers in every window up to this sample, since a new one is suspected."""
        self._watch_until = max(self._watch_until, until)

    def note_short_burst(self, start: int, shortest: int) -> None:
        """Expect bursts of as few as `shortest` samples, for a while from this one's start.

        Several fit in a window, and what they have in common makes lines. Any carriers that were
        found without allowing for those are looked for anew.
        """
        expected = self._short_bursts_until is not None
        self._short_bursts_until = start + _SHORT_BURSTS_SECONDS * self._burst.sample_rate
        if not expected:
            self._detector.expect_bursts_of(shortest)
            if self.excising:
                self._excisions = [_Excision() for _ in self._excisions]
                self.detect_carriers(start + self._size)

    def protect(self, band: Band | None) -> None:
        """Leave this band, or none, to the canceller of the sender's LO leakage."""
        old, self._protected = self._protected, band
        if not (old and band and abs(band.middle - old.middle) < band.half_width / 2):
            self._forget_waveforms()

    def detect_carriers(self, end: int) -> None:
        """Look for carriers in the window before the sample `end`, and begin or end excision."""
        if not self._enabled:
            return
        end, size = min(end, self.raw.end), self._size
        if self._short_bursts_until is not None and end > self._short_bursts_until:
            self._short_bursts_until = None
            self._detector.expect_bursts_of(self._burst.frame_samples)
        for excision, raw in zip(self._excisions, self.raw.read(end - size, size)):
            spectrum = self._detector.spectrum(raw)
            carriers = self._detector.carriers(spectrum, excision.latest, self._protected)
            if not excision.active:
                excision.dc = self._detector.dc_of(spectrum)
                excision.waveforms.clear()
            excision.detections = excision.detections + 1 if carriers else 0
            if carriers:
                held = max(excision.until, end) + _HOLD_WINDOWS * size
                excision.until = min(held, end + _MAX_HOLD)
            excision.active = end < excision.until
            if carriers or not excision.active:
                excision.latest = carriers
            if excision.detections >= _PERSISTENT or not excision.active:
                excision.persistent = carriers
            excision.waveforms = {
                at: waveform for at, waveform in excision.waveforms.items() if at >= self.raw.first
            }
        self.excising = any(excision.active for excision in self._excisions)

    def verify_with_pilots(self, start: int, frequency: float, leakage_band: Band | None) -> None:
        """Excise only the tones that this burst's pilots show too, until end_verification().

        The burst begins at sample `start`, and has a carrier offset of `frequency` cycles a sample.
        Three things last longer: each antenna's DC is measured anew; excision stops on an antenna
        with no true tone; and if the pilots show LO leakage, `leakage_band` is protected.
        """
        known = self._known_symbols
        raws = self.raw.read(start, self._burst.frame_samples)
        means = [complex(raw.mean()) for raw in raws]
        tones = [known.tones(raw, mean, frequency) for raw, mean in zip(raws, means)]
        self.protect(leakage_band if any(each.leakage for each in tones) else None)
        for antenna, (excision, raw) in enumerate(zip(self._excisions, raws)):
            if not excision.active:
                continue
            excision.dc = means[antenna]
            dc = self._true_dc(raw, means[antenna], tones[antenna].dc.value)
            tone_filter = known.tone_filter(raw, dc, frequency)
            excision.allowed_bins = self._true_carriers(antenna, start, tone_filter)
            excision.waveforms.clear()
            if not excision.allowed_bins.any():
                self._excisions[antenna] = _Excision()
        self.excising = any(excision.active for excision in self._excisions)

    def end_verification(self) -> None:
        """Excise all lines again, after verify_with_pilots()."""
        for excision in self._excisions:
            if excision.allowed_bins is not None:
                excision.allowed_bins = None
                excision.waveforms.clear()

    @cached_property
    def _known_symbols(self) -> KnownSymbols:
        return KnownSymbols(self._burst.piloted)

    def _true_dc(self, raw: Samples, mean: complex, in_pilots: complex) -> complex:
        """Return a burst's DC offset: that which its pilots show, or else the mean of its samples.

        The mean includes the data's, which is large where a waveform makes DC of constant data. The
        pilots take a tone at a multiple of the block rate for DC. The chirps hold no data and last
        for two blocks or more, so where the two are far apart, the chirps' mean decides.
        """
        if abs(in_pilots - mean) ** 2 <= _MAX_DATA_MEAN * np.var(raw):
            return in_pilots
        in_chirps = complex(raw[: OVERSAMPLING * self._burst.chirps.size].mean())
        return min(mean, in_pilots, key=lambda dc: abs(dc - in_chirps))

    def _true_carriers(self, antenna: int, start: int, tones: ToneFilter) -> NDArray[np.bool_]:
        """Return, for each bin, whether it holds a carrier during the burst at `start`.

        A carrier is there all the time. A line of the data is absent from the pilots.
        """
        size, excision, detector = self._size, self._excisions[antenna], self._detector
        padded = np.pad(tones.samples, size)
        gains = np.fft.fftshift(tones.gains[np.arange(size) * len(tones.gains) // size])
        measured_bins, expected_bins = np.zeros(size), np.zeros(size)
        for at in self._window_starts(start, start + len(tones.samples)):
            bins, powers, correlations = detector.correlate_lines(
                self._window(antenna, at),
                padded[size + at - start :][:size],
                excision.dc,
                excision.latest,
                self._protected,
            )
            measured_bins[bins] += correlations
            expected_bins[bins] += (
                powers * gains[bins] * detector.weight_at(start + tones.times - at)
            )
        runs = run_numbers(expected_bins > 0)
        measured, expected = np.bincount(runs, measured_bins), np.bincount(runs, expected_bins)
        # The squares of the windows add up to 2 / size, and the real part has half the variance.
        significant = measured > _DEVIATIONS * np.sqrt(expected / size)
        agrees = (_MIN_AGREEMENT * expected < measured) & (measured < _MAX_AGREEMENT * expected)
        return (significant & agrees)[runs]

    def _window_starts(self, start: int, stop: int) -> range:
        """Return the first samples of the windows that overlap these."""
        hop = self._size // 2
        return range(start - start % hop - hop, stop, hop)

    def _window(self, antenna: int, at: int) -> Samples:
        return np.ascontiguousarray(self.raw.read(at, self._size)[antenna])

    def _waveform(self, antenna: int, at: int) -> Samples | None:
        """Return the carriers under the window that begins at this sample, if there are any."""
        excision = self._excisions[antenna]
        if at in excision.waveforms:
            return excision.waveforms[at]
        spectrum = self._detector.spectrum(self._window(antenna, at))
        waveform = self._detector.waveform(
            spectrum, excision.dc, excision.latest, self._protected, excision.allowed_bins
        )
        if at + self._size <= self.raw.end:  # or else more samples will change it
            excision.waveforms[at] = waveform
        return waveform

    def _forget_waveforms(self) -> None:
        for excision in self._excisions:
            excision.waveforms.clear()
