# SPDX-License-Identifier: GPL-3.0-or-later
"""The stream without the narrow signals in it: other users' carriers, and the sender's own leak.

Hann windows that overlap by half add up to one. So the carriers' waveforms in each, added
together, are the whole of them, however they drift, fade or come and go.

Data that are not scrambled have spectral lines of their own. The search for frames may use the
stream without them, but vet() lets only those be taken from a frame that its pilots hold too.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Samples
from .._support.powers import power_of, run_numbers
from .backlog import Backlog
from .burst import Burst
from .known_symbols import Interference, KnownSymbols
from .spectral_lines import Band, Carrier, LineFinder

_LOOK_EVERY = 32, 0.25  # windows and seconds of a clean stream, at least, unless something is amiss
# Each sighting keeps the removal going for this many more windows, up to so many samples.
_HOLD, _LONGEST_HOLD = 4, 1 << 22
_PERSISTENT = 3  # sightings in a row
_AGREEMENT = 0.5, 2.0  # the pilots' rows hold all of a carrier, and none of a line of the data
_DEVIATIONS = 5  # above chance, which passes that once in 3e6 lines
_DATA_MEAN = 0.1  # of the power: more than the mean of any but constant data


class _Antenna:
    def __init__(self) -> None:
        self.active, self.until = False, -(1 << 62)
        self.streak, self.dc = 0, 0j  # the DC is as it was when the removal began
        self.latest: list[Carrier] = []
        self.carriers: list[Carrier] = []  # the latest that have persisted
        self.allowed: NDArray[np.bool_] | None = None  # the bins that vet() lets it excise
        self.waveforms: dict[int, Samples | None] = {}  # by the first sample of their window


class CleanBacklog:
    """While it removes carriers, a sample is ready up to a window after it has arrived."""

    def __init__(
        self, burst: Burst, antennas: int, capacity: int, first: int, silence: int, excise: bool
    ) -> None:
        self._burst, self._finder = burst, LineFinder(burst)
        self._excises = excise and self._finder.can_tell
        size = self._size = self._finder.size
        self.raw = Backlog(antennas, capacity + 4 * size, first, silence + size)
        self._antennas = [_Antenna() for _ in range(antennas)]
        self._looked, self._suspect_until = first, first + 2 * size
        self._between_looks = max(_LOOK_EVERY[0] * size, int(_LOOK_EVERY[1] * burst.sample_rate))
        self._spared: Band | None = None
        self.awaited = first  # the end of what must have come for the last holds() to be true

    def append(self, streams: list[Samples], needed_from: int) -> int:
        """Returns how many of each it had room for."""
        return self.raw.append(streams, min(needed_from, self.raw.end) - self._size)

    def carriers(self, antenna: int) -> list[Carrier]:
        """That were last seen, and not just once."""
        return self._antennas[antenna].carriers

    @property
    def removing(self) -> bool:
        """Return whether it takes carriers out of any antenna's samples."""
        return any(own.active for own in self._antennas)

    def set_lags(self, lags: list[int]) -> None:
        """Read each antenna so many samples later than the first, from now on."""
        self.raw.lags[:] = lags
        for own in self._antennas:
            own.waveforms.clear()

    def suspect(self, until: int) -> None:
        """Something has changed, which may be a new carrier."""
        self._suspect_until = max(self._suspect_until, until)

    def spare(self, band: Band | None) -> None:
        """Excise nothing in this band: the sender's LO leakage is there, which leak.py cancels."""
        old, self._spared = self._spared, band
        if not (old and band and abs(band.middle - old.middle) < band.half_width / 2):
            for own in self._antennas:
                own.waveforms.clear()

    def look_again(self, end: int) -> bool:
        """Returns whether it now removes anything."""
        if self._excises:
            self._look(min(end, self.raw.end))
        return self.removing

    def vet(self, start: int, frequency: float, leak_band: Band | None) -> None:
        """Until release(), excise only the interfering tones that this burst's pilots show too.

        The burst begins at sample `start`, and has a carrier offset of `frequency` cycles a sample.
        Three things outlast release(): each antenna's DC is measured anew; excision stops on an
        antenna with no true tone; and if the pilots show LO leakage, `leak_band` is not excised.
        """
        known, burst = self._known, self._burst
        raws = self.raw.read(start, burst.frame_samples)
        means = [complex(raw.mean()) for raw in raws]
        tones = [known.tones(raw, mean, frequency) for raw, mean in zip(raws, means)]
        self.spare(leak_band if any(own.leak for own in tones) else None)
        for antenna, (own, raw) in enumerate(zip(self._antennas, raws)):
            if not own.active:
                continue
            # The samples' mean includes the data's mean, so the pilots give a better DC. But a
            # tone at a multiple of the block rate aliases to DC there: then the mean is better.
            own.dc, dc = means[antenna], tones[antenna].dc.value
            if abs(dc - own.dc) ** 2 > _DATA_MEAN * np.var(raw):
                dc = own.dc
            own.allowed = self._real_carriers(
                antenna, start, known.interference(raw, dc, frequency)
            )
            own.waveforms.clear()
            if not own.allowed.any():
                self._antennas[antenna] = _Antenna()

    def release(self) -> None:
        """End the verdict of vet()."""
        for own in self._antennas:
            if own.allowed is not None:
                own.allowed = None
                own.waveforms.clear()

    @cached_property
    def _known(self) -> KnownSymbols:
        return KnownSymbols(self._burst)

    def _real_carriers(self, antenna: int, start: int, seen: Interference) -> NDArray[np.bool_]:
        """Return, for each bin, whether it holds a carrier during the burst at `start`.

        A carrier is there all the time. A line of the data's own is absent from the pilots.
        """
        size, own, filtered = self._size, self._antennas[antenna], np.pad(seen.samples, self._size)
        gains = np.fft.fftshift(seen.gains[np.arange(size) * len(seen.gains) // size])
        found, expected = np.zeros(size), np.zeros(size)
        for at in self._windows(start, start + len(seen.samples)):
            raw = np.ascontiguousarray(self.raw.read(at, size)[antenna])
            bins, powers, correlations = self._finder.agreement(
                raw, filtered[size + at - start :][:size], own.dc, own.latest, self._spared
            )
            found[bins] += correlations
            expected[bins] += powers * gains[bins] * self._finder.weight_at(start + seen.times - at)
        runs = run_numbers(expected > 0)
        heard, due = np.bincount(runs, found), np.bincount(runs, expected)
        # The squares of the windows add up to 2 / size, and the real part has half the variance.
        significant = heard > _DEVIATIONS * np.sqrt(due / size)
        return (significant & (_AGREEMENT[0] * due < heard) & (heard < _AGREEMENT[1] * due))[runs]

    def _windows(self, start: int, stop: int) -> range:
        """Return the first samples of the windows that overlap these."""
        hop = self._size // 2
        return range(start - start % hop - hop, stop, hop)

    def versions(self, start: int, count: int) -> list[Samples]:
        """Return the forms of these samples to look for frames in, each by antenna and sample.

        Usually that is only what read() gives. With unscrambled data, what is being excised may be
        the data's own spectral lines. The raw samples then come first, and the excised ones follow
        only if excision lowers some antenna's power, as it does for a tone that is really there.
        """
        cleaned = self.read(start, count)
        if self._burst.scrambled or not self.removing:
            return [cleaned]
        raw = self.raw.read(start, count)
        helps = power_of(cleaned).sum(axis=1) < power_of(raw).sum(axis=1)
        return [raw, np.where(helps[:, None], cleaned, raw)] if helps.any() else [raw]

    def holds(self, end: int, short_by: int = 0, look: bool = True) -> bool:
        """Whether the samples before `end` are ready. If any may be lacking, none is waited for.

        Only if it may `look` can the removal begin or end.
        """
        self.awaited = end
        if end > self.raw.end + short_by:
            return False
        wary = self._looked < self._suspect_until or self.removing
        if look and end - self._looked >= (self._size // 2 if wary else self._between_looks):
            self.look_again(end)
            self._looked = end
        if short_by or not self.removing:
            return True
        self.awaited = end + -end % (self._size // 2) + self._size // 2
        return self.awaited <= self.raw.end

    def _look(self, end: int) -> None:
        for own, raw in zip(self._antennas, self.raw.read(end - self._size, self._size)):
            spectrum = self._finder.spectrum(raw)
            carriers = self._finder.carriers(spectrum, own.latest, self._spared)
            if not own.active:
                own.dc = self._finder.dc_of(spectrum)
                own.waveforms.clear()
            own.streak = own.streak + 1 if carriers else 0
            if carriers:
                own.until = min(max(own.until, end) + _HOLD * self._size, end + _LONGEST_HOLD)
            own.active = end < own.until
            if carriers or not own.active:
                own.latest = carriers
            if own.streak >= _PERSISTENT or not own.active:
                own.carriers = carriers
            own.waveforms = {at: v for at, v in own.waveforms.items() if at >= self.raw.first}

    def read(self, start: int, count: int) -> Samples:
        """Antennas by samples. Zeros stand for what has not arrived."""
        samples = self.raw.read(start, count)
        if not self.removing:
            return samples
        samples, stop = samples.copy(), min(start + count, self.raw.end)
        for antenna, own in enumerate(self._antennas):
            for at in self._windows(start, stop) if own.active else ():
                if (waveform := self._waveform(antenna, at)) is not None:
                    first, last = max(at, start), min(at + self._size, stop)
                    samples[antenna, first - start : last - start] -= waveform[
                        first - at : last - at
                    ]
        return samples

    def _waveform(self, antenna: int, at: int) -> Samples | None:
        own = self._antennas[antenna]
        if at in own.waveforms:
            return own.waveforms[at]
        raw = np.ascontiguousarray(self.raw.read(at, self._size)[antenna])
        waveform = self._finder.waveform(
            self._finder.spectrum(raw), own.dc, own.latest, self._spared, own.allowed
        )
        if at + self._size <= self.raw.end:
            own.waveforms[at] = waveform
        return waveform
