# SPDX-License-Identifier: GPL-3.0-or-later
"""Data-aided estimation of a radio's DC offset, IQ image and LO leakage, from the known symbols.

The framer sends whatever it is given. Text, zeros and constant symbols have a mean and spectral
lines of their own, which any measure over the whole frame would take for a fault of the radio.
The preamble holds no data, and neither do a pilot's last period, its measuring rows. The
known signal in them can be set aside, so these estimates err by a share of the noise, and a clean
signal is left as it is.

A channel has echoes at a few delays, but a tone correlates alike with a pilot at every delay. With
T[i, l] the tap that pilot i shows at delay l, and v(f) the taps that a tone at f would give,

    T[i, l] = phase[i] g[i, l] + dc exp(-j 2 pi offset t[i]) v(-offset)[l] + c H[i] v(0)[l],

where g is the channel and H its sum over the delays. Iteratively reweighted least squares finds
`dc` and the leakage c, with weights that all but leave out the delays which have echoes.

Two senders have L of the taps each, and leak c0 H0 + c1 H1. The result gives that as c H, with the
length of (c0, c1) as c.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .. import _native
from .._estimation.measurement import correlator
from .._support.checks import Samples
from .._support.powers import Floats, power_of
from .._waveform import pulse
from .._waveform.pulse import OVERSAMPLING, PULSE, PULSE_SYMBOLS
from .burst import Burst, windows
from .tracking import Estimate

_ROUNDS = 3  # of reweighting. A tone as strong as the signal is 30 dB down after the first.
_LEAKAGE_PRIOR = 0.1  # the power of the strongest leakage that is expected: -10 dBc
# With no offset and a still channel, DC and leakage are the same thing. It then counts as DC,
# unless this share of the leakage's pattern differs from the DC's.
_DISTINCT = 1e-4
# Leakage counts at this many times its variance, by the number of senders. Chance passes either
# once in 1e5 frames.
_SIGNIFICANT = {1: 12, 2: 14.8}
# The pulse's own tails leave this share of the signal's power, so no estimate counts as better.
_MIN_NOISE = 1e-6
_QUIET = 3  # times the lower third of the delays' powers: a delay with more has an echo
_POINTS = 8  # at which a frequency response is taken, in the width of its narrowest feature
_ECHO_MARGIN = 16  # delays beyond the window, for the pulse's tails and an error in frequency


class Tones(NamedTuple):
    """What one frame's pilots hold beside their own echoes."""

    dc: Estimate  # in the units of the input's samples
    leakage: complex  # c: a symbol that the sender adds to all; 0 if chance could explain it
    channel: Samples  # H at each pilot


class ToneFilter(NamedTuple):
    """The matched filter for any tone in a burst, which neither data nor pilots pass.

    The correlation of `samples` with a tone that is in the burst is the sum over the pilots of
    its power times its gain. For a tone that is not, it is noise with that sum as its variance.
    """

    samples: Samples  # as many as the burst has, and zero between the pilots
    times: NDArray[np.intp]  # the sample in the middle of each pilot's measuring rows
    gains: NDArray[np.float64]  # at even steps of frequency from 0 to the sample rate


