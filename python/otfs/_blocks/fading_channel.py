# SPDX-License-Identifier: GPL-3.0-or-later
"""Continuous fading as a block."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _native
from .._dsp import checks
from .._dsp.channel import white_noise
from .._dsp.checks import Samples
from .._dsp.continuous import ContinuousFading
from .._dsp.fading import Fading
from . import blas


class NoisyFading:
    def __init__(self, fading: Fading, sample_rate: float, snr_db: float, seed: int) -> None:
        self.channel = ContinuousFading(fading, sample_rate, seed)
        self.noise_var = checks.noise_variance(snr_db)
        self._rng = np.random.default_rng([seed, 1])
        self._blas = blas.one_thread()

    def __call__(self, samples: Samples) -> Samples:
        received = self.channel.propagate(samples)
        received += white_noise(self._rng, len(received), self.noise_var)
        return received


class fading_channel(_native.Stage):
    """ContinuousFading and noise on any complex stream. It needs no frame and adds no tags.

    Args:
        sample_rate: hertz.
        snr_db: for an input of unit power, in the whole sampled band. Infinity adds no noise.
    """

    def __init__(
        self, fading: Fading, sample_rate: float, snr_db: float = np.inf, seed: int = 0
    ) -> None:
        state = self._state = NoisyFading(fading, sample_rate, snr_db, seed)
        super().__init__("otfs_fading_channel", (1, 1, 1, 0), lambda samples: (state(samples), ()))

    def set_snr_db(self, snr_db: float) -> None:
        """Takes effect at once."""
        self._state.noise_var = checks.noise_variance(snr_db)

    def set_fading(self, fading: Fading) -> None:
        """Takes effect within 32,768 samples."""
        self._state.channel.set_fading(fading)

    def set_speed_kmh(self, speed_kmh: float) -> None:
        """The phases stay continuous."""
        self.set_fading(replace(self._state.channel._wanted, speed_kmh=speed_kmh))
