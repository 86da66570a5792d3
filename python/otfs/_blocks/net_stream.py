# SPDX-License-Identifier: GPL-3.0-or-later
"""The streaming half of the two-way link's block: it feeds a Node, and tags its bursts.

A radio's samples never pause, so each piece of them is also the tick at which the node takes
packets and makes frames. All that runs on the block's one thread.
"""

from __future__ import annotations

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from .. import _native_blocks
from .._link.access import RadioTiming
from .._link.clock import LagMeter
from .._link.node import Node, TimedBurst
from .._link.settings import LinkSettings
from .._link.status import LossWarnings
from .._native_blocks import PortTag, StepState
from .._support import blas
from .._support.checks import Samples
from .._sync.resampling import BurstResampler, Resampling
from . import pmts
from .results import Step, Tag
from .tags import FRAME_LENGTH_TAG
from .timestamps import RX_TIME, TX_TIME, Time, time_from_pmt

_TICK_SECONDS = 0.0018  # of samples, fewer than which are not worth a step
_STATUS_SECONDS = 0.1  # between two messages on the port "status"
_LONGEST_GAP_SECONDS = 10.0  # a greater jump of rx_time is no overflow: the radio's clock was set
_TIME_AWAITED_SECONDS = 1.0
# The scheduler gives no samples while messages wait. A burst of them may hold the node up for so
# long, unless packets are being dropped anyway.
_MESSAGE_SECONDS = 0.2
_RX_TIME = pmt.intern(RX_TIME)


