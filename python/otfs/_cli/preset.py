# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs preset: chooses a preset for a channel's echoes, speed and carrier.

It is the command line of Preset.for_channel.
"""

import argparse
from dataclasses import asdict

from .._channel.fading import Fading, profile_of
from .._modem.preset import PRESETS, Preset, max_delay_s, max_doppler_hz, preset_name
from .._support import checks
from . import options, output

# The longest delay that is allowed for, over the RMS delay spread.
_LONGEST_OVER_RMS = 7  # EVA has 7.0, ETU 5.0 and Vehicular B 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs preset."""
    echoes = parser.add_mutually_exclusive_group(required=True).add_argument
    echoes("--max-delay", type=float, metavar="US", help="from the first echo to the last")
    echoes("--delay-spread", type=float, metavar="NS", help="RMS; seven times this is allowed for")
    echoes("--profile", help="like eva or vehb, or a CSV file")
    add = parser.add_argument
    add("--speed", type=float, required=True, metavar="KMH", help="km/h")
    add("--carrier", "--freq", type=options.hertz, required=True, metavar="HZ", help="like 2.4G")
    add("--symbol-rate", type=options.hertz, default=1.92e6, metavar="HZ", help="(default 1.92M)")
    options.add_json(parser)


def _longest_us(args: argparse.Namespace) -> float:
    """Return the delay from the first echo to the last, in microseconds."""
    if args.profile is not None:
        delays = profile_of(Fading(args.profile)).delays_ns
        return (max(delays) - min(delays)) / 1e3
    if args.delay_spread is not None:
        return _LONGEST_OVER_RMS * checks.real("--delay-spread", args.delay_spread, 0) / 1e3
    return args.max_delay


def run(args: argparse.Namespace) -> int:
    """Print the preset as --preset takes it, with its limits, and return the exit status."""
    preset = Preset.for_channel(_longest_us(args), args.speed, args.carrier, args.symbol_rate)
    name = preset_name(preset)
    if name not in PRESETS:
        name = f"{preset.symbol_rate / 1e6:.12g}M,{name.partition(',')[2]}"
    report = {"preset": name, **asdict(preset), "sample_rate": preset.sample_rate}
    report |= {"max_delay_us": 1e6 * max_delay_s(preset), "max_doppler_hz": max_doppler_hz(preset)}
    report["overhead"] = preset.overhead
    if args.json:
        output.print_json(report)
    else:
        output.show(
            "--preset {preset}\nIt follows echoes of {max_delay_us:.3g} us and Dopplers of "
            "{max_doppler_hz:.0f} Hz, at {:g} MS/s with an overhead of {overhead:.0%}.".format(
                preset.sample_rate / 1e6, **report
            )
        )
    return 0
