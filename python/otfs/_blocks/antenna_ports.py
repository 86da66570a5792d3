# SPDX-License-Identifier: GPL-3.0-or-later
"""The number of receive antennas of one of the paper's blocks, which depends on its frame."""

from .._channel.antennas import antennas_for, check_separable
from .._support import checks
from .._waveform.frame import Frame


def antenna_ports(frame: Frame, antennas: int | None) -> int:
    """Return a user's number of receive antennas, checked. None is one for each stream."""
    streams = checks.instance("frame", frame, Frame).streams
    count = antennas_for(antennas, streams)
    check_separable(streams, count)
    return count
