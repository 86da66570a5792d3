# SPDX-License-Identifier: GPL-3.0-or-later
"""What the pilots show of the channel before any filtering, and what every estimator returns."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._channel.channel import Channel
from .._channel.response import doppler_spectrum
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of
from .._waveform.pilot import Pilot
from .gaps import filled

_QUIETEST = 1e-5  # 50 dB: an estimate is no better than this, however clean the pilots


@dataclass(frozen=True)
class ChannelEstimate:
    channel: Channel
    noise_var: float  # with the error of the estimate, which acts as more noise
    snr: float  # the channel's power over the noise alone


@dataclass(frozen=True)
class Measurement:
    """taps[i] = (g + g' skew) / level + noise, at times[i] for each pilot i."""

    frame: Frame
    taps: Samples  # of unit mean power, summed over the delays, unless they are all zero
    level: float
    high_dopplers: float  # the power of one of these taps there
    data_energy: float = 0.0  # what decoded symbols have added to the pilot's

    def __post_init__(self) -> None:
        if not math.isfinite(self.level):
            raise ValueError("non-finite samples: the frame holds NaN or infinity")

    @property
    def energy(self) -> float:
        """The noise of a sample, over that of one of these taps."""
        return pilot_of(self.frame).energy + self.data_energy

    @property
    def least_noise(self) -> float:
        return _QUIETEST / max(self.energy, self.taps.shape[1])

    @property
    def lateness(self) -> NDArray[np.float64]:
        instants = pilot_of(self.frame).instants
        return instants - instants.mean()

    @property
    def times(self) -> NDArray[np.float64]:
        return pilot_times(self.frame, len(self.taps))

    def noise_at_high_dopplers(self) -> float:
        return max(self.high_dopplers, self.least_noise)

    def noise_between_paths(self) -> float:
        """For a channel that fills few cells of the grid, at any Doppler. The median of the power
        of noise is ln 2 times its mean."""
        median = float(np.median(abs(doppler_spectrum(self.taps)) ** 2)) / np.log(2)
        return max(min(median, self.noise_at_high_dopplers()), self.least_noise)

    def result(self, channel: Channel, power: float, noise: float, error: float) -> ChannelEstimate:
        """From the channel's power, the noise of one tap and the error of all, at unit level."""
        noise_var = noise * self.energy
        return ChannelEstimate(
            channel, float(noise_var + error) * self.level**2, float(power / noise_var)
        )


def pilot_of(frame: Frame) -> Pilot:
    if (pilot := layout_of(frame).pilot) is None:
        raise ValueError("this frame has no pilot: use Frame(pilot='zadoff-chu'), or 'impulse'")
    return pilot


def pilot_times(frame: Frame, count: int) -> NDArray[np.float64]:
    """n at each of the frame's last `count` pilots. One more than N has opened its burst."""
    first = layout_of(frame).data_rows + pilot_of(frame).instants.mean()
    return first + layout_of(frame).stride * np.arange(frame.N - count, frame.N)


def pilot_rows(frame: Frame, received: Samples) -> Samples:
    """The 2 guard + 1 rows after each block's data."""
    blocks = received[: layout_of(frame).size].reshape(frame.N, frame.M)
    return blocks[:, layout_of(frame).data_rows :][:, : 2 * frame.guard + 1]


@lru_cache(16)
def skew(frame: Frame) -> Samples:
    """The channel moves while a pilot lasts, so that it measures g + g' skew, to first order. An
    impulse measures each tap at a time of its own; a sequence leaks to the delays beside."""
    times = np.arange(frame.guard + 1, dtype=np.float32)[:, None] - np.float32(frame.guard / 2)
    echoes = correlator(frame).conj() * np.float32(pilot_of(frame).energy)
    return (times * echoes).T @ correlator(frame)


@lru_cache(16)
def correlator(frame: Frame) -> Samples:
    """The rows that no data reaches are P g, with P^H P = energy * I. This is conj(P) / energy."""
    pilot, lags = pilot_of(frame), np.arange(frame.guard + 1)
    sequence = np.pad(pilot.sequence, (0, 2 * frame.guard + 1 - len(pilot.sequence)))
    return sequence[frame.guard + lags[:, None] - lags].conj() / np.float32(pilot.energy)


def _measuring(frame: Frame, rows: Samples) -> tuple[Samples, Samples, Samples]:
    return rows[:, frame.guard :], correlator(frame), pilot_of(frame).phases[-len(rows) :]


def least_squares_taps(frame: Frame, rows: Samples) -> Samples:
    """At each pilot, from its rows."""
    return _native.least_squares_taps(*_measuring(frame, rows))


def measure(frame: Frame, rows: Samples) -> Measurement:
    """A pilot whose measuring rows are all zero has been blanked."""
    taps, level, noise, silent = _native.measure_pilots(*_measuring(frame, rows))
    if 0 < silent < len(taps) and math.isfinite(level):
        taps, more, noise, _ = _native.measure_taps(filled(taps, ~taps.any(axis=1)))
        level *= more
    return Measurement(frame, taps, level, noise)


def at_unit_level(frame: Frame, taps: Samples, data_energy: float) -> Measurement:
    return Measurement(frame, *_native.measure_taps(taps)[:3], data_energy)
