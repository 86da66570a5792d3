# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's detector on OTFS, where every symbol meets the whole channel: they share one gain."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .._dsp.antennas import Antenna
from .._dsp.channel import Taps
from .._dsp.equalizer import equalize_antennas, solver_for
from .._dsp.frame import Frame
from .._dsp.matrix import taps_at
from .._dsp.waveform import demodulate
from .problem import TINY, Estimate, Problem

_LOOKS = 48  # at the channel in a frame, for its mean gain: three for each cycle of the Doppler


def _snr_by_frequency(frame: Frame, antenna: Antenna) -> NDArray[np.float32]:
    """|H(f)|^2 / noise_var, at some times."""
    channel = antenna.channel
    if isinstance(channel, Taps):
        taps = channel.values[np.linspace(0, len(channel.values) - 1, _LOOKS).astype(int)]
    else:
        taps = taps_at(frame, channel, np.linspace(0, frame._size, _LOOKS))
    return abs(scipy.fft.fft(taps, 2 << frame.guard.bit_length())) ** 2 / (antenna.noise_var + TINY)


def _rough_gain(problem: Problem) -> float:
    """The mean of snr(f) / (snr(f) + 1): the gain if each block stood still."""
    snr = sum(_snr_by_frequency(problem.frame, antenna) for antenna in problem.antennas)
    return float(np.mean(snr / (snr + 1)))


def unbiased(problem: Problem) -> Estimate:
    solver = solver_for(problem.frame, problem.antennas)
    gain = max(_rough_gain(problem) if problem.rough_gain else solver.gain(), TINY)
    symbols = demodulate(problem.frame, solver.equalize([a.received for a in problem.antennas]))
    parts = symbols.view(np.float32)
    parts /= np.float32(gain)
    return symbols, (1 - gain) / gain


def signs(problem: Problem) -> Estimate:
    """The biased estimate, on either waveform."""
    return demodulate(problem.frame, equalize_antennas(problem.frame, problem.antennas)), np.nan


def lmmse(problem: Problem) -> Estimate:
    return signs(problem) if problem.signs_suffice else unbiased(problem)
