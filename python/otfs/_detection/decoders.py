# SPDX-License-Identifier: GPL-3.0-or-later
"""The decoders of a FrameReceiver: from a detector's symbols to LLRs, or to bits.

Each is called with the estimate, the antennas and a deadline. The packet modem has a decoder of its
own, in _modem/frame_decoder.py, which first reads the frame's header.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._channel.antennas import Antenna
from .._fec.codewords import Codewords
from .._support.checks import Samples
from .._waveform.constellation import Bits, constellation
from .._waveform.frame import Frame
from .problem import Estimate, Problem
from .turbo import PASSES, Reestimator, turbo

# This keeps LLRs finite where there is no noise, and variances finite where there is no channel.
_VARIANCE_RANGE = 1e-12, 1e12


@dataclass(frozen=True)
class Detection:
    """What detect() returns. With two streams, each array has a row for each.

    Attributes:
        symbols: frame.num_symbols unbiased estimates.
        noise_var: the error variance of each.
        llrs: log(P(1) / P(0)) for each bit, in the order that map_bits() takes them.
    """

    symbols: Samples
    noise_var: NDArray[np.float32]
    llrs: NDArray[np.float32]

    @property
    def bits(self) -> NDArray[np.uint8]:
        """The hard decision on each bit."""
        return (self.llrs > 0).view(np.uint8)


def stacked(detections: Sequence[Detection]) -> Detection:
    """Return one Detection for a batch, whose arrays have a row for each of these frames."""
    return Detection(
        np.stack([detection.symbols for detection in detections]),
        np.stack([detection.noise_var for detection in detections]),
        np.stack([detection.llrs for detection in detections]),
    )


@dataclass(frozen=True)
class SoftDemapper:
    """Gives each bit's LLR, for a frame with no code of ours."""

    modulation: str

    def __call__(self, estimate: Estimate, *_: object) -> Detection:
        """Return the symbols, the variance of each, and the LLRs of their bits."""
        symbols, variance = estimate.symbols, np.clip(estimate.variance, *_VARIANCE_RANGE)
        llrs = constellation(self.modulation).llrs(symbols, variance)
        return Detection(symbols, np.full(len(symbols), variance, np.float32), llrs)


@dataclass(frozen=True)
class Slicer:
    """Takes a hard decision on each symbol of an uncoded frame."""

    modulation: str

    def __call__(self, estimate: Estimate, *_: object) -> Bits:
        """Return the bits of the constellation point that is nearest to each symbol."""
        return constellation(self.modulation).slice(estimate.symbols)


@dataclass(frozen=True)
class CodewordDecoder:
    """Decodes the LDPC codewords that fill a frame, once."""

    codewords: Codewords

    def __call__(self, estimate: Estimate, *_: object) -> Bits:
        """Return the message bits of one codeword after another. A failed one gives its guess."""
        return self.codewords.decode(*estimate).bits.ravel()


@dataclass(frozen=True)
class TurboDecoder:
    """Decodes the LDPC codewords that fill a frame, and equalizes again while any has failed.

    Attributes:
        reestimate: estimates the channel anew in each pass, or is None to keep the first one.
        passes: the most that are made.
    """

    frame: Frame
    modulation: str
    codewords: Codewords
    reestimate: Reestimator | None
    passes: int = PASSES

    def __call__(self, estimate: Estimate, antennas: Sequence[Antenna], deadline: float) -> Bits:
        """Return the message bits, as CodewordDecoder does, from the LMMSE estimate."""
        decoded = turbo(
            Problem(self.frame, antennas, self.modulation),
            self.codewords,
            estimate,
            self.reestimate,
            may_go_on=lambda: time.monotonic() <= deadline,
            passes=self.passes,
        )
        return decoded.bits.ravel()
