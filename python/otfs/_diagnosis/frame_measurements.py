# SPDX-License-Identifier: GPL-3.0-or-later
"""Measurements of one frame that show why it is hard to receive, without decoding it.

Clipping shows in the distribution of I and Q, amplifier compression in the kurtosis, Doppler beyond
the preset in the pilots' Doppler spectrum, long echoes in the data's autocorrelation, and an IQ
skew in the correlation with the signal's image.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from .._channel.antennas import Antenna
from .._channel.response import doppler_spectrum
from .._detection.approximations import approximate_estimate
from .._estimation.measurement import least_squares_taps
from .._modem.frame_parts import BodyEstimator, measure_body
from .._modem.preset import Preset, burst_of
from .._native import NOISE_FROM, WINDOW_BINS, QuasiStatic
from .._support.checks import Samples
from .._support.powers import Floats, power_of
from .._sync.synchronizer import SyncedFrame
from .._waveform.frame import Frame, layout_of
from .._waveform.modulation import modulate_frames

_DEVIATIONS = 5.0  # standard deviations by which a measurement must stand above chance
_FURTHEST_ECHO = 8  # the longest delay that is searched, in lengths of the estimator's window
_IMAGE_DELAYS = 4  # symbols either way, for the filter that an IQ skew puts on the image
_HARMFUL_IMAGE = 0.005  # of the power, which leaves 23 dB of SINR
_IMAGE_SHARE = 0.2  # of the high Dopplers. The filter's edges, and noise, keep the rest.


@dataclass(frozen=True)
class FrameMeasurements:
    """The shares are of the signal's power. They and the deficit are zero within chance."""

    snr: float  # as a ratio of powers
    at_rails: bool  # whether I or Q pile up at their greatest value, as when the input clips
    kurtosis_deficit: float  # what the equalized samples lack of a complex Gaussian's kurtosis, 2
    excess_doppler: float  # the share at Dopplers that the estimator takes for noise
    excess_delay: float  # the share in echoes further apart than the estimator's window is long
    longest_delay_s: float  # between those echoes
    separation_loss: float = 1.0  # two streams' SINR if their channels were orthogonal, over theirs


class _ExcessDelay(NamedTuple):
    share: float  # of the signal's power
    longest: int  # the longest lag that holds any, in symbols


def _at_rails(values: Floats) -> bool:
    """Return whether the top 0.5% of the values' range holds more of them than the 15% below.

    Without clipping the greatest value stands alone.
    """
    sizes = abs(values) / max(abs(values).max(initial=0), np.float32(1e-30))
    at_rail = np.count_nonzero(sizes > 0.995)
    return at_rail > max(3, np.count_nonzero(sizes > 0.85) - at_rail)


def _kurtosis_deficit(frame: Frame, equalized: Samples) -> float:
    """Return by how much E|x|^4 / (E|x|^2)^2 of the equalized samples falls short of 2.

    An amplifier near saturation flattens the peaks, whatever channel follows it. The kurtosis is
    taken block by block, since the gain varies. A sum of N symbols lacks up to 1 / N anyway, which
    is allowed for.
    """
    powers = power_of(equalized.reshape(frame.N, -1)[:, : layout_of(frame).data_rows]).astype(float)
    rows = powers.shape[1]
    kurtosis = np.mean(powers**2, axis=1) / (np.mean(powers, axis=1) ** 2 + 1e-300)
    deficit = 2 - 1 / min(frame.N, rows) - float(np.median(kurtosis)) * (rows + 3) / rows
    return deficit if deficit > _DEVIATIONS * 2.5 / powers.size**0.5 else 0.0


def _excess_doppler(taps: Samples) -> float:
    """Return the channel's power at Dopplers beyond NOISE_FROM, from taps of shape (pilots,
    delays).

    Noise is the same at every delay. So what the strongest third of the delays holds there, beyond
    what the weakest third does, belongs to the echoes.
    """
    powers, fast = power_of(doppler_spectrum(taps)), abs(scipy.fft.fftfreq(len(taps))) > NOISE_FROM
    third, order = taps.shape[1] // 3, np.argsort(powers[~fast].sum(axis=0))
    quiet, loud = (
        powers[fast][:, delays].mean() * third for delays in (order[:third], order[-third:])
    )
    chance = quiet * (2 * WINDOW_BINS / (third * np.count_nonzero(fast))) ** 0.5
    # Interference correlates a little unevenly with the pilot, but not by a factor of two.
    return float(loud - quiet) if loud - quiet > max(_DEVIATIONS * chance, quiet) else 0.0


