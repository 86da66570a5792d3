# SPDX-License-Identifier: GPL-3.0-or-later
"""A radio's DC, IQ image and LO leakage, measured only where the data cannot reach.

The framer sends whatever it is given. Text, zeros and constant symbols have a mean and spectral
lines of their own, which any measure over the whole frame would take for a fault of the radio.
The preamble holds no data, and neither do a pilot's last guard + 1 symbols, its measuring rows. The
known signal in them can be set aside, so these estimates err by a share of the noise, and a clean
signal is left as it is.

A channel has echoes at a few delays, but a tone correlates alike with a pilot at every delay. With
T[i, l] the tap that pilot i shows at delay l, and v(f) the taps that a tone at f would give,

    T[i, l] = phase[i] g[i, l] + dc exp(-j 2 pi offset t[i]) v(-offset)[l] + leak H[i] v(0)[l],

where g is the channel and H its sum over the delays. Weighted least squares finds `dc` and `leak`,
with weights that all but leave out the delays which have echoes.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .. import _native
from .._estimation.measurement import correlator, pilot_of
from .._support.checks import Samples
from .._support.powers import Floats, power_of
from . import pulse
from .burst import Burst, windows
from .pulse import OVERSAMPLING, PULSE, PULSE_SYMBOLS

_ROUNDS = 3  # of reweighting. A tone as strong as the signal is 30 dB down after the first.
_LEAK_PRIOR = 0.1  # the power of the strongest leak that is expected: -10 dBc
# With no offset and a still channel, DC and leak are the same thing. It then counts as DC, unless
# this share of the leak's pattern differs from the DC's.
_DISTINCT = 1e-4
_SIGNIFICANT = 12  # times its variance, which chance passes once in 1e5 frames
# The pulse's own tails leave this share of the signal's power, so no estimate counts as better.
_CLEANEST = 1e-6
_QUIET = 3  # times the lower third of the delays' powers: a delay with more has an echo
_POINTS = 8  # of a frequency response, in the width of its narrowest feature
_ECHO_MARGIN = 16  # delays beyond the window, for the pulse's tails and an error in frequency


class Measure(NamedTuple):
    value: complex
    variance: float


class Tones(NamedTuple):
    """What one frame's pilots hold beside their own echoes."""

    dc: Measure  # in the units of the input's samples
    leak: complex  # as a symbol that the sender adds to all others; 0 if chance could explain it
    channel: Samples  # H at each pilot


class Interference(NamedTuple):
    """The matched filter for any tone in a burst, which neither data nor pilots pass.

    The correlation of `samples` with a tone that is in the burst is the sum over the pilots of
    its power times its gain. For a tone that is not, it is noise with that sum as its variance.
    """

    samples: Samples  # as many as the burst has, and zero between the pilots
    times: NDArray[np.intp]  # the sample in the middle of each pilot's measuring rows
    gains: NDArray[np.float64]  # at even steps of frequency from 0 to the sample rate


