# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver's DC and IQ image, followed from frame to frame."""

import math
from typing import NamedTuple

from .. import _native
from .._support.checks import Samples
from .burst import Burst
from .known_symbols import KnownSymbols, Measure
from .pulse import OVERSAMPLING
from .remedies import Remedies

# A complex Gaussian error passes k times its variance with the probability exp(-k).
_CHANGED = 12  # 6e-6: the radio has been retuned
_SIGNIFICANT = 7  # 1e-3: the radio does have that fault
_FORGETTING = 1 + 1 / 20  # the variance grows by this with each frame, so 20 are remembered
_LARGEST_IMAGE = 0.25  # a gain error of 4 dB. More is no radio's, and would be unsafe to undo.
# The known symbols take as long to ask as all the rest of a frame's synchronization. They are asked
# in each frame until so many measures agree, and from then on after so many frames.
_FIRST_FRAMES, _THEN_EVERY = 6, 32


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
        self.measures = 0  # since it last changed

    def agrees(self, measured: complex, variance: float) -> bool:
        """Return whether chance explains how far a measure is from those so far."""
        return abs(measured - self._mean) ** 2 < _CHANGED * (variance + self._variance) < math.inf

    def update(self, measured: complex, variance: float) -> None:
        self._variance *= _FORGETTING
        if not self.agrees(measured, variance):
            self._mean, self._variance, self.measures = measured, variance, 0
        else:
            share = self._variance / (self._variance + variance)
            self._mean += share * (measured - self._mean)
            self._variance *= 1 - share
        self.measures += 1

    @property
    def mean(self) -> complex:
        return self._mean

    @property
    def value(self) -> complex:
        """The best so far: zero, unless the evidence is clear."""
        return self._mean if abs(self._mean) ** 2 > _SIGNIFICANT * self._variance else 0j


class MixerMeter:
    """Tracks one antenna's DC offset and IQ image from burst to burst.

    Scrambled data have no mean and are circular, so the whole frame shows the DC and the image.
    Other data may have both of their own, and only the known symbols are believed. The whole frame
    then only tells when to ask those again.
    """

    def __init__(self, burst: Burst, remedies: Remedies) -> None:
        self._burst, self._remedies = burst, remedies
        self._known = None if burst.scrambled else KnownSymbols(burst)
        self._dc, self._image = RadioFault(), RadioFault()
        self._may_leak = True
        self._frames_since_asked = 0
        self._frequency = math.inf  # of that frame

    def measure(self, raw: Samples, frequency: float) -> Mixer:
        """Return the DC and the image to remove so far, and the power of this burst's body.

        `raw` holds the burst's samples, and `frequency` is its rough offset in cycles a sample.
        """
        body = raw[OVERSAMPLING * self._burst.body_start : self._burst.frame_samples]
        mean, correlation, power, quiet_power, samples = _native.dc_and_image(body)
        symbols = samples / OVERSAMPLING
        dc, image = Measure(mean, quiet_power / symbols), Measure(correlation, 0.5 / symbols)
        if not self._known:
            self._update(dc, image)
        elif self._is_due(dc, image, frequency):
            dc, leak, _ = self._known.tones(raw, mean, frequency)
            self._update(dc, self._known.image(raw, dc.value, frequency))
            self._may_leak, self._frequency = leak != 0, frequency
        return Mixer(
            self._dc.value * self._remedies.dc,
            self._image.value * self._remedies.iq,
            power,
            quiet_power,
            self._may_leak,
        )

    def _update(self, dc: Measure, image: Measure) -> None:
        self._dc.update(*dc)
        # The whole frame's measure is limited to that very size, and 1.001 allows for rounding.
        if abs(image.value) <= 1.001 * _LARGEST_IMAGE:
            self._image.update(*image)

    def _is_due(self, dc: Measure, image: Measure, frequency: float) -> bool:
        """Count a frame whose whole body shows this DC and image, and return whether its known
        symbols should be asked. They always are if the body surprises, as regular data do."""
        same_sender = abs(frequency - self._frequency) * OVERSAMPLING * self._burst.chirp_length < 1
        expected = same_sender and self._dc.agrees(*dc) and self._image.agrees(*image)
        settled = min(self._dc.measures, self._image.measures) >= _FIRST_FRAMES
        due = not (expected and settled) or self._frames_since_asked >= _THEN_EVERY
        self._frames_since_asked = 1 if due else self._frames_since_asked + 1
        return due
