# SPDX-License-Identifier: GPL-3.0-or-later
"""A transmitter on a recording, or on a radio, where it ends only when its last sample has left."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .._blocks import endpoints, rates
from .._blocks.guarded_graph import GuardedGraph, RadioError
from .._modem.preset import Preset
from .._radios import Radio, Tuning, check_load, open_radio
from .._recordings.mixing import Upconverter
from .._recordings.recorder import Destination, Recorder
from .._support import files, stdio
from . import watchdog

_TRANSIT_SECONDS = 0.2  # from the driver's queue, over the bus and through the radio's own buffer
_END_OF_BURST = pmt.intern("tx_eob")

Items = Iterator[Any]  # what a transmitter is to send, with None for "nothing just now"
# From items and a sample rate to a block that has an `error`, and "frames" among its stats().
MakeTransmitter = Callable[[Items, float], Any]


class _BurstPadder(gr.basic_block):
    """Tags each frame with its length, and ends each burst with the zeros that fill the driver's
    buffer. A HackRF takes no notice of the end of a burst, and never sends a part of a buffer.

    It also gives the sink's further channels their zeros. gr-soapy takes as many samples from each
    input as its first one holds, so they must not come from a block that could fall behind.
    """

    def __init__(self, radio: Radio, frame: int) -> None:
        super().__init__("otfs_burst_padder", [np.complex64], [np.complex64] * radio.channels)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for port in range(radio.channels):
            self.set_min_output_buffer(port, 1 << 17)
        self._sink, self._key, self._frame = radio.block, pmt.intern(radio.length_tag), frame
        self._owed = 0
        self.padding = 0  # so far, with what is owed

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._owed else 1]

    def general_work(self, inputs: list[NDArray[Any]], outputs: list[NDArray[Any]]) -> int:
        (samples,), (out, *silent), written = inputs, outputs, self.nitems_written(0)
        for zeros in silent:
            zeros[:] = 0
        if self._owed:
            count = min(self._owed, len(out))
            out[:count], self._owed = 0, self._owed - count
            return count
        rest = self._frame - self.nitems_read(0) % self._frame
        count = min(len(samples), len(out), rest)
        if count and rest == self._frame:
            self.add_item_tag(0, written, self._key, pmt.from_long(self._frame))
        if count == rest and self.get_tags_in_window(0, count - 1, count, _END_OF_BURST):
            # At its start, gr-soapy's sink makes the driver's buffer size its own limit.
            self._owed = -(written + count) % max(self._sink.max_noutput_items(), 1)
            self.padding += self._owed
            if self._owed:
                self.add_item_tag(0, written + count, self._key, pmt.from_long(self._owed))
        out[:count] = samples[:count]
        self.consume(0, count)
        return count


class Sender:
    """Adds the transmitter to a graph. A sink that stops discards what its driver has queued, so
    the stream stays open, and silent, until that has had the time to leave."""

    def __init__(
        self,
        graph: gr.top_block,
        radio: Radio,
        preset: Preset,
        make: MakeTransmitter,
        items: Items,
    ) -> None:
        self._radio, self._frame = radio, rates.frame_lengths(radio.rate, preset)[1]
        self.transmitter = make(self._then_drain(items), radio.rate)
        self._padder = _BurstPadder(radio, self._frame) if radio.length_tag else None
        graph.connect(self.transmitter, *filter(None, [self._padder]), radio.block)
        for channel in range(1, radio.channels):
            graph.connect(self._zeros(channel), (radio.block, channel))
        self._stall = watchdog.StallTimer()
        # If the first write of a frame fails, gr-soapy's sink drops its input, and prints "tPtG".
        self._drops = stdio.DriverLetters(b"tG", b"tPG")
        self._since_drop, self._dropping = watchdog.StallTimer(), watchdog.StallTimer()
        self.longest_drain = radio.queue / radio.rate + _TRANSIT_SECONDS

    @contextmanager
    def on_air(self) -> Iterator[None]:
        """Run the graph inside this. If the sink drops samples, the command fails at its end."""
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
        return self._drops.count > 0

    def _zeros(self, channel: int) -> tuple[Any, int]:
        """Returns the block and the port that feed a silent channel."""
        from gnuradio import blocks

        if self._padder:
            return self._padder, channel
        return blocks.null_source(gr.sizeof_gr_complex), 0

    @property
    def waiting(self) -> bool:
        """Whether there are samples that the radio has not yet taken."""
        return self._radio.block.nitems_read(0) < self._made()

    def _made(self) -> int:
        padding = self._padder.padding if self._padder else 0
        return self.transmitter.stats()["frames"] * self._frame + padding

    def _then_drain(self, items: Items) -> Items:
        started, radio = time.monotonic(), self._radio
        yield from items
        yield None  # which sends the last part frame
        while self.waiting:
            yield None
        # The driver holds no more than its queue. Should that be deeper than we know, it still
        # cannot have sent faster than its rate.
        empty = max(
            time.monotonic() + min(self._made(), radio.queue) / radio.rate,
            started + self._made() / radio.rate,
        )
        while time.monotonic() < empty + _TRANSIT_SECONDS:
            yield None

    def check(self, final: bool = False) -> None:
        """Call it while the graph runs, and once more when that has ended."""
        self._stall.update(self._radio.block.nitems_read(0), excused=not self.waiting)
        # A sink that drops at least once a second is stalled too, though it takes samples.
        self._since_drop.update(self._drops.count, excused=False)
        self._dropping.update(0, excused=not self._drops.count or self._since_drop.seconds > 1)
        stalled = max(self._stall.seconds, self._dropping.seconds) > watchdog.STALL_SECONDS
        if stalled or (final and self.waiting):
            raise RadioError("the radio stopped taking samples: check its cable and its power")


@dataclass(frozen=True)
class Target:
    name: str
    tuning: Tuning | None  # of a radio
    rate: float | None  # the rest are for a recording
    frequency: float | None
    force: bool
    format: str | None = None
    offset: float = 0.0  # of the signal from the recording's centre

    def __post_init__(self) -> None:
        if self.tuning and self.offset:
            raise ValueError("--offset is for recordings: a radio is tuned by --freq alone")

    @cached_property
    def recording(self) -> Destination | None:
        return None if self.tuning else Destination(self.name, self.format)

    def __str__(self) -> str:
        return str(self.recording or self.name)


@dataclass(frozen=True)
class Sent:
    counts: dict[str, int]
    rate: float
    air_seconds: float
    interrupted: bool


def send(
    target: Target,
    preset: Preset,
    make: MakeTransmitter,
    items: Items,
    progress: Callable[[dict[str, int]], None],
) -> Sent:
    """Ctrl-C ends the items, and lets what was taken of them leave."""
    graph = GuardedGraph(target.name) if target.tuning else gr.top_block()
    stopping, sender = False, None

    def until_stopped() -> Items:
        for item in items:
            yield item
            if stopping:
                return

    def finish() -> None:
        nonlocal stopping
        stopping = True

    def tick() -> None:
        progress(tx.stats())
        if sender:
            sender.check()

    with ExitStack() as stack:
        if target.tuning:
            radio = open_radio(target.name, True, target.tuning, preset)
            check_load(target.name, preset, radio.rate, 1)
            rate, sender = radio.rate, Sender(graph, radio, preset, make, until_stopped())
            stack.enter_context(sender.on_air())
            ends = [tx := sender.transmitter]
        elif destination := target.recording:
            rate = preset.sample_rate if target.rate is None else target.rate
            tx = make(until_stopped(), rate)
            for path in destination.files:
                files.check_writable(path, target.force)
            shift = Upconverter(target.offset, rate, preset, destination.format.real)
            centres = [(0, target.frequency - target.offset)] if target.frequency else []
            recorder = Recorder(destination, rate, centres, preset)
            stack.callback(recorder.close)
            sink = endpoints.FunctionSink(lambda samples: recorder.write(shift(samples)))
            graph.connect(*(ends := [tx, sink]))

        interrupted = endpoints.run(
            graph, ends, tick, finish, sender.longest_drain if sender else 0
        )
        counts = tx.stats()
        if sender:
            sender.check(final=True)
        else:  # lets a reader tell if the data has been cut short
            recorder.annotate(0, recorder.samples, "gr-otfs", f"{counts['frames']} frames")
    return Sent(
        counts, rate, counts["frames"] * rates.frame_lengths(rate, preset)[1] / rate, interrupted
    )
