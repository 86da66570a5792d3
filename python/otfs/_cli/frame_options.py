# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that describe a frame, and the Frame that they give."""

import argparse
import math
from dataclasses import replace
from typing import Any

from .._channel.fading import Fading, profile_of
from .._channel.measured import Measured
from .._sim.estimators import Method, pilot_for
from .._waveform.constellation import MODULATIONS
from .._waveform.frame import KINDS, Frame
from .._waveform.own_pilot import Pilot
from .._waveform.waveform_choice import AnyWaveform
from . import pilot_files
from .channel_options import AnyChannel
from .options import hertz

_AIR_MARGIN = 10  # samples of guard: 8 for the pulse, and 2 for the timing
# The options that give a Frame's arguments, where their names differ.
_OPTIONS = {"subcarrier_spacing": "spacing", "pilot_boost_db": "pilot_boost"}


def add_grid(parser: argparse.ArgumentParser, default: Frame | None = None) -> None:
    """Add the options of a Frame, which frame_from() reads, and --modulation.

    `default` gives the grid and the guard, for a command that has no channel to suit them to.
    """
    add = parser.add_argument_group("frame").add_argument
    M, N, guard = (default.M, default.N, default.guard) if default else (None, None, None)
    add("--M", "-M", type=int, default=M, help=f"delay bins (default {M or Frame.M})")
    add("--N", "-N", type=int, default=N, help=f"Doppler bins (default {N or Frame.N})")
    add("--kind", type=str.lower, choices=KINDS, default="rcp", help="the guard (default rcp)")
    add("--modulation", type=str.lower, choices=MODULATIONS, default="qpsk", help="(default qpsk)")
    add(
        "--guard",
        type=int,
        default=guard,
        help=f"samples (default: {guard or 'as many as the channel needs'})",
    )
    add(
        "--spacing",
        type=hertz,
        metavar="HZ",
        help="subcarrier spacing (default 15k)",
    )
    add("--pilot", metavar="PILOT", help=pilot_files.HELP)
    add("--pilot-boost", type=float, metavar="DB", help="of a pilot symbol over a data symbol")


def with_changes(args: argparse.Namespace, changes: dict[str, Any]) -> argparse.Namespace:
    """Return the options that give these arguments of a Frame other values, as --over does."""
    if "pilot" in changes:  # as text, since None would stand for the default pilot
        changes = changes | {"pilot": str(changes["pilot"])}
    return argparse.Namespace(**vars(args) | {_OPTIONS.get(k, k): v for k, v in changes.items()})


def frame_from(
    args: argparse.Namespace,
    channel: AnyChannel,
    waveform: AnyWaveform,
    estimators: list[Method],
    *,
    air: bool = False,
) -> Frame:
    """Return the frame, with defaults that suit the channel and the estimators.

    A measured channel gives the grid and the sample rate, and a user's pilot the grid. The guard
    covers the longest echo, and with `air` also the pulse and the timing error. There is a pilot if
    an estimator needs one.
    """
    defaults = channel if isinstance(channel, Measured) else Frame()
    pilot = pilot_for(estimators) if args.pilot is None else pilot_files.pilot_from(args.pilot)
    M, N = defaults.M, defaults.N
    if isinstance(pilot, Pilot) and pilot.grid.ndim == 2:
        M, N = pilot.grid.shape
    M, N = M if args.M is None else args.M, N if args.N is None else args.N
    spacing = (
        defaults.sample_rate / max(M, 1)
        if isinstance(defaults, Measured)
        else defaults.subcarrier_spacing
    )
    spacing = spacing if args.spacing is None else args.spacing
    streams = getattr(args, "streams", 1)
    frame = Frame(M, N, 0, args.kind, subcarrier_spacing=spacing, streams=streams)
    if args.guard is not None:
        guard = args.guard
    elif air:
        delays_ns = profile_of(channel).delays_ns if isinstance(channel, Fading) else (0,)
        longest_s = max(delays_ns) * 1e-9
        guard = math.ceil(longest_s * frame.sample_rate) + _AIR_MARGIN
    else:
        guard = channel.min_guard(frame)
    return replace(
        frame, guard=guard, waveform=waveform, pilot=pilot, pilot_boost_db=args.pilot_boost
    )
