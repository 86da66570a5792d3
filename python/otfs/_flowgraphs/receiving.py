# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a receiver on whatever a name stands for: a recording or a radio."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic

from .._blocks import endpoints
from .._blocks.guarded_graph import GuardedGraph
from .._modem.preset import PRESETS
from .._radios import Tuning, check_load, open_radio
from .._recordings import mistyped
from .._support import checks, files, stdio
from .link_monitor import LinkMonitor
from .receive_chains import Feed, Monitor
from .recording_input import Listening, Playback, Request
from .watchdog import run_receiver


@dataclass(frozen=True)
class Source:
    request: Request
    tuning: Tuning | None = None  # of a radio
    seconds: float | None = None  # of signal, at most


@dataclass(frozen=True)
class Heard(Generic[Listening]):
    monitor: Listening
    warnings: list[str] = field(default_factory=list)
    offset: float = 0.0  # of the tuning from a recording's centre
    truncated: bool = False

    def report(self) -> dict[str, Any]:
        tuning = {"warnings": self.warnings, "truncated": self.truncated, "offset_hz": self.offset}
        return self.monitor.report() | tuning


def listen_to(
    source: Source,
    attach: Callable[[Feed, ExitStack], Listening],
    tick: Callable[[Listening], None],
    written: Sequence[Path] = (),
) -> Heard[Listening]:
    """A recording may be read again at another tuning, with a new monitor from attach().

    Args:
        tick: is called ten times a second.
        written: files that attach() writes, which the recording must not be one of.
    """
    request, health_of = source.request, dict[Monitor, LinkMonitor]()
    seconds = source.seconds and checks.real("--duration", source.seconds, 0, 1e9)

    def listen(feed: Feed) -> Listening:
        with ExitStack() as stack:
            monitor = attach(feed, stack)
            if seconds is not None:
                monitor.end_after(round(seconds * feed.rate))
            health = health_of[monitor] = LinkMonitor(monitor, stack)

            def watch() -> None:
                tick(monitor)
                if feed.radio or monitor.delivered:  # or the tuning may yet change
                    health.check()

            if feed.radio:
                run_receiver(monitor, request.name, monitor.ends, watch, monitor.finish)
            else:
                endpoints.run(feed.graph, [*monitor.ends, feed.source], watch, monitor.finish)
        return monitor

    if source.tuning:
        if request.offset is not None:
            raise ValueError("--offset is for recordings: a radio is tuned by --freq alone")
        preset = request.preset or PRESETS["narrow"]
        radio = open_radio(request.name, False, source.tuning, preset)
        check_load(request.name, preset, radio.rate, source.tuning.antennas)
        monitor = listen(
            Feed(
                radio.block,
                radio.rate,
                preset,
                (),
                radio,
                [(0, source.tuning.frequency)],
                source.tuning.antennas,
                GuardedGraph(request.name),
            )
        )
        return Heard(monitor, health_of[monitor].conclude())
    mistyped.refuse(request.name, reading=True)  # for a command that takes no radio
    with ExitStack() as stack:
        playback = Playback(request, stack)
        files.check_not_reading(list(written), playback.recording.files)
        monitor = playback.play(listen)
        cause = playback.cause(monitor)  # whose symptoms would pass for other troubles
        warnings = [] if cause else health_of[monitor].conclude()
        for remark in playback.remarks(monitor, cause):
            stdio.say(remark)
        return Heard(monitor, warnings, playback.offset, playback.recording.truncated)
