# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs loopback: runs the paper's link as a flowgraph, and measures its errors and speed.

The link is uncoded. It carries random bits or a file, and with --air it also has to synchronize.
With --streams 2, both ends have two antennas, which fade independently.
"""

import argparse
import contextlib
import math
import os
from dataclasses import replace
from typing import Any

from .. import _figures
from .._bench.machine import peak_memory_mb
from .._channel.channel import Paths
from .._channel.fading import Fading
from .._detection import detectors
from .._sim import estimators
from .._sim.channel_parameters import describe_channel
from .._sim.loopback import Loopback
from .._sim.parameters import describe_frame
from .._sim.payload import BitWriter, Scrambler, file_frames, random_frames
from .._support import checks, files
from .._support.user_parts import name_of
from .._waveform.waveform_choice import WAVEFORM_HELP, waveform_from
from . import channel_options, describe, frame_options, options, output

_DEFAULT_FRAMES = 200
_DEFAULT_SNR_DB = 20.0
_FILE_ON_AIR_SNR_DB = 40.0  # no code protects it, and at 20 dB a megabyte has dozens of errors


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs loopback."""
    add = parser.add_argument
    add(
        "--snr",
        type=float,
        metavar="DB",
        help="Es/N0; inf for no noise (default 20; 40 for --input with --air)",
    )
    amount = parser.add_mutually_exclusive_group().add_argument
    amount("--frames", type=int, help=f"of random bits (default {_DEFAULT_FRAMES})")
    amount(
        "--input", metavar="FILE", help="send this file instead: uncoded, and scrambled with --air"
    )
    add("--output", metavar="FILE", help="write the received copy of --input here")
    add("--plot", metavar="FILE", help=f"save the first frame's constellation ({_figures.ENDINGS})")
    add("--waveform", default="otfs", help=f"{WAVEFORM_HELP} (default otfs)")
    add("--detector", default="lmmse", help=detectors.HELP)
    add("--estimator", help=f"{estimators.HELP} (default known; taps with --air)")
    add(
        "--air",
        action="store_true",
        help="through the framer, continuous fading and a poor radio, with no side information",
    )
    options.add_seed(parser)
    options.add_json(parser)
    options.add_force(parser)
    frame_options.add_grid(parser)
    options.add_streams(parser)
    channel_options.add_channel(parser, replay=True)


def run(args: argparse.Namespace) -> int:
    """Run the link, print its report even after Ctrl-C, and return the exit status."""
    channel = (
        channel_options.channel_from(args) if args.air else channel_options.frame_channel_from(args)
    )
    if args.air and isinstance(channel, Fading):
        channel = replace(channel, fractional_delay=True, fractional_doppler=True)
    if args.snr is None:
        args.snr = _FILE_ON_AIR_SNR_DB if args.air and args.input else _DEFAULT_SNR_DB
    estimator = options.estimator_from(args.estimator or ("taps" if args.air else "known"))
    args.estimator = name_of(estimator)
    waveform = waveform_from(args.waveform)
    frame = frame_options.frame_from(args, channel, waveform, [estimator], air=args.air)
    if frame.streams > 1 and isinstance(channel, Paths):
        raise ValueError(
            f"--streams {frame.streams} cannot be separated on a fixed channel, which is the same "
            "between all antennas: choose one that fades, such as --channel eva"
        )
    estimators.check_estimator(estimator, frame)  # its errors list every choice
    detector = options.detector_from(args.detector)
    link = Loopback(
        frame, channel, args.snr, args.seed, args.modulation, detector, estimator, args.air
    )
    if args.output and not args.input:
        raise ValueError("--output is the received copy of a file: give --input too")
    _figures.check_name(args.plot, args.force)
    try:
        _send(link, args)
    except KeyboardInterrupt:
        _print_report(link, channel, args)
        raise
    _print_report(link, channel, args)
    if args.plot and link.first_frame is not None:
        picture = _figures.figure(5.2, 5.2)
        title = f"{_title(link, channel, args)}\nequalized symbols of the first frame"
        title = title.replace(" streams, ", " streams,\n")  # one line would be too long
        _figures.draw_constellation(picture.subplots(), link.first_frame, "")
        picture.suptitle(_figures.literal(title), fontsize=10)
        _figures.save(picture, args.plot, args.force)
    return 0


def _send(link: Loopback, args: argparse.Namespace) -> None:
    """Send the file or the random frames through the link, and write the received copy."""
    with contextlib.ExitStack() as stack:
        extra: dict[str, Any] = {}
        if args.input:
            file = stack.enter_context(open(args.input, "rb"))
            total = -(-8 * os.fstat(file.fileno()).st_size // link.frame_bits)
            payload = file_frames(link.frame_bits, file)
            if args.air:
                payload = map(Scrambler(), payload)
        else:
            total = (
                _DEFAULT_FRAMES if args.frames is None else checks.whole("frames", args.frames, 1)
            )
            payload = random_frames(link.frame_bits, total, args.seed)
        if args.output:
            write = BitWriter(stack.enter_context(files.create(args.output, args.force)))
            descramble = Scrambler()
            extra["deliver"] = (lambda bits: write(descramble(bits))) if args.air else write
        bar = stack.enter_context(output.progress(total or None, "frame"))
        link.run(payload, tick=lambda: output.advance(bar, link.frames), **extra)


def _title(link: Loopback, channel: channel_options.AnyChannel, args: argparse.Namespace) -> str:
    where = describe.channel_name(channel)
    return f"{link.frame}, {args.modulation.upper()}, {where}, SNR {args.snr:g} dB"


def _print_report(
    link: Loopback, channel: channel_options.AnyChannel, args: argparse.Namespace
) -> None:
    report = link.report() | {"peak_memory_mb": peak_memory_mb()}
    parameters = describe_frame(link.frame) | describe_channel(channel)
    parameters |= {"modulation": args.modulation, "detector": args.detector, "seed": args.seed}
    if args.estimator != "known":
        parameters |= {"estimator": args.estimator, "air": args.air}
    parameters["snr_db"] = args.snr if math.isfinite(args.snr) else None
    text = (
        output.to_json(report | {"parameters": parameters})
        if args.json
        else _report_text(link, channel, args, report)
    )
    output.summary(text, beside=args.output)


def _report_text(
    link: Loopback,
    channel: channel_options.AnyChannel,
    args: argparse.Namespace,
    report: dict[str, Any],
) -> str:
    lines = [
        _title(link, channel, args),
        f"  frame   {describe.frame(link.frame)}",
        f"  channel {describe.channel(channel)}",
    ]
    if args.estimator != "known":
        also = ", with the timing and the carrier" if args.air else ""
        lines.append(f"  found   by the estimator {args.estimator}{also}")
    lines.append(f"  frames  {link.frames} ({report['lost_frames']} lost)")
    if link.bits:
        lines += [
            f"  BER     {report['ber']:.2e} ({link.bit_errors:,} of {link.bits:,} bits)",
            f"  EVM     {report['evm_percent']:.1f}%",
            f"  speed   {report['samples_per_second'] / 1e6:.1f} MS/s, "
            f"{report['real_time_factor']:.2f} times real time",
        ]
    if args.output and (link.bit_errors or report["lost_frames"]):
        faults = "errors" if link.bit_errors else "frames wrong"
        remedy = " Raise --snr for a clean copy." if math.isfinite(args.snr) else ""
        lines.append(f"  {args.output} has those {faults}: this link is uncoded.{remedy}")
    return "\n".join(lines)
