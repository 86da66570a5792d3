# SPDX-License-Identifier: GPL-3.0-or-later
"""Connects a transmitter to a radio's sink, so that its last sample leaves before it stops.

A driver holds samples back in two ways. It may send only whole buffers, so each burst is padded
with zeros. And a sink that stops discards what its driver has queued, so the stream stays open, and
silent, until that has had the time to leave.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .._blocks.guarded_graph import RadioError
from .._modem.preset import Preset
from .._radios import Radio
from .._support import stdio
from .._support.driver_letters import DriverLetters
from .._sync.resampling import BurstResampler
from . import watchdog

_TRANSIT_SECONDS = 0.2  # from the driver's queue, over the bus and through the radio's own buffer
_END_OF_BURST = pmt.intern("tx_eob")

Items = Iterator[Any]  # what a transmitter is to send, with None for "nothing just now"
# Takes the items and the sample rate. Returns a source block that has an `error`, and "frames"
# among its stats().
MakeTransmitter = Callable[[Items, float], Any]


class _BurstPadder(gr.basic_block):
    """Tags each frame with its length, and ends each burst with the zeros that fill the driver's
    buffer. A HackRF takes no notice of the end of a burst, and never sends a part of a buffer.

    It also gives the sink's further channels their zeros. gr-soapy takes as many samples from each
    input as its first one holds, so they must not come from a block that could fall behind.
    """

    def __init__(self, radio: Radio, frame_samples: int) -> None:
        super().__init__("otfs_burst_padder", [np.complex64], [np.complex64] * radio.channels)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for port in range(radio.channels):
            self.set_min_output_buffer(port, 1 << 17)
        self._sink, self._key = radio.block, pmt.intern(radio.length_tag)
        self._frame_samples = frame_samples
        self._zeros_due = 0  # that have yet to follow the burst which has just ended
        self.padding = 0  # all zeros so far, with those that are due

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._zeros_due else 1]

    def general_work(self, inputs: list[NDArray[Any]], outputs: list[NDArray[Any]]) -> int:
        (samples,), (out, *silent), written = inputs, outputs, self.nitems_written(0)
        for zeros in silent:
            zeros[:] = 0
        if self._zeros_due:
            count = min(self._zeros_due, len(out))
            out[:count], self._zeros_due = 0, self._zeros_due - count
            return count
        left_in_frame = self._frame_samples - self.nitems_read(0) % self._frame_samples
        count = min(len(samples), len(out), left_in_frame)
        if count and left_in_frame == self._frame_samples:
            self.add_item_tag(0, written, self._key, pmt.from_long(self._frame_samples))
        if count == left_in_frame and self.get_tags_in_window(0, count - 1, count, _END_OF_BURST):
            # At its start, gr-soapy's sink makes the driver's buffer size its own limit.
            self._zeros_due = -(written + count) % max(self._sink.max_noutput_items(), 1)
            self.padding += self._zeros_due
            if self._zeros_due:
                self.add_item_tag(0, written + count, self._key, pmt.from_long(self._zeros_due))
        out[:count] = samples[:count]
        self.consume(0, count)
        return count


class TransmitChain:
    """Adds a transmitter, a padder if the sink needs one, and the radio's sink to a graph.

    Attributes:
        transmitter: the block that make_transmitter() returned.
        longest_drain: the most seconds from the sink's taking a sample to its leaving.
    """

    def __init__(
        self,
        graph: gr.top_block,
        radio: Radio,
        preset: Preset,
        make_transmitter: MakeTransmitter,
        items: Items,
    ) -> None:
        self._radio, self._frame_samples = radio, BurstResampler(radio.rate, preset).length
        self.transmitter = make_transmitter(self._then_drain(items), radio.rate)
        self._padder = _BurstPadder(radio, self._frame_samples) if radio.length_tag else None
        graph.connect(self.transmitter, *filter(None, [self._padder]), radio.block)
        for channel in range(1, radio.channels):
            graph.connect(self._zeros(channel), (radio.block, channel))
        self._stall = watchdog.StallTimer()  # for how long the sink has taken no samples
        # If the first write of a frame fails, gr-soapy's sink drops its input, and prints "tPtG".
        self._drops = DriverLetters(b"tG", b"tPG")
        self._since_drop = watchdog.StallTimer()
        self._dropping = watchdog.StallTimer()  # for how long it has kept on dropping
        self.longest_drain = radio.queue / radio.rate + _TRANSIT_SECONDS

    @contextmanager
    def on_air(self) -> Iterator[None]:
        """Keep the transmitter keyed while the graph runs inside this context.

        If the sink drops samples, the command fails at its end.
        """
        with self._radio.keyed(), self._drops if self._padder else nullcontext():
            yield
        if self._drops.count:
            stdio.fail_after_result(
                RadioError(
                    "the radio refused samples, which were lost: check its cable and its power"
                )
            )

    @property
    def dropped_samples(self) -> bool:
        """Whether the sink has dropped any of its input."""
        return self._drops.count > 0

    def _zeros(self, channel: int) -> tuple[Any, int]:
        """Return the block and the port that feed a silent channel."""
        from gnuradio import blocks

        if self._padder:
            return self._padder, channel
        return blocks.null_source(gr.sizeof_gr_complex), 0

    @property
    def waiting(self) -> bool:
        """Whether there are samples that the radio has not yet taken."""
        return self._radio.block.nitems_read(0) < self._samples_produced()

    def _samples_produced(self) -> int:
        padding = self._padder.padding if self._padder else 0
        return self.transmitter.stats()["frames"] * self._frame_samples + padding

    def _then_drain(self, items: Items) -> Items:
        """Yield the items, and then "nothing just now" until their samples have left the radio."""
        started, radio = time.monotonic(), self._radio
        yield from items
        yield None  # which sends the last part frame
        while self.waiting:
            yield None
        # The driver holds no more than its queue. Should that be deeper than we know, it still
        # cannot have sent faster than its rate.
        empty_at = max(
            time.monotonic() + min(self._samples_produced(), radio.queue) / radio.rate,
            started + self._samples_produced() / radio.rate,
        )
        while time.monotonic() < empty_at + _TRANSIT_SECONDS:
            yield None

    def check(self, *, final: bool = False) -> None:
        """Raise RadioError if the radio has stopped taking samples.

        Call it while the graph runs, and once more with `final` when that has ended.
        """
        self._stall.update(self._radio.block.nitems_read(0), excused=not self.waiting)
        # A sink that drops at least once a second is stalled too, though it takes samples.
        self._since_drop.update(self._drops.count, excused=False)
        self._dropping.update(0, excused=not self._drops.count or self._since_drop.seconds > 1)
        stalled = max(self._stall.seconds, self._dropping.seconds) > watchdog.STALL_SECONDS
        if stalled or (final and self.waiting):
            raise RadioError("the radio stopped taking samples: check its cable and its power")
