# SPDX-License-Identifier: GPL-3.0-or-later
"""Continuous fading or targets, and white noise, at each antenna, on a stream in pieces."""

from collections.abc import Sequence

import numpy as np

from .._support import blas
from .._support.checks import Samples
from .._waveform.frame import stream_count
from .antennas import fading_mixtures, noise_variances
from .continuous import ContinuousFading, at_antennas, noise_generators
from .fading import Fading
from .noise import white_noise
from .target_stream import TargetStream
from .targets import Targets, refuse_two_senders


class NoisyFading:
    """A stream's channel to each antenna. Its `channels` and `noise_vars` may be changed in use.

    Args:
        sample_rate: hertz.
        snr_db: one for all antennas, or one for each; for inputs of unit power each.
        correlation: 0 to 1, between any two antennas' fading.
        streams: the senders. Each link has a mean power of 1 / streams.
        tx_correlation: 0 to 1, between the two senders' fading.
    """

    def __init__(
        self,
        fading: Fading | Targets,
        sample_rate: float,
        snr_db: float | Sequence[float],
        seed: int,
        antennas: int = 1,
        correlation: float = 0.0,
        streams: int = 1,
        tx_correlation: float = 0.0,
    ) -> None:
        self.streams = stream_count(streams)
        self.channels: Sequence[ContinuousFading | TargetStream]
        if isinstance(fading, Targets):
            refuse_two_senders(self.streams)
            mixtures = fading_mixtures(antennas, correlation, 1, tx_correlation)
            self.channels = [TargetStream(fading, sample_rate) for _ in mixtures]
        else:
            ends = self.streams, tx_correlation, antennas, correlation
            whole = ContinuousFading(fading, sample_rate, seed, np.inf, None, *ends)
            self.channels = at_antennas(whole)
        self.noise_vars = noise_variances(snr_db, len(self.channels))
        self._rngs = noise_generators(seed, len(self.channels))
        self._blas = blas.one_thread()

    def __call__(self, samples: Samples) -> list[Samples]:
        """Return what each antenna receives of the stream's next samples, in the same length.

        Two senders' samples have a row each.
        """
        received = [channel.propagate(samples) for channel in self.channels]
        for output, rng, noise_var in zip(received, self._rngs, self.noise_vars):
            output += white_noise(rng, len(output), noise_var)
        return received
