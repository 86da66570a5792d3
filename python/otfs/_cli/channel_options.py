# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that describe a simulated channel and its antennas, and the channel they give.

An option that the chosen channel does not use gets a warning.
"""

import argparse
from typing import Any

from .._channel import measured
from .._channel.channel import Paths
from .._channel.channel_source import FrameSource, as_source, given_channel
from .._channel.fading import Fading
from .._channel.own_channel import refuse_own_draw
from .._channel.profiles import PROFILES
from .._channel.random_paths import RandomPaths
from .._support import checks, user_parts
from .options import hertz

AnyChannel = FrameSource
NO_ECHOES = Paths([1], [0], [0])  # the channel of awgn
_RANDOM_PATHS = RandomPaths(4, 3, 3)  # the defaults of the next options
_RANDOM_PATHS_OPTIONS = ("--paths", "--max-delay", "--max-doppler")


class _Noted(argparse.Action):
    """Stores an option's value, or True for a switch, and lists it in args.channel_options."""

    def __call__(self, parser: Any, args: Any, value: Any, option: str | None = None) -> None:
        setattr(args, self.dest, True if self.nargs == 0 else value)
        args.channel_options = (*args.channel_options, self.option_strings[0])


def add_channel(
    parser: argparse.ArgumentParser,
    *,
    whole_bins: bool = True,
    replay: bool = False,
    drawn: bool = False,
) -> None:
    """Add the options of a channel, which channel_from() and frame_channel_from() read.

    Args:
        whole_bins: round delays and Dopplers to the grid, and add the options that undo that.
        replay: the command can replay a channel that otfs sound has measured. It implies `drawn`.
        drawn: the command can take random paths, and a user's own channel, for each frame.
    """
    group = parser.add_argument_group("channel")
    parser.set_defaults(channel_options=())

    def add(*names: str, **settings: Any) -> None:
        group.add_argument(*names, action=_Noted, **settings)

    choices = [*PROFILES, "a CSV file of a profile or of rays"]
    choices += ["a .mat or .npz file from otfs sound"] if replay else []
    choices += ["FILE.py:NAME for a function, object or list of your own"] * (replay or drawn)
    add(
        "--profile",
        "--channel",
        default=Fading.profile,
        help=f"{', '.join(choices)}, or awgn for none (default %(default)s)",
    )
    add("--speed", type=float, default=Fading.speed_kmh, metavar="KMH", help="km/h (default 500)")
    add("--carrier", type=hertz, default=Fading.carrier_hz, metavar="HZ", help="(default 4G)")
    if whole_bins:
        switch: dict[str, Any] = {"nargs": 0, "default": False}
        add("--fractional-doppler", **switch, help="do not round Dopplers to whole bins")
        add("--fractional-delay", **switch, help="do not round delays to whole samples")
    else:
        parser.set_defaults(fractional_doppler=True, fractional_delay=True)
    add(
        "--delay-spread",
        type=float,
        metavar="NS",
        help="RMS, of tdl-a to tdl-e and ntn-tdl-a to ntn-tdl-d (default 100)",
    )
    add(
        "--doppler-shift",
        type=hertz,
        default=0.0,
        metavar="HZ",
        help="that all paths share, as a satellite's (default 0)",
    )
    add(
        "--doppler-rate",
        type=hertz,
        default=0.0,
        metavar="HZ",
        help="the change of that shift in a second (default 0)",
    )
    if replay or drawn:
        _add_random_paths(parser)


def _add_random_paths(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "random paths",
        "Any of these chooses Rayleigh paths of equal mean power, in the place of a profile.",
    )
    for option, kind, default, unit, words in (
        ("--paths", int, _RANDOM_PATHS.count, "COUNT", "their number"),
        ("--max-delay", int, _RANDOM_PATHS.max_delay, "SAMPLES", "the longest delay"),
        ("--max-doppler", float, _RANDOM_PATHS.max_doppler, "BINS", "the largest Doppler"),
    ):
        words += f" (default {default:g})"
        group.add_argument(
            option, action=_Noted, type=kind, default=default, metavar=unit, help=words
        )


def add_antennas(parser: argparse.ArgumentParser, *, streams: bool = False) -> None:
    """Add --antennas and --correlation, for a simulated receiver.

    A command that takes two `streams` gets --tx-correlation too, and its --antennas is None unless
    it is given, for antennas_for().
    """
    add = parser.add_argument_group("antennas").add_argument
    default = "one for each stream" if streams else "1"
    add(
        "--antennas",
        type=int,
        default=None if streams else 1,
        help=f"at the receiver, 1 to 4; the SNR is each one's (default {default})",
    )
    add("--correlation", type=float, default=0.0, help="of their fading, 0 to 1 (default 0)")
    if streams:
        words = "of the two senders' fading, 0 to 1 (default 0)"
        add("--tx-correlation", type=float, default=0.0, help=words)


def channel_from(args: argparse.Namespace) -> Paths | Fading:
    """Return the channel for a stream of samples: a Fading, or one unit path for awgn."""
    if measured.names_channel_file(args.profile):
        raise ValueError(
            "a measured channel has frames, and this is a stream: use it in otfs ber, "
            "or in otfs loopback with no --air"
        )
    channel = frame_channel_from(args)
    refuse_own_draw(given_channel(channel))
    if isinstance(channel, Fading):
        return channel
    if channel != NO_ECHOES:
        raise ValueError(
            "this is a stream, which needs a fading profile, and that channel has only "
            "separate frames: use it in otfs ber, or in otfs loopback with no --air"
        )
    return NO_ECHOES


def frame_channel_from(args: argparse.Namespace) -> AnyChannel:
    """Return the channel for separate frames, of any kind that the options can give."""
    if chosen_by := [option for option in args.channel_options if option in _RANDOM_PATHS_OPTIONS]:
        if "--profile" in args.channel_options:
            raise ValueError(
                f"{chosen_by[0]} asks for random paths, and --profile for {args.profile}: give one"
            )
        _warn_of_unused(args, "random paths", *_RANDOM_PATHS_OPTIONS, "--fractional-doppler")
        return RandomPaths(args.paths, args.max_delay, args.max_doppler, args.fractional_doppler)
    if (channel := _complete_channel(args.profile)) is not None:
        _warn_of_unused(args, args.profile, "--profile")
        return channel
    return Fading(
        args.profile,
        args.speed,
        args.carrier,
        args.fractional_doppler,
        args.fractional_delay,
        args.delay_spread,
        args.doppler_shift,
        args.doppler_rate,
    )


def _complete_channel(name: str) -> AnyChannel | None:
    """Return the channel that --profile gives with no other option, or None for a profile."""
    if name.lower() == "awgn":
        return NO_ECHOES
    if measured.names_channel_file(name):
        return measured.read(name)
    if name.endswith(".py"):
        raise ValueError(f"{name} needs the name of the channel in it: write {name}:NAME")
    if name.rpartition(":")[0].endswith(".py"):
        part = user_parts.load(name)
        with user_parts.named_in_errors("channel", name):
            return as_source(part)
    return None


def _warn_of_unused(args: argparse.Namespace, channel: str, *used: str) -> None:
    """Warn of the channel's options that were given, and are not among those that it uses."""
    if unused := [option for option in dict.fromkeys(args.channel_options) if option not in used]:
        checks.caution(
            f"{' and '.join(unused)} {'has' if len(unused) == 1 else 'have'} no effect on "
            f"{channel}, only on a fading profile such as eva"
        )
