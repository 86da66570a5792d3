# SPDX-License-Identifier: GPL-3.0-or-later
"""The one chain that takes a frame from its samples to its bits.

    samples -> estimator -> channel -> detector -> symbols -> decoder -> bits

otfs.detect(), the sweeps, the sounder and the packet receiver differ only in the three parts that
they put in. The packet receiver's stages, as blocks of their own, each call one of the parts.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from .._channel.antennas import Antenna
from .._channel.channel import AntennaChannel
from .._support.checks import Samples
from .problem import Estimate

Decoded = TypeVar("Decoded")

# From each antenna's samples, to those samples with their channel and noise variance.
ChannelEstimator = Callable[[Sequence[Samples]], Sequence[Antenna]]
# From all the antennas, to the frame's unbiased symbols and their error variance.
SymbolEstimator = Callable[[Sequence[Antenna]], Estimate]
# From those symbols to whatever they carry. An iterative decoder also uses the antennas again, and
# makes no pass after the deadline, which is a time of time.monotonic().
Decoder = Callable[[Estimate, Sequence[Antenna], float], Decoded]


@dataclass(frozen=True)
class ReceivedFrame(Generic[Decoded]):
    """What each part of a FrameReceiver has made of one frame."""

    antennas: Sequence[Antenna]
    estimate: Estimate
    decoded: Decoded


@dataclass(frozen=True)
class FrameReceiver(Generic[Decoded]):
    """An estimator, a detector and a decoder in a row. dataclasses.replace() swaps any of them.

    It keeps nothing from one frame to the next, so threads may share it.
    """

    estimator: ChannelEstimator
    detector: SymbolEstimator
    decoder: Decoder[Decoded]

    def __call__(
        self, samples: Sequence[Samples], deadline: float = math.inf
    ) -> ReceivedFrame[Decoded]:
        """Return the channel, the symbols and the bits of a frame, from each antenna's samples."""
        return self.after_estimation(self.estimator(samples), deadline)

    def after_estimation(
        self, antennas: Sequence[Antenna], deadline: float = math.inf
    ) -> ReceivedFrame[Decoded]:
        """Return the same for a frame whose estimator has run, as when detectors are compared."""
        estimate = self.detector(antennas)
        return ReceivedFrame(antennas, estimate, self.decoder(estimate, antennas, deadline))


@dataclass(frozen=True)
class KnownChannel:
    """The estimator of a receiver that is told each antenna's channel and noise variance."""

    channels: Sequence[AntennaChannel]
    noise_vars: Sequence[float]

    def __call__(self, samples: Sequence[Samples]) -> list[Antenna]:
        """Return each antenna's samples with its channel."""
        return list(map(Antenna, samples, self.channels, self.noise_vars))
