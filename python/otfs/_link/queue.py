# SPDX-License-Identifier: GPL-3.0-or-later
"""The queue of packets that the link has not begun to send. It is bounded in time.

For IP traffic it also runs CoDel (RFC 8289), which drops a packet now and then while a standing
queue lasts, so that TCP slows down before the queue is long. The kernel cannot do that for us: a
TUN device takes every packet into a ring of its own at once, so its qdisc never holds any.
"""

import math
from collections import Counter, deque
from typing import NamedTuple

from .segments import WINDOW_BYTES

_PACKET_OVERHEAD = 128  # bytes of Python's for each packet, which count against the limit too
# Bytes. Pings, voice and TCP's acknowledgements are smaller. Dropping one would slow nothing down.
_SMALL_PACKET = 256
# A new episode of drops goes on at the last one's pace if that ended within so many intervals.
_REMEMBERED_INTERVALS = 16


class Waiting(NamedTuple):
    """A packet in the queue."""

    data: bytes
    since: float  # the time at which it was offered


class CoDel:
    """Says which packets to drop. Once every packet of an `interval` has waited longer than
    `target`, it drops one, and then further ones at gaps of interval / sqrt(drops so far).
    Both arguments are in seconds."""

    def __init__(self, target: float, interval: float) -> None:
        self._target, self._interval = target, interval
        self._next_drop = math.inf  # infinite while the wait is below the target
        self._last_drop = -math.inf
        self._drops = 0
        self._dropping = False

    def drops(self, size: int, waited: float, now: float) -> bool:
        """Return whether to drop a packet of so many bytes, as it leaves after this wait."""
        if waited <= self._target:
            self._next_drop, self._dropping = math.inf, False
        elif self._next_drop == math.inf:
            self._next_drop = now + self._interval
        if now < self._next_drop or size < _SMALL_PACKET:
            return False
        if self._dropping:
            self._drops += 1
        else:
            recent = now - self._last_drop < _REMEMBERED_INTERVALS * self._interval
            self._drops, self._next_drop = max(self._drops - 2, 1) if recent else 1, now
        self._dropping, self._last_drop = True, now
        self._next_drop += self._interval / math.sqrt(self._drops)
        return True


class PacketQueue:
    """First in, first out. A packet that has waited for `longest_wait` seconds is dropped, so under
    overload the newest are sent.

    Args:
        counts: gets `packets_dropped`, and `packets_paced` for those that CoDel dropped.

    Attributes:
        size: the bytes of all its packets.
    """

    def __init__(self, longest_wait: float, codel: CoDel | None, counts: Counter[str]) -> None:
        self._longest_wait, self._codel, self._counts = longest_wait, codel, counts
        self._packets: deque[Waiting] = deque()
        self.size = 0

    def __len__(self) -> int:
        return len(self._packets)

    def add(self, data: bytes, now: float) -> None:
        """Queue a packet."""
        self._packets.append(Waiting(data, now))
        self.size += len(data)
        self.drop_stale(now)

    def drop_stale(self, now: float) -> None:
        """Drop the packets that have waited too long, or for which there is no memory."""
        while (
            self.oldest_wait(now) > self._longest_wait
            or self.size + _PACKET_OVERHEAD * len(self) > WINDOW_BYTES
        ):
            self._pop()
            self._counts["packets_dropped"] += 1

    def oldest_wait(self, now: float) -> float:
        """Return the seconds for which the first packet has waited, or 0 if there is none."""
        return now - self._packets[0].since if self._packets else 0.0

    def take(self, now: float) -> Waiting | None:
        """Remove the next packet that is to be sent and return it, or None if there is none."""
        while self._packets:
            packet = self._pop()
            # A queue that runs empty is no standing one.
            waited = now - packet.since if self._packets else 0.0
            if not (self._codel and self._codel.drops(len(packet.data), waited, now)):
                return packet
            self._counts["packets_paced"] += 1
        return None

    def _pop(self) -> Waiting:
        self.size -= len(self._packets[0].data)
        return self._packets.popleft()
