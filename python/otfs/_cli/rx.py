# SPDX-License-Identifier: GPL-3.0-or-later
"""receive a file, or UDP datagrams, from a recording or a radio"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import IO, Any

from gnuradio import gr

from .._blocks import ends, pmts
from .._dsp import checks
from .._io import transfer, udp
from .._io.listening import Listener, Meter
from .._io.radios import is_radio
from .._io.recorder import Recorder, files_of
from . import options, output, radio_options
from .radio_options import say

_RANGES_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--from",
        dest="source",
        required=True,
        help="SigMF, WAV, a raw file, -, uhd:ARGS, pluto:URI or soapy:ARGS",
    )
    add("--out", "--output", help="a file; - for stdout; or udp:[HOST:]PORT (default: only verify)")
    add(
        "--record", metavar="NAME", help="also save the samples as SigMF, with each frame annotated"
    )
    add("--duration", type=float, metavar="SECONDS", help="stop after this much signal")
    options.add_preset(parser)
    radio_options.add_receiver(parser)
    options.add_json(parser)
    options.add_force(parser)
    radio_options.add_recording(parser)
    radio_options.add_tuning(parser, "rx")


class _FileOut:
    """Stdout gets each byte as soon as all before it have come."""

    def __init__(self, name: str | None, force: bool, stack: ExitStack) -> None:
        self._to_stdout, self._sent = name == "-", 0
        self._target: IO[bytes] | None = sys.stdout.buffer if self._to_stdout else None
        if name is None or name == "-" or (os.path.exists(name) and not os.path.isfile(name)):
            self._file: IO[bytes] = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            if name not in (None, "-"):
                self._target = stack.enter_context(output.create(str(name), force))
        else:
            self._file = stack.enter_context(
                output.create(name, force, lambda: self.assembler.started)
            )
        self.assembler = transfer.Assembler(self._file)

    def add(self, packet: bytes) -> None:
        self.assembler.add(packet)
        self._forward(self.assembler.unbroken)

    def _forward(self, end: int) -> None:
        if self._target:
            self._file.seek(self._sent)
        while self._target and (data := self._file.read(min(end - self._sent, 1 << 20))):
            self._target.write(data)
            self._target.flush()
            self._sent += len(data)

    def finish(self) -> dict[str, Any]:
        assembler, verified = self.assembler, self.assembler.finish()
        self._forward(self._file.seek(0, os.SEEK_END))
        return {
            "complete": verified,
            "bytes": assembler.received,
            "size": assembler.size,
            "missing": assembler.missing(),
            "foreign_packets": assembler.foreign,
        }


def _packet_sink(
    args: argparse.Namespace, stack: ExitStack
) -> tuple[Callable[[bytes], Any], _FileOut | None]:
    if not udp.is_udp(args.out or ""):
        file = _FileOut(args.out, args.force, stack)
        return file.add, file
    sender, address = udp.open_socket(args.out)
    stack.enter_context(sender)
    return lambda packet: sender.sendto(packet, address), None


def _annotate(recorder: Recorder, ratio: float, length: int, facts: dict[str, Any]) -> None:
    note = "{status}, SNR {snr_db:.1f} dB, offset {carrier_offset_hz:.0f} Hz".format(**facts)
    recorder.annotate(round(facts["sample"] * ratio), round(length * ratio), "gr-otfs frame", note)


def run(args: argparse.Namespace) -> int:
    if args.record == "-":
        raise ValueError("--record needs a name: stdout is for --out")
    recorded = files_of(args.record) if args.record else []
    for path in recorded:
        output.check_writable(path, args.force)
    if args.out != "-" and not udp.is_udp(args.out or ""):
        output.check_writable(args.out, args.force)
    seconds = None if args.duration is None else checks.real("--duration", args.duration, 0, 1e9)

    graph, radio, printed, recording = gr.top_block(), None, None, None
    with ExitStack() as stack:
        if is_radio(args.source):
            printed = radio_options.DriverOutput()
            radio = radio_options.radio_from(args.source, args, "rx")
            source, rate, frequency = radio.block, radio.rate, args.freq
        else:
            recording, rate = radio_options.recording_from(args.source, args, stack)
            source, frequency = ends.IteratorSource(recording.chunks()), recording.frequency
            output.check_not_reading(recorded, recording.file)

        deliver, file = _packet_sink(args, stack)
        handlers = {"pdus": lambda message: deliver(pmts.pdu_data(message).tobytes())}
        recorder = None
        if args.record:
            recorder = Recorder(args.record, rate, frequency, f"received from {args.source}")
            stack.callback(recorder.close)
            ratio = rate / args.preset.sample_rate
            handlers["frames"] = partial(_annotate, recorder, ratio, args.preset.frame_samples)

        meter = Meter(radio.overflow_tag if radio else None, recorder.write if recorder else None)
        listener = Listener(
            graph, source, rate, args.preset, meter, args.detector, args.exact, **handlers
        )
        if seconds is not None:
            listener.gate.set_length(round(seconds * rate))
        health = radio_options.Health(listener, radio, printed)
        with output.progress(None, "packet") as bar:

            def tick() -> None:
                output.advance(bar, listener.receiver.stats()["packets"])
                health.check()
                if radio and file and file.assembler.complete:
                    listener.finish()

            ends.run(graph, listener.ends + ([] if radio else [source]), tick, listener.finish)
        health.check(final=True)
        report = listener.report() | (file.finish() if file else {}) | {"warnings": health.warnings}

    report["truncated"] = bool(recording and recording.truncated)
    if recording:
        radio_options.comment_on(args.source, recording, rate, args, report)
    stream = sys.stderr if args.out == "-" else sys.stdout
    print(output.to_json(report) if args.json else radio_options.quality(report), file=stream)
    return _verdict(report) if file else 0


def _verdict(report: dict[str, Any]) -> int:
    if report["foreign_packets"]:
        say(f"{report['foreign_packets']} packets were not of this file, and are left out")
    if report["complete"]:
        say(f"the file is complete and verified: {report['size']} bytes")
        return 0
    ranges = [f"{start}-{'end' if stop is None else stop - 1}" for start, stop in report["missing"]]
    if len(ranges) > _RANGES_SHOWN:
        ranges[_RANGES_SHOWN:] = [
            f"and {len(ranges) - _RANGES_SHOWN} more ranges, listed by --json"
        ]
    if ranges:
        say(
            f"the file is incomplete: missing bytes {', '.join(ranges)}. otfs tx --repeat "
            "lets later rounds fill gaps"
        )
    else:
        say("the file fails its checksum: it may have changed while it was being sent")
    return 1
