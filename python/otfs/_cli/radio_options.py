# SPDX-License-Identifier: GPL-3.0-or-later
"""What the commands that use radios and recordings share."""

import argparse
from typing import Any

from .._channel.antennas import antenna_count
from .._flowgraphs.receive_chains import Decoding
from .._flowgraphs.receiving import Source
from .._flowgraphs.recording_input import Request
from .._flowgraphs.sending import Target
from .._modem.preset import Preset, preset_name
from .._radios import Tuning, is_radio
from .._recordings import mistyped
from .._support import checks
from . import options


def add_signal(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--freq",
        "--frequency",
        type=options.hertz,
        metavar="HZ",
        help="of the signal, like 2.4G or 915MHz",
    )
    add(
        "--rate",
        type=options.hertz,
        metavar="HZ",
        help="the sample rate (default: a recording's own, or else the preset's)",
    )


def add_tuning(parser: argparse.ArgumentParser, *directions: str) -> None:
    """With two directions, gain and antenna are named for each: --tx-gain."""
    add = parser.add_argument_group("radio").add_argument
    for direction in directions:
        prefix = f"--{direction}-" if len(directions) > 1 else "--"
        default = "low" if direction == "tx" else "the middle of its range"
        add(
            f"{prefix}gain",
            dest=f"{direction}_gain",
            type=float,
            metavar="DB",
            help=f"(default: {default})",
        )
        add(f"{prefix}antenna", dest=f"{direction}_antenna", metavar="NAME")
    add("--clock-source", metavar="NAME", help="like internal, external or gpsdo")


def add_antennas(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--antennas",
        type=int,
        help="receive channels to combine, 1 to 4 (default: a recording's all, a radio's first)",
    )


def add_receiver(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--detector",
        default="lmmse",
        help="lmmse, turbo, ep, another of otfs ber, or FILE.py:FUNCTION",
    )
    options.add_modem_estimator(parser)
    add("--exact", action="store_true", help="take no short cut in the solve")
    add(
        "--threads",
        type=int,
        help="frames to work on at once (default: one for each core, up to 4)",
    )


def frequency_from(args: argparse.Namespace) -> float | None:
    return checks.hertz("--freq", args.freq, checks.LOW_CARRIER_HZ) if args.freq else None


def tuning_from(args: argparse.Namespace, direction: str) -> Tuning:
    if (frequency := frequency_from(args)) is None:
        caution = " that you are allowed to use" if direction == "tx" else ""
        raise ValueError(f"a radio needs a frequency{caution}: give --freq, like --freq 2.45G")
    gain, antenna = (getattr(args, f"{direction}_{key}") for key in ("gain", "antenna"))
    antennas = getattr(args, "antennas", None) if direction == "rx" else None
    count = 1 if antennas is None else antenna_count(antennas)
    return Tuning(frequency, args.rate, gain, antenna, args.clock_source, count)


def request_from(name: str, args: argparse.Namespace) -> Request:
    antennas = getattr(args, "antennas", 1)
    return Request(
        name, args.format, args.rate, args.preset, frequency_from(args), args.offset, antennas
    )


def source_from(name: str, args: argparse.Namespace) -> Source:
    mistyped.refuse(getattr(args, "out", None), udp=True)
    mistyped.refuse(getattr(args, "record", None))
    tuning = tuning_from(args, "rx") if is_radio(name, reading=True) else None
    return Source(request_from(name, args), tuning, args.duration)


def target_from(name: str, args: argparse.Namespace) -> Target:
    tuning = tuning_from(args, "tx") if is_radio(name) else None
    written = args.force, args.format, args.offset or 0.0
    return Target(name, tuning, args.rate, frequency_from(args), *written)


def decoding_from(args: argparse.Namespace) -> Decoding:
    return Decoding(options.detector_from(args.detector), args.exact, args.estimator, args.threads)


def settings(preset: Preset, rate: float, offset: float = 0.0) -> str:
    tuned = f", {offset / 1e6:+g} MHz off centre" if offset else ""
    return f"preset {preset_name(preset)}, {rate / 1e6:g} MS/s{tuned}"


def offsets(report: dict[str, Any]) -> str:
    carrier, clock = report["carrier_offset_hz"], report["clock_offset_ppm"]
    return f"carrier offset {carrier:+.0f} Hz, clock offset {clock:+.0f} ppm"


def quality(report: dict[str, Any]) -> str:
    faults = f"\n{report['faults']} frames raised an error" if report.get("faults") else ""
    if report["snr_db"] is None:
        return f"no frame was read; the input's level is {report['level_dbfs']:.0f} dBFS{faults}"
    each = ", ".join(f"{snr:.1f}" for snr in report["antenna_snr_db"])
    count = report["overflows"]
    overflows = "overflows unknown" if count is None else f"{count} overflows"
    return (
        (
            "{packets_ok} packets in {frames} frames, {crc_failures} CRC failures, {}\n"
            "SNR {snr_db:.1f} dB, SINR after equalizing {sinr_db:.1f} dB, EVM "
            "{evm_percent:.1f}%, {}".format(overflows, offsets(report), **report)
        )
        + (f"\neach antenna's SNR {each} dB" if report["antennas"] > 1 else "")
        + faults
    )
