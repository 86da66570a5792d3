# SPDX-License-Identifier: GPL-3.0-or-later
"""The options of otfs per that say what the radios and the band do to the signal."""

import argparse

from .._sim.conditions import Disturbances, FrontEnd
from .options import hertz


def add_front_end(parser: argparse.ArgumentParser) -> None:
    """Add the options of the radios' impairments, which front_end_from() reads."""
    add = parser.add_argument_group(
        "front end (each run draws its offsets within +- these)"
    ).add_argument
    add(
        "--carrier-offset",
        type=hertz,
        default=FrontEnd.carrier_offset_hz,
        metavar="HZ",
        help="(default 100k)",
    )
    add(
        "--clock-offset",
        type=float,
        default=FrontEnd.clock_offset_ppm,
        metavar="PPM",
        help="(default 25)",
    )
    add("--dc", type=float, default=FrontEnd.dc_dbc, metavar="DBC", help="(default -15)")
    add("--iq-gain", type=float, default=FrontEnd.iq_gain_db, metavar="DB", help="(default 0.3)")
    add("--iq-phase", type=float, default=FrontEnd.iq_phase_deg, metavar="DEG", help="(default 2)")
    add("--linewidth", type=hertz, default=0.0, metavar="HZ", help="phase noise (default 0)")
    add("--bits", type=int, default=FrontEnd.bits, help="of the ADC (default 12)")
    add("--ideal", action="store_true", help="none of these")


def front_end_from(args: argparse.Namespace) -> FrontEnd:
    """Return the impairments of the simulated radios; with --ideal there are none."""
    if args.ideal:
        return FrontEnd(
            carrier_offset_hz=0.0,
            clock_offset_ppm=0.0,
            dc_dbc=None,
            iq_gain_db=0.0,
            iq_phase_deg=0.0,
            linewidth_hz=0.0,
            bits=None,
        )
    return FrontEnd(
        carrier_offset_hz=args.carrier_offset,
        clock_offset_ppm=args.clock_offset,
        dc_dbc=args.dc,
        iq_gain_db=args.iq_gain,
        iq_phase_deg=args.iq_phase,
        linewidth_hz=args.linewidth,
        bits=args.bits,
    )


def add_disturbances(parser: argparse.ArgumentParser) -> None:
    """Add the options of interference and transmitter faults, which disturbances_from() reads."""
    add = parser.add_argument_group("disturbances (none by default)").add_argument
    add("--tone", type=hertz, nargs="+", action="extend", metavar="HZ", help="carriers in the band")
    add("--tone-level", type=float, metavar="DBC", help="of each (default 0)")
    add("--tone-drift", type=hertz, metavar="HZ", help="in a second (default 0)")
    add("--burst", type=float, metavar="DBC", help="bursts of noise, at this level")
    add("--burst-duty", type=float, metavar="SHARE", help="of the time (default 0.05)")
    add("--burst-length", type=float, metavar="US", help="(default: as for one in each frame)")
    add("--leak", type=float, metavar="DBC", help="the transmitter's own carrier")
    add("--back-off", type=float, metavar="DB", help="from its amplifier's saturation")
    add(
        "--level-step",
        type=float,
        metavar="DB",
        help="every other frame is this much weaker, and has the SNR; past 30, add --bits 16",
    )


def disturbances_from(args: argparse.Namespace) -> Disturbances:
    """Return the interference and the transmitter's faults.

    An option that only qualifies --tone or --burst raises ValueError without that one.
    """
    for name in ("tone_level", "tone_drift", "burst_duty", "burst_length"):
        if getattr(args, name) is not None and getattr(args, kind := name.split("_")[0]) is None:
            raise ValueError(f"--{name.replace('_', '-')} has nothing to act on: give --{kind} too")
    fields = {
        "leak_dbc": args.leak,
        "back_off_db": args.back_off,
        "step_db": args.level_step,
        "tones_hz": args.tone and tuple(args.tone),
        "tone_dbc": args.tone_level,
        "tone_drift_hz_s": args.tone_drift,
        "burst_dbc": args.burst,
        "burst_seconds": args.burst_length and args.burst_length / 1e6,
        "burst_duty": args.burst_duty,
    }
    return Disturbances(**{key: value for key, value in fields.items() if value is not None})
