# SPDX-License-Identifier: GPL-3.0-or-later
"""Receiving a file or datagrams, and keeping the samples if asked."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import IO, Any

from .._blocks import pmts
from .._modem import file_packets
from .._recordings.recorder import Destination, Recorder
from .._support import files, stdio
from . import udp
from .receive_chains import Decoding, Feed, Listener
from .receiving import Heard, Source, listen_to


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
            self._file: IO[bytes] = stack.enter_context(files.temporary())
            if name is not None:
                self._target = stack.enter_context(files.create(name, force))
        else:
            self._file = stack.enter_context(
                files.create(name, force, lambda: self.assembler.started, keep_part=True)
            )
        self.assembler = file_packets.Assembler(self._file)

    def add(self, packet: bytes) -> None:
        self.assembler.add(packet)
        self._forward(self.assembler.unbroken)

    def _forward(self, end: int) -> None:
        while self._target and (
            data := self.assembler.read(self._sent, min(end - self._sent, 1 << 20))
        ):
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
    out: str | None, force: bool, stack: ExitStack
) -> tuple[Callable[[bytes], Any], _FileOut | None]:
    if out is None or not udp.is_udp(out):
        file = _FileOut(out, force, stack)
        return file.add, file
    sender, address = udp.open_socket(out)
    stack.enter_context(sender)
    return lambda packet: sender.sendto(packet, address), None


def _annotate(recorder: Recorder, length: int, facts: dict[str, Any]) -> None:
    note = "{status}, SNR {snr_db:.1f} dB, offset {carrier_offset_hz:.0f} Hz".format(**facts)
    recorder.annotate(facts["sample"], length, "gr-otfs frame", note)


def receive(
    source: Source,
    decoding: Decoding,
    out: str | None,
    copy: Destination | None,
    force: bool,
    progress: Callable[[int], None],
) -> tuple[Heard[Listener], dict[str, Any]]:
    """Return what was heard, and the state of the file unless `out` is a UDP address. The samples
    are recorded to `copy`. A radio is left once the file is complete."""
    for path in copy.files if copy else []:
        files.check_writable(path, force)

    def attach(feed: Feed, stack: ExitStack) -> Listener:
        hooks: dict[str, Any] = {"pdus": lambda pdu: deliver(pmts.pdu_data(pdu).tobytes())}
        if copy:
            note = f"received from {source.request.name}"
            recorder = Recorder(copy, feed.rate, feed.centres, feed.preset, note, feed.antennas)
            stack.callback(recorder.close)
            length = round(feed.preset.frame_samples * feed.rate / feed.preset.sample_rate)
            hooks["frames"] = partial(_annotate, recorder, length)
            hooks["copy"] = recorder.write
        return Listener(feed, decoding, **hooks)

    def tick(listener: Listener) -> None:
        progress(listener.delivered)
        if listener.feed.radio and file and file.assembler.complete:
            listener.finish()

    with ExitStack() as stack:
        deliver, file = _packet_sink(out, force, stack)
        heard = listen_to(source, attach, tick, copy.files if copy else ())
        return heard, file.finish() if file else {}
