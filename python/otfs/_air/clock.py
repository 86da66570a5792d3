# SPDX-License-Identifier: GPL-3.0-or-later
"""Where to sample a frame's symbols, from how its pilots' echoes slide.

Let P_i(t) be the power of the echoes at a delay of t symbols, for the pilot at time n_i. It has the
period L = guard + 1, and the Fourier coefficients D_i(k). A clock that loses e symbols in each
symbol delays it by e n_i, so the profiles add up to their sharpest, at the true e, in

    A(k) = sum over i of D_i(k) exp(j 2 pi k e n_i / L).

Samples one symbol apart, at the phase u, catch the energy A(0) + 2 Re(A(L) exp(j 2 pi u)). On
EVA the best phase is 0.35 dB better than the worst, half a symbol away.
"""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .._dsp.checks import Samples
from .._estimate.measurement import pilot_of
from .burst import Burst
from .preamble import vertex
from .pulse import OVERSAMPLING, PULSE, PULSE_SYMBOLS, ROLL_OFF

MAX_DRIFT = 250e-6
_MOST_SLIDE = 32  # symbols in a frame, which bounds the search in a long one
_SAFE_SLIDE = 3  # symbols. Beyond this, echoes leave their window, and it must follow them.
_SEARCH_STEP = 0.5  # symbols in a frame: a quarter of the peak's width
_PILOTS, _HARMONICS = 32, 40  # at most; more add little, since neighbours fade together
# Symbols in a frame. The error is 0.1 at 500 km/h, and this where the fading turns once in a
# frame: an echo that takes over from its neighbour then looks like one that moves.
_WORST_SCATTER = 0.8


class ClockMeter:
    def __init__(self, burst: Burst) -> None:
        frame, L = burst.frame, burst.taps
        every = -(-burst.num_pilots // _PILOTS)
        places = (
            burst.first_pilot + frame.guard + frame._stride * np.arange(0, burst.num_pilots, every)
        )
        self._windows = OVERSAMPLING * places[:, None] + PULSE_SYMBOLS + np.arange(OVERSAMPLING * L)
        # From the middle of the preamble, where the window of delays was placed.
        self.lead = burst.body_start - burst.chirp_length
        self._times = self.lead + places
        span = float(np.ptp(self._times))
        self.variance = (_WORST_SCATTER / span) ** 2

        sequence = np.tile(scipy.fft.fft(pilot_of(frame).sequence[frame.guard :], L), OVERSAMPLING)
        matched = sequence.conj() * abs(scipy.fft.fft(PULSE, 4 * OVERSAMPLING * L)[::4])
        self._matched = (matched / abs(matched).max()).astype(np.complex64)
        # The power has harmonics up to (1 + ROLL_OFF) L, so three points a symbol hold it.
        self._points = scipy.fft.next_fast_len(3 * L)
        k = np.arange(int((1 + ROLL_OFF) * L), 0, -1)
        self._k = k = k[(k - L) % -(-len(k) // _HARMONICS) == 0]
        self._at_symbol_rate = int(np.flatnonzero(k == L)[0])

        reach = int(min(MAX_DRIFT * span, _MOST_SLIDE) / _SEARCH_STEP) + 1
        self._drifts = np.arange(-reach, reach + 1) * (_SEARCH_STEP / span)
        turns = (k / L)[:, None, None] * self._drifts[:, None] * self._times
        # The weight k favours the profile's edges, which move only if the echoes do.
        self._align = (k[:, None, None] * np.exp(2j * np.pi * turns)).astype(np.complex64)

    def measure(self, raw: Samples, frequency: float) -> tuple[Samples, float]:
        """D, by k and pilot, and e. `raw` starts with the body."""
        harmonics = self._harmonics(raw, frequency, np.zeros(1, int))
        if abs((drift := self._drift(harmonics)) * self._times[-1]) < _SAFE_SLIDE:
            return harmonics, drift
        slides = np.rint(OVERSAMPLING * drift * self._times).astype(int)
        turns = np.outer(self._k, slides) / self._windows.shape[1]
        harmonics = self._harmonics(raw, frequency, slides) * np.exp(-2j * np.pi * turns).astype(
            np.complex64
        )
        return harmonics, self._drift(harmonics)

    def _harmonics(self, raw: Samples, frequency: float, slides: NDArray[np.intp]) -> Samples:
        """At any scale, from windows that are moved by these many samples."""
        rows = raw.take(self._windows + slides[:, None], mode="clip")
        turn = np.exp(-2j * np.pi * frequency * np.arange(rows.shape[1])).astype(np.complex64)
        rows = rows - rows.mean()
        rows *= turn / np.float32(abs(rows).max() + 1e-30)
        spectra = scipy.fft.fftshift(scipy.fft.fft(rows) * self._matched, axes=1)
        echoes = scipy.fft.ifft(spectra, self._points)
        return scipy.fft.rfft(echoes.real**2 + echoes.imag**2).T[self._k]

    def _drift(self, harmonics: Samples) -> float:
        """e, between the tried values by a parabola."""
        sharpness = np.sum(abs(self._align @ harmonics[..., None]) ** 2, axis=(0, 2), dtype=float)
        peak = 1 + int(np.argmax(sharpness[1:-1])) if sharpness.any() else len(sharpness) // 2
        offset = vertex(*sharpness[peak - 1 : peak + 2])
        found = self._drifts[peak] + offset * (self._drifts[1] - self._drifts[0])
        return float(np.clip(found, -MAX_DRIFT, MAX_DRIFT))

    def phase(self, harmonics: Samples, drift: float) -> float:
        """The best u, from -1/2 to 1/2."""
        aligned = harmonics[self._at_symbol_rate] @ np.exp(2j * np.pi * drift * self._times)
        return -float(np.angle(aligned)) / (2 * np.pi)
