# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that several commands share: the frame, the channel, the preset and the coding.

Each add_*() adds options to a parser, and each *_from() builds the object that they describe. The
latter raise ValueError for a value or a combination that is wrong.
"""

import argparse
import importlib.util
import math
import os
import re
import sys
from dataclasses import replace

from .._channel import measured
from .._channel.channel import Paths
from .._channel.fading import Fading, profile_of
from .._channel.measured import Measured
from .._channel.profiles import PROFILES
from .._detection import Detector
from .._modem import header
from .._modem.preset import PRESETS, Preset, default_fec
from .._waveform.constellation import MODULATIONS
from .._waveform.frame import KINDS, Frame
from .._waveform.pilot import PILOTS

_AIR_MARGIN = 10  # samples of guard: 8 for the pulse, and 2 for the timing
_PREFIXES = {"": 0, "k": 3, "m": 6, "g": 9}  # powers of ten; "m" is mega, since case is ignored

AnyChannel = Paths | Fading | Measured


def hertz(text: str) -> float:
    """Return a frequency or a rate in hertz, from text such as 2.4G, 915MHz, 2400e6 or 3.84
    MS/s."""
    match = re.fullmatch(
        r"([-+]?(?:\d+\.?\d*|\.\d+))(?:e([-+]?\d{1,2}))?\s*([kmg]?)(?:hz|sps|s/s)?",
        text.strip().lower(),
    )
    if not match:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a frequency: write it like 2.4G, 2.4GHz, 915M or 2400e6"
        )
    return float(f"{match[1]}e{int(match[2] or 0) + _PREFIXES[match[3]]}")


def add_grid(parser: argparse.ArgumentParser) -> None:
    """Add the options of a Frame, which frame_from() reads, and --modulation."""
    add = parser.add_argument_group("frame").add_argument
    add("--M", "-M", type=int, help=f"delay bins (default {Frame.M})")
    add("--N", "-N", type=int, help=f"Doppler bins (default {Frame.N})")
    add("--kind", type=str.lower, choices=KINDS, default="rcp", help="the guard (default rcp)")
    add("--modulation", type=str.lower, choices=MODULATIONS, default="qpsk", help="(default qpsk)")
    add("--guard", type=int, help="samples (default: as many as the channel needs)")
    add(
        "--spacing",
        type=hertz,
        metavar="HZ",
        help="subcarrier spacing (default 15k)",
    )
    add(
        "--pilot",
        type=str.lower,
        choices=PILOTS,
        help="(default: none, unless an estimator needs one)",
    )
    add("--pilot-boost", type=float, metavar="DB", help="of a pilot symbol over a data symbol")


def add_modem_estimator(parser: argparse.ArgumentParser) -> None:
    """Add --estimator, with the choices that the modem's receiver has."""
    parser.add_argument(
        "--estimator",
        type=str.lower,
        choices=("taps", "paths"),
        default="taps",
        help="paths is for a detector that needs Paths (default taps)",
    )


def add_channel(
    parser: argparse.ArgumentParser, *, whole_bins: bool = True, replay: bool = False
) -> None:
    """Add the options of a fading channel, which channel_from() and frame_channel_from() read.

    Args:
        whole_bins: round delays and Dopplers to the grid, and add the options that undo that.
        replay: the command can also replay a channel that otfs sound has measured.
    """
    files = "a CSV file, a .mat or .npz file from otfs sound" if replay else "a CSV file"
    add = parser.add_argument_group("channel").add_argument
    add(
        "--profile",
        "--channel",
        default=Fading.profile,
        help=f"{', '.join(PROFILES)}, {files}, or awgn for none (default %(default)s)",
    )
    add("--speed", type=float, default=Fading.speed_kmh, metavar="KMH", help="km/h (default 500)")
    add("--carrier", type=hertz, default=Fading.carrier_hz, metavar="HZ", help="(default 4G)")
    if whole_bins:
        add("--fractional-doppler", action="store_true", help="do not round Dopplers to whole bins")
        add("--fractional-delay", action="store_true", help="do not round delays to whole samples")
    else:
        parser.set_defaults(fractional_doppler=True, fractional_delay=True)
    add("--delay-spread", type=float, metavar="NS", help="RMS, of tdl-a to tdl-e (default 100)")


