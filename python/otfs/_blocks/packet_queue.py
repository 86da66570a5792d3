# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet encoder's streaming: it queues packets, and decides when each frame and burst leaves.

A full frame leaves at once. A part frame leaves if it holds a message, or once the byte stream has
paused or its oldest packet has waited long enough. _modem does the packing and the coding.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from .. import _native_blocks
from .._modem.coding import Codec
from .._modem.header import Coding
from .._modem.packets import Packer, check_size, room_in
from .._modem.preset import Preset
from .._native_blocks import PortTag, StepState
from .._support.checks import Samples
from . import pmts
from .results import NO_SAMPLES, Step, Tag
from .tags import FAULT_TAG
from .timestamps import TX_TIME, time_from_pmt

_LINGER_SECONDS = 0.05  # how long a byte stream may pause before a part frame is sent
_COUNTERS = ("packets", "frames", "dropped", "rejected")
_TX_TIME = pmt.intern(TX_TIME)


def _burst_time(value: Any) -> Any:
    """Return a tx_time in the very form that UHD takes, or raise ValueError."""
    return _native_blocks.time_to_pmt(time_from_pmt(TX_TIME, value))


class PacketQueue:
    """Takes packets from messages, from a byte stream that it cuts into `packet_bytes`, or from an
    iterator, and gives frames of symbols. Messages wait in a queue of `queue_bytes`."""

    coding: Coding  # for the next frame; the block sets it
    warn: _native_blocks._Warn  # logs a line; the block sets it

    def __init__(self, preset: Preset, packet_bytes: int | None, queue_bytes: int) -> None:
        self.counts = Counter(dict.fromkeys(_COUNTERS, 0))
        self.codec, self.packer = Codec(preset), Packer()
        self._packet_bytes, self._queue_bytes = packet_bytes, queue_bytes
        self._frame_symbols = preset.frame.num_symbols
        self._unsent = b""  # of the byte stream: less than a packet
        self._unsent_time: Any | None = None  # the tx_time of its first byte
        self._last_input = 0.0  # when bytes last came, by time.monotonic()
        # A stream may trickle, and never pause. Its whole packets still wait no longer than this
        # for others to fill their frame.
        self._longest_wait = max(_LINGER_SECONDS, preset.frame_samples / preset.sample_rate)
        self._due = math.inf  # when what is queued must leave; 0 if that holds a message
        # For our own commands: packets to pull, with None for "none just now".
        self.source: Iterator[bytes | None] | None = None
        self.error: Exception | None = None  # what the source raised

    def receive(self, message: Any) -> None:
        """Queue a message's packet. One that is dropped is counted, and raises ValueError."""
        try:
            packet, send_at = pmts.packet_of(message), self._time_of(message)
            if self.packer.queued + len(packet) <= self._queue_bytes:
                check_size(packet)
                if send_at is None:
                    self._add(packet)
                else:
                    self.packer.begin_burst(send_at)
                    self._add(packet)
                    self.packer.begin_burst()
                self._due = 0.0  # it does not wait for the byte stream
                return
        except ValueError:
            self.counts["rejected"] += 1
            raise
        self.counts["dropped"] += 1
        self.packer.skip()
        raise ValueError("a packet is dropped: the queue is full; send more slowly")

    @staticmethod
    def _time_of(message: Any) -> Any | None:
        """Return the tx_time in a message's metadata, or None. A bad one raises ValueError."""
        if (value := pmts.metadata_field(message, _TX_TIME)) is None:
            return None
        try:
            return _burst_time(value)
        except ValueError as error:
            raise ValueError(f"a packet is dropped, since {error}") from None

    def _add(self, packet: bytes) -> None:
        self.packer.add(packet)
        self.counts["packets"] += 1

    def _end_packet(self) -> None:
        """Queue the bytes of the stream that are in no packet yet."""
        if self._unsent:
            if self._unsent_time is not None:
                self.packer.begin_burst(self._unsent_time)
            self._add(self._unsent)
            self._unsent, self._unsent_time = b"", None
            self._due = min(self._due, time.monotonic() + self._longest_wait)

    def _begin_timed_burst(self, value: Any) -> None:
        """Act on a tx_time tag on the byte that comes next."""
        try:
            send_at = _burst_time(value)
        except ValueError as error:
            self.counts["rejected"] += 1
            self.warn(f"a tag is ignored, and its bytes leave at once, since {error}")
        else:
            self._end_packet()
            self._unsent_time = send_at

    def _read_stream(
        self, data: NDArray[np.uint8], tags: list[PortTag], capacity: int, size: int
    ) -> int:
        """Queue packets of `size` until they fill a frame, and return the bytes taken."""
        times = {tag.offset: tag.value for tag in tags if pmt.eq(tag.key, _TX_TIME)}
        taken = 0
        while taken < len(data) and self.packer.queued <= capacity:
            if taken in times:
                self._begin_timed_burst(times.pop(taken))
            stop = min(taken + size - len(self._unsent), next(iter(times), len(data)))
            self._unsent, taken = self._unsent + data[taken:stop].tobytes(), stop
            self._last_input = time.monotonic()
            if len(self._unsent) == size:
                self._end_packet()
        return taken

    def _read_source(self, source: Iterator[bytes | None], capacity: int) -> bool:
        """Queue packets until they fill a frame, and return whether the source may have more."""
        try:
            while self.packer.queued <= capacity and (packet := next(source)) is not None:
                self._add(packet)
        except StopIteration:
            return False
        except Exception as error:
            self.error = error
            return False
        return True

    def step(self, inputs: list[Any], ended: bool, tags: list[PortTag], after_gap: bool) -> Step:
        """Take some input, and return the next frame's symbols if one is due."""
        coding = self.coding
        section = self.codec.payload(coding)
        capacity = room_in(section.size, section.word_size)
        taken, flush = 0, True
        if self._packet_bytes:
            taken = self._read_stream(inputs[0], tags, capacity, self._packet_bytes)
            drained, now = taken == len(inputs[0]), time.monotonic()
            paused = drained and (ended or now > self._last_input + _LINGER_SECONDS)
            if paused:
                self._end_packet()
            flush = paused or (drained and now > self._due) or self.packer.burst_is_closed
        more = self.source is not None and self._read_source(self.source, capacity)
        symbols, frame_tags = NO_SAMPLES, list[Tag]()
        if self.packer.queued > (0 if flush else capacity):
            symbols, frame_tags = self._next_frame(coding, section.size, section.word_size)
        if more or self.packer.queued or self._unsent:
            state = StepState.HOLDING
        else:
            state = StepState.WAITING if self.source is None else StepState.FINISHED
        return Step(state, taken, symbols, frame_tags)

    def _next_frame(self, coding: Coding, size: int, word_size: int) -> tuple[Samples, list[Tag]]:
        """Return the next frame's symbols and tags. One that raises becomes zeros, and is counted,
        so that its burst still has its start and its end."""
        packer = self.packer
        tags = [] if packer.within_burst else [Tag(0, "tx_sob", pmt.PMT_T)]
        if packer.label is not None:
            tags.append(Tag(0, TX_TIME, packer.label))
        header, payload = packer.take(size, coding, word_size)
        try:
            symbols = self.codec.encode(header, payload)
        except Exception as error:
            symbols = np.zeros(self._frame_symbols, np.complex64)
            tags.append(Tag(0, FAULT_TAG, pmt.intern(type(error).__name__)))
            self.counts["faults"] += 1
            self.warn(f"a frame is lost: {type(error).__name__}: {error}")
        self.counts["frames"] += 1
        if not packer.within_burst:
            tags.append(Tag(len(symbols) - 1, "tx_eob", pmt.PMT_T))
        if not packer.queued:
            self._due = math.inf
        elif self._due > 0:
            self._due = time.monotonic() + self._longest_wait
        return symbols, tags
