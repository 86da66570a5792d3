# SPDX-License-Identifier: GPL-3.0-or-later
"""Tracks the drift of the sample clock, from how the pilots' echoes slide during a burst.

Let P_i(t) be the power of the echoes at a delay of t symbols, for the pilot at time n_i. It has the
period L = guard + 1, and the Fourier coefficients D_i(k). A sender's clock that loses e symbols in
each symbol delays it by e n_i, so the profiles add up to their sharpest, at the true e, in

    A(k) = sum over i of D_i(k) exp(j 2 pi k e n_i / L).

A grid search finds the drift e that maximizes the sum over k of |k A(k)|^2.

With two senders P_i is the sum of their profiles. The pilot gives them one after the other, over
2 L delays, so D_i(k) is the harmonic 2 k of that.
"""

import numpy as np
import scipy.fft

from .. import _native
from .._support.checks import Samples
from .._waveform.pulse import ROLL_OFF
from .burst import Burst
from .tracking import Estimate, TrackerByLength

MAX_DRIFT = 250e-6
# These four are in symbols that the echoes slide during one frame.
_MAX_SLIDE = 32  # bounds the search in a long frame
_SAFE_SLIDE = 3  # beyond this, echoes leave their window, and it must follow them
_SEARCH_STEP = 0.5  # a quarter of the peak's width
# An estimate errs by 0.1 at 500 km/h, and by this where the fading turns once in a frame: an echo
# that takes over from its neighbour then looks like one that moves.
_WORST_ERROR = 0.8
_MAX_HARMONICS = 40  # values of k; more add little
# Bursts that follow on share a clock. After the first so many, one in so many measures it.
_FIRST_FRAMES, _THEN_EVERY = 8, 16


def max_clock_offset(burst: Burst) -> float:
    """Return the largest offset of the sample clock that is followed in these bursts, as a
    fraction. A fifth of MAX_DRIFT is left for the estimate's error."""
    return min(0.8 * MAX_DRIFT, _MAX_SLIDE / burst.body_length)


class DriftTracker:
    """Estimates the drift e in the bursts of one format, and averages it over them.

    Args:
        drift: keeps the average, for the bursts of all lengths.
        short: whether these bursts are shorter than the full ones.
    """

    def __init__(self, burst: Burst, drift: TrackerByLength, *, short: bool) -> None:
        L = burst.taps
        self._windows = _native.PilotWindows(burst.kernel())
        self._times, self._matched = self._windows.times, self._windows.matched_spectrum
        span = float(np.ptp(self._times))  # symbols
        self._variance = (_WORST_ERROR / span) ** 2
        self._drift, self._short = drift, short
        # In a short burst, even the greatest drift may move the echoes by less than the error.
        self._measurable = not short or MAX_DRIFT * span > _WORST_ERROR
        self._frames_in_a_row = 0

        # The power has harmonics up to (1 + ROLL_OFF) L, so three points a symbol hold it.
        self._profile_points = scipy.fft.next_fast_len(3 * burst.period)
        highest = int((1 + ROLL_OFF) * L)
        k = np.arange(highest, 0, -1 - highest // _MAX_HARMONICS)
        self._harmonics = burst.streams * k
        reach = int(min(MAX_DRIFT * span, _MAX_SLIDE) / _SEARCH_STEP) + 1
        self._drifts = np.arange(-reach, reach + 1) * (_SEARCH_STEP / span)
        cycles = (k / L)[:, None, None] * self._drifts[:, None] * self._times  # by k, e and i
        # The weight k favours the profile's edges, which move only if the echoes do.
        self._steering = (k[:, None, None] * np.exp(2j * np.pi * cycles)).astype(np.complex64)

    def update(self, body: Samples, frequency: float, *, follows_on: bool) -> None:
        """Count one more burst, and measure its drift if that is due.

        Args:
            body: its samples, from the start of its body.
            frequency: its carrier offset in cycles a sample.
            follows_on: whether it starts where the last one ended.
        """
        self._frames_in_a_row = self._frames_in_a_row + 1 if follows_on else 0
        due = self._frames_in_a_row < _FIRST_FRAMES or self._frames_in_a_row % _THEN_EVERY == 0
        estimate = None
        if due and self._measurable:
            drift = self._sharpest(body, frequency, followed=0)
            if abs(drift * self._times[-1]) >= _SAFE_SLIDE:
                drift = self._sharpest(body, frequency, followed=drift)
            estimate = Estimate(drift, self._variance)
        self._drift.update(estimate, short=self._short)

    def _sharpest(self, body: Samples, frequency: float, followed: float) -> float:
        """Return the e with the sharpest sum, from windows that move with the drift `followed`."""
        rows = self._windows.read(body, frequency, followed)
        spectra = scipy.fft.fftshift(scipy.fft.fft(rows) * self._matched, axes=1)
        echoes = scipy.fft.ifft(spectra, self._profile_points)
        D = scipy.fft.rfft(echoes.real**2 + echoes.imag**2).T[self._harmonics]
        slides = self._windows.slides(followed)
        D *= np.exp(-2j * np.pi * np.outer(self._harmonics, slides) / rows.shape[1])
        sharpness = np.sum(abs(self._steering @ D[..., None]) ** 2, axis=(0, 2), dtype=float)
        peak = 1 + int(np.argmax(sharpness[1:-1])) if sharpness.any() else len(sharpness) // 2
        offset = _native.parabolic_peak(*sharpness[peak - 1 : peak + 2])
        drift = self._drifts[peak] + offset * (self._drifts[1] - self._drifts[0])
        return min(max(float(drift), -MAX_DRIFT), MAX_DRIFT)
