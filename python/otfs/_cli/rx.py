# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs rx: receives a file, or UDP datagrams, from a recording or a radio."""

import argparse
from functools import partial
from typing import Any

from .._flowgraphs.packet_output import receive_packets
from .._recordings.recorder import Destination
from .._support.stdio import is_stdout, say
from . import describe, options, output, radio_options, recording_options

_RANGES_SHOWN = 20  # of missing bytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs rx."""
    add = parser.add_argument
    add(
        "--from",
        dest="source",
        required=True,
        help=f"{recording_options.RECORDINGS}; or uhd:ARGS, pluto:URI, soapy:ARGS or sim:NAME",
    )
    add("--out", "--output", help="a file; - for stdout; or udp:[HOST:]PORT (default: only verify)")
    add("--record", metavar="NAME", help="also save the samples; SigMF annotates each frame")
    add(
        "--record-format",
        metavar="FORMAT",
        help="of the samples saved, like ci16 or ci8 (default: by the name's ending, or cf32)",
    )
    add("--duration", type=float, metavar="SECONDS", help="stop after this much signal")
    radio_options.add_signal(parser)
    options.add_preset(parser, "the one that a recording names, or else narrow")
    radio_options.add_receiver(parser)
    radio_options.add_antennas(parser)
    options.add_json(parser)
    options.add_force(parser)
    recording_options.add_recording(parser)
    radio_options.add_tuning(parser, "rx")


def _record_destination(args: argparse.Namespace) -> Destination | None:
    """Return where --record is to save the samples, or None if it is not given."""
    if not args.record:
        if args.record_format:
            raise ValueError("--record-format has nothing to act on: give --record too")
        return None
    if is_stdout(args.record):
        raise ValueError("--record needs a name: stdout is for --out")
    destination = Destination(args.record, args.record_format)
    destination.check_complex()
    return destination


def run(args: argparse.Namespace) -> int:
    """Receive, and print the link's quality. Return 1 if a file is incomplete or wrong, else 0."""
    source = radio_options.input_from(args.source, args)
    receiver, record = radio_options.receiver_from(args), _record_destination(args)
    with output.progress(None, "packet") as bar:
        result = receive_packets(
            source,
            receiver,
            out=args.out,
            record=record,
            force=args.force,
            progress=partial(output.advance, bar),
        )
    received = result.received
    report = received.report() | result.file_report
    settings = describe.signal(received.chain.preset, received.chain.rate, received.offset)
    text = f"{settings}, detector {args.detector}\n{describe.quality(report)}"
    output.summary(output.to_json(report) if args.json else text, beside=args.out)
    return _judge_file(report) if result.file_report else 0


def _judge_file(report: dict[str, Any]) -> int:
    """Say whether the file is complete and verified, or what it lacks. Return the exit status."""
    if report["foreign_packets"]:
        say(f"{report['foreign_packets']} packets were not of this file, and are left out")
    if report["packets_out_of_reach"]:
        say(
            f"{report['packets_out_of_reach']} packets lie too far beyond what has arrived, "
            "and are left out"
        )
    if report["complete"]:
        say(f"the file is complete and verified: {report['size']} bytes")
        return 0
    ranges = [f"{start}-{'end' if stop is None else stop - 1}" for start, stop in report["missing"]]
    if len(ranges) > _RANGES_SHOWN:
        ranges[_RANGES_SHOWN:] = [
            f"and {len(ranges) - _RANGES_SHOWN} more ranges, listed by --json"
        ]
    if ranges:
        advice = ". More rounds of the sender's --repeat would fill gaps" if report["bytes"] else ""
        say(f"the file is incomplete: missing bytes {', '.join(ranges)}{advice}")
    else:
        say("the file fails its checksum: it may have changed while it was being sent")
    return 1
