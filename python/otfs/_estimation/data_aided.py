# SPDX-License-Identifier: GPL-3.0-or-later
"""Data-aided (decision-directed) channel measurement: decoded symbols serve as more pilots.

With the samples x that they stand for, the residual e = r - H (x + pilot) holds what the estimate H
has missed. Around each pilot, the error of tap l is the sum of e[n] conj(x[n - l]) over the sum of
|x[n]|^2, since x is white. That and the pilot's measurement of the same error are weighted by the
noise of each. Two streams are independent, so the same sum gives each sender's taps.
"""

import numpy as np

from .. import _native
from .._channel.antennas import Antenna
from .._channel.matrix import taps_at
from .._channel.propagation import pass_symbols
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of
from .._waveform.modulation import modulate_data
from .measurement import (
    Measurement,
    least_squares_taps,
    normalized_measurement,
    pilot_of,
    pilot_rows,
    pilot_times,
    skew,
)


def _spectra_around_pilots(frame: Frame, samples: Samples) -> Samples:
    """Return N + 1 DFTs of M samples, each from the middle of a block's data to the next's."""
    layout = layout_of(frame)
    half = layout.data_rows // 2
    padded = np.pad(samples[: layout.size], (frame.M - half, half))
    return _native.fourier(padded.reshape(-1, frame.M))


def measure_with_data(frame: Frame, antenna: Antenna, symbols: Samples) -> Measurement:
    """Return the taps at N + 1 times, the frame's start and each pilot, as pilots would measure
    them: normalized, and with a pilot's skew.

    Args:
        antenna: the received frame, and the estimate so far.
        symbols: the soft data symbols. Each must be extrinsic, which is to say not drawn towards
            its own received value, or that value's noise would be taken for a part of the channel.
    """
    layout, pilot, sent = layout_of(frame), pilot_of(frame), modulate_data(frame, symbols)
    residual = antenna.received - pass_symbols(frame, symbols, antenna.channel)
    # The data's rows also hold the symbols' own errors, so they count for less than the pilot's.
    blocks = residual[: layout.size].reshape(frame.N, -1)
    data_noise = float(np.mean(abs(blocks[:, : layout.data_rows]) ** 2, dtype=float))
    weight = antenna.noise_var / max(data_noise, antenna.noise_var, 1e-200)
    data_energy = weight * float(np.vdot(sent, sent).real) / (frame.N * frame.streams)

    spectra = _spectra_around_pilots(frame, residual)
    crosses = (spectra * _spectra_around_pilots(frame, stream).conj() for stream in sent)
    correlations: Samples = np.hstack(
        [_native.fourier(cross, backward=True)[:, : frame.guard + 1] for cross in crosses]
    )
    errors = correlations * np.float32(weight / frame.M)
    errors[1:] += least_squares_taps(frame, pilot_rows(frame, residual)) * np.float32(pilot.energy)

    # Add the errors to what a pilot would measure of the estimate, which is g + g' skew.
    times = pilot_times(frame, frame.N + 1)
    taps = taps_at(frame, antenna.channel, times)
    taps = taps + (taps_at(frame, antenna.channel, times + 1) - taps) @ skew(frame)
    taps = taps + errors / (pilot.energy + data_energy)
    return normalized_measurement(frame, taps, data_energy)
