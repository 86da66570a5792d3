# SPDX-License-Identifier: GPL-3.0-or-later
"""Telling the copy of a packet that a late antenna brings from one that was sent again."""

from collections.abc import Sequence

_PACKETS_KEPT = 4096  # the latest, among which a copy is looked for
_LEAST_SHARE = 0.1  # of the best antenna's SNR: an antenna with less has no part in a frame


class CopyFilter:
    """A copy has the same number and CRC as an earlier packet, and none of the same antennas."""

    def __init__(self) -> None:
        self._antennas = 0  # one bit for each that hears the present frame
        self._heard_by: dict[tuple[int, bytes], int] = {}

    def set_frame(self, snrs: Sequence[float]) -> None:
        """Take each antenna's SNR, as a ratio, in the frame whose packets come next."""
        heard = (antenna for antenna, snr in enumerate(snrs) if snr >= _LEAST_SHARE * max(snrs))
        self._antennas = sum(1 << antenna for antenna in heard) if len(snrs) > 1 else 0

    def is_copy(self, sequence: int, crc: bytes) -> bool:
        """Note a packet of the frame given to set_frame(), and return whether it has already
        come through other antennas."""
        if not self._antennas:
            return False
        before = self._heard_by.pop((sequence, crc), 0)
        copy = bool(before) and not before & self._antennas
        self._heard_by[sequence, crc] = self._antennas | (before if copy else 0)
        if len(self._heard_by) > _PACKETS_KEPT:
            del self._heard_by[next(iter(self._heard_by))]
        return copy
