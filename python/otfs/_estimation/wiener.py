# SPDX-License-Identifier: GPL-3.0-or-later
"""Taps with a dense Doppler spectrum, by the filter in lib/receiver/wiener.h."""

import math
from functools import lru_cache

from .. import _native
from .._channel.channel import Taps
from .._waveform.frame import Frame, layout_of
from .measurement import ChannelEstimate, Measurement, pilot_times, skew

_STEPS = 3  # of the result in each block, which makes the block one cubic


class WienerFilter:
    def __init__(self, frame: Frame, count: int) -> None:
        """For `count` pilots."""
        step = self._step = layout_of(frame).stride / _STEPS
        times, first = (
            math.ceil((layout_of(frame).duration - 1) / step) + 1,
            pilot_times(frame, count)[0],
        )
        self._filter = _native.WienerFilter(
            count, first, layout_of(frame).stride, times, step, skew(frame)
        )

    def __call__(self, measured: Measurement) -> ChannelEstimate:
        noise = measured.noise_at_high_dopplers()
        values, power, error = self._filter(measured.taps, noise, measured.level)
        return measured.result(Taps._adopt(values, self._step), power, noise, error)


wiener_filter = lru_cache(4)(WienerFilter)
