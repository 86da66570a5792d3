# SPDX-License-Identifier: GPL-3.0-or-later
"""The formats that the modem's bursts may have, and how a burst's pilots tell its streams.

A marker gives a burst's blocks (length_marker.py). Nothing announces its streams, but the pilots of
two differ from those of one in two ways:

1. Their steps of phase have other signs (lib/core/sync/pilot_steps.h). That is cheap to test, and
   settles nearly every burst of one stream. But a Doppler near a quarter cycle a block can cancel
   the steps, or give them the other format's signs.
2. They repeat after 2 L symbols, for L = guard + 1, which is longer than a whole pilot of one
   stream. That does not depend on the Doppler, and a burst counts as two streams only if it is
   beyond chance.
"""

import math
from dataclasses import replace

import numpy as np

from .. import _native
from .._support.checks import Samples
from .._support.powers import power_of
from .._waveform.frame import MAX_STREAMS, Frame, layout_of, variant_of
from .._waveform.pulse import OVERSAMPLING, PULSE_SYMBOLS
from .burst import Burst
from .clock import MAX_DRIFT
from .length_marker import has_room, short_bursts
from .pilot_search import measure_repetition
from .preamble import Acquisition

# The pilots next to the preamble are about as strong as that was, and a clock has not moved them.
# Their repetition, over its variance by chance, is pilots (L - 1) antennas / (1 + 1 / SNR)^2. With
# L = 11 on two antennas at 0 dB that is 160, far above the thresholds below.
_PILOTS = 32
_CLEAR_STEPS = 2  # the ratio of the two matches that speaks for one format
# The repetition's thresholds, which noise passes at one place once in 1e4 and in 1e6 times: where
# the steps speak for two streams, and where they leave it open.
_IF_LIKELY, _IF_OPEN = math.log(1e4), math.log(1e6)
_COLOUR = 2  # the factor by which echoes may raise the variance of the data's own repetition
# Times the median power. The detector clips impulses to 8, and a product of two such symbols has 30
# times the variance of the others. A Gaussian signal passes 5 once in 32 symbols.
_IMPULSE = 5


def with_two_streams(frame: Frame) -> Frame | None:
    """Return a modem's frame with two streams, or None if it cannot have them: its blocks may have
    no room beside their pilots, or their solve may be past the equalizer's limits."""
    try:
        two = variant_of(frame, streams=MAX_STREAMS)
    except ValueError:
        return None
    return two if has_room(layout_of(two).data_rows, two.N, two.streams) else None


def formats_by_blocks(full: Burst) -> dict[int, tuple[Burst, ...]]:
    """Return the formats that a receiver of `full` may meet, by their blocks in rising order.

    Where there are two, that of one stream is the first. Only the modem has any but `full` itself.
    """
    fulls = [full]
    if full.opening_pilot and full.streams == 1 and (two := with_two_streams(full.frame)):
        fulls.append(replace(full, frame=two))
    bursts = [burst for each in fulls for burst in (*short_bursts(each), each)]
    return {
        blocks: tuple(burst for burst in bursts if blocks == burst.frame.N)
        for blocks in sorted({burst.frame.N for burst in bursts})
    }


def _blanked(symbols: Samples) -> Samples:
    """Return the symbols with zeros in the place of impulsive interference. They are changed."""
    powers = power_of(symbols)
    subset = np.sort(powers[:: len(powers) // 512 | 1])
    symbols[powers > _IMPULSE * subset[len(subset) // 2]] = 0
    return symbols


class TwoStreamTest:
    """Tells a burst of two streams from a burst of one that has as many blocks."""

    def __init__(self, one: Burst, two: Burst, *, detector: _native.PreambleDetector) -> None:
        self._one, self._two, self._detector = one.kernel(), two, detector
        self._pilots = min(one.frame.N, _PILOTS)
        # The repetition begins in the window of delays, but for an error in the acquisition and
        # the mean of a clock's slide. It may be elsewhere on an antenna that is out of step.
        margin = one.taps // 2 + int(MAX_DRIFT * self._pilots * one.stride / 2)
        self._places = np.arange(-margin, one.taps + margin) % one.stride

    def __call__(self, raws: Samples, acquired: Acquisition) -> bool:
        """Return True for two streams, and False for one or for too little evidence.

        Args:
            raws: by antenna, as many samples from its start as one stream would have.
            acquired: what its preamble has shown.
        """
        one_stream, two_streams = _native.match_pilot_steps(self._one, [*raws], self._pilots)
        if one_stream >= _CLEAR_STEPS * two_streams:
            return False
        # From one symbol before the body, so that a period after the last block is still within it.
        burst = self._two
        count = burst.stride * self._pilots + burst.period + PULSE_SYMBOLS
        bodies = raws[:, OVERSAMPLING * (burst.body_start - 1) :][:, : OVERSAMPLING * count]
        antennas = [_blanked(self._detector.symbols(body, acquired.frequency)) for body in bodies]
        measured = [measure_repetition(burst, symbols, self._pilots) for symbols in antennas]
        peak = abs(np.sum([each.sums[self._places] for each in measured], axis=0)).max()
        threshold = _IF_LIKELY if two_streams >= _CLEAR_STEPS * one_stream else _IF_OPEN
        # Data make the share s = strength^2 of the products' variance, where strength is the
        # signal's share of the power. Unlike noise, they are the same on all A antennas, and add up
        # in amplitude. So the variance is (1 - s) + _COLOUR A s times that of noise alone.
        threshold *= 1 + (_COLOUR * len(raws) - 1) * acquired.strength**2
        return bool(peak**2 > threshold * sum(each.variance for each in measured))
