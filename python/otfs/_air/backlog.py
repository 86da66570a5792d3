# SPDX-License-Identifier: GPL-3.0-or-later
"""The part of each antenna's stream that is still needed, addressed by sample number."""

import numpy as np

from .. import _native
from .._dsp.checks import Samples

_LARGEST = 1e15  # beyond this, a frame's energy would overflow


class Backlog:
    def __init__(self, antennas: int, capacity: int, first: int, silence: int) -> None:
        """It opens with `silence` zeros before the sample numbered `first`."""
        self._samples = np.zeros((antennas, capacity), np.complex64)
        self.first, self.end = first - silence, first
        self.bad_samples = 0  # not finite, or too large, and taken as zero

    def append(self, streams: list[Samples], needed_from: int) -> int:
        """Returns how many of each it had room for."""
        if self.end - self.first + len(streams[0]) > self._samples.shape[1]:
            needed_from = max(needed_from, self.first)
            kept = self.read(needed_from, self.end - needed_from)
            self._samples[:, : kept.shape[1]], self.first = kept, needed_from
        held, count = self.end - self.first, len(streams[0])
        count = min(count, self._samples.shape[1] - held)
        for antenna, stream in enumerate(streams):
            room = self._samples[antenna, held : held + count]
            self.bad_samples += _native.copy_sane(stream, room, _LARGEST)
        self.end += count
        return count

    def read(self, start: int, count: int) -> Samples:
        """Antennas by samples. Zeros stand for what it does not hold."""
        first = min(max(start, self.first), start + count)
        stop = max(first, min(start + count, self.end))
        known = self._samples[:, first - self.first : stop - self.first]
        if stop - first == count:
            return known
        return np.pad(known, [(0, 0), (first - start, start + count - stop)])
