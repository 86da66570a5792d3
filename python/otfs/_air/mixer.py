# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver's DC and IQ image, followed from frame to frame."""

import math
from typing import NamedTuple

from .. import _native
from .._dsp.checks import Samples
from .burst import Burst
from .known_symbols import KnownSymbols, Measure
from .pulse import OVERSAMPLING
from .remedies import Remedies

# A complex Gaussian error passes k times its variance with the probability exp(-k).
_CHANGED = 12  # 6e-6: the radio has been retuned
_SIGNIFICANT = 7  # 1e-3: the radio does have that fault
_FORGETTING = 1 + 1 / 20  # the variance grows by this with each frame, so 20 are remembered
_LARGEST_IMAGE = 0.25  # a gain error of 4 dB. More is no radio's, and would be unsafe to undo.


class Mixer(NamedTuple):
    dc: complex
    image: complex
    power: float  # of a frame's body
    quiet_power: float  # without its bursts
    may_leak: bool  # False if the pilots show that the sender has no leak


class RadioFault:
    """A property of the radio, such as its DC, of which the signal blurs each frame's measure."""

    def __init__(self) -> None:
        self._mean, self._variance = 0j, math.inf

    def update(self, measured: complex, variance: float) -> None:
        self._variance *= _FORGETTING
        if not abs(measured - self._mean) ** 2 < _CHANGED * (variance + self._variance) < math.inf:
            self._mean, self._variance = measured, variance
        else:
            share = self._variance / (self._variance + variance)
            self._mean += share * (measured - self._mean)
            self._variance *= 1 - share

    @property
    def mean(self) -> complex:
        return self._mean

    @property
    def value(self) -> complex:
        """The best so far: zero, unless the evidence is clear."""
        return self._mean if abs(self._mean) ** 2 > _SIGNIFICANT * self._variance else 0j


class MixerMeter:
    """Scrambled data have no mean and are circular, so the whole frame shows the DC and the image.
    Other data may have both of their own, and only the known symbols are asked."""

    def __init__(self, burst: Burst, remedies: Remedies) -> None:
        self._burst, self._remedies = burst, remedies
        self._known = None if burst.scrambled else KnownSymbols(burst)
        self._dc, self._image = RadioFault(), RadioFault()

    def measure(self, raw: Samples, frequency: float) -> Mixer:
        """Return the DC and the image to remove so far, and the power of this burst's body.

        `raw` holds the burst's samples, and `frequency` is its rough offset in cycles a sample.
        """
        body = raw[OVERSAMPLING * self._burst.body_start : self._burst.frame_samples]
        mean, correlation, power, quiet_power, samples = _native.mixer_faults(body)
        if self._known:
            dc, leak, _ = self._known.tones(raw, mean, frequency)
            image = self._known.image(raw, dc.value, frequency)
        else:
            symbols = samples / OVERSAMPLING
            dc, image = Measure(mean, quiet_power / symbols), Measure(correlation, 0.5 / symbols)
        self._dc.update(*dc)
        if abs(image.value) <= 1.001 * _LARGEST_IMAGE:
            self._image.update(*image)
        return Mixer(
            self._dc.value * self._remedies.dc,
            self._image.value * self._remedies.iq,
            power,
            quiet_power,
            not self._known or leak != 0,
        )
