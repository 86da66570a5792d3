# SPDX-License-Identifier: GPL-3.0-or-later
"""The built-in pilots: known samples that follow the data in each block, to measure the channel.

There are two kinds: a Zadoff-Chu sequence with a cyclic prefix, and the embedded pilot of the OTFS
literature, which is one impulse on the delay-Doppler grid.

A pilot measures L = guard + 1 delays for each stream. The second stream's pilot is the first one's,
L samples later. So a receiver sees one pilot through 2 L taps: the first sender's, and then the
second's. Both are measured in every block, and two streams follow the same Doppler as one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Samples
from .known_bits import known_bits

PILOTS = ("zadoff-chu", "impulse")


@dataclass(frozen=True, eq=False)
class BlockPilot:
    """A built-in pilot. Block n of stream s holds factors[n] * sequences[s] after its data.

    The data's echo dies within `guard` rows, and the streams * (guard + 1) rows after those measure
    the channel.
    """

    sequences: Samples  # a row for each stream
    phases: Samples  # unit phasors for blocks -1 to N - 1: a burst may open with one more pilot
    energy: float  # a sequence's energy in the measuring rows, as one tap delays it
    instants: NDArray[np.float64]  # when each tap is measured, in rows after the data

    @property
    def sequence(self) -> Samples:
        """Return the first stream's sequence."""
        return self.sequences[0]

    @property
    def factors(self) -> Samples:
        """Return the unit phasors of the frame's N blocks."""
        return self.phases[1:]


def pilot_length(guard: int, streams: int) -> int:
    """Return the rows that a built-in pilot takes: `guard`, and then its measuring rows."""
    return guard + streams * (guard + 1)


def zadoff_chu(guard: int, blocks: int, boost_db: float | None, streams: int) -> BlockPilot:
    """Return a Zadoff-Chu pilot of period streams * (guard + 1), after a prefix of `guard` samples.

    The sequence's cyclic shifts are orthogonal. Each block turns it by a pseudorandom multiple of
    90 degrees, which keeps lines out of the spectrum. `boost_db` is its power over the data's, in
    each stream; None is 0 dB.

    With two streams, pilot i is also multiplied by (-1)^(i (i + 1) / 2), where i = 0 is the one
    that opens a burst. The steps of phase from one pilot to the next then differ from one stream's
    by alternating signs. A receiver tells the two kinds of frame apart by that.
    """
    period, power = streams * (guard + 1), 10 ** ((boost_db or 0) / 10)
    n = np.arange(-guard, period) - (guard + 1) * np.arange(streams)[:, None]
    sequences = power**0.5 * np.exp(-1j * np.pi * n * (n + period % 2) / period)
    quarter_turns = known_bits("pilots", 2 * (blocks + 1)).reshape(-1, 2) @ [2, 1]
    if streams > 1:
        i = np.arange(blocks + 1)
        quarter_turns = (quarter_turns + i * (i + 1)) % 4  # two of them change the sign
    return BlockPilot(
        sequences=sequences.astype(np.complex64),
        phases=np.array([1, 1j, -1, -1j], np.complex64)[quarter_turns],
        energy=power * period,
        instants=np.full(period, guard + (period - 1) / 2),  # the middle of the measuring rows
    )


def impulse(guard: int, blocks: int, boost_db: float | None, streams: int) -> BlockPilot:
    """Return a pilot of one delay-Doppler symbol a stream, with `guard` empty rows on either side.

    `boost_db` is its energy over a data symbol's. By default it has the energy of all the symbols
    that the pilot's rows would hold. It sits in Doppler bin N // 4: in bin 0 it would pass for a
    radio's DC offset, and in bin N / 2 for its IQ imbalance.
    """
    taps = guard + 1
    power = pilot_length(guard, streams) if boost_db is None else 10 ** (boost_db / 10) / blocks
    sequences = np.zeros((streams, streams * taps), np.complex64)
    sequences[np.arange(streams), guard + taps * np.arange(streams)] = power**0.5
    phases = np.exp(2j * np.pi * (blocks // 4) * np.arange(-1, blocks) / blocks)
    return BlockPilot(
        sequences=sequences,
        phases=phases.astype(np.complex64),
        energy=power,
        instants=guard + np.arange(float(streams * taps)),  # an impulse's echo at each delay
    )
