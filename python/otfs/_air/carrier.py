# SPDX-License-Identifier: GPL-3.0-or-later
"""The carrier offset that the chirps have left. Within this file, it is in cycles a block."""

import numpy as np

from .._dsp.checks import Samples
from .._dsp.response import doppler_spectrum
from .._estimate.measurement import least_squares_taps
from . import pulse
from .burst import Burst, windows
from .pulse import OVERSAMPLING, PULSE_SYMBOLS
from .robust import leveled, limited, power_of, restrained

_SAFE_SCATTER = 0.15  # a slip of a whole cycle then takes 3.3 standard deviations
_FOLLOWED, _MOST_SHIFT = 0.27, 0.15  # with room to spare; and from the mean to the middle
_LEAST_PILOTS = 32


def refined(burst: Burst, raw: Samples, dc: complex, image: complex, frequency: float) -> float:
    """From a burst's samples and a rough offset, in cycles a sample, to a precise one.

    The turn from pilot to pilot is precise, but blind to whole cycles. Symbols that repeat sooner
    than that show those.
    """
    pilots = leveled(_pilots_alone(burst, raw, dc, image, frequency))
    pilots = restrained(pilots if len(burst.training) else limited(pilots))
    taps = least_squares_taps(burst.frame, pilots)
    cycles = _centre(taps)
    rough: float | None
    if len(burst.training):
        start = OVERSAMPLING * (burst.chirps.size + burst.frame.guard)
        heard = raw[start:][: OVERSAMPLING * (burst.chirp_length + PULSE_SYMBOLS)]
        rough = _from_training(burst, limited(leveled(pulse.match(heard, dc, image, frequency))))
    else:
        rough = _from_prefixes(burst, pilots)
    if rough is not None:
        cycles += round(rough - cycles)
    return frequency + cycles / (OVERSAMPLING * burst.frame._stride)


def _centre(taps: Samples) -> float:
    """The mean Doppler. But if that leaves a part of a wide and lopsided spectrum beyond what the
    estimator follows, the middle of that spectrum."""
    mean, count = _turn(taps[:-1], taps[1:]), len(taps)
    if count < _LEAST_PILOTS:
        return mean
    powers = power_of(doppler_spectrum(taps)) @ np.ones(taps.shape[1], np.float32)
    centres = round(mean * count) + np.arange(-(reach := int(_MOST_SHIFT * count)), reach + 1)
    beyond = np.flatnonzero(abs(np.fft.fftfreq(count)) > _FOLLOWED)
    outside = powers[(centres[:, None] + beyond) % count].sum(axis=1)
    # Five deviations of noise, whose variance the window makes 2.4 times as large.
    if outside[reach] <= outside.min() * (1 + 5 * (2.4 / (len(beyond) * taps.shape[1])) ** 0.5):
        return mean
    return float(centres[np.argmin(outside)]) / count


def _turn(before: Samples, after: Samples) -> float:
    return float(np.angle(np.vdot(before, after))) / (2 * np.pi)


def _pilots_alone(
    burst: Burst, raw: Samples, dc: complex, image: complex, frequency: float
) -> Samples:
    """Their rows, filtered end to end and turned back to the phase of their true times."""
    count, stride = burst.num_pilots, OVERSAMPLING * burst.frame._stride
    start = OVERSAMPLING * (burst.body_start + burst.first_pilot)
    length = OVERSAMPLING * (burst.pilot_length + PULSE_SYMBOLS)
    joined = pulse.match(windows(raw, start, length, stride, count).ravel(), dc, image, frequency)
    turns = np.exp(2j * np.pi * frequency * (length - stride) * np.arange(count))
    rows = windows(joined, 0, burst.pilot_length, length // OVERSAMPLING, count)
    return rows * turns.astype(np.complex64)[:, None]


def _from_prefixes(burst: Burst, pilots: Samples) -> float | None:
    """From each prefix to its copy, if the phase is sure enough. Over n samples with the
    correlation rho, its variance is (1 / rho^2 - 1) / 2n."""
    prefix, copy = pilots[:, : burst.taps - 1], pilots[:, burst.taps :]
    product, scale = complex(np.vdot(prefix, copy)), burst.frame._stride / (2 * np.pi * burst.taps)
    energies = float(np.vdot(prefix, prefix).real) * float(np.vdot(copy, copy).real)
    variance = (energies / (abs(product) ** 2 + 1e-300) - 1) / (2 * prefix.size)
    return scale * float(np.angle(product)) if scale**2 * variance < _SAFE_SCATTER**2 else None


def _from_training(burst: Burst, symbols: Samples) -> float:
    """Over one period, and then more finely over four."""
    cycles = 0.0
    for lag in (burst.training_period, 4 * burst.training_period):
        blocks = lag / burst.frame._stride
        turn = _turn(symbols[:-lag], symbols[lag:])
        cycles = (turn + round(cycles * blocks - turn)) / blocks
    return cycles
