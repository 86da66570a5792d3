# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs preset: chooses a preset for a channel's echoes, speed, carrier and width, and a latency.

It is the command line of Preset.for_channel. preset_report.py has what it prints.
"""

import argparse
import math
import re

from .._channel.fading import Fading, profile_of
from .._modem import preset_limits as limits
from .._modem.preset import (
    PRESETS,
    Preset,
)
from .._support import checks
from . import options, output
from .preset_report import as_text, report_on, scaled

# The longest delay that is allowed for, over the RMS delay spread.
_LONGEST_OVER_RMS = 7  # EVA has 7.0, ETU 5.0 and Vehicular B 5.0
_DEFAULT_SYMBOL_RATE = 1.92e6
_SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "": 1e-3}
_LEAST_BANDWIDTH_HZ = 10


def _seconds(text: str) -> float:
    """Return a time in seconds, from text such as 20ms, 0.02s, or 20 for milliseconds."""
    match = re.fullmatch(
        r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*([mu]?s|)", text.strip().lower()
    )
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time above zero: write it like 20ms, 0.02s, or 20 for milliseconds"
        )
    return float(match[1]) * _SECONDS_IN[match[2]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs preset."""
    echoes = parser.add_mutually_exclusive_group(required=True).add_argument
    echoes("--max-delay", type=float, metavar="US", help="from the first echo to the last")
    echoes("--delay-spread", type=float, metavar="NS", help="RMS; seven times this is allowed for")
    echoes("--profile", help="like eva or vehb, or a CSV file")
    add = parser.add_argument
    add("--speed", type=float, required=True, metavar="KMH", help="km/h")
    add("--carrier", "--freq", type=options.hertz, required=True, metavar="HZ", help="like 2.4G")
    add(
        "--symbol-rate",
        type=options.hertz,
        metavar="HZ",
        help="(default: what fits --bandwidth, or else 1.92M)",
    )
    add("--bandwidth", type=options.hertz, metavar="HZ", help="that the signal must fit, like 200k")
    add("--ppm", type=float, help="the error of each radio's crystal, at most")
    add("--latency", type=_seconds, metavar="MS", help="the longest frame, like 20ms or 0.02s")
    options.add_json(parser)


def _longest_us(args: argparse.Namespace) -> float:
    """Return the delay from the first echo to the last, in microseconds."""
    if args.profile is not None:
        delays = profile_of(Fading(args.profile)).delays_ns
        return (max(delays) - min(delays)) / 1e3
    if args.delay_spread is not None:
        return _LONGEST_OVER_RMS * checks.real("--delay-spread", args.delay_spread, 0) / 1e3
    return checks.real("max_delay_us", args.max_delay, 0, 1e9)


def _rounded_up(value: float) -> float:
    """Return the least number of three digits that is above a positive value."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return step * (math.floor(value / step) + 1)


def _symbol_rate(args: argparse.Namespace, delay_us: float) -> float:
    """Return the symbol rate that is given, or else the one that --bandwidth allows."""
    if args.bandwidth is None:
        return _DEFAULT_SYMBOL_RATE if args.symbol_rate is None else args.symbol_rate
    checks.real("--bandwidth", args.bandwidth, _LEAST_BANDWIDTH_HZ)
    bandwidth = checks.hertz("--bandwidth", args.bandwidth, checks.LOW_RATE_HZ)
    if args.symbol_rate is None:
        return limits.symbol_rate_within(bandwidth, delay_us)
    if (width := limits.width_hz(args.symbol_rate)) > bandwidth * (1 + 1e-12):
        raise ValueError(
            f"--symbol-rate {args.symbol_rate:g} is {scaled(width, 'Hz')} wide, and --bandwidth "
            f"is {scaled(bandwidth, 'Hz')}: leave out --symbol-rate, or raise --bandwidth"
        )
    return args.symbol_rate


def _choose(args: argparse.Namespace) -> Preset:
    """Return the preset that meets all the options, or raise a ValueError that says which of them
    to relax."""
    delay_us = _longest_us(args)
    rate = _symbol_rate(args, delay_us)
    by_width = args.symbol_rate is None and args.bandwidth is not None
    rate_option = "--bandwidth" if by_width else "--symbol-rate"
    try:
        preset = Preset.for_channel(delay_us, args.speed, args.carrier, rate)
    except ValueError as error:
        if not by_width:
            raise
        raise ValueError(
            str(error).replace("a higher symbol_rate", "a wider --bandwidth")
        ) from None
    if args.latency is None or limits.frame_seconds(preset) <= args.latency:
        return preset
    presets = limits.shorter_presets(preset, delay_us)
    if fitting := [each for each in presets if limits.frame_seconds(each) <= args.latency]:
        return min(fitting, key=lambda each: each.overhead)
    least_ms = 1e3 * _rounded_up(min(map(limits.frame_seconds, presets)))
    # At a higher rate the echoes span more symbols, so that helps only while they span few.
    rate_helps = rate < min(1e6 / (delay_us or 1e-9) * 8, PRESETS["broad"].symbol_rate)
    other = f"raise {rate_option}" if rate_helps else "allow for shorter echoes"
    raise ValueError(
        f"no frame at {rate:.12g} symbols/s for echoes of {delay_us:g} us is within "
        f"--latency {1e3 * args.latency:g}ms: use --latency {least_ms:.10g}ms or more, or {other}"
    )


def run(args: argparse.Namespace) -> int:
    """Print the preset as --preset takes it, with its figures, and return the exit status."""
    report = report_on(_choose(args), args)
    if args.json:
        output.print_json(report)
    else:
        output.show(as_text(report))
    return 0
