# SPDX-License-Identifier: GPL-3.0-or-later
"""The formats that the modem's bursts may have, and how a burst's pilots tell its streams.

A marker gives a burst's blocks (length_marker.py). Nothing announces its streams, but the pilots of
two differ from those of one in two ways:

1. Their steps of phase have other signs (lib/core/sync/pilot_steps.h). That is cheap to test, and
   settles nearly every burst of one stream. But a Doppler near a quarter cycle a block can cancel
   the steps, or give them the other format's signs.
2. They repeat after 2 L symbols, which is longer than a whole pilot of one stream. That does not
   depend on the Doppler, and a burst counts as two streams only if it is beyond chance.
"""

import warnings
from dataclasses import replace

from .. import _native
from .._support.checks import Samples
from .._waveform.frame import MAX_STREAMS
from .._waveform.pulse import OVERSAMPLING, PULSE_SYMBOLS
from .burst import Burst
from .length_marker import has_room, short_bursts
from .pilot_search import find_repetition

# The pilots next to the preamble are about as strong as that was, and a clock has not moved them.
# At an SNR of 0 dB, the repetition of so many with L = 11 on two antennas is 32 * 10 * 2 / 4 = 160
# times its variance by chance, where 14 are enough.
_PILOTS = 32
_CLEAR_STEPS = 2  # the ratio of the two matches that speaks for one format
# For each place in a block: where the steps speak for two streams, and where they leave it open.
_FALSE_IF_LIKELY, _FALSE_IF_OPEN = 1e-4, 1e-6


def formats_by_blocks(full: Burst) -> dict[int, tuple[Burst, ...]]:
    """Return the formats that a receiver of `full` may meet, by their blocks in rising order.

    Where there are two, that of one stream is the first. Only the modem has any but `full` itself.
    """
    frame, fulls = full.frame, [full]
    may_have_two = full.opening_pilot and frame.streams == 1
    if may_have_two and has_room(full.layout.data_rows - full.taps, frame.N, MAX_STREAMS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the frame of one stream has given any that there are
            fulls.append(replace(full, frame=replace(frame, streams=MAX_STREAMS)))
    bursts = [burst for each in fulls for burst in (*short_bursts(each), each)]
    return {
        blocks: tuple(burst for burst in bursts if blocks == burst.frame.N)
        for blocks in sorted({burst.frame.N for burst in bursts})
    }


class TwoStreamTest:
    """Tells a burst of two streams from a burst of one that has as many blocks."""

    def __init__(self, one: Burst, two: Burst, *, detector: _native.PreambleDetector) -> None:
        self._one, self._two, self._detector = one.kernel(), two, detector
        self._pilots = min(one.frame.N, _PILOTS)

    def __call__(self, raws: Samples, frequency: float) -> bool:
        """Return whether a burst is sure to have two streams.

        Args:
            raws: by antenna, as many samples from its start as one stream would have.
            frequency: its coarse carrier offset, in cycles a sample.
        """
        one_stream, two_streams = _native.match_pilot_steps(self._one, [*raws], self._pilots)
        if one_stream >= _CLEAR_STEPS * two_streams:
            return False
        # From one symbol before the body, so that a period after the last block is still within it.
        burst = self._two
        symbols = burst.stride * self._pilots + burst.period + PULSE_SYMBOLS
        bodies = raws[:, OVERSAMPLING * (burst.body_start - 1) :][:, : OVERSAMPLING * symbols]
        antennas = [self._detector.symbols(body, frequency) for body in bodies]
        likely = two_streams >= _CLEAR_STEPS * one_stream
        false_alarms = _FALSE_IF_LIKELY if likely else _FALSE_IF_OPEN
        return find_repetition(burst, antennas, self._pilots, false_alarms) is not None
