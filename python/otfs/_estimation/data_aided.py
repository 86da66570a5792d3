# SPDX-License-Identifier: GPL-3.0-or-later
"""Decoded symbols as more pilots.

With the samples x that they stand for, e = r - H (x + pilot) holds what the estimate H has missed.
Around each pilot, the error of tap l is the sum of e[n] conj(x[n - l]) over that of |x[n]|^2, since
x is white. That and the pilot's own measure of it are weighed by the noise of each.
"""

import numpy as np

from .. import _native
from .._channel.antennas import Antenna
from .._channel.channel import pass_symbols
from .._channel.matrix import taps_at
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of
from .._waveform.modulation import modulate_data
from .measurement import (
    Measurement,
    at_unit_level,
    least_squares_taps,
    pilot_of,
    pilot_rows,
    pilot_times,
    skew,
)


def _spectra_around_pilots(frame: Frame, samples: Samples) -> Samples:
    """Of N + 1 blocks, each from the middle of one block's data to the middle of the next's."""
    half = layout_of(frame).data_rows // 2
    padded = np.pad(samples[: layout_of(frame).size], (frame.M - half, half))
    return _native.fourier(padded.reshape(-1, frame.M))


def measure_with_data(frame: Frame, antenna: Antenna, symbols: Samples) -> Measurement:
    """At N + 1 times: the frame's start, and each pilot.

    `symbols` must be extrinsic. Any that had been drawn towards this frame's noise would take
    that noise for a part of the channel.
    """
    pilot, sent = pilot_of(frame), modulate_data(frame, symbols)[0]
    rest = antenna.received - pass_symbols(frame, symbols, antenna.channel)
    blocks = rest[: layout_of(frame).size].reshape(frame.N, -1)
    data_noise = float(np.mean(abs(blocks[:, : layout_of(frame).data_rows]) ** 2, dtype=float))
    weight = antenna.noise_var / max(data_noise, antenna.noise_var, 1e-200)
    data_energy = weight * float(np.vdot(sent, sent).real) / frame.N

    products = _spectra_around_pilots(frame, rest) * _spectra_around_pilots(frame, sent).conj()
    errors = _native.fourier(products, backward=True)[:, : frame.guard + 1] * np.float32(
        weight / frame.M
    )
    errors[1:] += least_squares_taps(frame, pilot_rows(frame, rest)) * np.float32(pilot.energy)

    times = pilot_times(frame, frame.N + 1)
    taps = taps_at(frame, antenna.channel, times)
    taps = taps + (taps_at(frame, antenna.channel, times + 1) - taps) @ skew(frame)
    taps = taps + errors / (pilot.energy + data_energy)
    return at_unit_level(frame, taps, data_energy)
