# SPDX-License-Identifier: GPL-3.0-or-later
"""Connects a source of bursts to any radio's sink, and watches that the radio takes them.

gr-uhd follows the tags tx_sob, tx_eob and tx_time by itself. gr-soapy needs each frame's length in
a tag. A HackRF and a PlutoSDR send only whole buffers, so each burst is padded with zeros. A
USRP's two channels need a time on each burst.
"""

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
from .burst_timer import BurstTimer, LateReports, next_frame_length

TRANSIT_SECONDS = 0.2  # from the driver's queue, over the bus and through the radio's own buffer
_END_OF_BURST = pmt.intern("tx_eob")


def _buffer_samples(radio: Radio) -> int:
    """Return the size of the buffers that the driver may insist on filling, or 1 if it has none."""
    if radio.length_tag:  # at its start, gr-soapy's sink makes that size its own limit
        return max(radio.block.max_noutput_items(), 1)
    return radio.buffer


class _BurstPadder(gr.basic_block):
    """Ends each burst with the zeros that fill the driver's buffer, and gives each frame the length
    tag that the sink needs, if any. A HackRF takes no notice of the end of a burst.

    It also gives the sink's silent channels their zeros. gr-soapy takes as many samples from each
    input as its first one holds, so they must not come from a block that could fall behind.
    """

    def __init__(self, radio: Radio, frame_samples: int) -> None:
        inputs, outputs = [np.complex64] * radio.streams, [np.complex64] * radio.channels
        super().__init__("otfs_burst_padder", inputs, outputs)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for port in range(radio.channels):
            self.set_min_output_buffer(port, 1 << 17)
        self._radio, self._frame_samples = radio, frame_samples
        self._left_in_frame = 0  # samples
        self._zeros_due = 0  # that have yet to follow the burst which has just ended
        self.padding = 0  # all zeros so far, with those that are due

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._zeros_due else 1] * ninputs

    def general_work(self, inputs: list[NDArray[Any]], outputs: list[NDArray[Any]]) -> int:
        room, written = len(outputs[0]), self.nitems_written(0)
        if self._zeros_due:
            count = min(self._zeros_due, room)
            for out in outputs:
                out[:count] = 0
            self._zeros_due -= count
            return count
        if not (count := min(room, *map(len, inputs))):
            return 0
        if not self._left_in_frame:
            self._left_in_frame = next_frame_length(self, self._frame_samples)
            self._tag_length(written, self._left_in_frame)
        count = min(count, self._left_in_frame)
        self._left_in_frame -= count
        if not self._left_in_frame and self.get_tags_in_window(0, count - 1, count, _END_OF_BURST):
            self._zeros_due = -(written + count) % _buffer_samples(self._radio)
            self.padding += self._zeros_due
            self._tag_length(written + count, self._zeros_due)
        for port, out in enumerate(outputs):
            out[:count] = inputs[port][:count] if port < len(inputs) else 0
        self.consume_each(count)
        return count

    def _tag_length(self, offset: int, length: int) -> None:
        if length and self._radio.length_tag:
            self.add_item_tag(0, offset, pmt.intern(self._radio.length_tag), pmt.from_long(length))


class RadioSink:
    """A radio's sink in a graph, as connect_sink() returns it. Counts are of samples at its rate.

    Attributes:
        radio: the open radio.
        longest_drain: the most seconds from the sink's taking a sample to its leaving.
    """

    def __init__(
        self,
        radio: Radio,
        adapter: _BurstPadder | BurstTimer | None,
        samples_made: Callable[[], int],
        late: LateReports | None,
    ) -> None:
        self.radio, self._late = radio, late
        self._adapter, self._samples_made = adapter, samples_made
        self._stall = watchdog.StallTimer()  # for how long the sink has taken no samples
        # If the first write of a frame fails, gr-soapy's sink drops its input, and prints "tPtG".
        self._drops = DriverLetters(b"tG", b"tPG")
        self._since_drop = watchdog.StallTimer()
        self._dropping = watchdog.StallTimer()  # for how long it has kept on dropping
        self.longest_drain = radio.queue / radio.rate + TRANSIT_SECONDS

    @contextmanager
    def on_air(self) -> Iterator[None]:
        """Keep the transmitter keyed while the graph runs inside this context.

        If the sink drops samples, the command fails at its end. Late ones draw a warning.
        """
        with self.radio.keyed(), self._drops if self.radio.length_tag else nullcontext():
            yield
        if self._late and self._late.count:
            stdio.say(
                "warning: samples reached the radio too late, and were dropped "
                f"({self._late.count} reports): free the CPU and the USB bus, or use a slower "
                "--preset"
            )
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

    @property
    def buffer_samples(self) -> int:
        """The multiple to which each burst is padded. It is known once the graph has started."""
        return _buffer_samples(self.radio)

    @property
    def offered(self) -> int:
        """The samples that have been made for the radio so far, with their padding."""
        return self._samples_made() + (self._adapter.padding if self._adapter else 0)

    @property
    def taken(self) -> int:
        """The samples that the driver has taken so far. It may not have sent them yet."""
        return self.radio.block.nitems_read(0)

    @property
    def waiting(self) -> bool:
        """Whether there are samples that the radio has not yet taken."""
        return self.taken < self.offered

    def check(self, *, final: bool = False) -> None:
        """Raise RadioError if the radio has stopped taking samples.

        Call it while the graph runs, and once more with `final` when that has ended.
        """
        self._stall.update(self.taken, excused=not self.waiting)
        # A sink that drops at least once a second is stalled too, though it takes samples.
        self._since_drop.update(self._drops.count, excused=False)
        self._dropping.update(0, excused=not self._drops.count or self._since_drop.seconds > 1)
        stalled = max(self._stall.seconds, self._dropping.seconds) > watchdog.STALL_SECONDS
        if stalled or (final and self.waiting):
            raise RadioError("the radio stopped taking samples: check its cable and its power")


def connect_sink(
    graph: gr.top_block,
    block: Any,
    radio: Radio,
    preset: Preset,
    samples_made: Callable[[], int] | None = None,
    short_frames: bool = True,
) -> RadioSink:
    """Connect a block to the radio's sink, through what that radio needs, and return the sink.

    Keep the result for as long as the graph runs.

    Args:
        block: gives whole frames at radio.rate, with tx_sob on a burst's first sample and tx_eob on
            its last. A frame of any length but the preset's has that length, as an integer, in the
            tag FRAME_LENGTH_TAG on its first sample. Only a `timed` radio obeys tx_time. It has
            an output for each of radio.streams, and only the first one's tags count.
        samples_made: returns the samples of all frames so far. By default it is what the block has
            written, which a hierarchical block cannot tell.
        short_frames: False promises that all frames are full, which spares a PlutoSDR the padder.
    """
    from gnuradio import blocks

    frame_samples = BurstResampler(radio.rate, preset).length
    pads = radio.length_tag or (short_frames and _buffer_samples(radio) > 1)
    padder = _BurstPadder(radio, frame_samples) if pads else None
    timing = radio.burst_timing
    adapter = BurstTimer(timing, radio.rate, radio.streams, frame_samples) if timing else padder
    for stream in range(radio.streams):
        graph.connect(*[(each, stream) for each in (block, adapter, radio.block) if each])
    for channel in range(radio.streams, radio.channels):
        zeros = (padder, channel) if padder else blocks.null_source(gr.sizeof_gr_complex)
        graph.connect(zeros, (radio.block, channel))
    made = samples_made or (lambda: block.nitems_written(0))
    return RadioSink(radio, adapter, made, LateReports(radio.block, graph) if timing else None)
