# SPDX-License-Identifier: GPL-3.0-or-later
"""The otfs command. Results go to stdout; progress, logs and errors to stderr."""

import argparse
import math
import os
import re
import signal
import sys
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext, suppress
from functools import cache

import threadpoolctl

from .. import __version__
from .._support import stdio
from . import (
    bench,
    ber,
    channel,
    doctor,
    grc,
    inspect,
    link,
    loopback,
    nmse,
    output,
    per,
    preset,
    reproduce,
    rx,
    sound,
    tx,
)

_REPEAT_SECONDS = 2
_COMMANDS = {
    module.__name__.rpartition(".")[2]: module
    for module in (
        loopback,
        tx,
        rx,
        link,
        sound,
        inspect,
        preset,
        ber,
        per,
        nmse,
        reproduce,
        channel,
        bench,
        grc,
        doctor,
    )
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("otfs", description="OTFS for GNU Radio.")
    parser.add_argument("--version", action="version", version=f"gr-otfs {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        # An abbreviation that works today would break when an option is added.
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
    return parser


def _attach_negatives(arguments: Sequence[str]) -> list[str]:
    """argparse takes -5 for a value, but -5:10:1 or -1e3 for an option."""
    joined: list[str] = []
    for argument in arguments:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", argument):
            joined[-1] += "=" + argument
        else:
            joined.append(argument)
    return joined


@cache
def _warn_once(text: str) -> None:
    with suppress(OSError):  # while a PlutoSDR runs, sys.stderr is not the one that cannot fail
        stdio.say(f"warning: {text}")


def _end_as_by_ctrl_c() -> None:
    """Let SIGTERM and a closed terminal end a command as Ctrl-C does, keeping what is done.

    A second Ctrl-C gives up on that. But a shell repeats the kernel's SIGHUP, and timeout(1) sends
    its signal twice, so a repeat within a few seconds is the same request.
    """
    last = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal last
        if time.monotonic() > last + _REPEAT_SECONDS:
            last = time.monotonic()
            raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, interrupt)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        signal.signal(signal.SIGHUP, interrupt)


def main(arguments: Sequence[str] | None = None) -> int:
    os.environ.setdefault("GR_CONF_LOG_LOG_LEVEL", "warn")
    warnings.showwarning = lambda message, *_, **__: _warn_once(str(message))
    args = _parser().parse_args(_attach_negatives(sys.argv[1:] if arguments is None else arguments))
    threadpoolctl.threadpool_limits(1)  # BLAS's threads would spin on the cores that ours need
    _end_as_by_ctrl_c()
    output.tolerate_lost_stderr()
    try:
        # otfs grc becomes another program, whose stdout is its own.
        with nullcontext() if args.command == "grc" else stdio.reserve_stdout():
            status = _COMMANDS[args.command].run(args)
            output.flush()
            return status
    except KeyboardInterrupt:
        print(f"otfs {args.command}: interrupted", file=sys.stderr)
        return 130
    except (ValueError, OSError, MemoryError, BrokenExecutor) as error:
        text = str(error)
        if isinstance(error, MemoryError) and not text.startswith("out of memory"):
            detail = "" if text in ("", "std::bad_alloc") else f" ({text})"
            text = f"out of memory{detail}: use a smaller frame or recording, or fewer workers"
        if isinstance(error, OSError) and error.strerror:
            text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        print(f"otfs {args.command}: error: {text}", file=sys.stderr)
        return 2 if isinstance(error, ValueError) else 1
