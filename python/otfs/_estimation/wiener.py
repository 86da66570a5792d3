# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimator for a dense Doppler spectrum: a Wiener filter in delay and time, which gives Taps.

The filter is in lib/core/estimation/wiener.h. This module gives it a frame's timing.
"""

import math
from functools import lru_cache

import numpy as np

from .. import _native
from .._channel.channel import adopt_taps, from_links
from .._waveform.frame import Frame, layout_of
from .measurement import ChannelEstimate, Measurement, pilot_times, skew

_STEPS_PER_BLOCK = 3  # Taps has three steps in a cubic, so each block is one cubic


class WienerFilter:
    """The estimator for measurements of a frame's last `pilots` pilots."""

    def __init__(self, frame: Frame, pilots: int) -> None:
        layout = layout_of(frame)
        self._step = layout.stride / _STEPS_PER_BLOCK
        self._filter = _native.WienerFilter(
            pilots=pilots,
            first_pilot=pilot_times(frame, pilots)[0],
            stride=layout.stride,
            times=math.ceil((layout.duration - 1) / self._step) + 1,
            step=self._step,
            skew=skew(frame),
        )

    def __call__(self, measured: Measurement) -> ChannelEstimate:
        """Return the taps over the whole frame, with the noise variance and the SNR."""
        noise = measured.noise_at_high_dopplers()
        filtered = self._filter(measured.taps, noise, measured.level)
        streams = measured.frame.streams
        by_sender = np.hsplit(filtered.taps, streams) if streams > 1 else [filtered.taps]
        channel = from_links(adopt_taps(np.ascontiguousarray(g), self._step) for g in by_sender)
        return measured.result(channel, filtered.power, noise, filtered.error)


# Setting a filter up takes several eigendecompositions, so the last few are kept.
wiener_filter = lru_cache(4)(WienerFilter)
