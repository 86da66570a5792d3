# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells the other end's segments from a node's own and from other links', and notices restarts.

An address names a node. A session is a random number that names one run of it, so that nothing
which was meant for an earlier run is taken for news.
"""

import enum
import math
import random
from collections import Counter

from .segments import Segment
from .settings import LinkSettings


class Sender(enum.Enum):
    """Whose a segment is."""

    OTHER = enum.auto()  # this node's own, or another link's
    PEER = enum.auto()
    NEW_PEER = enum.auto()  # of a session that replaces the last one, or that is the first


class Pairing:
    """Pairs with the node that the settings name, or else with the first of the same link that is
    looking for a peer. Another may take that one's place once it has been silent.

    Args:
        counts: gets `own_frames`, `other_frames`, `address_conflicts` and `peer_restarts`.

    Attributes:
        address, session: this node's.
        peer, peer_session: the other end's, or 0 until they are known.
        heard_at: the time of the other end's last segment.
    """

    def __init__(self, settings: LinkSettings, rng: random.Random, counts: Counter[str]) -> None:
        self._link, self._named_peer = settings.link, settings.peer
        self._rng, self._counts = rng, counts
        self.address, self.session = settings.address or self._random(), self._random()
        self.peer, self.peer_session = settings.peer, 0
        self.heard_at = -math.inf

    def destination(self, peer_is_silent: bool) -> int:
        """Return the address to send to, which is 0 while any node may answer."""
        return self._named_peer if peer_is_silent else self.peer

    def sender_of(self, segment: Segment, now: float, peer_is_silent: bool) -> Sender:
        """Return whose a segment is. Pair with its sender if it is of a new session of the peer's,
        or if `peer_is_silent` and the settings name no peer."""
        if segment.link == self._link and segment.source == self.address:
            own = segment.session == self.session
            self._counts["own_frames" if own else "address_conflicts"] += 1
            return Sender.OTHER
        is_for_us = segment.link == self._link and segment.destination in (0, self.address)
        if not is_for_us or self.destination(peer_is_silent) not in (0, segment.source):
            self._counts["other_frames"] += 1
            return Sender.OTHER
        self.heard_at = now
        if (segment.source, segment.session) == (self.peer, self.peer_session):
            return Sender.PEER
        self._counts["peer_restarts"] += bool(self.peer_session)
        if self.peer_session and segment.source != self.peer:
            # Should the last peer come back, it must learn that we have forgotten its packets.
            self.session = self._random()
        self.peer, self.peer_session = segment.source, segment.session
        return Sender.NEW_PEER

    def _random(self) -> int:
        return self._rng.randrange(1, 1 << 32)
