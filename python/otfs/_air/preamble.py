# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding the preamble. Every test is a ratio of energies, so no level is special."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from .._dsp.checks import Samples
from . import pulse
from .burst import Burst, windows
from .pulse import OVERSAMPLING, PULSE_SYMBOLS
from .robust import leveled, limited, median, power_of, sliding_sum
from .window import place

# Cycles a symbol: 108 kHz for `slim`, which two crystals of 20 ppm need at 2.45 GHz.
MAX_OFFSET = 0.09
_FALSE_ALARMS = 1e-8  # for each symbol of noise, and each chirp
# The power of noise, summed over two chirps, has a gamma distribution of shape 2: 2 / 1.68.
_MEAN_OVER_MEDIAN = 1.2
# An echo is this many times that mean, which noise passes at one delay in 2,000. It is also above
# the chirp's own sidelobes, which reach 1 / 2K of its peak.
_ECHO, _SIDELOBES = 5, 2
_ROUNDING = 1e-9  # of the greatest energy. It keeps rounding from passing for a signal.


@dataclass(frozen=True)
class Acquisition:
    start: int  # the sample at which the pulse of the window's first delay begins
    frequency: float  # cycles a sample
    strength: float  # the share of the preamble's power that is signal; 0 if it was not found
    antenna: int = 0  # that hears it best
    confirmed: bool = False  # whether all its pilots have been asked


def vertex(before: float, top: float, after: float) -> float:
    """Where the parabola through three values peaks, within a step of the middle one."""
    return min(max((after - before) / (4 * top - 2 * (before + after) + 1e-30), -1), 1)


def _rough_dc(raw: Samples) -> complex:
    """To 25 dB below the signal, whatever bursts there are."""
    return complex(median(raw.real), median(raw.imag))


class PreambleFinder:
    def __init__(self, burst: Burst) -> None:
        self._burst, K = burst, burst.chirp_length
        # What a chirp's correlation holds within `taps` delays, of the energy that went in, has
        # a beta distribution in noise. A tone or DC gives its mean, or less.
        self._threshold = scipy.special.betaincinv(burst.taps, K - burst.taps, 1 - _FALSE_ALARMS)
        self._shift = int(MAX_OFFSET * K)
        self.slack = 2 * self._shift + 2 * burst.taps  # symbols that inspect() looks either way
        self.inspected = OVERSAMPLING * (2 * K + 2 * self.slack + PULSE_SYMBOLS) + 1
        # Enough to spread the cost of a scan, and for the pilots in it to be known by their phases.
        symbols = min(max(16384, 32 * burst.frame._stride), burst.body_length)
        self.scanned = OVERSAMPLING * (max(symbols, 4 * K) + PULSE_SYMBOLS)
        # The next scan starts this much later.
        self.advance = self.scanned - OVERSAMPLING * (PULSE_SYMBOLS + K + burst.taps - 2)
        self._spectra: dict[int, Samples] = {}

    def _correlate(self, symbols: Samples, chirp: int | slice) -> Samples:
        size = scipy.fft.next_fast_len(symbols.shape[-1])
        if size not in self._spectra:
            self._spectra[size] = scipy.fft.fft(self._burst.chirps, size).conj()
        found = scipy.fft.ifft(scipy.fft.fft(symbols, size) * self._spectra[size][chirp])
        return found[..., : symbols.shape[-1] - self._burst.chirp_length + 1]

    @staticmethod
    def symbols(raw: Samples, frequency: float = 0.0) -> Samples:
        """At one sampling phase, without DC or loud bursts, and of unit energy."""
        symbols = limited(leveled(pulse.match(raw, _rough_dc(raw), 0, frequency)))
        return symbols * np.float32((float(np.vdot(symbols, symbols).real) + 1e-30) ** -0.5)

    def scan(self, antennas: list[Samples]) -> list[int]:
        """From symbols() of each one's `scanned` samples: near which a preamble may start."""
        K, taps = self._burst.chirp_length, self._burst.taps
        passed = np.zeros(self.advance // OVERSAMPLING, bool)
        for symbols in antennas:
            echoes = sliding_sum(power_of(self._correlate(symbols, 0)), taps)
            energy = sliding_sum(power_of(symbols), K + taps - 1)
            passed |= echoes > self._threshold * K * (energy + _ROUNDING * energy.max())
        hits = np.flatnonzero(passed)
        firsts = hits[np.diff(hits, prepend=-K) > taps]
        return (OVERSAMPLING * (firsts + taps - 1)).tolist()

    def _echoes(self, raw: Samples, frequency: float) -> tuple[NDArray[np.float32], Samples]:
        """The power by chirp and by sample of delay, and the symbols of each sampling phase."""
        K, width = self._burst.chirp_length, self._burst.chirp_length + 2 * self.slack
        dc = _rough_dc(raw)
        phases = np.array([pulse.match(r, dc, 0, frequency) for r in (raw[:-1], raw[1:])])
        phases *= float(phases.real.max()) ** 2 > _ROUNDING * abs(dc) ** 2
        phases = limited(leveled(phases))
        both: Samples = np.ndarray(
            (2, 2, width), phases.dtype, phases.data, 0, (phases.strides[0], 8 * K, 8)
        )
        power = power_of(self._correlate(both, slice(None)))
        return power.transpose(1, 2, 0).reshape(2, -1), phases

    def inspect(self, raw: Samples, frequency: float) -> Acquisition | None:
        """In `inspected` samples, of which the first 2 * slack come before the likely start.

        `frequency` is a guess, which saves work if it is right.
        """
        K, taps = self._burst.chirp_length, self._burst.taps
        echoes, symbols = self._echoes(raw, frequency)
        rising, falling = echoes
        most = 2 * OVERSAMPLING * self._shift
        match = np.correlate(falling, rising, "full")[
            len(rising) - most - 2 : len(rising) + most + 1
        ]
        peak = 1 + int(np.argmax(match[1:-1]))
        apart = peak - most - 1 + vertex(*match[peak - 1 : peak + 2])
        if abs(apart) > 1:
            frequency += float(apart) / (2 * K * OVERSAMPLING**2)
            echoes, symbols = self._echoes(raw, frequency)
        by_phase = echoes.reshape(2, -1, OVERSAMPLING).transpose(2, 0, 1)
        held = sliding_sum(by_phase, taps)
        phase, delay = np.unravel_index(np.argmax(held.sum(axis=1)), held[:, 0].shape)
        heard = power_of(windows(symbols[phase], int(delay), K + taps - 1, K, 2)).sum(axis=1)
        shares = held[phase, :, delay] / (K * (heard + _ROUNDING))
        if shares.min() <= self._threshold:
            return None
        profile = by_phase[phase].sum(axis=0)
        noise = _MEAN_OVER_MEDIAN * median(profile)
        profile[profile < max(_ECHO * noise, _SIDELOBES / K * profile.max())] = 0
        start = int(OVERSAMPLING * place(profile, taps) + phase)
        return Acquisition(start, frequency, float(shares.mean()))
