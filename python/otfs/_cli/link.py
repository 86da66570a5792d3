# SPDX-License-Identifier: GPL-3.0-or-later
"""send and receive on one radio, and report the link's quality"""

import argparse
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
from gnuradio import gr

from .._blocks import ends, pmts
from .._dsp import checks
from .._io.health import Health
from .._io.listening import Listener
from .._io.radios import check_load, duplex_preset
from .._io.sending import Sender
from .._modem.packets import MAX_PACKET
from . import options, output, radio_options

_SETTLE_SECONDS, _ECHO_SECONDS = 0.2, 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--radio", required=True, help="uhd:ARGS, pluto:URI or soapy:ARGS; it must be full-duplex")
    add("--packets", type=int, default=500, help="(default 500)")
    add("--packet-bytes", type=int, default=1500, metavar="BYTES", help="(default 1500)")
    radio_options.add_signal(parser)
    options.add_preset(parser, "narrow, or slim on a PlutoSDR")
    options.add_coding(parser)
    radio_options.add_receiver(parser)
    options.add_json(parser)
    radio_options.add_tuning(parser, "tx", "rx")


def run(args: argparse.Namespace) -> int:
    count = checks.whole("--packets", args.packets, 1)
    size = checks.whole("--packet-bytes", args.packet_bytes, 1, MAX_PACKET)
    default = duplex_preset(args.radio)
    preset = args.preset or default
    sink, source = (radio_options.radio_from(args.radio, args, way, preset) for way in ("tx", "rx"))
    check_load(args.radio, preset, source.rate, 2)
    graph, right, wanted = gr.top_block(), 0, count
    run_id, last_activity = time.time_ns(), time.monotonic()

    def contents(sequence: int) -> bytes:
        return np.random.default_rng([run_id, sequence]).bytes(size)

    def packets() -> Iterator[bytes | None]:
        while listener.meter.samples < _SETTLE_SECONDS * source.rate and wanted:
            yield None
        yield from (contents(i) for i in range(count) if i < wanted)

    def check(message: Any) -> None:
        nonlocal right
        right += pmts.pdu_data(message).tobytes() == contents(pmts.sequence(message))

    sender = Sender(graph, sink, preset, (args.modulation, args.code_rate), packets())
    listener = Listener(
        graph,
        source.block,
        source.rate,
        preset,
        args.detector,
        args.exact,
        overflow_tag=source.overflow_tag,
        pdus=check,
    )
    tx, progress = sender.transmitter, (0, 0)

    def finish() -> None:
        nonlocal wanted
        wanted = 0
        listener.finish()

    with ExitStack() as stack:
        health = Health(listener, source, radio_options.letters_of(source, stack))
        bar = stack.enter_context(output.progress(count, "packet"))

        def tick() -> bool:
            nonlocal progress, last_activity
            output.advance(bar, right)
            health.check()
            if progress != (progress := (tx.stats()["frames"], right)):
                last_activity = time.monotonic()
            return (
                right == count
                or time.monotonic() > last_activity + _ECHO_SECONDS + sender.longest_drain
            )

        ends.run(graph, [tx, *listener.ends], tick, finish)

    sent = tx.stats()["packets"]
    report = listener.report() | {
        "packets_sent": sent,
        "packets_ok": right,
        "warnings": health.conclude(),
    }
    report["per"] = 1 - right / sent if sent else None
    if args.json:
        output.print_json(report)
    else:
        used = radio_options.settings(preset, source.rate)
        output.show(f"{used}, {args.modulation.upper()} {args.code_rate}, detector {args.detector}")
        output.show(f"{right} of {sent} packets came back")
        output.show(radio_options.quality(report))
    if not right:
        more = "and its attenuator" if sink.at_most_gain else "then raise --tx-gain 10 dB at a time"
        output.say(f"nothing came back: check the cable, {more}")
    return 0 if right else 1
