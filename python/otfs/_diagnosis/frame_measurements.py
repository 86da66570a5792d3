# SPDX-License-Identifier: GPL-3.0-or-later
"""What one frame shows of why it is hard to receive. None of it needs the frame to decode."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from .._channel.response import doppler_spectrum
from .._detection.short_cuts import quasi_static_estimate
from .._estimation.measurement import least_squares_taps
from .._modem.frame_parts import BodyEstimator, measure_body
from .._modem.preset import Preset, burst_of
from .._native import NOISE_FROM, WINDOW_BINS
from .._support.checks import Samples
from .._support.powers import Floats, power_of
from .._sync.synchronizer import SyncedFrame
from .._waveform.frame import Frame, layout_of
from .._waveform.modulation import modulate

_DEVIATIONS = 5.0  # that a sign must stand above chance
_FURTHEST_ECHO = 8  # windows of delays
_IMAGE_DELAYS = 4  # symbols either way, for the filter that an IQ skew puts on the image
_HARMFUL_IMAGE = 0.005  # of the power, which leaves 23 dB of SINR
_IMAGE_SHARE = 0.2  # of the high Dopplers. The filter's edges, and noise, keep the rest.


@dataclass(frozen=True)
class FrameMeasurements:
    """The shares are of the signal's power, and zero where chance could explain them."""

    snr: float
    railed: bool  # whether I or Q pile up at their greatest value
    flattened: float  # what the equalized samples lack of a Gaussian's kurtosis, which is 2
    too_fast: float  # the share at Dopplers that the estimator takes for noise
    too_late: float  # the share in echoes that are further apart than the window is long
    longest_s: float  # between those echoes


def _railed(values: Floats) -> bool:
    """Unclipped, the greatest value is alone, and the 15% below it hold more."""
    sizes = abs(values) / max(abs(values).max(initial=0), np.float32(1e-30))
    at_rail = np.count_nonzero(sizes > 0.995)
    return at_rail > max(3, np.count_nonzero(sizes > 0.85) - at_rail)


def _flattened(frame: Frame, equalized: Samples) -> float:
    """An amplifier near saturation flattens the peaks, whatever channel follows it. Block by
    block, since the gain varies. A sum of N symbols lacks up to 1 / N anyway."""
    powers = power_of(equalized.reshape(frame.N, -1)[:, : layout_of(frame).data_rows]).astype(float)
    rows = powers.shape[1]
    kurtosis = np.mean(powers**2, axis=1) / (np.mean(powers, axis=1) ** 2 + 1e-300)
    lack = 2 - 1 / min(frame.N, rows) - float(np.median(kurtosis)) * (rows + 3) / rows
    return lack if lack > _DEVIATIONS * 2.5 / powers.size**0.5 else 0.0


def _too_fast(taps: Samples) -> float:
    """Noise is the same at every delay. What is more at the echoes' delays is theirs."""
    powers, fast = power_of(doppler_spectrum(taps)), abs(scipy.fft.fftfreq(len(taps))) > NOISE_FROM
    third, order = taps.shape[1] // 3, np.argsort(powers[~fast].sum(axis=0))
    quiet, loud = (powers[fast][:, own].mean() * third for own in (order[:third], order[-third:]))
    chance = quiet * (2 * WINDOW_BINS / (third * np.count_nonzero(fast))) ** 0.5
    # Interference correlates a little unevenly with the pilot, but not by a factor of two.
    return float(loud - quiet) if loud - quiet > max(_DEVIATIONS * chance, quiet) else 0.0


def has_iq_skew(preset: Preset, found: SyncedFrame) -> bool:
    """Return whether the pilots hold a harmful image of themselves.

    If Q is d samples late, the signal s comes with the image conj(s) (1 - z^-d) / 2. Each pilot has
    its own known phase, a multiple of 90 degrees, which spreads the image evenly over all Dopplers,
    like the fastest fading. But fading does not correlate with the conjugate, so the high Dopplers
    are fitted with some delays of that. They hold their share, mean(fast), of the whole image.
    """
    burst, body = burst_of(preset), found.bodies[found.antenna]
    turns = 2 * found.frequency * found.timing.step * np.arange(len(body))
    image = (body.conj() * np.exp(-2j * np.pi * turns)).astype(np.complex64)
    fast = abs(scipy.fft.fftfreq(burst.num_pilots)) > NOISE_FROM

    def spectrum(symbols: Samples) -> Samples:
        return doppler_spectrum(least_squares_taps(burst.frame, burst.pilot_rows(symbols)))

    whole = spectrum(body)
    heard, delays = whole[fast].ravel(), range(-_IMAGE_DELAYS, _IMAGE_DELAYS + 1)
    images = np.array([spectrum(np.roll(image, delay))[fast].ravel() for delay in delays]).T
    explained = float(power_of(images @ np.linalg.lstsq(images, heard, rcond=1e-4)[0]).sum())
    by_chance = WINDOW_BINS * (len(delays) + _DEVIATIONS * len(delays) ** 0.5) / len(heard)
    significant = explained > (_IMAGE_SHARE + by_chance) * power_of(heard).sum()
    return bool(significant and explained > _HARMFUL_IMAGE * np.mean(fast) * power_of(whole).sum())


def _too_late(frame: Frame, received: Samples) -> tuple[float, int]:
    """The data are white, so a block correlates with itself at the lags between its echoes.
    Returns the share at lags beyond the window, and the longest of those."""
    L, rows = frame.guard + 1, layout_of(frame).data_rows
    reach = min(_FURTHEST_ECHO * L, frame.M - L)
    blocks = received.reshape(frame.N, -1)
    onward = np.hstack([blocks[:-1], blocks[1:]])
    # The first rows hold a pilot's echo, which would correlate with the next pilot.
    own = scipy.fft.fft(blocks[:-1, :rows] * (np.arange(rows) >= frame.guard), 2 * frame.M)
    lagged = power_of(scipy.fft.ifft(scipy.fft.fft(onward) * own.conj())[:, :reach])
    beyond = np.mean(lagged[:, L:] / (lagged[:, :1] + np.float32(1e-30)), axis=0)
    excess = beyond - np.median(beyond)
    lags = np.flatnonzero(excess > _DEVIATIONS * 1.2 * np.median(beyond) / frame.N**0.5)
    return float(excess[lags].sum()), L + int(lags.max(initial=0))


def examine(preset: Preset, found: SyncedFrame) -> FrameMeasurements:
    frame, body = preset.frame, found.bodies[found.antenna]
    (estimate,) = BodyEstimator(preset)([body.copy()])
    received = estimate.received
    equalized = modulate(frame, quasi_static_estimate(frame, [estimate]).symbols)
    too_late, longest = _too_late(frame, received)
    return FrameMeasurements(
        estimate.snr,
        any(map(_railed, found.decimated)),
        _flattened(frame, equalized),
        0.0 if found.blanked else _too_fast(measure_body(preset, body).taps),
        too_late,
        longest / preset.symbol_rate,
    )
