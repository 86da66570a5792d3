# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs tx: sends a file, or UDP datagrams, to a recording or a radio."""

import argparse
import math
import sys
from contextlib import ExitStack
from typing import Any

from .._blocks.packet_queue import PacketSource
from .._blocks.transmitter import SourcedTransmitter
from .._flowgraphs import udp
from .._flowgraphs.datagram_queue import DatagramQueue, checked_max_delay
from .._flowgraphs.run_transmitter import run_transmitter
from .._modem import file_packets
from .._modem.preset import preset_name
from .._recordings import mistyped
from .._recordings.recorder import Destination
from .._support import checks, files, stdio
from . import describe, options, output, radio_options, recording_options
from .tx_advice import DatagramAdvice


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs tx."""
    add = parser.add_argument
    add("file", help="a file; - for stdin; or udp:[HOST:]PORT to listen on, by default on loopback")
    add(
        "--to",
        required=True,
        help=f"{recording_options.DESTINATIONS}; or uhd:ARGS, pluto:URI, soapy:ARGS or sim:NAME",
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
    add(
        "--max-delay",
        type=options.seconds,
        metavar="SECONDS",
        help="drop a datagram that cannot be on the air this soon, like 200ms (default 0.5, or 8 "
        "frames if that is longer)",
    )
    add(
        "--short-frames",
        action="store_true",
        help="shorten each frame to its traffic; a receiver of version 1.1 cannot read those",
    )
    radio_options.add_signal(parser)
    options.add_preset(parser)
    options.add_coding(parser)
    options.add_streams(parser)
    options.add_json(parser)
    options.add_force(parser)
    recording_options.add_recording(parser)
    radio_options.add_tuning(parser, "tx")


def _listen(args: argparse.Namespace, stack: ExitStack) -> DatagramQueue:
    """Return the queue of the socket's datagrams, which `stack` closes."""
    max_delay = checked_max_delay(args.max_delay, args.preset)
    listener, address = udp.open_socket(args.file)
    stack.enter_context(listener)
    reader = udp.DatagramReader(listener, address, args.duration)
    stack.callback(reader.close)
    stdio.say(f"listening on {address[0]} port {address[1]}")
    return DatagramQueue(reader, args.preset, max_delay)


def _open_file(
    args: argparse.Namespace, stack: ExitStack, destination: Destination | None
) -> PacketSource:
    """Return the packets of the file, which `stack` closes."""
    if args.max_delay is not None:
        raise ValueError("--max-delay is for udp:PORT: a file is read no faster than it leaves")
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
    transmitters: list[SourcedTransmitter] = []  # the one, once the output's rate is known

    def make_transmitter(packets: PacketSource, rate: float) -> SourcedTransmitter:
        transmitters.append(SourcedTransmitter(preset, coding, packets, rate, args.short_frames))
        return transmitters[0]

    def progress(counts: dict[str, int]) -> None:
        output.advance(bar, counts["packets"])
        if advice:
            advice.check(counts["frames"], transmitters[0].padded_frames)

    with ExitStack() as stack:
        queue = _listen(args, stack) if udp.is_udp(args.file) else None
        advice = queue and DatagramAdvice(queue, preset, coding, args.short_frames)
        packets = queue.packets() if queue else _open_file(args, stack, target.recording)
        watch = queue.watch if queue else None
        with output.progress(None, "packet") as bar:
            sent = run_transmitter(
                target, preset, make_transmitter, packets, progress, watch, coding.streams
            )

    counts, rate, seconds = sent.counts, sent.rate, sent.air_seconds
    # Those that still waited at Ctrl-C are dropped too.
    report = {"packets_dropped": queue.reader.arrived - counts["packets"] if queue else 0}
    summary: dict[str, Any] = {
        "packets_sent": counts["packets"],
        "frames": counts["frames"],
        "air_seconds": seconds,
    }
    summary |= report | {"preset": preset_name(preset), "sample_rate": rate}
    summary |= coding._asdict() | {"short_frames": args.short_frames}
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