def _preset(text: str) -> Preset:
    """Return the preset of a name, or of SYMBOL_RATE,M,N,TAPS."""
    try:
        if "," not in text:
            return Preset.named(text)
        rate, *sizes = text.split(",")
        if len(sizes) != 3:
            raise ValueError(f"{text!r} is not a preset: write SYMBOL_RATE,M,N,TAPS")
        return Preset(hertz(rate), *map(int, sizes))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_preset(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add --preset, which is narrow unless it is given.

    A command that chooses for itself describes its choice in `default`, for the help text. The
    option is then None unless it is given.
    """
    parser.add_argument(
        "--preset",
        type=_preset,
        default=None if default else "narrow",
        help=f"{', '.join(PRESETS)}, or your own SYMBOL_RATE,M,N,TAPS like 500k,128,64,11 "
        f"(default: {default or 'narrow'})",
    )


def add_coding(parser: argparse.ArgumentParser) -> None:
    """Add the modem's --modulation, --code-rate and --fec, which coding_from() reads."""
    add = parser.add_argument
    add(
        "--modulation",
        type=str.lower,
        choices=header.MODULATIONS,
        default="qpsk",
        help="256qam needs LDPC (default qpsk)",
    )
    add(
        "--code-rate",
        type=str.lower,
        choices=header.CODE_RATES,
        default="1/2",
        help="1/3 and 5/6 need LDPC (default 1/2)",
    )
    add(
        "--fec",
        type=str.lower,
        choices=header.FECS,
        help="ldpc needs 3 to 5 dB less SNR; version 1.0 cannot read it (default: ldpc "
        "on broad and far, else convolutional)",
    )


def coding_from(args: argparse.Namespace) -> header.Coding:
    """Return the modem's modulation and code. The default code depends on the preset."""
    fec = args.fec or default_fec(Preset.named(args.preset or "narrow"), args.code_rate)
    return header.checked_coding(args.modulation, args.code_rate, fec)


def add_antennas(parser: argparse.ArgumentParser) -> None:
    """Add --antennas and --correlation, for a simulated receiver."""
    add = parser.add_argument_group("antennas").add_argument
    add(
        "--antennas",
        type=int,
        default=1,
        help="at the receiver, 1 to 4; the SNR is each one's (default 1)",
    )
    add("--correlation", type=float, default=0.0, help="of their fading, 0 to 1 (default 0)")


def add_seed(parser: argparse.ArgumentParser) -> None:
    """Add --seed."""
    parser.add_argument("--seed", type=int, default=0, help="of all randomness (default 0)")


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add --json."""
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_force(parser: argparse.ArgumentParser) -> None:
    """Add --force."""
    parser.add_argument("--force", action="store_true", help="overwrite files that exist")


def channel_from(args: argparse.Namespace) -> Paths | Fading:
    """Return the channel for a stream of samples: a Fading, or one unit path for awgn."""
    if args.profile.lower() == "awgn":
        return Paths([1], [0], [0])
    if measured.names_channel_file(args.profile):
        raise ValueError(
            "a measured channel has frames, and this is a stream: use it in otfs ber, "
            "or in otfs loopback with no --air"
        )
    return Fading(
        args.profile,
        args.speed,
        args.carrier,
        args.fractional_doppler,
        args.fractional_delay,
        args.delay_spread,
    )


def frame_channel_from(args: argparse.Namespace) -> AnyChannel:
    """Return the channel for separate frames, which may also be a measured one from a file."""
    is_file = measured.names_channel_file(args.profile)
    return measured.read(args.profile) if is_file else channel_from(args)


def frame_from(
    args: argparse.Namespace,
    channel: AnyChannel,
    waveform: str,
    estimators: list[str],
    *,
    air: bool = False,
) -> Frame:
    """Return the frame, with defaults that suit the channel and the estimators.

    A measured channel gives the grid and the sample rate. The guard covers the longest echo, and
    with `air` also the pulse and the timing error. There is a pilot if an estimator needs one.
    """
    defaults = channel if isinstance(channel, Measured) else Frame()
    M, N = defaults.M if args.M is None else args.M, defaults.N if args.N is None else args.N
    spacing = (
        defaults.sample_rate / max(M, 1)
        if isinstance(defaults, Measured)
        else defaults.subcarrier_spacing
    )
    frame = Frame(
        M, N, 0, args.kind, subcarrier_spacing=spacing if args.spacing is None else args.spacing
    )
    default_pilot = "impulse" if "threshold" in estimators else "zadoff-chu"
    pilot = args.pilot or (default_pilot if set(estimators) - {"known"} else None)
    guard = channel.min_guard(frame)
    if air:
        delays_ns = profile_of(channel).delays_ns if isinstance(channel, Fading) else (0,)
        longest_s = max(delays_ns) * 1e-9
        guard = math.ceil(longest_s * frame.sample_rate) + _AIR_MARGIN
    guard = guard if args.guard is None else args.guard
    return replace(
        frame, guard=guard, waveform=waveform, pilot=pilot, pilot_boost_db=args.pilot_boost
    )


def detector_from(text: str) -> Detector:
    """Return a detector's name in lower case, or the function that FILE.py:FUNCTION names."""
    file, _, name = text.rpartition(":")
    if not file:
        return text.lower()
    spec = importlib.util.spec_from_file_location("otfs_user_detector", file)
    if spec is None or spec.loader is None:
        raise ValueError(f"{file} is not a Python file: write FILE.py:FUNCTION")
    module = importlib.util.module_from_spec(spec)
    if (folder := os.path.dirname(os.path.abspath(file))) not in sys.path:
        sys.path.append(folder)  # for the modules beside it
    spec.loader.exec_module(module)
    if not callable(function := getattr(module, name, None)):
        raise ValueError(f"{file} has no function {name!r}: write FILE.py:FUNCTION")
    return function
