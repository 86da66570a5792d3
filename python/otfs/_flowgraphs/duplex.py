# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a transmitter and a receive chain at once, in one flowgraph on a full-duplex radio."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic

import numpy as np

from .._blocks import pmts
from .._blocks.guarded_graph import GuardedGraph
from .._blocks.transmitter import SourcedTransmitter
from .._diagnosis.link_monitor import LinkMonitor
from .._modem.header import Coding
from .._modem.preset import Preset
from .._modem.short_frames import full_preset
from .._radios import Tuning, check_load, duplex_preset, open_radio
from .._support import stdio
from .input_stream import InputStream
from .radio_output import Items, MakeTransmitter, TransmitChain
from .receive_chains import Chain, PacketChain, ReceiverOptions
from .run_receiver import ReceiveResult
from .watchdog import run_on_radio

_SETTLE_SECONDS = 0.2  # of samples that are received before the first one is sent
_RETURN_SECONDS = 2.0  # to wait for the last frames, once the radio has had the time to send them


@dataclass(frozen=True)
class DuplexResult(Generic[Chain]):
    """What was sent and what was received in one run."""

    tx_counts: dict[str, int]  # the transmitter's stats()
    received: ReceiveResult[Chain]


class DuplexRadio:
    """Opens both directions of one radio, which has a cable from the one to the other.

    Args:
        preset: None takes the one that suits the radio.
        tunings: returns the settings for "tx", and for "rx".

    Attributes:
        stream: the received samples, on which the caller builds its chain.
    """

    def __init__(self, name: str, preset: Preset | None, tunings: Callable[[str], Tuning]) -> None:
        default = duplex_preset(name)  # which also refuses a half-duplex radio
        self._name, self.preset = name, preset or default
        tx, rx = tunings("tx"), tunings("rx")
        source = open_radio(name, transmit=False, tuning=rx, preset=self.preset, looped=True)
        tx = replace(tx, antennas=max(tx.antennas, source.tx_channels_needed))
        self._sink = open_radio(name, transmit=True, tuning=tx, preset=self.preset, looped=True)
        check_load(name, self.preset, source.rate, 2)
        graph = GuardedGraph(name, self._sink.release)
        self.stream = InputStream(
            source.block, source.rate, self.preset, radio=source, antennas=rx.antennas, graph=graph
        )

    def run(
        self,
        make_transmitter: MakeTransmitter,
        items: Items,
        chain: Chain,
        total: int,
        count_returned: Callable[[], int],
    ) -> DuplexResult[Chain]:
        """Send the items while `chain` receives, and return what both did.

        It ends when count_returned() reaches `total`, or when nothing more is sent or comes back.
        """
        stopping, last_activity = False, time.monotonic()
        last_counts = 0, 0  # frames sent, and items returned

        def once_settled() -> Items:
            while chain.meter.samples < _SETTLE_SECONDS * chain.rate and not stopping:
                yield None
            for item in items:
                if stopping:
                    return
                yield item

        def finish() -> None:
            nonlocal stopping
            stopping = True
            chain.finish()

        def tick() -> bool:
            nonlocal last_counts, last_activity
            monitor.check()
            sender.check()
            frames_sent, returned = tx.stats()["frames"], count_returned()
            if (frames_sent, returned) != last_counts or sender.waiting:
                last_counts, last_activity = (frames_sent, returned), time.monotonic()
            idle_seconds = time.monotonic() - last_activity
            return returned >= total or idle_seconds > sender.longest_drain + _RETURN_SECONDS

        signal = full_preset(self.preset, self._sink.streams)
        sender = TransmitChain(
            self.stream.graph, self._sink, signal, make_transmitter, once_settled()
        )
        tx = sender.transmitter
        with sender.on_air(), ExitStack() as stack:
            monitor = LinkMonitor(chain, stack)
            worked = run_on_radio(chain, self._name, [tx, *chain.ends], tick, finish)
        received = ReceiveResult(chain, monitor.conclude())
        if worked and not (sender.dropped_samples or chain.statistics.frames):
            more = (
                "and its attenuator"
                if self._sink.at_most_gain
                else "then raise --tx-gain 10 dB at a time"
            )
            stdio.say(f"nothing came back: check the cable, {more}")
        return DuplexResult(tx.stats(), received)


def loop_packets(
    duplex: DuplexRadio,
    coding: Coding,
    receiver: ReceiverOptions,
    count: int,
    size: int,
    progress: Callable[[int], None],
) -> dict[str, Any]:
    """Send `count` random packets of `size` bytes, and return the report of otfs link.

    The packets are seeded by the time, so that no other run's can pass for them. progress() is
    given the count of those that have come back intact.
    """
    run_id, intact = time.time_ns(), 0

    def contents(sequence: int) -> bytes:
        return np.random.default_rng([run_id, sequence]).bytes(size)

    def check(message: Any) -> None:
        nonlocal intact
        if pmts.pdu_data(message).tobytes() == contents(pmts.sequence(message)):
            intact += 1

    def count_returned() -> int:
        progress(intact)
        return intact

    make_transmitter = partial(SourcedTransmitter, duplex.preset, coding)
    chain = PacketChain(duplex.stream, receiver, pdus=check)
    result = duplex.run(make_transmitter, map(contents, range(count)), chain, count, count_returned)
    sent = result.tx_counts["packets"]
    return chain.report() | {
        "packets_sent": sent,
        "packets_ok": intact,
        "warnings": result.received.warnings,
        "per": 1 - intact / sent if sent else None,
    }
