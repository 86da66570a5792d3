# SPDX-License-Identifier: GPL-3.0-or-later
"""Between symbols and samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._support.checks import Samples

OVERSAMPLING = 2
PULSE_SYMBOLS = 20  # the length of the pulse, which each burst lets ring out
ROLL_OFF = 0.22
# The samples are nearly Gaussian, so at this mean power 3 in a million pass full scale and are
# clipped: too few to widen the spectrum.
MEAN_POWER_DB = -11.0
FULL_SCALE = 0.999


def _root_raised_cosine(delay: float = 0.0) -> NDArray[np.float64]:
    """Of unit energy, `delay` samples late. No tap falls on the formula's other singular points."""
    t = (np.arange(-PULSE_SYMBOLS, PULSE_SYMBOLS + 1) - delay) / OVERSAMPLING
    pulse = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * t)
    pulse += 4 * ROLL_OFF / np.pi * np.cos(np.pi * (1 + ROLL_OFF) * t)
    pulse /= 1 - (4 * ROLL_OFF * t) ** 2
    return pulse / np.linalg.norm(pulse)


PULSE: list[float] = _root_raised_cosine().tolist()
# Steps of 1/256 of a symbol leave an error of -54 dB.
_BANK = np.array([_root_raised_cosine(delay) for delay in np.linspace(-1, 1, 257)], np.float32)
LEVEL = (OVERSAMPLING * 10 ** (MEAN_POWER_DB / 10)) ** 0.5  # the gain on a symbol's pulse
LARGEST_SYMBOL = FULL_SCALE / (LEVEL * max(PULSE))  # alone, this one just reaches full scale


class Timing(NamedTuple):
    """The pulse of symbol n begins at sample first + n * step."""

    symbols: int
    first: float = 0.0
    step: float = OVERSAMPLING


class Shaped(NamedTuple):
    samples: Samples
    clipped_energy: float  # of what full scale has cut off
    peak: float  # the largest magnitude before clipping, or 0 if there was none


def shape(symbols: Samples, gain: float = 1.0) -> Shaped:
    """Return the whole convolution with the pulse, clipped at full scale. Symbols of unit power
    give MEAN_POWER_DB."""
    taps = [tap * LEVEL * gain for tap in PULSE]
    return Shaped(*_native.shape_pulses(symbols, taps, FULL_SCALE))


def match(
    samples: Samples,
    dc: complex = 0,
    image: complex = 0,
    frequency: float = 0,
    timing: Timing | None = None,
) -> Samples:
    """The matched filter's symbols, after taking out a radio's DC, its IQ image and a carrier
    offset in cycles a sample."""
    timing = timing or Timing(max(len(samples) // OVERSAMPLING - PULSE_SYMBOLS, 0))
    return _native.match_pulses(samples, _BANK, dc, image, frequency, *timing)
