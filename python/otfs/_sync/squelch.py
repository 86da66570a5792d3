# SPDX-License-Identifier: GPL-3.0-or-later
"""Sparing the search for frames while the air stays as empty as it was.

A frame raises the power within the signal's band. If a radio's gain control undoes that, it lowers
the power over the whole band. So the search may rest while both stay as they were.
"""

from .. import _native
from .._support.checks import Samples
from . import pulse
from .burst import Burst

_SYMBOLS = 8192  # at the end of each stretch
# The power of n symbols of noise scatters by 1 / sqrt(n), and a ratio of two by sqrt(2) times that.
# Four of those deviations are 6%: a signal 12 dB below the noise.
_TOLERANCE = 1 + 4 * (2 / _SYMBOLS) ** 0.5
_LONGEST_REST = 100  # stretches


class Squelch:
    def __init__(self, burst: Burst, stretch: int) -> None:
        """It is shown stretches of so many samples, one after another."""
        # Only the modem's frames are sure to have their power all along.
        self._usable = burst.scrambled and stretch >= pulse.OVERSAMPLING * _SYMBOLS
        self._patience = burst.frame_samples // stretch + 3  # scans: a frame, and its two ends
        self._shown, self._levels = 0, list[float]()

    def open(self) -> None:
        """Something has been found."""
        self._shown = 0

    def may_skip(self, raws: Samples) -> bool:
        """The next stretch, by antenna."""
        self._shown += self._usable
        if self._shown < self._patience:
            return False
        ends = raws[:, -pulse.OVERSAMPLING * _SYMBOLS :]
        levels = [_native.dc_and_image(x)[2] for raw in ends for x in (raw, pulse.match(raw))]
        if self._shown == self._patience:
            self._levels = levels
            return False
        steady = all(max(a / b, b / a) < _TOLERANCE for a, b in zip(levels, self._levels))
        if not steady or self._shown > self._patience + _LONGEST_REST:
            self.open()
        return self._shown > self._patience
