# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a receive chain on a recording or a radio, under a link monitor."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic

from .._blocks import endpoints
from .._blocks.guarded_graph import GuardedGraph
from .._diagnosis.link_monitor import LinkMonitor
from .._modem.preset import PRESETS
from .._radios import Tuning, check_load, open_radio
from .._recordings import mistyped
from .._support import checks, files, stdio
from .input_stream import InputOptions, InputStream
from .receive_chains import Chain
from .recording_input import RecordingInput
from .watchdog import run_on_radio


@dataclass(frozen=True)
class ReceiveResult(Generic[Chain]):
    """A receive chain that has run to its end, and what was learned of its input."""

    chain: Chain
    warnings: list[str] = field(default_factory=list)  # the kinds that the link monitor gave
    offset: float = 0.0  # of the tuning from a recording's centre, in Hz
    truncated: bool = False  # whether the recording ends early

    def report(self) -> dict[str, Any]:
        """Return the chain's report with these fields added, under the keys that --json prints."""
        added = {"warnings": self.warnings, "truncated": self.truncated, "offset_hz": self.offset}
        return self.chain.report() | added


def _open_radio_stream(options: InputOptions, tuning: Tuning) -> InputStream:
    if options.offset is not None:
        raise ValueError("--offset is for recordings: a radio is tuned by --freq alone")
    preset = options.preset or PRESETS["narrow"]
    radio = open_radio(options.name, transmit=False, tuning=tuning, preset=preset)
    check_load(options.name, preset, radio.rate, tuning.antennas)
    return InputStream(
        radio.block,
        radio.rate,
        preset,
        radio=radio,
        centres=[(0, tuning.frequency)],
        antennas=tuning.antennas,
        graph=GuardedGraph(options.name),
    )


def run_receiver(
    options: InputOptions,
    make_chain: Callable[[InputStream, ExitStack], Chain],
    tick: Callable[[Chain], None],
    files_written: Sequence[Path] = (),
) -> ReceiveResult[Chain]:
    """Receive until the input ends, the chain finishes or Ctrl-C comes, and return the result.

    Args:
        make_chain: builds the chain on a stream; the stack closes when that chain has run. It is
            called again each time that a recording is read at another tuning.
        tick: is called ten times a second.
        files_written: what the chain writes, which the recording must not be among.
    """
    seconds = options.seconds and checks.real("--duration", options.seconds, 0, 1e9)
    monitors: dict[Chain, LinkMonitor] = {}

    def run_chain(stream: InputStream) -> Chain:
        with ExitStack() as stack:
            chain = make_chain(stream, stack)
            if seconds is not None:
                chain.end_after(round(seconds * stream.rate))
            monitor = monitors[chain] = LinkMonitor(chain, stack)

            def watch() -> None:
                tick(chain)
                if stream.radio or chain.delivered:  # or the tuning may yet change
                    monitor.check()

            if stream.radio:
                run_on_radio(chain, options.name, chain.ends, watch, chain.finish)
            else:
                endpoints.run(stream.graph, [*chain.ends, stream.source], watch, chain.finish)
        return chain

    if options.tuning:
        chain = run_chain(_open_radio_stream(options, options.tuning))
        return ReceiveResult(chain, monitors[chain].conclude())
    mistyped.refuse(options.name, reading=True)  # for a command that takes no radio
    with ExitStack() as stack:
        source = RecordingInput(options, stack)
        files.check_not_reading(list(files_written), source.recording.files)
        chain = source.receive(run_chain)
        # The frames of a misread recording would draw warnings of faults that the link has not.
        cause = source.explain_no_frames(chain)
        warnings = [] if cause else monitors[chain].conclude()
        for remark in source.remarks(chain, cause):
            stdio.say(remark)
        return ReceiveResult(chain, warnings, source.offset, source.recording.truncated)
