# SPDX-License-Identifier: GPL-3.0-or-later
"""The link's counters in words: its state, its rates, and warnings of what it has had to drop."""

import math
from collections.abc import Mapping
from typing import Any

Stats = Mapping[str, Any]  # as Node.stats() returns them

_REPEAT_SECONDS = 5.0  # between two warnings of one kind
_WARNINGS = {
    "packets_dropped": "{count} packets were dropped, since {cause}",
    "packets_expired": "{count} packets were given up, unconfirmed after the longest delay or at "
    "the other end's restart",
    "packets_undelivered": "{count} packets from the other end were dropped: nothing took them",
    "address_conflicts": "another node on this link has our address: give each end its own",
    "unknown_formats": "{count} frames are of a later version of the link: update gr-otfs",
    "faults": "{count} frames were lost to an exception in the receiver",
}


def state_in_words(stats: Stats) -> str:
    """Return whether the link is up and at what quality, or else what to check."""
    if stats["state"] == "up":
        return (
            f"link up: SNR {stats['snr_db']:.0f} dB here and {stats['peer_snr_db']} dB there, "
            f"sending {stats['coding']}"
        )
    if stats["state"] == "unheard":
        return "we hear the other end, but it does not hear us"
    if stats["other_frames"] and not stats["frames_heard"]:
        return "searching: only frames of another link, or for another node, are heard"
    return "searching for the other end"


def bit_rates(earlier: Stats, later: Stats) -> tuple[float, float]:
    """Return the bits a second that were confirmed by the other end, and delivered here."""
    seconds = max(later["seconds"] - earlier["seconds"], 1e-9)
    sent, received = (later[key] - earlier[key] for key in ("bytes_confirmed", "bytes_delivered"))
    return 8 * sent / seconds, 8 * received / seconds


class LossWarnings:
    """Words each rise of a counter of losses, and holds back repeats for some seconds."""

    def __init__(self) -> None:
        self._said = dict.fromkeys(_WARNINGS, 0)  # each counter's value at its last warning
        self._said_at = dict.fromkeys(_WARNINGS, -math.inf)

    def due(self, stats: Stats) -> list[str]:
        """Return the warnings to give now."""
        overloaded = f"they come faster than {stats['coding']} can send them"
        cause = overloaded if stats["state"] == "up" else "the link is down"
        warnings = []
        for counter, text in _WARNINGS.items():
            count = stats.get(counter, 0) - self._said[counter]
            if count and stats["seconds"] >= self._said_at[counter] + _REPEAT_SECONDS:
                self._said[counter], self._said_at[counter] = stats[counter], stats["seconds"]
                warnings.append(text.format(count=count, cause=cause))
        return warnings
