# SPDX-License-Identifier: GPL-3.0-or-later
"""What otfs preset prints: a link's figures on a preset, and what it asks of the radios."""

import argparse
import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from .._channel.fading import Fading
from .._modem import preset_limits as limits
from .._modem.coding import MOST_ROBUST
from .._modem.header import Coding
from .._modem.preset import (
    PRESETS,
    Preset,
    bears_two_streams,
    burst_of,
    default_fec,
    max_delay_s,
    max_doppler_hz,
    preset_name,
)
from .._support import checks
from .._sync.clock import max_clock_offset
from .._sync.preamble import MAX_OFFSET

_MAX_PPM = 1000
# The AD9361's least sample rate: its ADC's 25 MHz, decimated by 12 and then by 4 in its FIR filter.
_PLUTO_LEAST_RATE = 25e6 / 48
_MAX_RESAMPLING = 128  # from there; radios that start at twice that rate reach the limit of 256
_FASTEST = Coding("256qam", "5/6", "ldpc")
_TWO_STREAMS = Coding("qpsk", "1/2", "ldpc", streams=2)


def scaled(value: float, unit: str) -> str:
    """Return a value to three digits, with its unit and the prefix k or M."""
    rounded = float(f"{value:.3g}")
    scale, prefix = (1e6, "M") if rounded >= 1e6 else (1e3, "k") if rounded >= 1e3 else (1, "")
    return f"{rounded / scale:g} {prefix}{unit}"


def _name(preset: Preset) -> str:
    """Return the text that --preset takes for a preset, with its rate in millions."""
    name = preset_name(preset)
    return name if name in PRESETS else f"{preset.symbol_rate / 1e6:.12g}M,{name.partition(',')[2]}"


def report_on(preset: Preset, args: argparse.Namespace) -> dict[str, Any]:
    """Return a preset's figures, under the keys that --json prints."""
    default = Coding("qpsk", "1/2", default_fec(preset, "1/2"))
    report = {
        "preset": _name(preset),
        **asdict(preset),
        "sample_rate": preset.sample_rate,
        "max_delay_us": 1e6 * max_delay_s(preset),
        "max_doppler_hz": max_doppler_hz(preset),
        "overhead": preset.overhead,
        "frame_ms": 1e3 * limits.frame_seconds(preset),
        "shortest_frame_ms": 1e3 * limits.shortest_frame_seconds(preset),
        "width_hz": limits.width_hz(preset.symbol_rate),
        "bit_rates": [
            coding._asdict() | {"bits_per_second": limits.bit_rate(preset, coding)}
            for coding in (MOST_ROBUST, default, _FASTEST)
        ],
        "two_stream_bits_per_second": (
            limits.bit_rate(preset, _TWO_STREAMS) if bears_two_streams(preset) else None
        ),
        "max_carrier_offset_hz": MAX_OFFSET * preset.symbol_rate,
        "max_clock_offset_ppm": 1e6 * max_clock_offset(burst_of(preset)),
    }
    # Each crystal may be off either way, and the Doppler shift adds to their difference.
    doppler = Fading(speed_kmh=args.speed, carrier_hz=args.carrier).max_doppler_hz
    by_carrier = 1e6 * (report["max_carrier_offset_hz"] - doppler) / args.carrier
    report["max_ppm"] = min(by_carrier, report["max_clock_offset_ppm"]) / 2
    if args.ppm is not None:
        ppm = checks.real("--ppm", args.ppm, 0, _MAX_PPM)
        report["carrier_offset_hz"] = 2e-6 * ppm * args.carrier + doppler
        report["crystals_fit"] = ppm <= report["max_ppm"]
    return report | {"notes": list(_notes(report, args))}


def _notes(report: dict[str, Any], args: argparse.Namespace) -> Iterator[str]:
    """Yield what the crystals and the radios mean for a link with this report's preset."""
    if args.ppm is not None:
        yield from _crystal_notes(report, args)
    # A whole multiple of the preset's rate needs no polyphase resampler.
    if (factor := math.ceil(_PLUTO_LEAST_RATE / report["sample_rate"])) > _MAX_RESAMPLING:
        yield "This sample rate suits a sound card, and is too far below what most radios have."
    elif factor > 1:
        yield (
            f"{scaled(report['sample_rate'], 'S/s')} is too low for a PlutoSDR, which the commands "
            f"run at --rate {factor * report['sample_rate'] / 1e3:.12g}k. Other radios, such as an "
            "RTL-SDR, take a rate that they have. The signal is resampled."
        )


def _crystal_notes(report: dict[str, Any], args: argparse.Namespace) -> Iterator[str]:
    """Yield whether the receiver follows two crystals of --ppm, and whether the signal stays in
    --bandwidth with one of them."""
    offset, limit = report["carrier_offset_hz"], report["max_carrier_offset_hz"]
    apart = f"Two crystals of {args.ppm:g} ppm and the Doppler give up to {scaled(offset, 'Hz')}"
    better = f"use crystals of {0.995 * report['max_ppm']:.3g} ppm or better"
    if report["crystals_fit"]:
        yield f"{apart}, which is within that."
    elif offset > limit:
        yield (
            f"{apart}, which is beyond that. Radios that are further apart than "
            f"{scaled(limit, 'Hz')} get no packets: {better}, a wider signal or a lower carrier, "
            "or measure the offset and correct --freq at one end."
        )
    else:
        yield (
            f"Two crystals of {args.ppm:g} ppm put the clocks up to {2 * args.ppm:g} ppm apart, "
            f"which is beyond that. Radios that are so far apart may lose packets: {better}."
        )
    shift = 1e-6 * args.ppm * args.carrier
    if args.bandwidth is not None and report["width_hz"] + 2 * shift > args.bandwidth:
        note = f"The sender's crystal may move the signal {scaled(shift, 'Hz')}, out of --bandwidth"
        room = args.bandwidth - 2 * shift
        rate = limits.symbol_rate_within(room, 0) if room > 0 else 0.0
        narrower_helps = rate > 0 and offset <= MAX_OFFSET * rate
        yield note + (f": --symbol-rate {rate / 1e3:.12g}k keeps it in." if narrower_helps else ".")


def as_text(report: dict[str, Any]) -> str:
    """Return the report as lines of text."""
    rates = ", ".join(
        f"{scaled(row['bits_per_second'], 'bit/s')} with "
        f"{Coding(row['modulation'], row['code_rate'], row['fec'])}"
        for row in report["bit_rates"]
    )
    if two_streams := report["two_stream_bits_per_second"]:
        rates += f"\n{'':13}{scaled(two_streams, 'bit/s')} with {_TWO_STREAMS}"
    lines = [
        "--preset {preset}\nIt follows echoes of {max_delay_us:.3g} us and Dopplers of "
        "{max_doppler_hz:.0f} Hz, at {:g} MS/s with an overhead of {overhead:.0%}.".format(
            report["sample_rate"] / 1e6, **report
        ),
        "  frame      {frame_ms:.4g} ms; the shortest is {shortest_frame_ms:.4g} ms".format(
            **report
        ),
        f"  width      {scaled(report['width_hz'], 'Hz')}",
        f"  bit rates  {rates}",
        f"  offsets    up to {scaled(report['max_carrier_offset_hz'], 'Hz')} of the carrier and "
        f"{report['max_clock_offset_ppm']:.0f} ppm of the clock, either way",
    ]
    return "\n".join(lines + report["notes"])
