# SPDX-License-Identifier: GPL-3.0-or-later
"""send and receive on one radio, and report the link's quality"""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import gr

from .._blocks import ends, pmts
from .._blocks.transmitter import SourcedTransmitter
from .._dsp import checks
from .._io import rates
from .._io.listening import Listener, Meter
from .._io.radios import is_radio
from .._modem.packets import MAX_PACKET
from . import options, output, radio_options

_SETTLE_SECONDS, _ECHO_SECONDS = 0.2, 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--radio", required=True, help="uhd:ARGS, pluto:URI or soapy:ARGS; it must be full-duplex")
    add("--packets", type=int, default=500, help="(default 500)")
    add("--packet-bytes", type=int, default=1500, metavar="BYTES", help="(default 1500)")
    options.add_preset(parser)
    options.add_coding(parser)
    radio_options.add_receiver(parser)
    options.add_json(parser)
    radio_options.add_tuning(parser, "tx", "rx")


def run(args: argparse.Namespace) -> int:
    count = checks.whole("--packets", args.packets, 1)
    size = checks.whole("--packet-bytes", args.packet_bytes, 1, MAX_PACKET)
    if not is_radio(args.radio):
        raise ValueError(f"{args.radio!r} is not a radio: write uhd:ARGS, pluto:URI or soapy:ARGS")
    printed = radio_options.DriverOutput()
    sink, source = (radio_options.radio_from(args.radio, args, way) for way in ("tx", "rx"))
    graph, meter, right, wanted = gr.top_block(), Meter(source.overflow_tag, None), 0, count
    run_id, last_activity = time.time_ns(), time.monotonic()

    def contents(sequence: int) -> bytes:
        return np.random.default_rng([run_id, sequence]).bytes(size)

    def packets() -> Iterator[bytes | None]:
        while meter.samples < _SETTLE_SECONDS * source.rate and wanted:
            yield None
        yield from (contents(i) for i in range(count) if i < wanted)

    def check(message: Any) -> None:
        nonlocal right
        right += pmts.pdu_data(message).tobytes() == contents(pmts.sequence(message))

    tx = SourcedTransmitter(args.preset, (args.modulation, args.code_rate), packets())
    graph.connect(tx, rates.FrameFeed(sink.rate, args.preset), sink.block)
    listener = Listener(
        graph, source.block, source.rate, args.preset, meter, args.detector, args.exact, pdus=check
    )
    health, progress = radio_options.Health(listener, source, printed), (0, 0)

    def finish() -> None:
        nonlocal wanted
        wanted = 0
        listener.finish()

    with output.progress(count, "packet") as bar:

        def tick() -> bool:
            nonlocal progress, last_activity
            output.advance(bar, right)
            health.check()
            if progress != (progress := (tx.stats()["frames"], right)):
                last_activity = time.monotonic()
            return (
                right == count
                or time.monotonic() > last_activity + _ECHO_SECONDS + sink.drain_seconds
            )

        ends.run(graph, [tx, *listener.ends], tick, finish)
    health.check(final=True)

    sent = tx.stats()["packets"]
    report = listener.report() | {
        "packets_sent": sent,
        "packets_ok": right,
        "warnings": health.warnings,
    }
    report["per"] = 1 - right / sent if sent else None
    if args.json:
        output.print_json(report)
    else:
        print(f"{right} of {sent} packets came back")
        print(radio_options.quality(report))
    if not right:
        radio_options.say(
            "nothing came back: check the cable, then raise --tx-gain 10 dB at a time"
        )
    return 0 if right else 1
