# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel's power by delay and Doppler (its scattering function), for displays and plots.

Each tap is sampled once in each block, and a windowed DFT across the blocks gives its spectrum.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._waveform.frame import Frame, layout_of
from .channel import AntennaChannel, links_of
from .matrix import taps_at


class Edges(NamedTuple):
    """The outer edges of a response's cells, in the order of Matplotlib's `extent`."""

    left_us: float
    right_us: float
    low_hz: float
    high_hz: float


@dataclass(frozen=True)
class Response:
    """A channel's power in each cell of a delay-Doppler grid, and the size of those cells."""

    power: NDArray[np.float32]  # Doppler by delay, with zero Doppler in row len(power) // 2
    delay_step_s: float
    doppler_step_hz: float

    @property
    def decibels(self) -> NDArray[np.float32]:
        """Return each cell's power in dB relative to the peak, with a floor at -120 dB."""
        return 10 * np.log10(self.power / (self.power.max() + 1e-30) + 1e-12)

    @property
    def edges(self) -> Edges:
        """Return the edges of the picture, in microseconds and hertz."""
        (rows, columns), delay_us = self.power.shape, 1e6 * self.delay_step_s
        lowest = (-(rows // 2) - 0.5) * self.doppler_step_hz
        return Edges(
            left_us=-delay_us / 2,
            right_us=(columns - 0.5) * delay_us,
            low_hz=lowest,
            high_hz=lowest + rows * self.doppler_step_hz,
        )


def doppler_spectrum(taps: NDArray[Any]) -> NDArray[Any]:
    """Return the spectra of taps (blocks, delays) as (Dopplers, delays), in the order of an FFT.

    The window is Blackman's, scaled so that white noise keeps its variance.
    """
    return _native.doppler_spectra(taps).T


def response_of_taps(frame: Frame, taps: NDArray[Any]) -> Response:
    """Return the response of taps that have the shape (blocks, delays)."""
    power = np.fft.fftshift(abs(doppler_spectrum(taps)) ** 2 / len(taps), axes=0)
    return Response(
        power.astype(np.float32),
        delay_step_s=1 / frame.sample_rate,
        doppler_step_hz=frame.sample_rate / (layout_of(frame).stride * len(taps)),
    )


def response(frame: Frame, channel: AntennaChannel) -> Response:
    """Return a channel's response over one frame, with N Dopplers and guard + 1 delays.

    The powers of two senders' links are summed.
    """
    for link in links_of(channel):
        _native.check_channel(frame, link, 0.0)
    middles = layout_of(frame).stride * np.arange(frame.N) + frame.M // 2
    first, *others = (
        response_of_taps(frame, taps_at(frame, h, middles)) for h in links_of(channel)
    )
    return replace(first, power=sum((other.power for other in others), first.power))
