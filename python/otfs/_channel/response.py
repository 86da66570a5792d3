# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel's power by delay and Doppler, to look at."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._waveform.frame import Frame, layout_of
from .channel import Channel
from .matrix import taps_at


@dataclass(frozen=True)
class Response:
    power: NDArray[np.float32]  # Doppler by delay, with zero Doppler in row len(power) // 2
    delay_step_s: float
    doppler_step_hz: float

    @property
    def decibels(self) -> NDArray[np.float32]:
        """Below the peak."""
        return 10 * np.log10(self.power / (self.power.max() + 1e-30) + 1e-12)

    @property
    def edges(self) -> tuple[float, float, float, float]:
        """Of the picture: left and right in microseconds, low and high in hertz."""
        (rows, columns), delay_us = self.power.shape, 1e6 * self.delay_step_s
        lowest = (-(rows // 2) - 0.5) * self.doppler_step_hz
        return (
            -delay_us / 2,
            (columns - 0.5) * delay_us,
            lowest,
            lowest + rows * self.doppler_step_hz,
        )


def doppler_spectrum(taps: NDArray[Any]) -> NDArray[Any]:
    """Of taps by block and delay, in the order of an FFT. White noise keeps its variance."""
    return _native.doppler_spectra(taps).T


def response_of_taps(frame: Frame, taps: NDArray[Any]) -> Response:
    """From one row of taps for each block."""
    power = np.fft.fftshift(abs(doppler_spectrum(taps)) ** 2 / len(taps), axes=0)
    steps = 1 / frame.sample_rate, frame.sample_rate / (layout_of(frame).stride * len(taps))
    return Response(power.astype(np.float32), *steps)


def response(frame: Frame, channel: Channel) -> Response:
    _native.check_channel(frame, channel, 0.0)
    middles = layout_of(frame).stride * np.arange(frame.N) + frame.M // 2
    return response_of_taps(frame, taps_at(frame, channel, middles))
