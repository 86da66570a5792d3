# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a transmitter into a recording or a radio."""

import os
import stat
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property

from gnuradio import gr

from .._blocks import endpoints
from .._blocks.guarded_graph import GuardedGraph
from .._modem.preset import Preset
from .._modem.short_frames import full_preset
from .._radios import Tuning, check_load, open_radio
from .._recordings.mixing import Upconverter
from .._recordings.recorder import Destination, Recorder
from .._recordings.sigmf import SENDERS_NOTE
from .._support import files, stdio
from .._support.checks import Samples
from .._sync.resampling import BurstResampler
from .output_backlog import Backlog, PipeBacklog, RadioBacklog
from .radio_output import Items, MakeTransmitter, TransmitChain, samples_made


@dataclass(frozen=True)
class OutputOptions:
    """What the user has said of the recording or the radio to send to."""

    name: str
    tuning: Tuning | None  # a radio's settings; None for a recording, which has the fields below
    rate: float | None  # samples a second; None for the preset's
    frequency: float | None  # of the signal, in Hz, for the metadata
    force: bool  # whether to overwrite files that exist
    format: str | None = None  # of the samples
    offset: float = 0.0  # of the signal from the recording's centre, in Hz

    def __post_init__(self) -> None:
        if self.tuning and self.offset:
            raise ValueError("--offset is for recordings: a radio is tuned by --freq alone")

    @cached_property
    def recording(self) -> Destination | None:
        """The recording's files and format, or None for a radio."""
        return None if self.tuning else Destination(self.name, self.format)

    def __str__(self) -> str:
        return str(self.recording or self.name)


@dataclass(frozen=True)
class TransmitResult:
    """What run_transmitter() has sent."""

    counts: dict[str, int]  # the transmitter's stats()
    rate: float  # samples a second
    air_seconds: float  # that its frames last
    interrupted: bool  # by Ctrl-C


def _is_pipe(destination: Destination) -> bool:
    """Return whether an open recording goes to another program or a device, and not to a disk."""
    target = destination.files[0] if destination.files else stdio.stdout().fileno()
    return not stat.S_ISREG(os.stat(target).st_mode)


def run_transmitter(
    target: OutputOptions,
    preset: Preset,
    make_transmitter: MakeTransmitter,
    items: Items,
    progress: Callable[[dict[str, int]], None],
    watch: Callable[[Backlog], None] | None = None,
    streams: int = 1,
) -> TransmitResult:
    """Send the items, and return the result once the last sample has been written or has left.

    Ctrl-C ends the items, and lets what was taken of them leave. progress() is given the
    transmitter's stats() ten times a second. watch() is given the Backlog of a radio or a pipe,
    before the first item is taken. Each of its `streams` goes to a channel of its own.
    """
    signal = full_preset(preset, streams)
    graph = GuardedGraph(target.name) if target.tuning else gr.top_block()
    stopping = False
    radio_chain: TransmitChain | None = None
    pipe: PipeBacklog | None = None

    def until_stopped() -> Items:
        for item in items:
            yield item
            if stopping:
                return

    def finish() -> None:
        nonlocal stopping
        stopping = True

    def tick() -> None:
        progress(tx.stats())
        if radio_chain:
            radio_chain.check()

    def made() -> int:
        return samples_made(tx, BurstResampler(rate, signal).length)

    def record(*channels: Samples) -> None:
        mixed, started = upconvert(channels), time.monotonic()
        recorder.write(*mixed)
        if pipe:
            pipe.count_write(len(channels[0]), time.monotonic() - started)

    with ExitStack() as stack:
        if target.tuning:
            radio = open_radio(target.name, transmit=True, tuning=target.tuning, preset=preset)
            check_load(target.name, preset, radio.rate, 1)
            radio_chain = TransmitChain(graph, radio, signal, make_transmitter, until_stopped())
            stack.enter_context(radio_chain.on_air())
            rate, tx = radio.rate, radio_chain.transmitter
            ends = [tx]
            if watch:
                watch(RadioBacklog(radio_chain.sink))
        elif destination := target.recording:
            rate = preset.sample_rate if target.rate is None else target.rate
            tx = make_transmitter(until_stopped(), rate)
            destination.check_channels(streams)
            for path in destination.files:
                files.check_writable(path, target.force)
            upconvert = Upconverter(target.offset, rate, preset, destination.format.real)
            centres = [(0, target.frequency - target.offset)] if target.frequency else []
            note = SENDERS_NOTE if streams > 1 else ""
            recorder = Recorder(destination, rate, centres, preset, note, streams)
            stack.callback(recorder.close)
            if watch and _is_pipe(destination):
                watch(pipe := PipeBacklog(rate, made))
            sink = endpoints.FunctionSink(record, inputs=streams)
            for port in range(streams):
                graph.connect((tx, port), (sink, port))
            ends = [tx, sink]

        grace_seconds = radio_chain.longest_drain if radio_chain else 0
        interrupted = endpoints.run(graph, ends, tick, finish, grace_seconds)
        counts = tx.stats()
        if radio_chain:
            radio_chain.check(final=True)
        else:  # lets a reader tell if the data has been cut short
            recorder.annotate(0, recorder.samples, "gr-otfs", f"{counts['frames']} frames")
    return TransmitResult(counts, rate, made() / rate, interrupted)