def has_iq_skew(preset: Preset, synced: SyncedFrame) -> bool:
    """Return whether the pilots hold a harmful image of themselves.

    If Q is d samples late, the signal s comes with the image conj(s) (1 - z^-d) / 2. Each pilot has
    its own known phase, a multiple of 90 degrees, which spreads the image evenly over all Dopplers,
    like the fastest fading. But fading does not correlate with the conjugate, so the high Dopplers
    are fitted with some delays of that. They hold their share, mean(fast), of the whole image.
    """
    burst, body = burst_of(preset), synced.bodies[synced.antenna]
    # The image is needed only in each pilot's rows, and as far beside them as it is delayed.
    starts = burst.first_pilot + burst.layout.stride * np.arange(burst.num_pilots)
    rows = np.arange(-_IMAGE_DELAYS, burst.pilot_length + _IMAGE_DELAYS)
    radians = -4 * np.pi * synced.frequency * synced.timing.step  # a symbol: twice the offset
    phasors = np.outer(np.exp(1j * radians * starts), np.exp(1j * radians * rows))
    image = (body.take(starts[:, None] + rows, mode="wrap").conj() * phasors).astype(np.complex64)
    fast = abs(scipy.fft.fftfreq(burst.num_pilots)) > NOISE_FROM

    def spectrum(pilot_rows: Samples) -> Samples:
        return doppler_spectrum(least_squares_taps(burst.frame, pilot_rows))

    all_dopplers = spectrum(burst.pilot_rows(body))
    observed, delays = all_dopplers[fast].ravel(), range(-_IMAGE_DELAYS, _IMAGE_DELAYS + 1)
    delayed = (image[:, _IMAGE_DELAYS - delay :][:, : burst.pilot_length] for delay in delays)
    images = np.array([spectrum(pilot_rows)[fast].ravel() for pilot_rows in delayed]).T
    explained = float(power_of(images @ np.linalg.lstsq(images, observed, rcond=1e-4)[0]).sum())
    by_chance = WINDOW_BINS * (len(delays) + _DEVIATIONS * len(delays) ** 0.5) / len(observed)
    significant = explained > (_IMAGE_SHARE + by_chance) * power_of(observed).sum()
    return bool(
        significant and explained > _HARMFUL_IMAGE * np.mean(fast) * power_of(all_dopplers).sum()
    )


def _excess_delay(frame: Frame, received: Samples) -> _ExcessDelay:
    """Return the power at lags beyond the estimator's window, and the longest of those lags.

    The data are white, so a block correlates with itself at the lags between its echoes.
    """
    L, rows = frame.guard + 1, layout_of(frame).data_rows
    reach = min(_FURTHEST_ECHO * L, frame.M - L)
    blocks = received.reshape(frame.N, -1)
    size = min(scipy.fft.next_fast_len(rows + reach), 2 * frame.M)  # at which no lag wraps round
    with_next = np.hstack([blocks[:-1], blocks[1:]])[:, :size]
    # The first rows hold a pilot's echo, which would correlate with the next pilot.
    spectra = scipy.fft.fft(blocks[:-1, :rows] * (np.arange(rows) >= frame.guard), size)
    correlation = power_of(scipy.fft.ifft(scipy.fft.fft(with_next) * spectra.conj())[:, :reach])
    beyond = np.mean(correlation[:, L:] / (correlation[:, :1] + np.float32(1e-30)), axis=0)
    excess = beyond - np.median(beyond)
    lags = np.flatnonzero(excess > _DEVIATIONS * 1.2 * np.median(beyond) / frame.N**0.5)
    return _ExcessDelay(float(excess[lags].sum()), L + int(lags.max(initial=0)))


def _after_equalizing(frame: Frame, antennas: list[Antenna]) -> tuple[float, float]:
    """Return the kurtosis deficit of the clearest stream, and the loss in separating two."""
    if len(antennas) < frame.streams:
        return 0.0, 1.0
    # The quickest solve has an error of its own in fast fading, which would pass for that loss.
    shortcut = QuasiStatic.ALWAYS if frame.streams == 1 else QuasiStatic.IF_HARMLESS
    symbols, variance = approximate_estimate(frame, antennas, shortcut)
    variances = np.reshape(variance, (frame.streams, -1))[:, 0]
    equalized = modulate_frames(frame, symbols)[variances.argmin()]
    # Through orthogonal channels, each stream would have half of every antenna's SNR.
    orthogonal_sinr = sum(antenna.snr for antenna in antennas) / frame.streams
    loss = orthogonal_sinr * float(variances.max()) if frame.streams > 1 else 1.0
    return _kurtosis_deficit(frame, equalized), loss


def measure_frame(preset: Preset, synced: SyncedFrame) -> FrameMeasurements:
    """Return the measurements of a synchronized frame, on the antenna that receives it best. Only
    the equalizer of two streams takes all antennas. `preset` has the frame's blocks and streams."""
    frame, body = preset.frame, synced.bodies[synced.antenna]
    if frame.streams == 1:
        (estimate,) = antennas = BodyEstimator(preset)([body.copy()])
    else:
        antennas = BodyEstimator(preset)([each.copy() for each in synced.bodies])
        estimate = antennas[synced.antenna]
    kurtosis_deficit, separation_loss = _after_equalizing(frame, antennas)
    excess_delay = _excess_delay(frame, estimate.received)
    return FrameMeasurements(
        snr=estimate.snr,
        at_rails=any(map(_at_rails, synced.decimated)),
        kurtosis_deficit=kurtosis_deficit,
        excess_doppler=0.0 if synced.blanked else _excess_doppler(measure_body(preset, body).taps),
        excess_delay=excess_delay.share,
        longest_delay_s=excess_delay.longest / preset.symbol_rate,
        separation_loss=separation_loss,
    )
