# SPDX-License-Identifier: GPL-3.0-or-later
"""A buffer for the part of each antenna's stream that is still needed, read by sample number."""

import numpy as np

from .. import _native
from .._support.checks import Samples

LONG_AGO = -(1 << 62)  # a sample number before any stream's
_LARGEST = 1e15  # beyond this magnitude, a frame's energy would overflow


class Backlog:
    """Holds up to `capacity` samples of each antenna, numbered as the first antenna's.

    It opens with `silence` zeros before the sample numbered `first`.

    Attributes:
        first: the number of the oldest sample that it holds.
        lags: an antenna's sample n is the one that came `lags[antenna]` later in its stream.
        bad_samples: how many were not finite, or too large, and have been taken as zero.
    """

    def __init__(self, antennas: int, capacity: int, first: int, silence: int) -> None:
        self._samples = np.zeros((antennas, capacity), np.complex64)
        self.first, self._received = first - silence, first
        self.lags = [0] * antennas
        self.bad_samples = 0

    @property
    def end(self) -> int:
        """Return the number of the first sample that some antenna has not yet delivered."""
        return self._received - max(self.lags)

    @property
    def furthest_end(self) -> int:
        """Return the number of the first sample that no antenna has delivered."""
        return self._received - min(self.lags)

    def append(self, streams: list[Samples], needed_from: int) -> int:
        """Add each antenna's next samples, and return how many of each there was room for.

        To make room, it may drop the samples before the number `needed_from`.
        """
        capacity = self._samples.shape[1]
        if self._received - self.first + len(streams[0]) > capacity:
            needed_from = max(needed_from + min(self.lags), self.first)
            kept = self._samples[:, needed_from - self.first : self._received - self.first]
            self._samples[:, : kept.shape[1]], self.first = kept, needed_from
        held = self._received - self.first
        count = min(len(streams[0]), capacity - held)
        for antenna, stream in enumerate(streams):
            room = self._samples[antenna, held : held + count]
            self.bad_samples += _native.copy_finite(stream, room, _LARGEST)
        self._received += count
        return count

    def read(self, start: int, count: int) -> Samples:
        """Return `count` samples from the number `start` on, by antenna and sample.

        Zeros stand for those that it does not hold. The result may be a view, which the next
        append() spoils.
        """
        if not any(self.lags):
            return self._as_received(start, count)
        return np.array(
            [self._as_received(start + lag, count)[i] for i, lag in enumerate(self.lags)]
        )

    def read_unaligned(self, antenna: int, place: int, count: int) -> Samples | None:
        """Return samples from this place in an antenna's own stream, or None if any is lacking."""
        whole = self.first <= place and place + count <= self._received
        return self._as_received(place, count)[antenna] if whole else None

    def _as_received(self, start: int, count: int) -> Samples:
        """Return what read() would if no antenna had a lag."""
        if self.first <= start <= self._received - count:
            return self._samples[:, start - self.first : start - self.first + count]
        first = min(max(start, self.first), start + count)
        stop = max(first, min(start + count, self._received))
        held = self._samples[:, first - self.first : stop - self.first]
        return np.pad(held, [(0, 0), (first - start, start + count - stop)])
