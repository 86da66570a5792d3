# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that describe a recording, and the help texts that list its file formats."""

import argparse
from typing import Any

from . import options

RECORDINGS = (
    "SigMF, WAV, .npy, .mat, a File Meta Sink's or gqrx's file, a raw file, or -; compressed or not"
)
DESTINATIONS = "NAME.sigmf-meta, .sigmf, .cf32, .cs16, .cs8, .wav, .npy or .mat, or -"


def add_format(parser: Any) -> None:
    """Add --format to a parser, or to one of its groups."""
    parser.add_argument(
        "--format",
        help="of the samples: cf32, ci16, ci8, cu8, or real ones like ri16; with _be if big-endian",
    )


def add_recording(parser: argparse.ArgumentParser) -> None:
    """Add the group of --format and --offset."""
    group = parser.add_argument_group("recording")
    add_format(group)
    group.add_argument(
        "--offset",
        type=options.hertz,
        metavar="HZ",
        help="of the signal above the recording's centre (default: 0 to write; to read, by --freq, "
        "or else found)",
    )
