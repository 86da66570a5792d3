# SPDX-License-Identifier: GPL-3.0-or-later
"""A power squelch, which spares the search for bursts while the air stays as empty as it was.

A burst raises the power within the signal's band. If a radio's gain control undoes that, it lowers
the power over the whole band. So scans may be skipped while both stay as they were.

The power is measured in pieces that are spread over the scan, so closely that the shortest burst
covers half of one at least. All of them together show a long, weak burst, and one a short burst.
"""

import math

from .. import _native
from .._support.checks import Samples
from .._waveform import pulse
from .._waveform.pulse import OVERSAMPLING
from .burst import Burst, windows

_SYMBOLS = 8192  # of each scan, whose power is measured
# The power of n symbols of noise has a relative deviation of 1 / sqrt(n), and a ratio of two has
# sqrt(2) times that. Four of those deviations are 6%: a signal 12 dB below the noise.
_TOLERANCE = 1 + 4 * (2 / _SYMBOLS) ** 0.5
# One piece may rise by so many of its own deviations, since there are several to try. For 8 pieces
# that is 17%: a signal 5 dB below the noise in half of one.
_PIECE_DEVIATIONS = 5
_MAX_SKIPPED = 100  # scans in a row


class Squelch:
    """Says which scans may be skipped. They come one after another, `advance` samples apart.

    Args:
        shortest: the samples of the shortest burst that may come.
    """

    def __init__(self, burst: Burst, advance: int, shortest: int) -> None:
        # Only the modem's bursts are sure to have their power all along.
        self._usable = burst.scrambled and advance >= OVERSAMPLING * _SYMBOLS
        # It closes after the scans that a burst and its two ends would take.
        self._closes_after = burst.frame_samples // advance + 3
        self._pieces = math.ceil(advance / shortest)
        self._spacing, self._piece_symbols = advance // self._pieces, _SYMBOLS // self._pieces
        self._piece_tolerance = 1 + _PIECE_DEVIATIONS * ((self._pieces + 1) / _SYMBOLS) ** 0.5
        self._empty_scans = 0
        self._reference: list[tuple[float, float, float]] = []  # the powers when it closed

    def open(self) -> None:
        """Let the next scans run, as they must once something has been found."""
        self._empty_scans = 0

    def may_skip(self, raws: Samples) -> bool:
        """Return whether to skip the next scan, which has these samples by antenna."""
        if not self._usable:
            return False
        self._empty_scans += 1
        if self._empty_scans < self._closes_after:
            return False
        powers = [self._powers(raw) for raw in raws]
        if self._empty_scans == self._closes_after:
            self._reference = powers
            return False
        steady = all(
            1 / _TOLERANCE < whole / whole_before < _TOLERANCE
            and 1 / _TOLERANCE < in_band / in_band_before < _TOLERANCE
            and loudest < self._piece_tolerance * in_band_before
            for (whole, in_band, loudest), (whole_before, in_band_before, _) in zip(
                powers, self._reference
            )
        )
        if steady and self._empty_scans <= self._closes_after + _MAX_SKIPPED:
            return True
        self.open()
        return False

    def _powers(self, raw: Samples) -> tuple[float, float, float]:
        """Return the pieces' power over the whole band, their power in the signal's band, and the
        latter for the loudest piece. The last piece ends with the scan."""
        length = OVERSAMPLING * self._piece_symbols
        first = len(raw) - length - (self._pieces - 1) * self._spacing
        joined = windows(raw, first, length, self._spacing, self._pieces).ravel()
        whole = _native.signal_statistics(joined)
        symbols = pulse.match(joined, whole.dc)
        count = len(symbols) // self._pieces // 8 * 8  # piece_powers() takes multiples of 8
        powers = _native.piece_powers(symbols, count).tolist()
        return whole.power, sum(powers) / self._pieces + 1e-36, max(powers)