def _lower_third(values: Floats) -> float:
    """Return the value that a third of them are below."""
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
        self._correlator = correlator(frame)
        self._leakage_taps = self._correlator.sum(axis=0)  # v(0)
        self._first_row = burst.body_start + burst.first_pilot + frame.guard
        self._row_samples = OVERSAMPLING * (burst.period + PULSE_SYMBOLS)

        # A chirp's echoes, times its conjugate, are tones in the bins of their delays.
        K = burst.chirp_length
        self._dechirp = burst.chirps.conj() * np.hanning(K).astype(np.float32)
        self._no_echo = slice(burst.taps + _ECHO_MARGIN, K - burst.taps - _ECHO_MARGIN)
        leakage = self._beside_echoes(np.ones(2 * K, np.complex64))
        self._leakage_bins = leakage / np.linalg.norm(leakage, axis=1, keepdims=True)

    def _taps(self, raw: Samples, dc: complex, frequency: float) -> Samples:
        """Return T, by pilot and delay. The rows are filtered end to end, so each has an
        arbitrary phase, which _dc_taps() has too."""
        burst, stride = self._burst, OVERSAMPLING * self._burst.stride
        start, count = OVERSAMPLING * self._first_row, burst.num_pilots
        joined = np.zeros((count + 1, self._row_samples), np.complex64)
        joined[:count] = windows(raw, start, self._row_samples, stride, count)
        timing = pulse.Timing(count * self._row_samples // OVERSAMPLING)
        symbols = pulse.match(joined.ravel(), dc, frequency=frequency, timing=timing)
        return symbols.reshape(count, -1)[:, : burst.period] @ self._correlator

    def _dc_taps(self, frequency: float) -> Samples:
        """Return what _taps() would give for a DC of 1."""
        row = pulse.match(np.ones(self._row_samples, np.complex64), frequency=frequency)
        cycles = frequency * self._row_samples * np.arange(self._burst.num_pilots)
        return np.outer(np.exp(-2j * np.pi * cycles).astype(np.complex64), row @ self._correlator)

    def tone_filter(self, raw: Samples, dc: complex, frequency: float) -> ToneFilter:
        """Return the filter that is made of what the pilots hold at the delays with no echo, once
        `dc` is taken out."""
        burst, taps = self._burst, self._taps(raw, dc, frequency)
        levels = power_of(taps).mean(axis=0)
        floor = max(_lower_third(levels), _MIN_NOISE * levels.sum(), 1e-30)
        weights = np.where(levels <= _QUIET * floor, 1 / np.maximum(levels, floor), 0)

        # The adjoint of _taps(): back through the correlator, the pulse and the carrier offset.
        rows = np.zeros((burst.num_pilots, self._row_samples // OVERSAMPLING), np.complex64)
        rows[:, : burst.period] = (taps * weights) @ self._correlator.conj().T
        joined = _native.shape_pulses(rows.ravel(), PULSE, limit=math.inf).samples
        times = np.arange(OVERSAMPLING * rows.size)
        joined = joined[: len(times)] * np.exp(2j * np.pi * frequency * times)
        starts = OVERSAMPLING * (self._first_row + burst.stride * np.arange(len(rows)))
        samples = np.zeros(burst.frame_samples, np.complex64)
        for start, row in zip(starts, joined.reshape(len(rows), -1)):
            samples[start : start + len(row)] += row

        points = OVERSAMPLING * _POINTS * max(burst.period, PULSE_SYMBOLS)
        tone_taps = power_of(scipy.fft.fft(self._correlator.conj(), points // OVERSAMPLING, axis=0))
        gains = np.tile(tone_taps @ weights, OVERSAMPLING) * abs(scipy.fft.fft(PULSE, points)) ** 2
        return ToneFilter(
            samples,
            starts + PULSE_SYMBOLS + burst.period,
            np.roll(gains, round(frequency * points)),
        )

    def tones(self, raw: Samples, coarse_dc: complex, frequency: float) -> Tones:
        """Return the receiver's DC, the sender's LO leakage, and the channel's gain at zero
        frequency. `coarse_dc` is subtracted before the matched filter, and added to the result."""
        tones = self._fit(self._taps(raw, coarse_dc, frequency), self._dc_taps(frequency))
        return tones._replace(dc=Estimate(coarse_dc + tones.dc.value, tones.dc.variance))

    def tones_in_body(self, body: Samples) -> Tones:
        """Return the same for a body's symbols, which are on frequency and have no DC."""
        taps = self._burst.pilot_rows(body)[:, self._burst.frame.guard :] @ self._correlator
        return self._fit(taps, np.zeros_like(taps))

    def _fit(self, taps: Samples, dc_taps: Samples) -> Tones:
        """Return the solution of the module's equation, for T and for the taps of a DC of 1."""
        level = float(np.sqrt(np.mean(power_of(taps), dtype=float))) + 1e-30
        taps, v = taps / np.float32(level), self._leakage_taps
        residual, dc, streams = taps, 0j, self._burst.streams
        v_sums = v.reshape(streams, -1).sum(axis=1)
        for _ in range(_ROUNDS):
            weights = _weights(power_of(residual), _MIN_NOISE)
            without_dc = taps - np.complex64(dc) * dc_taps
            leaked = (weights * without_dc) @ v.conj() / (weights @ power_of(v))  # c H
            sums = without_dc.reshape(len(taps), streams, -1).sum(axis=2).T  # by sender and pilot
            channels = (sums - np.outer(v_sums, leaked)) * self._burst.pilot_phases.conj()
            model = np.array([dc_taps, *(np.outer(H, v) for H in channels)], complex)
            model = model.reshape(1 + streams, -1)
            weighted = model.conj() * weights.ravel()
            gram, right = weighted @ model.T, weighted @ taps.ravel()
            gram += np.diag([1e-30, *(1 / _LEAKAGE_PRIOR + _DISTINCT * gram.diagonal()[1:])])
            covariance = np.linalg.inv(gram)
            solution = covariance @ right
            dc, leakages = solution[0], solution[1:]
            residual = taps - (solution @ model).reshape(taps.shape)
        # Weights from n pilots favour the delays that chance has made quiet, and understate errors.
        inflation = 1 + 8 / len(taps)
        score = np.vdot(leakages, np.linalg.solve(covariance[1:, 1:], leakages)).real
        leakage, channel, variance = leakages[0], channels[0], covariance[0, 0].real
        if not score > _SIGNIFICANT[streams] * inflation:
            dc, leakage, variance = right[0] / gram[0, 0], 0, 1 / gram[0, 0].real
        elif streams > 1:
            leakage = np.linalg.norm(leakages)
            channel = (leakages / leakage @ channels).astype(np.complex64)
        return Tones(
            Estimate(dc * level, inflation * variance * level**2), leakage, channel * level
        )

    def _beside_echoes(self, preamble: Samples) -> Samples:
        """Return, for each chirp, the bins in which no echo of it lies."""
        return scipy.fft.fft(preamble.reshape(2, -1) * self._dechirp)[:, self._no_echo]

    def image(self, raw: Samples, dc: complex, frequency: float) -> Estimate:
        """Return the IQ image: how much of the samples' conjugate the preamble holds.

        The image of a rising chirp falls, so it spreads over the bins that the echoes leave.
        """
        samples = raw[: OVERSAMPLING * (self._burst.chirps.size + PULSE_SYMBOLS)] - np.complex64(dc)
        direct, mirrored = (
            self._beside_echoes(pulse.match(form, frequency=frequency)).astype(complex)
            for form in (samples, samples.conj())
        )
        for bins in (direct, mirrored):  # leakage near DC is its own image
            bins -= self._leakage_bins * np.sum(
                bins * self._leakage_bins.conj(), axis=1, keepdims=True
            )
        energy = np.vdot(mirrored, mirrored).real + 1e-60
        image = np.vdot(mirrored, direct) / energy
        unexplained = np.vdot(direct, direct).real / energy - abs(image) ** 2
        # Under Hann's window, two bins make one degree of freedom.
        return Estimate(complex(image), 2 * max(unexplained, _MIN_NOISE) / direct.size)
