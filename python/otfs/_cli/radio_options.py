# SPDX-License-Identifier: GPL-3.0-or-later
"""What the commands that use radios and recordings share."""

import argparse
import os
from contextlib import ExitStack
from typing import Any

from .._blocks import rates
from .._dsp import checks
from .._io.playback import Playback, Request
from .._io.radios import Radio, Tuning, open_radio
from .._io.stdio import OverflowLetters
from .._modem.preset import Preset
from . import options, output

RECORDINGS = "SigMF, WAV, .npy, .mat, a File Meta Sink's or gqrx's file, a raw file, or -"
DESTINATIONS = "NAME.sigmf-meta, .sigmf, .cf32, .wav, .npy or .mat, or -"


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


def add_format(parser: Any) -> None:
    parser.add_argument(
        "--format", help="of a raw file: cf32, ci16, ci8 or cu8; with _be if big-endian"
    )


def add_recording(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("recording")
    add_format(group)
    group.add_argument(
        "--offset",
        type=options.hertz,
        metavar="HZ",
        help="of the signal above the recording's centre (default: by --freq, or else found)",
    )


def add_receiver(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--detector",
        type=str.lower,
        choices=("lmmse", "ep"),
        default="lmmse",
        help="(default lmmse)",
    )
    add("--exact", action="store_true", help="solve with every tap, even those below the noise")


def frequency_from(args: argparse.Namespace) -> float | None:
    return checks.hertz("--freq", args.freq, checks.LOW_CARRIER_HZ) if args.freq else None


def playback_from(name: str, args: argparse.Namespace, stack: ExitStack) -> Playback:
    request = Request(name, args.format, args.rate, args.preset, frequency_from(args), args.offset)
    return Playback(request, stack)


def radio_from(name: str, args: argparse.Namespace, direction: str, preset: Preset) -> Radio:
    if (frequency := frequency_from(args)) is None:
        caution = " that you are allowed to use" if direction == "tx" else ""
        raise ValueError(f"a radio needs a frequency{caution}: give --freq, like --freq 2.45G")
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    os.environ.setdefault("SOAPY_SDR_LOG_LEVEL", "WARNING")
    if args.rate is not None:
        rates.check(args.rate, preset, "the given")
    gain, antenna = (getattr(args, f"{direction}_{key}") for key in ("gain", "antenna"))
    tuning = Tuning(frequency, args.rate, gain, antenna, args.clock_source)
    radio = open_radio(name, direction == "tx", tuning, preset)
    resampled = " (resampled)" if rates.differs(radio.rate, preset) else ""
    output.say(
        f"{direction} at {frequency / 1e6:g} MHz, {radio.rate / 1e6:g} MS/s{resampled}, gain "
        f"{radio.gain:g} dB"
    )
    return radio


def letters_of(radio: Radio, stack: ExitStack) -> OverflowLetters | None:
    """For a radio that prints its overflows, and does not tag them."""
    return None if radio.overflow_tag else stack.enter_context(OverflowLetters())


def settings(preset: Preset, rate: float, offset: float = 0.0) -> str:
    tuned = f", {offset / 1e6:+g} MHz off centre" if offset else ""
    return f"preset {preset._name}, {rate / 1e6:g} MS/s{tuned}"


def quality(report: dict[str, Any]) -> str:
    if report["snr_db"] is None:
        return f"no frame was read; the input's level is {report['level_dbfs']:.0f} dBFS"
    return (
        "{packets_ok} packets in {frames} frames, {crc_failures} CRC failures, {overflows} "
        "overflows; SNR {snr_db:.1f} dB, EVM {evm_percent:.1f}%, carrier offset "
        "{carrier_offset_hz:+.0f} Hz".format(**report)
    )
