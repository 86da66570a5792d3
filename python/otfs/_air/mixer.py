# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver's DC and IQ image, followed from frame to frame."""

import math
from typing import NamedTuple

import numpy as np

from .. import _native
from .._dsp.checks import Samples
from .burst import Burst, windows
from .pulse import OVERSAMPLING, PULSE_SYMBOLS

# A complex Gaussian error passes k times its variance with the probability exp(-k).
_CHANGED = 12  # 6e-6: the radio has been retuned
_SIGNIFICANT = 7  # 1e-3: the radio does have that fault
_CONTRADICTED = 16  # 1e-7, or 1e-2 in a fading channel's peak of 5 dB
_FORGETTING = 1 + 1 / 20  # the variance grows by this with each frame, so 20 are remembered
_LOUD = 12  # times the blocks' median power: a burst

_Measure = tuple[complex, float]  # a value and its variance


class Mixer(NamedTuple):
    dc: complex
    image: complex
    power: float  # of a frame's body
    quiet_power: float  # without its bursts


class RadioFault:
    """A property of the radio, such as its DC, of which the signal blurs each frame's measure."""

    def __init__(self) -> None:
        self._mean, self._variance = 0j, math.inf

    def update(self, measured: complex, variance: float) -> complex:
        """Returns the new value."""
        self._variance *= _FORGETTING
        if not abs(measured - self._mean) ** 2 < _CHANGED * (variance + self._variance) < math.inf:
            self._mean, self._variance = measured, variance
        else:
            share = self._variance / (self._variance + variance)
            self._mean += share * (measured - self._mean)
            self._variance *= 1 - share
        return self.value

    @property
    def mean(self) -> complex:
        return self._mean

    @property
    def value(self) -> complex:
        """The best so far: zero, unless the evidence is clear."""
        return self._mean if abs(self._mean) ** 2 > _SIGNIFICANT * self._variance else 0j


class MixerMeter:
    def __init__(self, burst: Burst) -> None:
        self._burst, self._ones = burst, np.ones(OVERSAMPLING * burst.frame._stride, np.complex64)
        self._dc, self._image = RadioFault(), RadioFault()

    def measure(self, raw: Samples) -> Mixer:
        """From a burst's samples: the DC and the image so far, and this body's power."""
        burst = self._burst
        *faults, powers = self._faults(raw[OVERSAMPLING * burst.body_start : burst.frame_samples])
        if not burst.scrambled:
            faults = self._checked(raw, faults)
        return Mixer(self._dc.update(*faults[0]), self._image.update(*faults[1]), *powers)

    def _faults(self, raw: Samples) -> tuple[_Measure, _Measure, tuple[float, float]]:
        """The DC, the image and the powers."""
        dc, image, whole, power, samples = _native.mixer_faults(raw)
        symbols = samples / OVERSAMPLING
        return (dc, power / symbols), (image, 0.5 / symbols), (whole, power)

    def _rows(self, raw: Samples, first: int, count: int) -> Samples:
        """Of each block, from the body's symbol `first` on."""
        frame, start = self._burst.frame, self._burst.body_start + first + PULSE_SYMBOLS // 2
        return windows(
            raw, OVERSAMPLING * start, OVERSAMPLING * count, OVERSAMPLING * frame._stride, frame.N
        )

    def _checked(self, raw: Samples, faults: list[_Measure]) -> list[_Measure]:
        """Data that are real, or lopsided, have a mean or an image of their own. Known symbols are
        fewer, but tell the truth. An impulse does not: some offsets make it look like either."""
        burst, frame = self._burst, self._burst.frame
        data = self._rows(raw, frame._prefix, frame._data_rows + frame.guard)
        if frame.pilot == "impulse":
            faults = list(self._faults(data.ravel())[:2])
            known = raw[: OVERSAMPLING * burst.chirps.size]
        else:
            known = self._rows(raw, burst.first_pilot + frame.guard, burst.taps).ravel()
        # Data that pile up in one block show in the scatter of the blocks' means.
        means = data @ self._ones[: data.shape[1]] / data.shape[1]
        powers = np.einsum("ij,ij->i", *[data.view(np.float32)] * 2)
        means = means[powers <= _LOUD * _native.median(powers)]
        dc = faults[0][0], max(faults[0][1], float(np.var(means)) / len(means))
        return [
            clean if abs(whole[0] - clean[0]) ** 2 > _CONTRADICTED * clean[1] else whole
            for whole, clean in zip([dc, faults[1]], self._faults(known)[:2])
        ]
