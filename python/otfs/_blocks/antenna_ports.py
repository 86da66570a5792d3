# SPDX-License-Identifier: GPL-3.0-or-later
"""The number of receive antennas of one of the paper's blocks, which depends on its frame."""

from .._channel.antennas import antenna_count, check_separable
from .._support import checks
from .._waveform.frame import Frame


def antennas_for(frame: Frame, antennas: int | None) -> int:
    """Return a user's number of receive antennas, checked. None is one for each stream."""
    streams = checks.instance("frame", frame, Frame).streams
    count = streams if antennas is None else antenna_count(antennas)
    check_separable(streams, count)
    return count
