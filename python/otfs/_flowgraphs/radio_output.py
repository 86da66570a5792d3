# SPDX-License-Identifier: GPL-3.0-or-later
"""Connects a transmitter to a radio's sink, so that its last sample leaves before it stops.

A sink that stops discards what its driver has queued. So the stream stays open, and silent, until
that has had the time to leave.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from gnuradio import gr

from .._modem.preset import Preset
from .._radios import Radio
from .._sync.resampling import BurstResampler
from .radio_sink import TRANSIT_SECONDS, connect_sink

Items = Iterator[Any]  # what a transmitter is to send, with None for "nothing just now"
# Takes the items and the sample rate. Returns a source block that has an `error`, and "frames"
# among its stats(). If its frames may be short, "samples" is among them too.
MakeTransmitter = Callable[[Items, float], Any]


def samples_made(transmitter: Any, frame_samples: int) -> int:
    """Return the samples of all a transmitter's frames so far, given those of a full frame."""
    counts = transmitter.stats()
    return counts.get("samples", counts["frames"] * frame_samples)


class TransmitChain:
    """Adds a transmitter, a padder if the sink needs one, and the radio's sink to a graph.

    Attributes:
        transmitter: the block that make_transmitter() returned.
        sink: the RadioSink, whose on_air(), check() and longest_drain the chain has too.
    """

    def __init__(
        self,
        graph: gr.top_block,
        radio: Radio,
        preset: Preset,
        make_transmitter: MakeTransmitter,
        items: Items,
    ) -> None:
        tx = self.transmitter = make_transmitter(self._then_drain(items), radio.rate)
        made = partial(samples_made, tx, BurstResampler(radio.rate, preset).length)
        self.sink = connect_sink(graph, tx, radio, preset, made, "samples" in tx.stats())
        self.on_air, self.check = self.sink.on_air, self.sink.check
        self.longest_drain = self.sink.longest_drain

    @property
    def dropped_samples(self) -> bool:
        """Whether the sink has dropped any of its input."""
        return self.sink.dropped_samples

    @property
    def waiting(self) -> bool:
        """Whether there are samples that the radio has not yet taken."""
        return self.sink.waiting

    def _then_drain(self, items: Items) -> Items:
        """Yield the items, and then "nothing just now" until their samples have left the radio."""
        started, radio = time.monotonic(), self.sink.radio
        yield from items
        yield None  # which sends the last part frame
        while self.waiting:
            yield None
        # The driver holds no more than its queue. Should that be deeper than we know, it still
        # cannot have sent faster than its rate.
        empty_at = max(
            time.monotonic() + min(self.sink.offered, radio.queue) / radio.rate,
            started + self.sink.offered / radio.rate,
        )
        while time.monotonic() < empty_at + TRANSIT_SECONDS:
            yield None
