# SPDX-License-Identifier: GPL-3.0-or-later
"""The error of a channel estimate, as the normalized mean square error (NMSE) of its taps.

NMSE = mean of sum_l |estimate_l - g_l|^2, over the mean of sum_l |g_l|^2, where g_l are the taps.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._channel.channel import AntennaChannel
from .._channel.matrix import taps_at
from .._waveform.frame import Frame, layout_of


class TapErrors(NamedTuple):
    """The two sides of a channel estimate's NMSE, each a mean over the frame."""

    error_energy: float  # sum_l |estimate_l - g_l|^2
    channel_energy: float  # sum_l |g_l|^2


def tap_errors(frame: Frame, estimate: AntennaChannel, truth: AntennaChannel) -> TapErrors:
    """Return the energy of an estimate's error and that of the channel, from two times a block."""
    estimated, true = _sampled(frame, estimate), _sampled(frame, truth)
    return TapErrors(_energy(estimated - true), _energy(true))


def tap_energy(frame: Frame, channel: AntennaChannel) -> float:
    """Return a channel's energy, as tap_errors() measures it."""
    return _energy(_sampled(frame, channel))


def _sampled(frame: Frame, channel: AntennaChannel) -> NDArray[Any]:
    times = layout_of(frame).stride / 2 * (np.arange(2 * frame.N) + 0.5)
    return taps_at(frame, channel, times)


def _energy(taps: NDArray[Any]) -> float:
    return float(np.sum(abs(taps) ** 2)) / len(taps)
