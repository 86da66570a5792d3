# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that several commands share: the preset, the coding, the detector and the estimator.

Each add_*() adds options to a parser, and each *_from() builds the object that they describe. The
latter raise ValueError for a value or a combination that is wrong.
"""

import argparse
import re
from collections.abc import Callable
from typing import Any

from .._detection import Detector
from .._estimation import Method
from .._modem import header
from .._modem.preset import PRESETS, Preset, default_fec
from .._modem.short_frames import full_preset
from .._support import user_parts

_PREFIXES = {"": 0, "k": 3, "m": 6, "g": 9}  # powers of ten; "m" is mega, since case is ignored


def hertz(text: str) -> float:
    """Return a frequency or a rate in hertz, from text such as 2.4G, 915MHz, 2400e6 or 3.84
    MS/s."""
    match = re.fullmatch(
        r"([-+]?(?:\d+\.?\d*|\.\d+))(?:e([-+]?\d{1,2}))?\s*([kmg]?)(?:hz|sps|s/s)?",
        text.strip().lower(),
    )
    if not match:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a frequency: write it like 2.4G, 2.4GHz, 915M or 2400e6"
        )
    return float(f"{match[1]}e{int(match[2] or 0) + _PREFIXES[match[3]]}")


def seconds(text: str) -> float:
    """Return a time in seconds, from text such as 0.5, 2s or 200ms."""
    if not (match := re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(ms|s?)", text.strip().lower())):
        raise argparse.ArgumentTypeError(f"{text!r} is not a time: write it like 0.5, 2s or 200ms")
    return float(match[1]) / (1e3 if match[2] == "ms" else 1)


def add_modem_estimator(parser: argparse.ArgumentParser) -> None:
    """Add --estimator, with the choices that the modem's receiver has."""
    parser.add_argument(
        "--estimator",
        default="taps",
        help="taps, paths for a detector that needs Paths, or FILE.py:FUNCTION (default taps)",
    )


def _preset(text: str) -> Preset:
    """Return the preset of a name, or of SYMBOL_RATE,M,N,TAPS."""
    try:
        if "," not in text:
            return Preset.named(text)
        rate, *sizes = text.split(",")
        if len(sizes) != 3:
            raise ValueError(f"{text!r} is not a preset: write SYMBOL_RATE,M,N,TAPS")
        return Preset(hertz(rate), *map(int, sizes))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_preset(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add --preset, which is narrow unless it is given.

    A command that chooses for itself describes its choice in `default`, for the help text. The
    option is then None unless it is given.
    """
    parser.add_argument(
        "--preset",
        type=_preset,
        default=None if default else "narrow",
        help=f"{', '.join(PRESETS)}, or your own SYMBOL_RATE,M,N,TAPS like 500k,128,64,11 "
        f"(default: {default or 'narrow'})",
    )


def add_coding(parser: argparse.ArgumentParser) -> None:
    """Add the modem's --modulation, --code-rate and --fec, which coding_from() reads."""
    add = parser.add_argument
    add(
        "--modulation",
        type=str.lower,
        choices=header.MODULATIONS,
        default="qpsk",
        help="256qam needs LDPC (default qpsk)",
    )
    add(
        "--code-rate",
        type=str.lower,
        choices=header.CODE_RATES,
        default="1/2",
        help="1/3 and 5/6 need LDPC (default 1/2)",
    )
    add(
        "--fec",
        type=str.lower,
        choices=header.FECS,
        help="ldpc needs 3 to 5 dB less SNR; version 1.0 cannot read it (default: ldpc "
        "on broad and far and with two streams, else convolutional)",
    )


def add_streams(parser: argparse.ArgumentParser) -> None:
    """Add --streams, which coding_from() and frame_options.frame_from() read if it is there."""
    parser.add_argument(
        "--streams",
        type=int,
        default=1,
        help="2 sends twice the data from two antennas, which share the power, to a receiver with "
        "two or more (default 1)",
    )


def coding_from(args: argparse.Namespace) -> header.Coding:
    """Return the modem's modulation, code and streams. The default code depends on the preset."""
    preset, streams = Preset.named(args.preset or "narrow"), getattr(args, "streams", 1)
    fec = args.fec or default_fec(preset, args.code_rate, streams)
    coding = header.checked_coding(args.modulation, args.code_rate, fec, streams)
    full_preset(preset, streams)  # refuses a preset with no room for two
    return coding


def add_seed(parser: argparse.ArgumentParser) -> None:
    """Add --seed."""
    parser.add_argument("--seed", type=int, default=0, help="of all randomness (default 0)")


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add --json."""
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_force(parser: argparse.ArgumentParser) -> None:
    """Add --force."""
    parser.add_argument("--force", action="store_true", help="overwrite files that exist")


def detector_from(text: str) -> Detector:
    """Return a detector's name in lower case, or the function that FILE.py:FUNCTION names."""
    return _name_or_function(text)


def estimator_from(text: str) -> Method:
    """Return an estimator's name in lower case, or the function that FILE.py:FUNCTION names."""
    return _name_or_function(text)


def _name_or_function(text: str) -> str | Callable[..., Any]:
    if not user_parts.names_a_file(text):
        return text.lower()
    if not callable(function := user_parts.load(text)):
        raise ValueError(f"{text} is not a function: write FILE.py:FUNCTION")
    return function
