# SPDX-License-Identifier: GPL-3.0-or-later
"""Feeds datagrams to a transmitter, with a bound on their delay from the socket to the antenna.

They wait here, and not in the buffers further on, which cannot give anything back. The transmitter
is paced, so that it is only a few frames ahead of the air. A datagram that could no longer leave in
time is dropped when its turn comes, so a burst that fits within the bound loses nothing.
"""

import time

from .._blocks.packet_queue import PacketSource, Skip
from .._modem.preset import Preset
from .output_backlog import Backlog
from .udp import Datagram, DatagramReader

_DEFAULT_SECONDS, _DEFAULT_FRAMES = 0.5, 8  # the bound is the longer of these
_LEAST_SECONDS, _LEAST_FRAMES = 0.03, 4
_MOST_SECONDS = 3600.0
# How far ahead of the air the frames of a burst are made: enough to bridge a busy computer's pause.
_LEAD_SECONDS = 0.1
# A new burst cannot underflow, so it is made just in time. Meanwhile datagrams gather to share it.
_START_LEAD_SECONDS = 0.01
_POLL_SECONDS = 0.002  # while there is a backlog
_IDLE_SECONDS = 0.05  # the longest wait for a datagram, so that Ctrl-C works


def checked_max_delay(seconds: float | None, preset: Preset) -> float:
    """Return the bound in seconds, or the preset's default. One out of range is a ValueError."""
    frame_seconds = preset.frame_samples / preset.sample_rate
    if seconds is None:
        return max(_DEFAULT_SECONDS, _DEFAULT_FRAMES * frame_seconds)
    least = round(max(_LEAST_SECONDS, _LEAST_FRAMES * frame_seconds), 3)
    if not least <= seconds <= _MOST_SECONDS:
        raise ValueError(
            f"--max-delay {seconds:g} s is out of range where a frame lasts "
            f"{1e3 * frame_seconds:.3g} ms: use {least:g} to {_MOST_SECONDS:g} s"
        )
    return seconds


class DatagramQueue:
    """Gives a reader's datagrams to a transmitter.

    Args:
        max_delay: in seconds, until the end of the frame after the one in which a datagram begins.

    Attributes:
        backlog: of the output. While it is None or not real time, nothing is paced or late.
    """

    def __init__(self, reader: DatagramReader, preset: Preset, max_delay: float) -> None:
        self.reader, self.max_delay = reader, max_delay
        self._frame_seconds = preset.frame_samples / preset.sample_rate
        self.backlog: Backlog | None = None
        self._late = 0  # datagrams
        self._next_number = 0  # of the datagram that follows the last one sent
        self._in_burst = False  # whether the transmitter holds a part of a frame

    @property
    def dropped(self) -> int:
        """The datagrams that were late, or found no room."""
        return self._late + self.reader.overflows

    def watch(self, backlog: Backlog) -> None:
        """Pace the datagrams by this output from now on."""
        self.backlog = backlog

    def packets(self) -> PacketSource:
        """Yield what the transmitter is to do, until the reader has ended and is empty."""
        self.reader.start()
        while not self.reader.exhausted:
            backlog = self.backlog if self.backlog and self.backlog.real_time else None
            ahead = backlog.seconds() if backlog else 0.0
            if backlog and ahead > self._lead(backlog):
                time.sleep(_POLL_SECONDS)
                yield Skip(0)
            elif backlog and backlog.needs_rest:
                self._in_burst = False
                yield None
            elif datagram := self._take(ahead if backlog else None):
                if missing := datagram.number - self._next_number:
                    yield Skip(missing)
                self._next_number, self._in_burst = datagram.number + 1, True
                yield datagram.data
            elif self._in_burst:
                self._in_burst = False
                yield None  # at once, so that the last frame leaves
            elif not self.reader.wait(_POLL_SECONDS if ahead else _IDLE_SECONDS):
                yield None

    def _lead(self, backlog: Backlog) -> float:
        """Return the longest backlog, in seconds, at which another frame may be made."""
        if not self._in_burst:
            return _START_LEAD_SECONDS
        # One frame or buffer is on the air, and the next must be whole before that ends.
        least = 2 * max(self._frame_seconds, backlog.buffer_seconds)
        return max(least, min(_LEAD_SECONDS, self.max_delay / 4))

    def _take(self, ahead: float | None) -> Datagram | None:
        """Return the first datagram that is not late behind `ahead` seconds of signal, if there is
        one, and drop those before it. With None, no datagram is late."""
        # It begins in the frame that is being filled, and may end in the next.
        leaves_at = time.monotonic() + (ahead or 0) + 2 * self._frame_seconds
        while datagram := self.reader.take():
            if ahead is None or leaves_at <= datagram.arrival + self.max_delay:
                return datagram
            self._late += 1
        return None