class NetStream:
    """Runs a Node a step at a time. otfs.net describes the arguments, and sets the attributes.

    Attributes:
        buffer_samples: each burst is padded with zeros to a multiple of this.
        poll: returns packets to send, for a caller that has no message port.
        deliver: is given each received packet, and returns whether it could take it.
        report: is given stats() ten times a second.
        dropped_before: returns how many packets were lost on their way to the node's queue.
        error: the first OSError that poll() or deliver() has raised.
    """

    warn: _native_blocks._Warn  # logs a line
    refuse_backlog: Callable[[], None]  # discards a flood of messages that wait at the port
    dropped_before: Callable[[], int]
    deliver: Callable[[bytes], bool]
    report: Callable[[dict[str, Any]], object]

    def __init__(self, settings: LinkSettings, *, timed: bool, guard: float, rate: float) -> None:
        preset = settings.preset
        self.buffer_samples = 1
        self.poll: Callable[[], Iterable[bytes]] = tuple
        self.error: OSError | None = None
        self._resample, self._radio_rate = BurstResampler(rate, preset), rate
        self._own_rate = preset.sample_rate
        self._input_rate = rate / Resampling(rate, preset).step  # truly, after the resampler
        self._timed, self._outputs = timed, settings.streams
        self._node = Node(settings, RadioTiming(timed, guard, self._occupied))
        self._lock = threading.Lock()  # so that stats() sees the node between two steps
        self._counts = Counter(overflows=0, packets_rejected=0, packets_undelivered=0)
        self._now = 0.0  # the node's time of the next sample
        self._radio_clock: tuple[float, Time] | None = (
            None  # one instant, by the node and the radio
        )
        self._lag, self._warnings, self._status_at = LagMeter(), LossWarnings(), 0.0
        self._messages_since = math.inf  # the host's time of the first since the last step
        self._dropped, self._drops = 0, False  # by the last status, and whether that had risen
        self._time_awaited_until = _TIME_AWAITED_SECONDS  # for the first rx_time
        self._blas = blas.one_thread()

    def stats(self) -> dict[str, Any]:
        """Return the state and the counters that docs/link.md lists."""
        with self._lock:
            stats = self._node.stats() | dict(self._counts)
        dropped = self.dropped_before()
        for counter in ("packets_offered", "packets_dropped"):
            stats[counter] += dropped
        return stats

    def receive(self, message: Any) -> None:
        """Queue a message's packet. An unusable one is counted, and raises ValueError."""
        self._messages_since = min(self._messages_since, now := time.monotonic())
        if now > self._messages_since + (_TICK_SECONDS if self._drops else _MESSAGE_SECONDS):
            self.refuse_backlog()
        try:
            with self._lock:
                self._node.offer(pmts.packet_of(message))
        except ValueError:
            self._counts["packets_rejected"] += 1
            raise

    def step(
        self, inputs: list[NDArray[np.uint8] | None], ended: bool, tags: list[PortTag], gap: bool
    ) -> Step:
        """Take all the samples that have come, and return the next burst if one is due."""
        antennas = [data.view(np.complex64) for data in inputs if data is not None]
        self._messages_since = math.inf
        if len(antennas) < len(inputs) or (ended and not len(antennas[0])):
            return Step(StepState.FINISHED)
        with self._lock:
            try:
                self._take_samples(antennas, tags)
                for packet in self.poll():
                    self._node.offer(packet)
            except OSError as error:
                self.error = self.error or error
            burst = self._next_burst()
        if self._now >= self._status_at:
            self._status_at = self._now + _STATUS_SECONDS
            self._report_status()
        if burst is None:
            wanted = round(_TICK_SECONDS * self._input_rate)
            return Step(StepState.WAITING, len(antennas[0]), wanted=wanted)
        return Step(StepState.HOLDING, len(antennas[0]), *self._for_the_radio(burst))

    def _take_samples(self, antennas: Sequence[Samples], tags: list[PortTag]) -> None:
        first = 0
        for tag in tags:
            if tag.port == 0 and pmt.eq(tag.key, _RX_TIME):  # a radio tags all its channels alike
                self._take_stretch([samples[first : tag.offset] for samples in antennas])
                self._set_clock(tag.value)
                first = tag.offset
        self._take_stretch([samples[first:] for samples in antennas])

    def _take_stretch(self, antennas: Sequence[Samples]) -> None:
        """Give the node samples that have no break in them, and deliver its packets."""
        start, self._now = self._now, self._now + len(antennas[0]) / self._input_rate
        for packet in self._node.receive(antennas, start):
            self._counts["packets_undelivered"] += not self.deliver(packet)

    def _set_clock(self, value: Any) -> None:
        """Act on the rx_time of the next sample. After an overflow, the node's time jumps too."""
        try:
            radio_time = time_from_pmt(RX_TIME, value)
        except ValueError as error:
            self.warn(f"a tag is ignored, since {error}")
            return
        if self._radio_clock:
            self._counts["overflows"] += 1
            expected = self._radio_time(self._now)
            gap = radio_time.seconds - expected.seconds + radio_time.fraction - expected.fraction
            if 0 < gap < _LONGEST_GAP_SECONDS:
                self._now += gap
            else:  # the host's clock has gone on meanwhile, by a time that we cannot know
                self._lag = LagMeter()
        self._radio_clock = self._now, radio_time

    def _radio_time(self, node_time: float) -> Time:
        marked, radio_time = self._radio_clock or (0.0, Time(0, 0.0))
        return radio_time.after(node_time - marked)

    def _next_burst(self) -> TimedBurst | None:
        if not self._timed:
            return self._node.transmit()
        if self._radio_clock is None:
            if self._now > self._time_awaited_until:
                self._time_awaited_until = math.inf
                self.warn("nothing is sent: timed turns need rx_time tags; use guarded turns")
            return None
        return self._node.transmit(self._lag.lag(self._now, time.monotonic()))

    def _padded_length(self, samples: int) -> int:
        """Return the length at the radio of a burst of so many samples at the preset's rate."""
        buffers = math.ceil(self._resample.length_of(samples) / self.buffer_samples)
        return buffers * self.buffer_samples

    def _occupied(self, seconds: float) -> float:
        return self._padded_length(round(seconds * self._own_rate)) / self._radio_rate

    def _for_the_radio(self, burst: TimedBurst) -> tuple[Samples, list[Tag]]:
        """Return a burst's samples at the radio's rate, with a row for each output, and its tags.
        An output that has no stream gets zeros, and so stays in step."""
        streams = np.atleast_2d(self._resample(burst.samples))
        length = self._padded_length(burst.samples.shape[-1])
        tags = [Tag(0, "tx_sob", pmt.PMT_T), Tag(0, FRAME_LENGTH_TAG, pmt.from_long(length))]
        if self._timed:
            tags.append(Tag(0, TX_TIME, _native_blocks.time_to_pmt(self._radio_time(burst.start))))
        lacking = [(0, self._outputs - len(streams)), (0, length - streams.shape[1])]
        padded = streams if streams.shape == (self._outputs, length) else np.pad(streams, lacking)
        return padded, [*tags, Tag(length - 1, "tx_eob", pmt.PMT_T)]

    def _report_status(self) -> None:
        stats = self.stats()
        self._drops = stats["packets_dropped"] > self._dropped
        self._dropped = stats["packets_dropped"]
        self.report(stats)
        for text in self._warnings.due(stats):
            self.warn(text, rare=True)
