# SPDX-License-Identifier: GPL-3.0-or-later
"""Sending and receiving at once, on one radio."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._blocks import pmts
from .._blocks.guarded_graph import GuardedGraph
from .._blocks.transmitter import SourcedTransmitter
from .._modem.header import Coding
from .._modem.preset import Preset
from .._radios import Tuning, check_load, duplex_preset, open_radio
from .._support import stdio
from .link_monitor import LinkMonitor
from .receive_chains import Decoding, Feed, Listener
from .receiving import Heard
from .recording_input import Listening
from .sending import Items, MakeTransmitter, Sender
from .watchdog import run_receiver

_SETTLE_SECONDS, _ECHO_SECONDS = 0.2, 2.0


class Duplex:
    def __init__(self, name: str, preset: Preset | None, tunings: Callable[[str], Tuning]) -> None:
        """tunings() gives that of "tx" and that of "rx"."""
        default = duplex_preset(name)
        self._name, self.preset = name, preset or default
        tx, rx = tunings("tx"), tunings("rx")
        source = open_radio(name, False, rx, self.preset)
        tx = replace(tx, antennas=source.tx_channels_needed)
        self._sink = open_radio(name, True, tx, self.preset)
        check_load(name, self.preset, source.rate, 2)
        graph = GuardedGraph(name, self._sink.release)
        self.feed = Feed(
            source.block, source.rate, self.preset, radio=source, antennas=rx.antennas, graph=graph
        )

    def run(
        self,
        make: MakeTransmitter,
        items: Items,
        monitor: Listening,
        total: int,
        returned: Callable[[], int],
    ) -> tuple[dict[str, int], Heard[Listening]]:
        """Runs until returned() reaches `total`, or nothing more happens. Gives tx's counts too."""
        stopping, progress, last_activity = False, (0, 0), time.monotonic()

        def once_settled() -> Items:
            while monitor.meter.samples < _SETTLE_SECONDS * monitor.rate and not stopping:
                yield None
            for item in items:
                if stopping:
                    return
                yield item

        def finish() -> None:
            nonlocal stopping
            stopping = True
            monitor.finish()

        def tick() -> bool:
            nonlocal progress, last_activity
            health.check()
            sender.check()
            if progress != (progress := (tx.stats()["frames"], returned())) or sender.waiting:
                last_activity = time.monotonic()
            return (
                progress[1] >= total
                or time.monotonic() > last_activity + _ECHO_SECONDS + sender.longest_drain
            )

        sender = Sender(self.feed.graph, self._sink, self.preset, make, once_settled())
        tx = sender.transmitter
        with sender.on_air(), ExitStack() as stack:
            health = LinkMonitor(monitor, stack)
            worked = run_receiver(monitor, self._name, [tx, *monitor.ends], tick, finish)
        heard = Heard(monitor, health.conclude())
        if worked and not (sender.dropped_samples or monitor.witness.frames):
            more = (
                "and its attenuator"
                if self._sink.at_most_gain
                else "then raise --tx-gain 10 dB at a time"
            )
            stdio.say(f"nothing came back: check the cable, {more}")
        return tx.stats(), heard


def loop_packets(
    duplex: Duplex,
    coding: Coding,
    decoding: Decoding,
    count: int,
    size: int,
    progress: Callable[[int], None],
) -> dict[str, Any]:
    """Sends packets that no other run has sent, and counts those that come back right."""
    run_id, right = time.time_ns(), 0

    def contents(sequence: int) -> bytes:
        return np.random.default_rng([run_id, sequence]).bytes(size)

    def check(message: Any) -> None:
        nonlocal right
        right += pmts.pdu_data(message).tobytes() == contents(pmts.sequence(message))

    def returned() -> int:
        progress(right)
        return right

    make = partial(SourcedTransmitter, duplex.preset, coding)
    listener = Listener(duplex.feed, decoding, pdus=check)
    counts, heard = duplex.run(make, map(contents, range(count)), listener, count, returned)
    sent = counts["packets"]
    return listener.report() | {
        "packets_sent": sent,
        "packets_ok": right,
        "warnings": heard.warnings,
        "per": 1 - right / sent if sent else None,
    }
