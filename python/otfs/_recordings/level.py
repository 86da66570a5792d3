# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures the power of the signal in a recording, without the idle gaps between its bursts.

The stream is cut into short windows. One is idle if its power is far below that of the windows
which hold the recording's energy. The power is the mean of the others, without those beside a gap,
which a burst fills only in part.
"""

import math

import numpy as np

from .._support.checks import Samples

_WINDOW = 256  # samples: a quarter of the shortest preamble, and more than a usual guard's zeros
_IDLE_DB = 15.0  # below the median, by energy; a Rayleigh fade is so deep for 2% of the time
# The windows are counted by their power, in steps of 1 dB, so memory does not grow.
_LOWEST_DB, _STEPS = -300, 600


class LevelMeter:
    """Takes a stream in pieces of any length. Samples that are not finite count as idle.

    Several `channels` have a column each, and the power is their sum.
    """

    def __init__(self, channels: int = 1) -> None:
        self._window = _WINDOW * channels  # samples of all channels
        self._pending = np.empty(0, np.complex64)  # of a window that is not yet whole
        self._last_powers = np.empty(0)  # of the last two windows
        self._sums, self._counts = np.zeros(_STEPS), np.zeros(_STEPS)

    def add(self, samples: Samples) -> None:
        """Take the stream's next samples."""
        stream = np.concatenate([self._pending, samples.ravel()])
        whole = len(stream) - len(stream) % self._window
        self._pending = stream[whole:]
        values = stream[:whole].view(np.float32).reshape(-1, 2 * self._window)
        powers = np.einsum("ij,ij->i", values, values, dtype=float) / _WINDOW
        powers = np.append(self._last_powers, np.where(np.isfinite(powers), powers, 0))
        self._last_powers = powers[-2:]
        # A window is filed under the least power of it and its two neighbours, so that it is left
        # out if any of the three is idle.
        least = np.minimum(powers[1:-1], np.minimum(powers[:-2], powers[2:]))
        steps = np.clip(10 * np.log10(least + 1e-99) - _LOWEST_DB, 0, _STEPS - 1).astype(int)
        self._sums += np.bincount(steps, powers[1:-1], _STEPS)
        self._counts += np.bincount(steps, minlength=_STEPS)

    @property
    def level_dbfs(self) -> float | None:
        """The signal's power so far, or None if there has been too little signal to measure."""
        energies = np.cumsum(self._sums[1:])  # the lowest step holds the exact zeros
        if not energies[-1]:
            return None
        median = 1 + int(np.searchsorted(energies, energies[-1] / 2))
        active = slice(max(median - int(_IDLE_DB), 1), None)
        return 10 * math.log10(self._sums[active].sum() / self._counts[active].sum())