def _lower_third(values: Floats) -> float:
    return float(np.partition(values, len(values) // 3)[len(values) // 3])


def _weights(powers: Floats, floor: float) -> Floats:
    """Return the inverse of the power to expect at each pilot and delay, from the powers seen.

    It is the product of a level for each delay and one for each pilot, which is 1 unless
    interference has hit that pilot.
    """
    third = powers.shape[1] // 3
    quiet = np.maximum(np.partition(powers, third, axis=1)[:, third], floor)
    by_pilot = np.minimum(4 * np.sort(quiet)[len(quiet) // 2] / quiet, 1)
    levels = by_pilot @ powers / by_pilot.sum()
    return np.outer(by_pilot, 1 / np.maximum(levels, max(_lower_third(levels), floor)))


class KnownSymbols:
    """Measures a radio's faults, and interfering tones, on a burst's preamble and pilots.

    In its methods, `raw` is one antenna's samples from the burst's start, and `frequency` is the
    carrier offset in cycles a sample.
    """

    def __init__(self, burst: Burst) -> None:
        self._burst, frame = burst, burst.frame
        self._correlator, self._energy = correlator(frame), pilot_of(frame).energy
        self._phases = pilot_of(frame).phases[-burst.num_pilots :]
        self._leak_taps = self._correlator.sum(axis=0)  # v(0)
        self._first_row = burst.body_start + burst.first_pilot + frame.guard
        self._row_samples = OVERSAMPLING * (burst.taps + PULSE_SYMBOLS)

        # A chirp's echoes, times its conjugate, are tones in the bins of their delays.
        K = burst.chirp_length
        self._dechirp = burst.chirps.conj() * np.hanning(K).astype(np.float32)
        self._no_echo = slice(burst.taps + _ECHO_MARGIN, K - burst.taps - _ECHO_MARGIN)
        leak = self._beside_echoes(np.ones(2 * K, np.complex64))
        self._leak_bins = leak / np.linalg.norm(leak, axis=1, keepdims=True)

    def _taps(self, raw: Samples, dc: complex, frequency: float) -> Samples:
        """Return T, by pilot and delay. The rows are filtered end to end, so each has an
        arbitrary phase, which _dc_taps() has too."""
        burst, stride = self._burst, OVERSAMPLING * self._burst.layout.stride
        start, count = OVERSAMPLING * self._first_row, burst.num_pilots
        joined = np.zeros((count + 1, self._row_samples), np.complex64)
        joined[:count] = windows(raw, start, self._row_samples, stride, count)
        timing = pulse.Timing(count * self._row_samples // OVERSAMPLING)
        symbols = pulse.match(joined.ravel(), dc, 0, frequency, timing).reshape(count, -1)
        return symbols[:, : burst.taps] @ self._correlator

    def _dc_taps(self, frequency: float) -> Samples:
        """Return what _taps() would give for a DC of 1."""
        row = pulse.match(np.ones(self._row_samples, np.complex64), 0, 0, frequency)
        turns = frequency * self._row_samples * np.arange(self._burst.num_pilots)
        return np.outer(np.exp(-2j * np.pi * turns).astype(np.complex64), row @ self._correlator)

    def interference(self, raw: Samples, dc: complex, frequency: float) -> Interference:
        """Return what the pilots hold at the delays that have no echo, once `dc` is taken out."""
        burst, taps = self._burst, self._taps(raw, dc, frequency)
        levels = power_of(taps).mean(axis=0)
        floor = max(_lower_third(levels), _CLEANEST * levels.sum(), 1e-30)
        weights = (levels <= _QUIET * floor) / np.maximum(levels, floor)

        # The adjoint of _taps(): back through the correlator, the pulse and the carrier offset.
        rows = np.zeros((burst.num_pilots, self._row_samples // OVERSAMPLING), np.complex64)
        rows[:, : burst.taps] = (taps * weights) @ self._correlator.conj().T
        joined = _native.shape_pulses(rows.ravel(), PULSE, math.inf)[0][: OVERSAMPLING * rows.size]
        joined = joined * np.exp(2j * np.pi * frequency * np.arange(len(joined)))
        starts = OVERSAMPLING * (self._first_row + burst.layout.stride * np.arange(len(rows)))
        samples = np.zeros(burst.frame_samples, np.complex64)
        for start, row in zip(starts, joined.reshape(len(rows), -1)):
            samples[start : start + len(row)] += row

        points = OVERSAMPLING * _POINTS * max(burst.taps, PULSE_SYMBOLS)
        tone_taps = power_of(scipy.fft.fft(self._correlator.conj(), points // OVERSAMPLING, axis=0))
        gains = np.tile(tone_taps @ weights, OVERSAMPLING) * abs(scipy.fft.fft(PULSE, points)) ** 2
        return Interference(
            samples, starts + PULSE_SYMBOLS + burst.taps, np.roll(gains, round(frequency * points))
        )

    def tones(self, raw: Samples, rough_dc: complex, frequency: float) -> Tones:
        """Return the receiver's DC, the sender's LO leakage, and the channel's gain at zero
        frequency. `rough_dc` is subtracted before the matched filter, and is part of the result."""
        found = self._fit(self._taps(raw, rough_dc, frequency), self._dc_taps(frequency))
        return found._replace(dc=Measure(rough_dc + found.dc.value, found.dc.variance))

    def tones_in_body(self, body: Samples) -> Tones:
        """Return the leak in a frame's symbols, which are on frequency and have no DC."""
        taps = self._burst.pilot_rows(body)[:, self._burst.frame.guard :] @ self._correlator
        return self._fit(taps, np.zeros_like(taps))

    def _fit(self, taps: Samples, dc_taps: Samples) -> Tones:
        level = float(np.sqrt(np.mean(power_of(taps), dtype=float))) + 1e-30
        taps, v = taps / np.float32(level), self._leak_taps
        rest, dc = taps, 0j
        for _ in range(_ROUNDS):
            weights = _weights(power_of(rest), _CLEANEST)
            without_dc = taps - np.complex64(dc) * dc_taps
            leaked = (weights * without_dc) @ v.conj() / (weights @ power_of(v))  # leak H
            channel = (without_dc.sum(axis=1) - leaked * v.sum()) * self._phases.conj()
            model = np.array([dc_taps, np.outer(channel, v)], complex).reshape(2, -1)
            weighted = model.conj() * weights.ravel()
            gram, right = weighted @ model.T, weighted @ taps.ravel()
            gram += np.diag([1e-30, 1 / _LEAK_PRIOR + _DISTINCT * gram[1, 1]])
            covariance = np.linalg.inv(gram)
            dc, leak = covariance @ right
            rest = taps - (np.array([dc, leak]) @ model).reshape(taps.shape)
        # Weights from n pilots favour the delays that chance has made quiet.
        doubt = 1 + 8 / len(taps)
        if abs(leak) ** 2 > _SIGNIFICANT * doubt * covariance[1, 1].real:
            variance = covariance[0, 0].real
        else:
            dc, leak, variance = right[0] / gram[0, 0], 0, 1 / gram[0, 0].real
        return Tones(Measure(dc * level, doubt * variance * level**2), leak, channel * level)

    def _beside_echoes(self, preamble: Samples) -> Samples:
        """Return, for each chirp, the bins in which no echo of it lies."""
        return scipy.fft.fft(preamble.reshape(2, -1) * self._dechirp)[:, self._no_echo]

    def image(self, raw: Samples, dc: complex, frequency: float) -> Measure:
        """Return how much of the samples' own conjugate the preamble holds.

        The image of a rising chirp falls, so it spreads over the bins that the echoes leave.
        """
        samples = raw[: OVERSAMPLING * (self._burst.chirps.size + PULSE_SYMBOLS)] - np.complex64(dc)
        heard, mirrored = (
            self._beside_echoes(pulse.match(own, 0, 0, frequency)).astype(complex)
            for own in (samples, samples.conj())
        )
        for bins in (heard, mirrored):  # a leak near DC is its own image
            bins -= self._leak_bins * np.sum(bins * self._leak_bins.conj(), axis=1, keepdims=True)
        energy = np.vdot(mirrored, mirrored).real + 1e-60
        image = np.vdot(mirrored, heard) / energy
        unexplained = np.vdot(heard, heard).real / energy - abs(image) ** 2
        # Under Hann's window, two bins make one degree of freedom.
        return Measure(complex(image), 2 * max(unexplained, _CLEANEST) / heard.size)
