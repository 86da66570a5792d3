# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs dataset: a seeded training set of bits, grids and channels.

It is the command line of otfs.dataset.
"""

import argparse
from typing import cast

from .._channel.antennas import antennas_for
from .._channel.channel_source import GivenChannel, given_channel
from .._sim.dataset import dataset
from .._waveform.waveform_choice import waveform_from
from . import channel_options, describe, frame_options, options, output, sweeps


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs dataset."""
    add = parser.add_argument
    add("out", metavar="OUT", help="a .npz file, or a folder for .npy files")
    add("--frames", type=int, default=100, help="in all (default 100)")
    add(
        "--snr",
        type=sweeps.snr_values,
        default="20",
        help="dB; the frames take several in turn (default 20; or 0:30:2, or 10,14,18)",
    )
    add("--waveform", default="otfs", help="as for otfs ber, but only one (default otfs)")
    add("--force", action="store_true", help="replace the training set in OUT")
    options.add_seed(parser)
    options.add_json(parser)
    sweeps.add_link(parser)
    frame_options.add_grid(parser)
    options.add_streams(parser)
    channel_options.add_channel(parser, replay=True)
    channel_options.add_antennas(parser, streams=True)


def run(args: argparse.Namespace) -> int:
    """Write the training set, print the shape of each array, and return the exit status."""
    channel = channel_options.frame_channel_from(args)
    frame = frame_options.frame_from(args, channel, waveform_from(args.waveform), ["known"])
    with output.progress(args.frames, "frame") as bar:
        description = dataset(
            args.out,
            args.snr,
            frame,
            cast(GivenChannel, given_channel(channel)),
            frames=args.frames,
            continuous=args.continuous,
            modulation=args.modulation,
            fec=args.fec,
            code_rate=args.code_rate,
            antennas=args.antennas,
            correlation=args.correlation,
            tx_correlation=args.tx_correlation,
            seed=args.seed,
            force=args.force,
            progress=lambda done, _: output.advance(bar, done),
        )
    if args.json:
        output.print_json(description)
        return 0
    output.show(f"{describe.frame(frame)}, {describe.coding(description)}, seed {args.seed}")
    count = antennas_for(args.antennas, frame.streams)
    antennas = describe.antennas(
        channel, count, args.correlation, args.streams, args.tx_correlation
    )
    output.show(describe.channel(channel, continuous=args.continuous) + antennas)
    output.show(f"{args.out} holds:")
    for name, shape in description["arrays"].items():
        output.show(f"  {name:14} {' x '.join(map(str, shape))}")
    return 0
