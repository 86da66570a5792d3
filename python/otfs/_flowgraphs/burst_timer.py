# SPDX-License-Identifier: GPL-3.0-or-later
"""Gives every burst a tx_time, so that a USRP's two transmit channels stay in step.

Each channel has packets of its own, and starts an untimed burst when its first one arrives. The
time that gr-uhd sets at its start holds for one burst, and may have passed by then. After a tx_time
tag, gr-uhd puts the time on every packet of the burst. So a channel that underflows drops its late
packets, and resumes in step.
"""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .._blocks import pmts
from .._blocks.endpoints import MessageSink
from .._blocks.guarded_graph import never_destroy
from .._blocks.tags import FRAME_LENGTH_TAG
from .._blocks.timestamps import TX_TIME, Time, time_from_pmt
from .._native_blocks import time_to_pmt
from .._radios.radio import BurstTiming

_START_OF_BURST, _END_OF_BURST, _TX_TIME = map(pmt.intern, ["tx_sob", "tx_eob", TX_TIME])
_FRAME_LENGTH = pmt.intern(FRAME_LENGTH_TAG)
_LOSSES = [pmt.intern(event) for event in ("underflow", "underflow_in_packet", "time_error")]
_LEAST_LEAD_SECONDS = 0.002  # a frame that is due sooner would hardly cross the bus in time
_BUFFER_SECONDS = 0.05  # towards the sink; well above that lead, since a full buffer sets the pace


def next_frame_length(block: gr.basic_block, untagged: int) -> int:
    """Return the samples of the frame at which a block's input stands: its tag's, or `untagged`."""
    tags = block.get_tags_in_window(0, 0, 1, _FRAME_LENGTH)
    return pmt.to_long(tags[0].value) if tags else untagged


class LateReports:
    """Counts a USRP sink's reports of underflows and late packets, each of which is a loss in a
    timed burst. gr-uhd logs them only now and then, and may leave out the last."""

    def __init__(self, sink: Any, graph: gr.top_block) -> None:
        self.count = 0
        # The sink's thread for these messages outlives the graph.
        never_destroy(MessageSink(sink, graph, async_msgs=self._note))

    def _note(self, message: Any) -> None:
        events = pmts.field(pmt.cdr(message), "event_code")
        self.count += any(pmt.list_has(events, loss) for loss in _LOSSES)


class BurstTimer(gr.basic_block):
    """Passes on a sink's streams, at `rate` hertz, with a time on each burst that has none.

    If a frame comes too late for its place in such a burst, it ends the burst with one zero, and
    begins another. Otherwise the radio would drop all the rest as late.

    It drops its inputs' tags, and writes only tx_sob, tx_time and tx_eob, on its first output.

    Args:
        timing: a burst with no time starts timing.lead seconds from now, and at least timing.gap
            samples after the last one.
        frame_samples: the length of a frame that has no tag to give it.

    Attributes:
        padding: the zeros with which it has ended bursts so far.
    """

    def __init__(self, timing: BurstTiming, rate: float, streams: int, frame_samples: int) -> None:
        ports = [np.complex64] * streams
        super().__init__("otfs_burst_timer", ports, ports)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for port in range(streams):
            self.set_min_output_buffer(port, 1 << int(_BUFFER_SECONDS * rate).bit_length())
        self._timing, self._rate, self._frame_samples = timing, rate, frame_samples
        self._left_in_frame = 0  # samples
        self._start, self._first_sample = Time(0, 0.0), 0  # of the latest burst
        self._within_burst = self._time_was_given = False
        self.padding = 0

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def general_work(self, inputs: list[NDArray[Any]], outputs: list[NDArray[Any]]) -> int:
        if not (count := min(map(len, [*inputs, *outputs]))):
            return 0
        written = self.nitems_written(0)
        if not self._within_burst:
            self._begin_burst(written)
            if written == 0 and count > 1:
                # gr-uhd opens the stream with an empty send(), whose flags UHD gives to the next
                # one, which so would lose a tx_eob. A second tx_time limits it to one sample.
                self.add_item_tag(0, 1, _TX_TIME, time_to_pmt(self._time_of(1)))
        elif not (self._left_in_frame or self._time_was_given) and self._is_late(written):
            for out in outputs:
                out[0] = 0
            self.padding += 1
            self._end_burst(written)
            return 1
        left = self._left_in_frame or next_frame_length(self, self._frame_samples)
        count = min(count, left)
        self._left_in_frame = left - count
        if count == left and self.get_tags_in_window(0, count - 1, count, _END_OF_BURST):
            self._end_burst(written + count - 1)
        for samples, out in zip(inputs, outputs):
            out[:count] = samples[:count]
        self.consume_each(count)
        return count

    def _begin_burst(self, sample: int) -> None:
        given = self.get_tags_in_window(0, 0, 1, _TX_TIME)
        if given:
            self._start = time_from_pmt(TX_TIME, given[0].value)
        else:
            self._start = max(self._time_of(sample + self._timing.gap), self._in(self._timing.lead))
        self._first_sample, self._within_burst, self._time_was_given = sample, True, bool(given)
        self.add_item_tag(0, sample, _START_OF_BURST, pmt.PMT_T)
        self.add_item_tag(0, sample, _TX_TIME, time_to_pmt(self._start))

    def _end_burst(self, last_sample: int) -> None:
        self.add_item_tag(0, last_sample, _END_OF_BURST, pmt.PMT_T)
        self._within_burst = False

    def _is_late(self, sample: int) -> bool:
        return self._time_of(sample) < self._in(_LEAST_LEAD_SECONDS)

    def _time_of(self, sample: int) -> Time:
        """Return the time of an output sample, were it part of the latest burst."""
        return self._start.after((sample - self._first_sample) / self._rate)

    def _in(self, seconds: float) -> Time:
        """Return the radio's time so many seconds from now."""
        try:
            return self._timing.now().after(seconds)
        except RuntimeError:  # it has gone, as its sink will say; here that would hang the graph
            return self._start
