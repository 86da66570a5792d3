# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding the preamble."""

from dataclasses import dataclass, field

import scipy.special

from .. import _native
from .._support.checks import Samples
from .burst import Burst
from .pulse import OVERSAMPLING, PULSE_SYMBOLS

# Cycles a symbol: 108 kHz for `slim`, which two crystals of 20 ppm need at 2.45 GHz.
MAX_OFFSET = 0.09
_FALSE_ALARMS = 1e-8  # for each symbol of noise, and each chirp
CLEAR_PREAMBLE = 0.7  # of its power is signal at an SNR of 3.7 dB


@dataclass(frozen=True)
class Acquisition:
    start: int  # the sample at which the pulse of the window's first delay begins
    frequency: float  # cycles a sample
    strength: float  # the share of the preamble's power that is signal; 0 if it was not found
    antenna: int = 0  # that hears it best
    confirmed: bool = False  # whether all its pilots have been asked
    # The preamble's start, on each antenna that has heard one.
    preambles: dict[int, int] = field(default_factory=dict)
    left_out: tuple[int, ...] | None = None  # antennas that are out of step, once that is known


class PreambleFinder(_native.PreambleFinder):
    def __init__(self, burst: Burst) -> None:
        K = self._chirp_length = burst.chirp_length
        self._taps, shift = burst.taps, int(MAX_OFFSET * K)
        self.slack = 2 * shift + 2 * burst.taps  # symbols that inspect() looks either way
        # What a chirp's correlation holds within `taps` delays, of the energy that went in, has
        # a beta distribution in noise. A tone or DC gives its mean, or less.
        threshold = scipy.special.betaincinv(burst.taps, K - burst.taps, 1 - _FALSE_ALARMS)
        super().__init__(burst.kernel(), threshold, shift, self.slack)
        # Enough to spread the cost of a scan, and for the pilots in it to be known by their phases.
        symbols = min(max(16384, 32 * burst.layout.stride), burst.body_length)
        self.scanned = OVERSAMPLING * (max(symbols, 4 * K) + PULSE_SYMBOLS)
        # The next scan starts this much later.
        self.advance = self.scanned - OVERSAMPLING * (PULSE_SYMBOLS + K + burst.taps - 2)

    def candidates(self, antennas: list[Samples]) -> list[int]:
        """From symbols() of each one's `scanned` samples: near which a preamble may start."""
        hits = sorted({hit for symbols in antennas for hit in self.scan(symbols)})
        befores = [-self._chirp_length, *hits]
        return [
            OVERSAMPLING * hit for before, hit in zip(befores, hits) if hit - before > self._taps
        ]
