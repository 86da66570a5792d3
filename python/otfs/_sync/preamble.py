# SPDX-License-Identifier: GPL-3.0-or-later
"""What a burst's preamble, or its pilots, tell the search: an acquisition.

The chirp detector itself is in lib/core/sync/preamble.h.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from .. import _native
from .._waveform.pulse import OVERSAMPLING, ROLL_OFF

# These three are carrier offsets in cycles a symbol.
PULL_IN = _native.MAX_CARRIER_OFFSET  # how far from a guess one look finds the carrier
# The largest that is searched: the signal's edge then touches that of the sampled band.
MAX_OFFSET = (OVERSAMPLING - (1 + ROLL_OFF)) / 2
OFFSET_MARGIN = 0.1 * PULL_IN  # beyond either, for the Doppler and an estimate's error
CLEAR_PREAMBLE = 0.7  # a strength that needs no confirmation: that of an SNR of 3.7 dB


@dataclass(frozen=True)
class Acquisition:
    """A burst that has been found, with its coarse timing and carrier offset."""

    start: int  # the sample at which the pulse of the delay window's first tap begins
    frequency: float  # the carrier offset in cycles a sample
    strength: float  # the share of the preamble's power that is signal; 0 if it was not found
    antenna: int = 0  # the one that receives it best
    confirmed: bool = False  # whether it has been checked against all its pilots
    # The preamble's start, on each antenna that has detected one.
    preambles: dict[int, int] = field(default_factory=dict)
    left_out: tuple[int, ...] | None = None  # antennas that are out of step, once that is known
    streams: int = 0  # 0 unless its pilots have shown them

    @staticmethod
    def of_preamble(preamble: _native.Preamble, first: int, antenna: int) -> Acquisition:
        """Return the burst whose preamble was detected in the samples from number `first` on."""
        return Acquisition(first + preamble.start, preamble.frequency, preamble.strength, antenna)
