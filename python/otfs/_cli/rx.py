# SPDX-License-Identifier: GPL-3.0-or-later
"""receive a file, or UDP datagrams, from a recording or a radio"""

import argparse
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import IO, Any

from gnuradio import gr

from .._blocks import ends, pmts
from .._dsp import checks
from .._io import stdio, transfer, udp
from .._io.health import Health
from .._io.listening import Listener
from .._io.radios import Radio, check_load, is_radio
from .._io.recorder import Destination, Recorder
from .._modem.preset import PRESETS, Preset
from . import options, output, radio_options
from .output import say

_RANGES_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--from",
        dest="source",
        required=True,
        help=f"{radio_options.RECORDINGS}; or uhd:ARGS, pluto:URI or soapy:ARGS",
    )
    add("--out", "--output", help="a file; - for stdout; or udp:[HOST:]PORT (default: only verify)")
    add(
        "--record", metavar="NAME", help="also save the samples as SigMF, with each frame annotated"
    )
    add("--duration", type=float, metavar="SECONDS", help="stop after this much signal")
    radio_options.add_signal(parser)
    options.add_preset(parser, "the one that a recording names, or else narrow")
    radio_options.add_receiver(parser)
    options.add_json(parser)
    options.add_force(parser)
    radio_options.add_recording(parser)
    radio_options.add_tuning(parser, "rx")


class _FileOut:
    """Stdout gets each byte as soon as all before it have come."""

    def __init__(self, name: str | None, force: bool, stack: ExitStack) -> None:
        self._sent = 0
        self._target: IO[bytes] | None = None
        if (
            name is None
            or stdio.is_stdout(name)
            or (os.path.exists(name) and not os.path.isfile(name))
        ):
            self._file: IO[bytes] = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            if name is not None:
                self._target = stack.enter_context(output.create(name, force))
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
            "packets_out_of_reach": assembler.out_of_reach,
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


class _Reception:
    """Runs the receiver, and sends what it hears where the options say."""

    def __init__(self, args: argparse.Namespace, stack: ExitStack) -> None:
        if stdio.is_stdout(args.record):
            raise ValueError("--record needs a name: stdout is for --out")
        self._args = args
        self.record = Destination(args.record) if args.record else None
        for path in self.record.files if self.record else []:
            output.check_writable(path, args.force)
        self._seconds = args.duration and checks.real("--duration", args.duration, 0, 1e9)
        self._deliver, self.file = _packet_sink(args, stack)
        self.health_of: dict[Listener, Health] = {}

    def listen(
        self,
        source: Any,
        tuner: Any,
        rate: float,
        preset: Preset,
        centres: list[tuple[int, float]],
        radio: Radio | None = None,
    ) -> Listener:
        args, graph = self._args, gr.top_block()
        hooks: dict[str, Any] = {"pdus": lambda pdu: self._deliver(pmts.pdu_data(pdu).tobytes())}
        with ExitStack() as stack:
            if self.record:
                recorder = Recorder(
                    self.record, rate, centres, preset, f"received from {args.source}"
                )
                stack.callback(recorder.close)
                ratio = rate / preset.sample_rate
                hooks["frames"] = partial(_annotate, recorder, ratio, preset.frame_samples)
                hooks["copy"] = recorder.write
            hooks |= {"tuner": tuner, "overflow_tag": radio and radio.overflow_tag}
            hooks["searching"] = radio is None
            listener = Listener(graph, source, rate, preset, args.detector, args.exact, **hooks)
            if self._seconds is not None:
                listener.gate.set_length(round(self._seconds * rate))
            health = Health(
                listener, radio, radio_options.letters_of(radio, stack) if radio else None
            )
            self.health_of[listener] = health
            bar = stack.enter_context(output.progress(None, "packet"))

            def tick() -> None:
                output.advance(bar, listener.receiver.stats()["packets"])
                if radio or listener.last.get("packets"):  # or the tuning may yet change
                    health.check()
                if radio and self.file and self.file.assembler.complete:
                    listener.finish()

            watched = listener.ends + ([] if radio else [source])
            ends.run(graph, watched, tick, listener.finish)
        return listener


def run(args: argparse.Namespace) -> int:
    with ExitStack() as stack:
        reception, offset, remarks, truncated = _Reception(args, stack), 0.0, [], False
        if is_radio(args.source):
            if args.offset is not None:
                raise ValueError("--offset is for recordings: a radio is tuned by --freq alone")
            preset = args.preset or PRESETS["narrow"]
            radio = radio_options.radio_from(args.source, args, "rx", preset)
            check_load(args.source, preset, radio.rate, 1)
            listener = reception.listen(
                radio.block, None, radio.rate, preset, [(0, args.freq)], radio
            )
        else:
            playback = radio_options.playback_from(args.source, args, stack)
            if reception.record:
                output.check_not_reading(reception.record.files, playback.recording.file)
            listener = playback.play(
                lambda source, tuner: reception.listen(
                    source, tuner, playback.rate, playback.preset, playback.recording.centres
                )
            )
            offset, remarks = playback.offset, playback.remarks(listener)
            truncated = playback.recording.truncated
        warnings = reception.health_of[listener].conclude()
        report = listener.report() | (reception.file.finish() if reception.file else {})
    report |= {"warnings": warnings, "truncated": truncated, "offset_hz": offset}
    for remark in remarks:
        say(remark)
    used = radio_options.settings(listener.preset, listener.rate, offset)
    text = f"{used}, detector {args.detector}\n{radio_options.quality(report)}"
    output.summary(output.to_json(report) if args.json else text, beside=args.out)
    return _verdict(report) if reception.file else 0


def _verdict(report: dict[str, Any]) -> int:
    if report["foreign_packets"]:
        say(f"{report['foreign_packets']} packets were not of this file, and are left out")
    if report["packets_out_of_reach"]:
        say(
            f"{report['packets_out_of_reach']} packets lie too far beyond what has arrived, "
            "and are left out"
        )
    if report["complete"]:
        say(f"the file is complete and verified: {report['size']} bytes")
        return 0
    ranges = [f"{start}-{'end' if stop is None else stop - 1}" for start, stop in report["missing"]]
    if len(ranges) > _RANGES_SHOWN:
        ranges[_RANGES_SHOWN:] = [
            f"and {len(ranges) - _RANGES_SHOWN} more ranges, listed by --json"
        ]
    if ranges:
        advice = ". More rounds of the sender's --repeat would fill gaps" if report["bytes"] else ""
        say(f"the file is incomplete: missing bytes {', '.join(ranges)}{advice}")
    else:
        say("the file fails its checksum: it may have changed while it was being sent")
    return 1
