# SPDX-License-Identifier: GPL-3.0-or-later
"""The length marker, which says that the burst after it has fewer blocks than a full one:

    marker | rising chirp | falling chirp | body

The marker is the falling chirp of K symbols, turned cyclically by a multiple of K / 8. As in LoRa,
the turn carries the information. K is at least 16 L, so the echoes of two markers never overlap.

Multiplied by the rising chirp, an echo at a delay of d symbols becomes a tone in bin d of an FFT,
and the turn adds to d. An error in the carrier offset moves the marker's echoes just as it does the
falling chirp's, which the acquisition has put in its window of L delays.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.special

from .._support.checks import Samples
from .._support.powers import power_of
from .._waveform.frame import variant_of
from .._waveform.pulse import OVERSAMPLING
from .burst import Burst

# The blocks that a turn of 1 to 7 eighths announces. A turn of 0 is not used: a burst that was cut
# off after its preamble would leave that.
MARKED_BLOCKS = (16, 24, 32, 48, 64, 96, 128)
_TURNS = len(MARKED_BLOCKS) + 1
# A frame needs whole delay rows for so many symbols of header, and so many more rows for a payload.
HEADER_SYMBOLS, _PAYLOAD_ROWS = 384, 8
_FALSE_MARKERS = 1e-7  # for each reading in noise. Each would lose a full frame.
# Another burst's data may come just before a preamble. Echoes colour them, so they pass the
# threshold for white noise more often. But then the SNR is high, and a true marker has about the
# preamble's strength. It must have this share of that.
_SHARE_OF_PREAMBLE = 1 / 3


def length_marker(burst: Burst) -> Samples:
    """Return the chirp_length symbols that announce this burst, whose N is in MARKED_BLOCKS."""
    return np.roll(burst.chirps[1], _turn(burst))


def _turn(burst: Burst) -> int:
    """Return the symbols by which this burst's marker is turned."""
    return (1 + MARKED_BLOCKS.index(burst.frame.N)) * burst.chirp_length // _TURNS


def has_room(data_rows: int, blocks: int, streams: int) -> bool:
    """Return whether a modem's frame with so many delay rows holds a header and a payload."""
    return math.ceil(HEADER_SYMBOLS / (blocks * streams)) + _PAYLOAD_ROWS <= data_rows


def short_bursts(full: Burst) -> list[Burst]:
    """Return the shorter formats that a marker may announce, shortest first.

    They are those that save more time than the marker takes, and have room for a payload. Only the
    modem's bursts have any.
    """
    frame = full.frame
    return [
        replace(full, frame=variant_of(frame, N=blocks))
        for blocks in (MARKED_BLOCKS if full.opening_pilot else ())
        if (frame.N - blocks) * frame.M > full.chirp_length
        and has_room(full.layout.data_rows, blocks, frame.streams)
    ]


class MarkerReader:
    """Tells a burst's length from the K symbols before its preamble.

    Args:
        short: a format of each length that a marker may announce, shortest first.

    Attributes:
        short: the same.
        samples: the length of a marker, or 0 if there are no such formats.
    """

    def __init__(self, full: Burst, short: list[Burst]) -> None:
        self._full, self.short = full, short
        K, L = full.chirp_length, full.taps
        self.samples = OVERSAMPLING * K if self.short else 0
        self._bins = np.add.outer([_turn(burst) for burst in self.short], np.arange(L))
        # The share of noise that lies in L of K bins has the distribution Beta(L, K - L).
        false_alarms = _FALSE_MARKERS / len(MARKED_BLOCKS)
        self._threshold = 1 - float(scipy.special.betaincinv(K - L, L, false_alarms))

    def read(self, symbols: Samples, strength: float) -> Burst:
        """Return the format that these symbols announce, or the full one if they are no marker.

        Args:
            symbols: K of the matched filter's, with no carrier offset, that end where the burst's
                window of delays begins.
            strength: the preamble's, as in an Acquisition.
        """
        # Only the phases are used. Otherwise the few symbols of an impulse, or of the last burst's
        # end, could hold all the energy, and so few cannot tell one bin from the next.
        phases = symbols / (abs(symbols) + np.float32(1e-20))
        spectrum = scipy.fft.fft(phases * self._full.chirps[0], norm="forward")
        shares = power_of(spectrum)[self._bins].sum(axis=1)
        best = int(shares.argmax())
        marked = shares[best] > max(self._threshold, _SHARE_OF_PREAMBLE * strength)
        return self.short[best] if marked else self._full
