# SPDX-License-Identifier: GPL-3.0-or-later
"""send a file, or UDP datagrams, to a recording or a radio"""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from gnuradio import gr

from .._blocks import ends
from .._blocks.transmitter import SourcedTransmitter
from .._dsp import checks
from .._io import rates, transfer, udp
from .._io.radios import is_radio
from .._io.recorder import Recorder, files_of
from .._modem.preset import PRESETS
from . import options, output, radio_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", help="a file; - for stdin; or udp:[HOST:]PORT to listen on, by default on loopback")
    add(
        "--to",
        required=True,
        help="NAME.sigmf-meta, NAME.cf32, -, uhd:ARGS, pluto:URI or soapy:ARGS",
    )
    add(
        "--repeat",
        type=int,
        nargs="?",
        const=0,
        default=1,
        metavar="ROUNDS",
        help="send the file this many times in all; with no number, until Ctrl-C (radios only)",
    )
    add("--duration", type=float, default=math.inf, metavar="SECONDS", help="of listening on UDP")
    options.add_preset(parser)
    options.add_coding(parser)
    options.add_json(parser)
    options.add_force(parser)
    radio_options.add_tuning(parser, "tx")


def _packets(
    args: argparse.Namespace, stack: ExitStack, report: dict[str, Any]
) -> Iterator[bytes | None]:
    if udp.is_udp(args.file):
        listener, address = udp.open_socket(args.file)
        stack.enter_context(listener)
        stack.callback(lambda: report.update(packets_dropped=udp.dropped(listener)))
        packets = udp.datagrams(listener, address, args.duration)
        radio_options.say(f"listening on {address[0]} port {address[1]}")
        return packets
    if checks.whole("--repeat", args.repeat, 0) == 0 and not is_radio(args.to):
        raise ValueError("a recording must end: give --repeat a number of rounds, like --repeat 3")
    file = sys.stdin.buffer if args.file == "-" else stack.enter_context(open(args.file, "rb"))  # noqa: SIM115
    output.check_not_reading([] if is_radio(args.to) else files_of(args.to), file)
    return transfer.file_packets(file, args.repeat or math.inf)


def run(args: argparse.Namespace) -> int:
    preset, graph, report = args.preset, gr.top_block(), {"packets_dropped": 0}
    with ExitStack() as stack:
        packets = _packets(args, stack, report)
        stopping = False

        def until_stopped() -> Iterator[bytes | None]:
            for packet in packets:
                yield packet
                if stopping:
                    return

        tx = SourcedTransmitter(preset, (args.modulation, args.code_rate), until_stopped())
        watched: list[Any] = [tx]
        if is_radio(args.to):
            radio_options.DriverOutput()
            radio = radio_options.radio_from(args.to, args, "tx")
            graph.connect(tx, feed := rates.FrameFeed(radio.rate, preset), radio.block)
            stack.callback(time.sleep, radio.drain_seconds)
        else:
            for path in files_of(args.to):
                output.check_writable(path, args.force)
            name = next((name for name, known in PRESETS.items() if known == preset), preset)
            recorder = Recorder(args.to, preset.sample_rate, args.freq, f"gr-otfs, preset {name}")
            stack.callback(recorder.close)
            watched.append(ends.FunctionSink(recorder.write))
            graph.connect(tx, watched[-1])

        def finish() -> None:
            nonlocal stopping
            stopping = True

        with output.progress(None, "packet") as bar:
            interrupted = ends.run(
                graph, watched, lambda: output.advance(bar, tx.stats()["packets"]), finish
            )
        counts = tx.stats()
        if not is_radio(args.to):
            # Lets a reader tell if the data has been cut short.
            recorder.annotate(0, recorder.samples, "gr-otfs", f"{counts['frames']} frames")
        elif radio.block.nitems_read(0) < feed.nitems_written(0):
            raise OSError(f"{args.to} stopped taking samples: check its cable and its power")

    seconds = counts["frames"] * preset.frame_samples / preset.sample_rate
    summary = {
        "packets_sent": counts["packets"],
        "frames": counts["frames"],
        "air_seconds": seconds,
    } | report
    text = (
        f"sent {counts['packets']} packets in {counts['frames']} frames, {seconds:.3g} s on the air"
    )
    if report["packets_dropped"]:
        text += f"; {report['packets_dropped']} came faster than the air and were dropped"
    print(
        output.to_json(summary) if args.json else text,
        file=sys.stderr if args.to == "-" else sys.stdout,
    )
    return 130 if interrupted and args.repeat and not udp.is_udp(args.file) else 0
