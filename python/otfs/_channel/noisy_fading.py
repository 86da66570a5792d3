# SPDX-License-Identifier: GPL-3.0-or-later
"""Continuous fading and white noise at each receive antenna, on a stream that comes in pieces."""

from collections.abc import Sequence

import numpy as np

from .._support import blas
from .._support.checks import Samples
from .antennas import fading_mixtures, noise_variances
from .channel import white_noise
from .continuous import at_antennas
from .fading import Fading


class NoisyFading:
    def __init__(
        self,
        fading: Fading,
        sample_rate: float,
        snr_db: float | Sequence[float],
        seed: int,
        antennas: int = 1,
        correlation: float = 0.0,
    ) -> None:
        self.channels = at_antennas(
            fading, sample_rate, seed, fading_mixtures(antennas, correlation)
        )
        self.noise_vars = noise_variances(snr_db, len(self.channels))
        self._rngs = [np.random.default_rng([seed, 1 + 2 * i]) for i in range(len(self.channels))]
        self._blas = blas.one_thread()

    def __call__(self, samples: Samples) -> list[Samples]:
        """For each antenna."""
        received = [channel.propagate(samples) for channel in self.channels]
        for own, rng, noise_var in zip(received, self._rngs, self.noise_vars):
            own += white_noise(rng, len(own), noise_var)
        return received
