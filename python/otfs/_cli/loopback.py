# SPDX-License-Identifier: GPL-3.0-or-later
"""run the paper's link as a flowgraph, and measure its errors and speed"""

import argparse
import contextlib
import math
import os
from dataclasses import asdict
from typing import Any

from .._bench.machine import peak_memory_mb
from .._detect import DETECTORS
from .._dsp import checks
from .._dsp.fading import Fading
from .._dsp.frame import WAVEFORMS
from .._sim.ber import describe_channel
from .._sim.loopback import Loopback
from .._sim.payload import BitWriter, file_frames, random_frames
from . import options, output, plots

_DEFAULT_FRAMES = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--snr", type=float, default=20.0, metavar="DB", help="Es/N0; inf for no noise (default 20)"
    )
    amount = parser.add_mutually_exclusive_group().add_argument
    amount("--frames", type=int, help=f"of random bits (default {_DEFAULT_FRAMES})")
    amount("--input", metavar="FILE", help="send this file, uncoded, instead")
    add("--output", metavar="FILE", help="write the received copy of --input here")
    add("--plot", metavar="FILE", help="save the first frame's constellation (png, pdf or svg)")
    add("--waveform", type=str.lower, choices=WAVEFORMS, default="otfs", help="(default otfs)")
    add("--detector", default="lmmse", help=f"{', '.join(DETECTORS)}, or FILE.py:FUNCTION")
    options.add_seed(parser)
    options.add_json(parser)
    options.add_force(parser)
    options.add_grid(parser)
    options.add_channel(parser)


def run(args: argparse.Namespace) -> int:
    channel = options.channel_from(args)
    frame, detector = (
        options.frame_from(args, channel, args.waveform),
        options.detector_from(args.detector),
    )
    link = Loopback(frame, channel, args.snr, args.seed, args.modulation, detector)
    if args.output and not args.input:
        raise ValueError("--output is the received copy of a file: give --input too")
    plots.check_name(args.plot, args.force)
    try:
        _send(link, args)
    except KeyboardInterrupt:
        _print(link, args)
        raise
    _print(link, args)
    if args.plot and link.first_frame is not None:
        picture = plots.figure(5.2, 5.2)
        title = f"{_describe(link, args)}\nequalized symbols of the first frame"
        plots.draw_constellation(picture.subplots(), link.first_frame, "")
        picture.suptitle(title.replace("$", r"\$"), fontsize=10)
        plots.save(picture, args.plot, args.force)
    return 0


def _send(link: Loopback, args: argparse.Namespace) -> None:
    with contextlib.ExitStack() as stack:
        extra: dict[str, Any] = {}
        if args.input:
            file = stack.enter_context(open(args.input, "rb"))
            total = -(-8 * os.fstat(file.fileno()).st_size // link.frame_bits)
            payload = file_frames(link.frame_bits, file)
        else:
            total = (
                _DEFAULT_FRAMES if args.frames is None else checks.whole("frames", args.frames, 1)
            )
            payload = random_frames(link.frame_bits, total, args.seed)
        if args.output:
            extra["deliver"] = BitWriter(
                stack.enter_context(output.create(args.output, args.force))
            )
        bar = stack.enter_context(output.progress(total or None, "frame"))
        link.run(payload, tick=lambda: output.advance(bar, link.frames), **extra)


def _describe(link: Loopback, args: argparse.Namespace) -> str:
    channel = link.channel if isinstance(link.channel, Fading) else "no fading"
    return f"{link.frame}, {args.modulation.upper()}, {channel}, SNR {args.snr:g} dB"


def _print(link: Loopback, args: argparse.Namespace) -> None:
    report = link.report() | {"peak_memory_mb": peak_memory_mb()}
    used = asdict(link.frame) | describe_channel(link.channel)
    used |= {"modulation": args.modulation, "detector": args.detector, "seed": args.seed}
    used["snr_db"] = args.snr if math.isfinite(args.snr) else None
    text = output.to_json(report | {"parameters": used}) if args.json else _text(link, args, report)
    output.summary(text, beside=args.output)


def _text(link: Loopback, args: argparse.Namespace, report: dict[str, Any]) -> str:
    lines = [
        _describe(link, args),
        f"  frame   {options.describe_frame(link.frame)}",
        f"  channel {options.describe_channel(link.channel)}",
        f"  frames  {link.frames} ({report['lost_frames']} lost)",
    ]
    if link.bits:
        lines += [
            f"  BER     {report['ber']:.2e} ({link.bit_errors:,} of {link.bits:,} bits)",
            f"  EVM     {report['evm_percent']:.1f}%",
            f"  speed   {report['samples_per_second'] / 1e6:.1f} MS/s, "
            f"{report['real_time_factor']:.2f} times real time",
        ]
    if args.output and link.bit_errors:
        remedy = " Raise --snr for a clean copy." if math.isfinite(args.snr) else ""
        lines.append(f"  {args.output} has those errors: this link is uncoded.{remedy}")
    return "\n".join(lines)
