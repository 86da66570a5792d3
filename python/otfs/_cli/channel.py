# SPDX-License-Identifier: GPL-3.0-or-later
"""pass a raw complex64 file through continuous fading and noise"""

import argparse
import math

import numpy as np

from .._blocks.fading_channel import NoisyFading
from .._dsp.fading import Fading
from . import options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", help="as a GNU Radio file sink writes it")
    add("output")
    add("--rate", type=options.hertz, required=True, metavar="HZ", help="the sample rate")
    add(
        "--snr",
        type=float,
        default=math.inf,
        metavar="DB",
        help="for unit input power (default: no noise)",
    )
    options.add_seed(parser)
    options.add_force(parser)
    options.add_channel(parser)


def run(args: argparse.Namespace) -> int:
    fading = options.channel_from(args)
    if not isinstance(fading, Fading):
        raise ValueError("--profile awgn has no fading: name a profile")
    channel = NoisyFading(fading, args.rate, args.snr, args.seed)
    with open(args.input, "rb") as source, output.create(args.output, args.force) as sink:
        while data := source.read(1 << 21):
            if len(data) % 8:
                raise ValueError(f"{args.input} ends inside a sample: give a complex64 file")
            sink.write(channel(np.frombuffer(data, np.complex64)).tobytes())
    return 0
