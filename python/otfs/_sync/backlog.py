# SPDX-License-Identifier: GPL-3.0-or-later
"""The part of each antenna's stream that is still needed, addressed by sample number."""

import numpy as np

from .. import _native
from .._support.checks import Samples

_LARGEST = 1e15  # beyond this, a frame's energy would overflow


class Backlog:
    """Samples are numbered as the first antenna's. Another antenna's sample n is the one that
    came `lags[antenna]` later in its own stream."""

    def __init__(self, antennas: int, capacity: int, first: int, silence: int) -> None:
        """It opens with `silence` zeros before the sample numbered `first`."""
        self._samples = np.zeros((antennas, capacity), np.complex64)
        self.first, self._received = first - silence, first
        self.lags = [0] * antennas
        self.bad_samples = 0  # not finite, or too large, and taken as zero

    @property
    def end(self) -> int:
        """Return the number of the first sample that some antenna has not yet delivered."""
        return self._received - max(self.lags)

    @property
    def furthest_end(self) -> int:
        """Return the number of the first sample that no antenna has delivered."""
        return self._received - min(self.lags)

    def append(self, streams: list[Samples], needed_from: int) -> int:
        """Returns how many of each it had room for."""
        if self._received - self.first + len(streams[0]) > self._samples.shape[1]:
            needed_from = max(needed_from + min(self.lags), self.first)
            kept = self._samples[:, needed_from - self.first : self._received - self.first]
            self._samples[:, : kept.shape[1]], self.first = kept, needed_from
        held, count = self._received - self.first, len(streams[0])
        count = min(count, self._samples.shape[1] - held)
        for antenna, stream in enumerate(streams):
            room = self._samples[antenna, held : held + count]
            self.bad_samples += _native.copy_finite(stream, room, _LARGEST)
        self._received += count
        return count

    def read(self, start: int, count: int) -> Samples:
        """Return `count` samples of each antenna. Zeros stand for what it does not hold."""
        if not any(self.lags):
            return self._as_received(start, count)
        return np.array(
            [self._as_received(start + lag, count)[i] for i, lag in enumerate(self.lags)]
        )

    def held(self, antenna: int, place: int, count: int) -> Samples | None:
        """Return samples from this place in an antenna's own stream, or None if any is lacking."""
        whole = self.first <= place and place + count <= self._received
        return self._as_received(place, count)[antenna] if whole else None

    def _as_received(self, start: int, count: int) -> Samples:
        first = min(max(start, self.first), start + count)
        stop = max(first, min(start + count, self._received))
        known = self._samples[:, first - self.first : stop - self.first]
        if stop - first == count:
            return known
        return np.pad(known, [(0, 0), (first - start, start + count - stop)])
