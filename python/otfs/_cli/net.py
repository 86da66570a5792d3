# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs net: one end of a two-way link, as a network interface or for UDP ports."""

import argparse
import ipaddress
import math
import zlib
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from .._blocks.net import net
from .._fec.codewords import LDPC_RATES
from .._flowgraphs.run_net import NetRadio, PacketEnd
from .._flowgraphs.tun import TunInterface, ip_interface
from .._flowgraphs.udp_ports import UdpPorts
from .._link.status import Stats, bit_rates, state_in_words
from .._modem.header import MODULATIONS
from .._modem.preset import Preset
from .._support import checks, stdio
from . import options, output, radio_options

_REPORT_SECONDS = 10  # between two lines about an unchanged link that has traffic
_SETTLE_SECONDS = 0.3  # for which a state must last to be worth a line
_SHARING = {
    "none": "on two frequencies",
    "timed": "in timed turns",
    "guarded": "in turns, with guards of {guard_ms:.0f} ms for the driver's buffers",
}
_SUMMARY = (
    "sent: {packets_confirmed} of {packets_offered} packets confirmed, {packets_dropped} dropped, "
    "{packets_paced} dropped to slow TCP, {packets_expired} given up, {packets_waiting} waiting\n"
    "received: {packets_delivered} packets, {packets_missed} missed, {packets_undelivered} with "
    "nowhere to go\n"
    "frames: {frames_sent} sent, {frames_lost} lost and sent again; {frames_heard} heard, "
    "{frames_failed} failed, {other_frames} of other links; {overflows} overflows"
)
_STREAMS_SUMMARY = "\ntwo streams: {two_stream_frames} frames of packets, {probes_sent} probes"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs net."""
    add = parser.add_argument
    add("--radio", required=True, help="sim:NAME, uhd:ARGS, pluto:URI or soapy:ARGS")
    radio_options.add_signal(parser)
    add(
        "--rx-freq",
        type=options.hertz,
        metavar="HZ",
        help="the other end's --freq, if that differs (default: take turns on one frequency)",
    )
    options.add_preset(parser, "slim")
    add("--duration", type=options.seconds, metavar="SECONDS", help="(default: until Ctrl-C)")
    options.add_json(parser)

    carries = parser.add_argument_group("what it carries: --ip, or else --udp").add_argument
    carries("--ip", metavar="ADDRESS/BITS", help="of a new interface, like 10.9.0.1/24; needs root")
    carries("--interface", default="otfs%d", metavar="NAME", help="(default: otfs0, or the next)")
    carries("--mtu", type=int, default=1500, metavar="BYTES", help="(default 1500)")
    carries(
        "--udp",
        action="append",
        metavar="LISTEN[,DELIVER]",
        help="send the datagrams that come to one [HOST:]PORT, and deliver the other end's to the "
        "second, or else to the last sender. Give it again for more ports",
    )

    link = parser.add_argument_group("link").add_argument
    link("--address", help="this node's number (default: from --ip, or else random)")
    link("--peer", help="the other end's number or IP address (default: the first that answers)")
    link("--link", help="a number or a name that both ends share (default: the subnet, or else 0)")
    follows = "(default: follow the other end's reports)"
    link("--modulation", type=str.lower, choices=MODULATIONS, help=follows)
    link("--code-rate", choices=LDPC_RATES, help=f"of LDPC {follows}")
    link(
        "--max-delay",
        type=options.seconds,
        metavar="SECONDS",
        help="after which a packet is given up (default 2, or 4 in turns)",
    )
    link(
        "--guard",
        type=options.seconds,
        metavar="SECONDS",
        help="that the radio's buffers and the host may add, like 20ms (default: by the radio)",
    )
    link(
        "--streams",
        type=int,
        default=1,
        help="2 opens two transmit channels, and sends two streams where they carry more than one",
    )
    link(
        "--antennas",
        type=int,
        help="receive channels to combine, 1 to 4 (default: one for each stream)",
    )
    radio_options.add_tuning(parser, "tx", "rx")


def run(args: argparse.Namespace) -> int:
    """Run the link and print its counters. Return 0 if it has ever been up, and else 1."""
    if bool(args.ip) == bool(args.udp):
        raise ValueError(
            "say what the link carries: either --ip 10.9.0.1/24, which needs root, or else "
            "--udp 5000,5001"
        )
    ip, preset = ip_interface(args.ip) if args.ip else None, args.preset or Preset.named("slim")
    duration = math.inf if args.duration is None else checks.positive("--duration", args.duration)
    make_block = partial(
        net,
        preset,
        address=_address("--address", args.address or (ip and str(ip.ip))),
        peer=_address("--peer", args.peer),
        link=_link_number(args.link or (str(ip.network) if ip else "0")),
        modulation=args.modulation,
        code_rate=args.code_rate,
        max_delay=args.max_delay,
        codel=ip is not None,
        streams=args.streams,
        antennas=args.antennas,
    )
    make_block(guard=args.guard)  # which refuses wrong values before anything is opened
    tx, rx = (radio_options.tuning_from(args, direction) for direction in ("tx", "rx"))
    if args.rx_freq is not None:
        rx = replace(rx, frequency=checks.hertz("--rx-freq", args.rx_freq, checks.LOW_CARRIER_HZ))

    end: PacketEnd = TunInterface(ip, args.interface, args.mtu) if ip else UdpPorts(args.udp)
    with closing(end):
        radio = NetRadio(args.radio, preset, tx, rx)
        guard = radio.guard if args.guard is None else args.guard
        block = make_block(turns=radio.turns, guard=guard, sample_rate=radio.rate)
        stdio.say(f"{end}, {_SHARING[radio.turns].format(guard_ms=1e3 * guard)}")
        stdio.say("anyone on the air can read these packets and send you others: use WireGuard")
        progress = _Progress()
        stats = radio.run(block, end, lambda stats: progress.note(stats) >= duration)
    if args.json:
        output.print_json(stats | {"turns": radio.turns, "was_up": progress.was_up})
    else:
        output.show((_SUMMARY + (_STREAMS_SUMMARY if args.streams > 1 else "")).format(**stats))
    if not progress.was_up:
        stdio.say(
            "the link never came up: both ends need the same --preset and the same subnet or "
            "--link, and each one's --freq must be what the other receives on"
        )
    return 0 if progress.was_up else 1


def _address(option: str, text: Any) -> int:
    """Return a node's address from a number or an IP address, or 0 if there is no text."""
    if not text:
        return 0
    if text.isdecimal():
        return checks.whole(option, int(text), 1, (1 << 32) - 1)
    try:
        address = ipaddress.ip_interface(text).ip
    except ValueError:
        raise ValueError(f"{option} {text} is neither a number nor an IP address") from None
    return int(address) if address.version == 4 else zlib.crc32(address.packed) or 1


