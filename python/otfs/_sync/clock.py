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

from .. import _native
from .._estimation.measurement import pilot_of
from .._support.checks import Samples
from .._waveform.frame import layout_of
from .burst import Burst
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
            burst.first_pilot
            + frame.guard
            + layout_of(frame).stride * np.arange(0, burst.num_pilots, every)
        )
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
        highest = int((1 + ROLL_OFF) * L)
        self._k = k = np.arange(highest, 0, -1 - highest // _HARMONICS)
        # Only the roll-off has frequencies that are a whole symbol rate apart.
        edges = np.arange(L - highest // 2, highest // 2 + 1) + np.array([[-L], [0]])
        dft = np.exp(-1j * np.pi * np.arange(OVERSAMPLING * L)[:, None] * edges[:, None] / L)
        self._windows = _native.ClockWindows(
            OVERSAMPLING * places + PULSE_SYMBOLS,
            self._times,
            np.hstack(dft * self._matched[edges][:, None]),
            frame.pilot != "impulse",
        )
        self.phase = self._windows.phase

        reach = int(min(MAX_DRIFT * span, _MOST_SLIDE) / _SEARCH_STEP) + 1
        self._drifts = np.arange(-reach, reach + 1) * (_SEARCH_STEP / span)
        turns = (k / L)[:, None, None] * self._drifts[:, None] * self._times
        # The weight k favours the profile's edges, which move only if the echoes do.
        self._align = (k[:, None, None] * np.exp(2j * np.pi * turns)).astype(np.complex64)

    def drift(self, raw: Samples, frequency: float) -> float:
        """e. `raw` starts with the body, and has this carrier offset in cycles a sample."""
        rough = self._sharpest(raw, frequency, 0)
        if abs(rough * self._times[-1]) < _SAFE_SLIDE:
            return rough
        return self._sharpest(raw, frequency, rough)

    def _sharpest(self, raw: Samples, frequency: float, drift: float) -> float:
        """With windows that follow this drift."""
        rows = self._windows.read(raw, frequency, drift)
        slides = np.rint(OVERSAMPLING * drift * self._times)
        spectra = scipy.fft.fftshift(scipy.fft.fft(rows) * self._matched, axes=1)
        echoes = scipy.fft.ifft(spectra, self._points)
        D = scipy.fft.rfft(echoes.real**2 + echoes.imag**2).T[self._k]
        D *= np.exp(-2j * np.pi * np.outer(self._k, slides) / rows.shape[1])
        sharpness = np.sum(abs(self._align @ D[..., None]) ** 2, axis=(0, 2), dtype=float)
        peak = 1 + int(np.argmax(sharpness[1:-1])) if sharpness.any() else len(sharpness) // 2
        offset = _native.vertex(*sharpness[peak - 1 : peak + 2])
        found = self._drifts[peak] + offset * (self._drifts[1] - self._drifts[0])
        return min(max(float(found), -MAX_DRIFT), MAX_DRIFT)
