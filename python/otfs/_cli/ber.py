# SPDX-License-Identifier: GPL-3.0-or-later
"""sweep SNR and measure the bit error rate, with the channel known"""

import argparse

from .._detect import DETECTORS
from .._sim.ber import MIN_FRAMES, BerExperiment
from . import options, output, plots, sweeps


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--waveform", nargs="+", action="extend", help="otfs, ofdm, or both (default otfs)")
    add(
        "--detector",
        nargs="+",
        action="extend",
        help=f"any of {', '.join(DETECTORS)}, bound, or FILE.py:FUNCTION (default lmmse)",
    )
    add("--frames", type=int, default=100, help="for each point, at most (default 100)")
    add(
        "--max-errors",
        "--errors",
        type=int,
        metavar="COUNT",
        help=f"end a point at this many bit errors, once it has {MIN_FRAMES} frames",
    )
    sweeps.add_arguments(parser, "0:30:2")
    options.add_grid(parser)
    options.add_channel(parser)


def run(args: argparse.Namespace) -> int:
    channel = options.channel_from(args)
    frame = options.frame_from(args, channel, "otfs")
    experiment = BerExperiment(
        args.snr,
        frame,
        channel,
        sweeps.names(args.waveform, "otfs"),
        [options.detector_from(name) for name in sweeps.names(args.detector, "lmmse")],
        args.modulation,
        args.frames,
        args.max_errors,
        args.seed,
    )
    results = sweeps.run(experiment, args, args.out, "frame")
    if args.json:
        output.print_json(results)
    else:
        output.show(f"{options.describe_frame(frame)}, {args.modulation.upper()}, seed {args.seed}")
        output.show(options.describe_channel(channel))
        output.show("waveform  detector   SNR dB       BER  95% interval            FER  frames")
        for point in results["points"]:
            output.show(
                "{waveform:9} {detector:10} {snr_db:6g} {ber:9.2e}  {ber_low:.1e} to "
                "{ber_high:.1e} {fer:8.3f} {frames:7}".format(**point)
            )
    for name in args.plot:
        picture = plots.figure(5.5, 4.2)
        plots.draw_ber(picture.subplots(), results)
        plots.save(picture, name, args.force)
    return 0
