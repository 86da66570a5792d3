# SPDX-License-Identifier: GPL-3.0-or-later
"""What a user chooses for one end of the two-way link."""

from dataclasses import dataclass

from .._channel.antennas import antenna_count, check_separable
from .._fec.codewords import LDPC_RATES
from .._modem.header import Coding, checked_coding
from .._modem.preset import Preset
from .._support import checks
from .._waveform.frame import stream_count

_DEFAULT_DELAY_SECONDS, _DEFAULT_DELAY_FRAMES = 2.0, 40  # the longer of the two
_LEAST_DELAY_FRAMES, _MOST_DELAY_SECONDS = 4, 600.0
_LAST_ADDRESS, _LAST_LINK = (1 << 32) - 1, (1 << 16) - 1


@dataclass(frozen=True)
class LinkSettings:
    """The settings of one node. It raises ValueError for one that is out of range.

    Attributes:
        address: this node's, or 0 for a random one.
        peer: the other end's, or 0 for the first node of this link that is heard.
        link: a number that both ends share, and that other links nearby do not.
        turns: whether both ends send on one frequency.
        coding: for users' packets, or None to follow the other end's reports.
        max_delay: the seconds after which a packet is given up; None for the default.
        codel: whether to drop packets early, as a sign of congestion for TCP.
        streams: the most that this node sends.
        antennas: that it receives with; no fewer than its streams.
    """

    preset: Preset
    address: int = 0
    peer: int = 0
    link: int = 0
    turns: bool = False
    coding: Coding | None = None
    max_delay: float | None = None
    codel: bool = False
    streams: int = 1
    antennas: int = 1

    def __post_init__(self) -> None:
        self.__dict__.update(
            address=checks.whole("address", self.address, 0, _LAST_ADDRESS),
            peer=checks.whole("peer", self.peer, 0, _LAST_ADDRESS),
            link=checks.whole("link", self.link, 0, _LAST_LINK),
            streams=stream_count(self.streams),
            antennas=antenna_count(self.antennas),
        )
        check_separable(self.streams, self.antennas)
        if self.address and self.address == self.peer:
            raise ValueError("the peer's address is this node's own: give the other end's")
        least = _LEAST_DELAY_FRAMES * self.frame_seconds
        if self.max_delay is not None:
            checks.real("max_delay", self.max_delay, round(least, 3), _MOST_DELAY_SECONDS)

    @property
    def frame_seconds(self) -> float:
        """The air time of a full frame."""
        return self.preset.frame_samples / self.preset.sample_rate

    @property
    def delay_bound(self) -> float:
        """The seconds after which a packet is given up."""
        default = max(_DEFAULT_DELAY_SECONDS, _DEFAULT_DELAY_FRAMES * self.frame_seconds)
        default *= 2 if self.turns else 1  # each try then waits for the other end's turn
        return default if self.max_delay is None else float(self.max_delay)


def fixed_coding(modulation: str | None, code_rate: str | None) -> Coding | None:
    """Return the LDPC coding that a user has named, or None if the link is to choose.

    Either part alone fixes the coding too, with QPSK or the rate 1/2 for the other.
    """
    modulation, code_rate = (None if part == "auto" else part for part in (modulation, code_rate))
    if modulation is None and code_rate is None:
        return None
    rate = checks.choice("code_rate", code_rate or "1/2", LDPC_RATES)
    return checked_coding(modulation or "qpsk", rate, "ldpc")
