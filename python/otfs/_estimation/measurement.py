# SPDX-License-Identifier: GPL-3.0-or-later
"""Least-squares channel taps at each pilot: the input of every estimator.

The last guard + 1 of a pilot's 2 guard + 1 rows are its "measuring rows", which no data reach. They
are P g + noise for the taps g, where the columns of P are the delayed pilot and P^H P = energy * I.
So the least-squares taps are a correlation. The estimators filter those over time and delay.

With two streams there are twice as many measuring rows and taps: the first sender's guard + 1
delays, and then the second's.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._channel.channel import AntennaChannel
from .._channel.response import doppler_spectrum
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of
from .._waveform.pilot import BlockPilot, pilot_length
from .gaps import fill_gaps

_NOISE_FLOOR = 1e-5  # -50 dB: an estimate is no better than this, however clean the pilots


@dataclass(frozen=True)
class ChannelEstimate:
    """An estimator's result for one antenna and one frame."""

    channel: AntennaChannel
    noise_var: float  # of a sample, with the error of the estimate, which acts as more noise
    snr: float  # the channel's power over the noise alone; a ratio, not dB


@dataclass(frozen=True)
class Measurement:
    """The least-squares taps at each pilot, normalized.

    taps[i] = (g + g' skew) / level + noise, where g is the channel at times[i], g' its change in a
    sample, and skew the matrix from skew(). All noise variances here are in the scale of `taps`.
    """

    frame: Frame
    taps: Samples  # (pilots, taps), of unit mean power summed over the taps, or all zero
    level: float  # the RMS gain by which the taps were divided
    high_doppler_power: float  # of one tap, at Dopplers that the channel is taken not to reach
    data_energy: float = 0.0  # what decoded symbols have added to the pilot's energy

    def __post_init__(self) -> None:
        if not math.isfinite(self.level):
            raise ValueError("non-finite samples: the frame holds NaN or infinity")

    @property
    def energy(self) -> float:
        """Return the processing gain: a sample's noise variance over that of one measured tap."""
        return pilot_of(self.frame).energy + self.data_energy

    @property
    def noise_floor(self) -> float:
        """Return the least noise variance that an estimator may assume for one tap."""
        return _NOISE_FLOOR / max(self.energy, self.taps.shape[1])

    @property
    def time_offsets(self) -> NDArray[np.float64]:
        """Return how many samples after `times` each delay's tap is measured."""
        instants = pilot_of(self.frame).instants
        return instants - instants.mean()

    @property
    def times(self) -> NDArray[np.float64]:
        """Return the time n of each row of taps, in samples."""
        return pilot_times(self.frame, len(self.taps))

    def noise_at_high_dopplers(self) -> float:
        """Return the noise variance of one tap, for a channel that stays at low Dopplers."""
        return max(self.high_doppler_power, self.noise_floor)

    def noise_between_paths(self) -> float:
        """Return the noise variance of one tap, for a channel that fills few cells of the grid.

        Those cells may be at any Doppler. The median power of noise is ln 2 times its mean.
        """
        median = float(np.median(abs(doppler_spectrum(self.taps)) ** 2)) / np.log(2)
        return max(min(median, self.noise_at_high_dopplers()), self.noise_floor)

    def result(
        self, channel: AntennaChannel, power: float, noise: float, error: float
    ) -> ChannelEstimate:
        """Return an estimator's result, with its noise variance in the received samples' scale.

        Args:
            channel: the estimate, already in that scale. The others are in the scale of `taps`.
            power: the channel's power, summed over the delays.
            noise: the noise variance of one measured tap.
            error: the estimate's mean squared error, summed over the delays.
        """
        noise_var = noise * self.energy
        return ChannelEstimate(
            channel, float(noise_var + error) * self.level**2, float(power / noise_var)
        )


def pilot_of(frame: Frame) -> BlockPilot:
    """Return the frame's pilot, or raise ValueError if it has none."""
    if layout_of(frame).own_pilot:
        raise ValueError(
            "the built-in estimators cannot read an otfs.Pilot: give an estimator of your own, "
            "function(frame, samples), or use Frame(pilot='zadoff-chu')"
        )
    if (pilot := layout_of(frame).pilot) is None:
        raise ValueError("this frame has no pilot: use Frame(pilot='zadoff-chu'), or 'impulse'")
    return pilot


def pilot_times(frame: Frame, count: int) -> NDArray[np.float64]:
    """Return the time n, in samples, at which each of the frame's last `count` pilots measures.

    A count of N + 1 includes the pilot that opens a burst, before the first block.
    """
    layout = layout_of(frame)
    first = layout.data_rows + pilot_of(frame).instants.mean()
    return first + layout.stride * np.arange(frame.N - count, frame.N)


def pilot_rows(frame: Frame, received: Samples) -> Samples:
    """Return a view of the samples after each block's data, in the shape (N, pilot_length())."""
    layout = layout_of(frame)
    blocks = received[: layout.size].reshape(frame.N, frame.M)
    return blocks[:, layout.data_rows :][:, : pilot_length(frame.guard, frame.streams)]


@lru_cache(16)
def skew(frame: Frame) -> Samples:
    """Return the square matrix, in samples, with which a pilot measures g + g' skew.

    That is the first-order effect of the channel's moving while the pilot lasts. An impulse
    measures each tap at a time of its own; a sequence leaks into the neighbouring delays.
    """
    rows = len(correlator(frame))
    times = np.arange(rows, dtype=np.float32)[:, None] - np.float32((rows - 1) / 2)
    echoes = correlator(frame).conj() * np.float32(pilot_of(frame).energy)
    return (times * echoes).T @ correlator(frame)


@lru_cache(16)
def correlator(frame: Frame) -> Samples:
    """Return conj(P) / energy, of the shape (measuring rows, taps): taps = rows @ correlator."""
    pilot, length = pilot_of(frame), pilot_length(frame.guard, frame.streams)
    sequences = np.pad(pilot.sequences, [(0, 0), (0, length - len(pilot.sequence))])
    rows, delays = np.arange(frame.guard, length), np.arange(frame.guard + 1)
    P: Samples = np.hstack([sequence[rows[:, None] - delays] for sequence in sequences])
    return P.conj() / np.float32(pilot.energy)


def least_squares_taps(frame: Frame, rows: Samples) -> Samples:
    """Return the taps (pilots, taps) from the last pilots' rows (pilots, pilot_length())."""
    phases = pilot_of(frame).phases[-len(rows) :]
    return _native.least_squares_taps(rows[:, frame.guard :], correlator(frame), phases)


def measure(frame: Frame, rows: Samples) -> Measurement:
    """Return the measurement from the last pilots' rows (pilots, pilot_length()).

    A pilot whose measuring rows are all zero has been blanked, and its taps are interpolated.
    """
    phases = pilot_of(frame).phases[-len(rows) :]
    measured = _native.measure_pilots(rows[:, frame.guard :], correlator(frame), phases)
    level = measured.level
    if 0 < measured.blanked < len(rows) and math.isfinite(level):
        measured = _native.measure_taps(fill_gaps(measured.taps, ~measured.taps.any(axis=1)))
        level *= measured.level
    return Measurement(frame, measured.taps, level, measured.noise)


def normalized_measurement(frame: Frame, taps: Samples, data_energy: float) -> Measurement:
    """Return the measurement that consists of these taps (times, taps), at any scale."""
    measured = _native.measure_taps(taps)
    return Measurement(frame, measured.taps, measured.level, measured.noise, data_energy)
