# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs tx: sends a file, or UDP datagrams, to a recording or a radio."""

import argparse
import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

from .._blocks.transmitter import SourcedTransmitter
from .._flowgraphs import udp
from .._flowgraphs.run_transmitter import run_transmitter
from .._modem import file_packets
from .._modem.preset import preset_name
from .._recordings import mistyped
from .._recordings.recorder import Destination
from .._support import checks, files, stdio
from . import describe, options, output, radio_options, recording_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs tx."""
    add = parser.add_argument
    add("file", help="a file; - for stdin; or udp:[HOST:]PORT to listen on, by default on loopback")
    add(
        "--to",
        required=True,
        help=f"{recording_options.DESTINATIONS}; or uhd:ARGS, pluto:URI or soapy:ARGS",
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
    radio_options.add_signal(parser)
    options.add_preset(parser)
    options.add_coding(parser)
    options.add_json(parser)
    options.add_force(parser)
    recording_options.add_recording(parser)
    radio_options.add_tuning(parser, "tx")


def _open_packets(
    args: argparse.Namespace,
    stack: ExitStack,
    report: dict[str, Any],
    destination: Destination | None,
) -> Iterator[bytes | None]:
    """Return the packets of the file or the socket, with None for "nothing just now".

    `stack` closes the input, and then puts a socket's count of dropped datagrams in `report`.
    """
    if udp.is_udp(args.file):
        listener, address = udp.open_socket(args.file)
        stack.enter_context(listener)
        stack.callback(lambda: report.update(packets_dropped=udp.dropped(listener)))
        packets = udp.datagrams(listener, address, args.duration)
        stdio.say(f"listening on {address[0]} port {address[1]}")
        return packets
    if checks.whole("--repeat", args.repeat, 0) == 0 and destination:
        raise ValueError("a recording must end: give --repeat a number of rounds, like --repeat 3")
    file = sys.stdin.buffer if args.file == "-" else stack.enter_context(open(args.file, "rb"))  # noqa: SIM115
    files.check_not_reading(destination.files if destination else [], [file])
    return file_packets.file_packets(file, args.repeat or math.inf)


def run(args: argparse.Namespace) -> int:
    """Send, print what was sent, and return the exit status.

    Ctrl-C gives 130 if it cut a file short. It is the ordinary end of UDP and of endless rounds.
    """
    mistyped.refuse(args.file, udp=True, reading=True)
    preset, coding = args.preset, options.coding_from(args)
    target = radio_options.output_from(args.to, args)
    report = {"packets_dropped": 0}
    make_transmitter = partial(SourcedTransmitter, preset, coding)
    with ExitStack() as stack:
        packets = _open_packets(args, stack, report, target.recording)
        with output.progress(None, "packet") as bar:
            sent = run_transmitter(
                target,
                preset,
                make_transmitter,
                packets,
                lambda counts: output.advance(bar, counts["packets"]),
            )

    counts, rate, seconds = sent.counts, sent.rate, sent.air_seconds
    summary: dict[str, Any] = {
        "packets_sent": counts["packets"],
        "frames": counts["frames"],
        "air_seconds": seconds,
    }
    summary |= report | {"preset": preset_name(preset), "sample_rate": rate}
    summary |= coding._asdict()
    text = (
        f"{describe.signal(preset, rate, target.offset)}, {coding}, to "
        f"{target}\n"
        f"sent {counts['packets']} packets in {counts['frames']} frames, "
        f"{describe.duration(seconds, on_air=target.recording is None)}"
    )
    if report["packets_dropped"]:
        text += f"; {report['packets_dropped']} came faster than the air and were dropped"
    output.summary(output.to_json(summary) if args.json else text, beside=args.to)
    return 130 if sent.interrupted and args.repeat and not udp.is_udp(args.file) else 0