def _link_number(text: str) -> int:
    """Return the link's number: the one that is given, or else 16 bits of the name's CRC-32."""
    return int(text) if text.isdecimal() else zlib.crc32(text.encode(errors="replace")) & 0xFFFF


class _Progress:
    """Says when the link's state or its streams change, and now and then what it carries."""

    def __init__(self) -> None:
        self.was_up = False
        self._said: Stats | None = None  # the stats at the last line
        self._state: tuple[str, int | None] = "", None  # its words, and the streams that are sent
        self._since = 0.0

    def note(self, stats: Stats) -> float:
        """Print a line if one is due, and return the seconds that the link has run."""
        now, said = float(stats["seconds"]), self._said
        words = state_in_words(stats)
        if (state := (words.partition(": SNR")[0], stats["streams"])) != self._state:
            self._state, self._since = state, now
        self.was_up |= stats["state"] == "up"
        if said is None or state != said["words"]:
            if now >= self._since + _SETTLE_SECONDS:
                stdio.say(words)
                self._said = {**stats, "words": state}
        elif now >= said["seconds"] + _REPORT_SECONDS:
            sent, received = bit_rates(said, stats)
            if sent or received:
                stdio.say(f"{words}; {sent / 1e3:.0f} kbit/s out, {received / 1e3:.0f} kbit/s in")
            self._said = {**stats, "words": state}
        return now
