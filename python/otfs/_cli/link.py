# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs link: sends packets and receives them on one full-duplex radio, to test the link."""

import argparse
from functools import partial

from .._flowgraphs.duplex import DuplexRadio, loop_packets
from .._modem.packets import MAX_PACKET
from .._support import checks
from . import describe, options, output, radio_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs link."""
    add = parser.add_argument
    add("--radio", required=True, help="a full-duplex uhd:ARGS, pluto:URI, soapy:ARGS or sim:NAME")
    add("--packets", type=int, default=500, help="(default 500)")
    add("--packet-bytes", type=int, default=1500, metavar="BYTES", help="(default 1500)")
    radio_options.add_signal(parser)
    options.add_preset(parser, "narrow, or slim on a PlutoSDR")
    options.add_coding(parser)
    options.add_streams(parser)
    radio_options.add_receiver(parser)
    radio_options.add_antennas(parser)
    options.add_json(parser)
    radio_options.add_tuning(parser, "tx", "rx")


def run(args: argparse.Namespace) -> int:
    """Loop the packets and print the link's quality. Return 0 if any came back, and else 1."""
    count = checks.whole("--packets", args.packets, 1)
    size = checks.whole("--packet-bytes", args.packet_bytes, 1, MAX_PACKET)
    coding, receiver = options.coding_from(args), radio_options.receiver_from(args)
    duplex = DuplexRadio(args.radio, args.preset, partial(radio_options.tuning_from, args))
    with output.progress(count, "packet") as bar:
        report = loop_packets(duplex, coding, receiver, count, size, partial(output.advance, bar))
    if args.json:
        output.print_json(report)
    else:
        settings = describe.signal(duplex.preset, duplex.stream.rate)
        output.show(f"{settings}, {coding}, detector {args.detector}")
        output.show("{packets_ok} of {packets_sent} packets came back".format(**report))
        output.show(describe.quality(report))
    return 0 if report["packets_ok"] else 1
