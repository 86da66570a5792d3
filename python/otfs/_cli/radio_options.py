# SPDX-License-Identifier: GPL-3.0-or-later
"""The options of the commands that run the modem on a radio or on a recording.

As in options.py, each add_*() adds options, and each *_from() builds what they describe.
"""

import argparse
from dataclasses import replace

from .._channel.antennas import antenna_count, check_separable
from .._flowgraphs.input_stream import InputOptions
from .._flowgraphs.receive_chains import ReceiverOptions
from .._flowgraphs.run_transmitter import OutputOptions
from .._radios import Tuning, is_radio
from .._recordings import mistyped
from .._support import checks
from .._waveform.frame import stream_count
from . import options


def add_signal(parser: argparse.ArgumentParser) -> None:
    """Add --freq and --rate."""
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
    """Add a radio's gain, antenna and clock source, for the directions "tx" and "rx".

    With both directions, the gain and the antenna are named for each: --tx-gain.
    """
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


def assign_gain_and_antenna(args: argparse.Namespace, direction: str) -> None:
    """Take a plain --gain and --antenna as those of "tx" or "rx". With --radio, refuse them."""
    for setting in ("gain", "antenna"):
        if (value := getattr(args, setting)) is not None:
            if args.radio:
                raise ValueError(f"--radio has two of each: use --tx-{setting} and --rx-{setting}")
            setattr(args, f"{direction}_{setting}", value)


def add_antennas(parser: argparse.ArgumentParser) -> None:
    """Add --antennas, the number of receive channels to combine."""
    parser.add_argument(
        "--antennas",
        type=int,
        help="receive channels to combine, 1 to 4 (default: a recording's all, a radio's first)",
    )


def add_receiver(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs.receiver, which receiver_from() reads."""
    add = parser.add_argument
    add(
        "--detector",
        default="lmmse",
        help="lmmse, turbo, ep, another of otfs ber, or FILE.py:FUNCTION. Settings follow the "
        "name: turbo:passes=3",
    )
    options.add_modem_estimator(parser)
    add("--exact", action="store_true", help="make no approximation in the solve")
    add(
        "--threads",
        type=int,
        help="frames to work on at once (default: one for each core, up to 4)",
    )


def frequency_from(args: argparse.Namespace) -> float | None:
    """Return the signal's frequency in hertz, or None if --freq is not given."""
    return checks.hertz("--freq", args.freq, checks.LOW_CARRIER_HZ) if args.freq else None


def tuning_from(args: argparse.Namespace, direction: str) -> Tuning:
    """Return a radio's settings for the direction "tx" or "rx".

    --streams opens a transmit channel for each, and by default as many receive channels.
    """
    if (frequency := frequency_from(args)) is None:
        caution = " that you are allowed to use" if direction == "tx" else ""
        raise ValueError(f"a radio needs a frequency{caution}: give --freq, like --freq 2.45G")
    gain, antenna = (getattr(args, f"{direction}_{key}") for key in ("gain", "antenna"))
    tuning = Tuning(frequency, args.rate, gain, antenna, args.clock_source)
    streams = stream_count(getattr(args, "streams", 1))
    if direction == "tx":
        return replace(tuning, antennas=streams, streams=streams)
    antennas = getattr(args, "antennas", None)
    count = streams if antennas is None else antenna_count(antennas)
    check_separable(streams, count)
    return replace(tuning, antennas=count)


def recording_from(name: str, args: argparse.Namespace) -> InputOptions:
    """Return the options for reading `name` to its end, as a recording."""
    return InputOptions(
        name,
        format=args.format,
        rate=args.rate,
        preset=args.preset,
        frequency=frequency_from(args),
        offset=args.offset,
        antennas=getattr(args, "antennas", 1),
    )


def input_from(name: str, args: argparse.Namespace) -> InputOptions:
    """Return the options for receiving from `name`, a radio or a recording.

    Mistyped names of the outputs are refused here too, before anything is opened.
    """
    mistyped.refuse(getattr(args, "out", None), udp=True)
    mistyped.refuse(getattr(args, "record", None))
    tuning = tuning_from(args, "rx") if is_radio(name, reading=True) else None
    return replace(recording_from(name, args), tuning=tuning, seconds=args.duration)


def output_from(name: str, args: argparse.Namespace) -> OutputOptions:
    """Return the options for sending to `name`, a radio or a recording."""
    tuning = tuning_from(args, "tx") if is_radio(name) else None
    return OutputOptions(
        name,
        tuning,
        rate=args.rate,
        frequency=frequency_from(args),
        force=args.force,
        format=args.format,
        offset=args.offset or 0.0,
    )


def receiver_from(args: argparse.Namespace) -> ReceiverOptions:
    """Return the settings of the packet receiver."""
    return ReceiverOptions(
        options.detector_from(args.detector),
        args.exact,
        options.estimator_from(args.estimator),
        args.threads,
    )
