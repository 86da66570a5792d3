# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem's use of the common estimators and detectors."""

from dataclasses import replace

import numpy as np
import scipy.fft

from .. import _detect, _estimate
from .._detect import Detector
from .._detect.lmmse import unbiased
from .._detect.problem import Problem
from .._dsp.channel import Channel, Taps
from .._dsp.checks import Samples
from .._dsp.equalizer import Workspace
from .._dsp.frame import Frame
from .._dsp.matrix import taps_at
from .._estimate.measurement import ChannelEstimate, Measurement, measure, pilot_of
from .coding import Codec, to_air_order
from .header import HeaderError
from .preset import Preset

# The taps at each end of the window that together hold less than this share of the noise are left
# out, since the solve costs the square of their span. Both ends cost 0.33 dB at most, and on EVA
# 0.1 dB or less, since most of what they hold is the estimate's error.
_NEGLIGIBLE = 0.04
_LOOKS = 48  # at the channel in a frame, for its mean gain: three for each cycle of the Doppler


def _some_taps(frame: Frame, channel: Channel) -> Samples:
    if isinstance(channel, Taps):
        return channel.values[1 :: 1 + len(channel.values) // _LOOKS]
    return taps_at(frame, channel, np.linspace(0, frame._size, _LOOKS))


class BodyEstimator:
    """The estimator on a burst's body, whose opening pilot is one more to go by."""

    def __init__(self, preset: Preset, method: str = "taps") -> None:
        self._burst = preset._burst
        self._estimator = _estimate.resolve(method, preset.frame, self._burst.num_pilots)

    def measure(self, body: Samples) -> Measurement:
        return measure(self._burst.frame, self._burst.pilot_rows(body))

    def __call__(self, body: Samples) -> tuple[Samples, ChannelEstimate]:
        found = self._estimator(self.measure(body))
        return self.with_prefix(body, found.channel), found

    def with_prefix(self, body: Samples, channel: Channel) -> Samples:
        """The frame as a cyclic prefix would have left it: its first rows with the echo of the
        last pilot, and not of the opening one. The two differ only in phase."""
        frame = self._burst.frame
        pilot, received = pilot_of(frame), body[-frame._size :].copy()
        taps = (
            channel.values[0]
            if isinstance(channel, Taps)
            else taps_at(frame, channel, np.zeros(1))[0]
        )
        echo = np.convolve(pilot.sequence, taps)[len(pilot.sequence) :]
        received[: len(echo)] += (pilot.phases[-1] - pilot.phases[0]) * echo
        return received


def _trimmed(channel: Channel, noise_var: float) -> Channel:
    if not isinstance(channel, Taps):
        return channel
    parts = channel.values.view(np.float32)
    powers = np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1) / len(parts)
    allowed = _NEGLIGIBLE * min(noise_var, float(powers.sum()))
    first, fewer = (int(np.searchsorted(np.cumsum(p), allowed)) for p in (powers, powers[::-1]))
    values = channel.values[:, : len(powers) - fewer].copy()
    values[:, :first] = 0
    return Taps(values, channel.step)


def _rough_gain(frame: Frame, channel: Channel, noise_var: float) -> float:
    """The mean of |H(f)|^2 / (|H(f)|^2 + noise_var): the gain if each block stood still."""
    taps = _some_taps(frame, channel)
    power = abs(scipy.fft.fft(taps, 2 << taps.shape[1].bit_length())) ** 2
    return float(np.mean(power / (power + noise_var + 1e-30)))


class GridDetector:
    """LMMSE first, since other detectors need the modulation that the header gives."""

    def __init__(self, preset: Preset, detector: Detector = "lmmse", exact: bool = False) -> None:
        self._frame, self._exact = preset.frame, exact
        self._detector = _detect.resolve(detector, preset.frame)
        self._linear_only = self._detector is _detect.DETECTORS["lmmse"]
        self._codec, self._workspace = Codec(preset), Workspace()
        places = np.arange(preset.frame.num_symbols).reshape(preset.N, -1).T.ravel()
        self._header_places = places[: self._codec.header_symbols]

    def __call__(self, received: Samples, channel: Channel, noise_var: float) -> Samples:
        """The grid's unbiased symbols, in the order of the air."""
        frame = self._frame
        used = channel if self._exact else _trimmed(channel, noise_var)
        problem = Problem(frame, received, used, noise_var, "qpsk")
        gain_may_be_rough = self._linear_only and not self._exact
        gain = _rough_gain(frame, channel, noise_var) if gain_may_be_rough else None
        with self._workspace:
            symbols, _ = linear = unbiased(problem, received, noise_var, gain)
            if not self._linear_only:
                symbols = self._refined(replace(problem, linear=linear), symbols)
        return to_air_order(frame, symbols)

    def _refined(self, problem: Problem, linear: Samples) -> Samples:
        try:
            header = self._codec.decode_header(linear[self._header_places])
        except HeaderError:
            return linear
        known = self._header_places, self._codec.encode_header(header)
        problem = replace(problem, modulation=header.modulation, known=known)
        symbols = self._detector(problem)[0].copy()
        symbols[self._header_places] = known[1]
        return symbols
