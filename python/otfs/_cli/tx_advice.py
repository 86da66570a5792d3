# SPDX-License-Identifier: GPL-3.0-or-later
"""What otfs tx says while it sends datagrams: that it drops some, or that it wastes the air."""

import math
import time

from .._flowgraphs.datagram_queue import DatagramQueue
from .._modem.header import Coding
from .._modem.packets import RECORD_OVERHEAD
from .._modem.preset import Preset
from .._modem.short_frames import FrameCodecs, air_samples, presets_by_blocks
from .._support import stdio

_REPEAT_SECONDS = 5.0  # between two lines about drops
_FRAMES_JUDGED = 20  # before anything is said of their padding


def _bit_rate(bits_a_second: float) -> str:
    if bits_a_second >= 1e6:
        return f"{bits_a_second / 1e6:.3g} Mbit/s"
    return f"{bits_a_second / 1e3:.3g} kbit/s"


class DatagramAdvice:
    """Watches a queue of datagrams and its transmitter, and speaks on stderr."""

    def __init__(
        self, queue: DatagramQueue, preset: Preset, coding: Coding, short_frames: bool
    ) -> None:
        self._queue, self._preset, self._coding = queue, preset, coding
        self._codecs = FrameCodecs(preset)
        self._shortest_seconds, self._frame_seconds = (
            air_samples(preset, blocks, coding.streams) / preset.sample_rate
            for blocks in (min(presets_by_blocks(preset, coding.streams)), preset.N)
        )
        self._may_shorten = not short_frames and self._shortest_seconds != self._frame_seconds
        self._said_at, self._said_dropped = -math.inf, 0
        # The time, and the datagrams and bytes received, at each recent check.
        self._history = [(time.monotonic(), 0, 0)]

    def check(self, frames: int, padded_frames: int) -> None:
        """Say what is due, given the frames so far, and those that were mostly padding.

        Call it several times a second.
        """
        now, queue = time.monotonic(), self._queue
        self._history.append((now, queue.reader.received, queue.reader.received_bytes))
        # A datagram is dropped up to max_delay after it came, so the rate is taken over longer.
        while self._history[1][0] < now - 2 * queue.max_delay:
            del self._history[0]
        if queue.dropped > self._said_dropped and now > self._said_at + _REPEAT_SECONDS:
            self._said_at, self._said_dropped = now, queue.dropped
            stdio.say(f"{self._said_dropped} datagrams dropped so far: {self._reason()}")
        if self._may_shorten and frames >= _FRAMES_JUDGED and 2 * padded_frames > frames:
            self._may_shorten = False
            stdio.say(
                f"most frames are mostly padding: --short-frames would cut them from "
                f"{1e3 * self._frame_seconds:.2g} ms to as little as "
                f"{1e3 * self._shortest_seconds:.2g} ms, but receivers of version 1.1 cannot read "
                "those"
            )

    def _reason(self) -> str:
        """Return the offered and the possible bit rate, and a remedy for the drops."""
        queue, (now, count, size) = self._queue, self._history[-1]
        # The traffic is timed from the last check before it began.
        first = self._history[0]
        since = max(at for at, earlier, _ in self._history if earlier == first[1])
        count, size = count - first[1], size - first[2]
        offered = 8 * size / max(now - since, 1e-3)
        if not (queue.backlog and queue.backlog.real_time):
            return f"{_bit_rate(offered)} came faster than they could be written; send more slowly"
        share = size / (size + RECORD_OVERHEAD * count) if count else 1.0
        possible = 8 * share * self._codecs.room(self._preset.N, self._coding) / self._frame_seconds
        remedy = (
            "send less, use a faster --modulation, --code-rate or --preset, or for bursts raise "
            "--max-delay"
            if offered > possible
            else "raise --max-delay if they come in bursts, or else free the CPU or the output"
        )
        return (
            f"they could not leave within {queue.max_delay:.3g} s. About {_bit_rate(offered)} "
            f"are offered, and the air carries {_bit_rate(possible)}: {remedy}"
        )
