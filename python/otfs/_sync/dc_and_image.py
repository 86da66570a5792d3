# SPDX-License-Identifier: GPL-3.0-or-later
"""Tracks a receiver's DC offset and IQ image from burst to burst.

Scrambled data have no mean and are circular, so the moments of the whole body show both
(lib/core/sync/signal_statistics.h). Other data may have a mean and an image themselves, and only
the known symbols are believed (known_symbols.py). The moments then only tell when to measure anew.
A short frame's count as such data: they are too few to average out, and its padding never changes.
"""

import math
from typing import NamedTuple

from .. import _native
from .._support.checks import Samples
from .._waveform.pulse import OVERSAMPLING
from .burst import Burst
from .corrections import Corrections
from .known_symbols import KnownSymbols
from .tracking import Estimate, Tracker

# A measurement on the known symbols takes as long as all the rest of a frame's synchronization.
# It is made in each frame until so many estimates agree, and from then on after so many frames.
_FIRST_FRAMES, _THEN_EVERY = 6, 32


class DcAndImage(NamedTuple):
    """What to remove from one antenna's samples x of a burst, as x - dc - image conj(x - dc), and
    what else was measured with it."""

    dc: complex
    image: complex
    power: float  # of the body's samples, without the DC
    quiet_power: float  # the same without impulsive interference
    may_have_leakage: bool  # False if the pilots show that the sender has no LO leakage


class DcAndImageTracker:
    """Follows one antenna. It gives zero for a fault whose correction is off."""

    def __init__(self, burst: Burst, corrections: Corrections) -> None:
        self._burst, self._corrections = burst, corrections
        self._dc, self._image = Tracker(), Tracker()
        # These are as of the last measurement on the known symbols.
        self._may_have_leakage = True
        self._frames_since = 0
        self._frequency = math.inf

    def update(self, raw: Samples, frequency: float, known: KnownSymbols | None) -> DcAndImage:
        """Take in one more burst, and return the DC offset and the image to remove from it.

        `raw` holds the burst's samples, and `frequency` is its coarse offset in cycles a sample.
        `known` measures on its known symbols, or is None if the moments of its body will do.
        """
        body = raw[OVERSAMPLING * self._burst.body_start : self._burst.frame_samples]
        blind = _native.signal_statistics(body)
        symbols = blind.quiet_samples / OVERSAMPLING
        dc = Estimate(blind.dc, variance=blind.quiet_power / symbols)
        image = Estimate(blind.image, variance=0.5 / symbols)
        if not known:
            self._track(dc, image)
        elif self._is_due(dc, image, frequency):
            tones = known.tones(raw, blind.dc, frequency)
            self._track(tones.dc, known.image(raw, tones.dc.value, frequency))
            self._may_have_leakage, self._frequency = tones.leakage != 0, frequency
        return DcAndImage(
            self._dc.significant_mean if self._corrections.dc else 0j,
            self._image.significant_mean if self._corrections.iq else 0j,
            blind.power,
            blind.quiet_power,
            self._may_have_leakage,
        )

    def _track(self, dc: Estimate, image: Estimate) -> None:
        self._dc.update(dc)
        # The blind estimate is limited to that very size, and 1.001 allows for rounding.
        if abs(image.value) <= 1.001 * _native.MAX_IMAGE:
            self._image.update(image)

    def _is_due(self, dc: Estimate, image: Estimate, frequency: float) -> bool:
        """Count a frame with these blind estimates, and return whether to measure on its known
        symbols. That is always so if the estimates surprise, as those of regular data do."""
        same_sender = abs(frequency - self._frequency) * OVERSAMPLING * self._burst.chirp_length < 1
        expected = same_sender and self._dc.agrees(dc) and self._image.agrees(image)
        settled = min(self._dc.count, self._image.count) >= _FIRST_FRAMES
        due = not (expected and settled) or self._frames_since >= _THEN_EVERY
        self._frames_since = 1 if due else self._frames_since + 1
        return due
