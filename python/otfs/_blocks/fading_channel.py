# SPDX-License-Identifier: GPL-3.0-or-later
"""Continuous multipath fading and white noise as a block, for a stream with no frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _native_blocks
from .._channel.antennas import joined, noise_variances
from .._channel.continuous import fading_of
from .._channel.fading import Fading
from .._channel.noisy_fading import NoisyFading
from .declarations import declare_rates
from .results import Batch


class fading_channel(_native_blocks.Stage):
    """Adds ContinuousFading and noise to any complex stream. It needs no frame and adds no tags.

    Args:
        sample_rate: in hertz.
        snr_db: for an input of unit power, in the whole sampled band. Infinity adds no noise.
            For several antennas, also a list.
        antennas: the number of outputs, 1 to 4.
        correlation: that of any two antennas' fading, from 0 to 1.
    """

    def __init__(
        self,
        fading: Fading,
        sample_rate: float,
        snr_db: float | Sequence[float] = np.inf,
        seed: int = 0,
        antennas: int = 1,
        correlation: float = 0.0,
    ) -> None:
        state = self._state = NoisyFading(fading, sample_rate, snr_db, seed, antennas, correlation)
        super().__init__(
            "otfs_fading_channel",
            lambda samples: Batch(joined(state(samples))),
            outputs=len(state.channels),
        )
        declare_rates(self, takes=sample_rate, gives=sample_rate)

    def set_snr_db(self, snr_db: float | Sequence[float]) -> None:
        """Set the SNR, which takes effect at once."""
        self._state.noise_vars = noise_variances(snr_db, len(self._state.channels))

    def set_fading(self, fading: Fading) -> None:
        """Set the fading, which takes effect within 32,768 samples."""
        for channel in self._state.channels:
            channel.set_fading(fading)

    def set_speed_kmh(self, speed_kmh: float) -> None:
        """Set the speed, in km/h. The phases stay continuous."""
        self.set_fading(replace(fading_of(self._state.channels[0]), speed_kmh=speed_kmh))
