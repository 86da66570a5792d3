# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the packet receiver, and delivers its packets to a file or to UDP."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import IO, Any, NamedTuple

from .._blocks import pmts
from .._modem import file_packets
from .._recordings.recorder import Destination, Recorder
from .._support import files, stdio
from . import udp
from .input_stream import InputOptions, InputStream
from .receive_chains import PacketChain, ReceiverOptions
from .run_receiver import ReceiveResult, run_receiver


class _FileOutput:
    """Reassembles a file from its packets, which may come in any order.

    Stdout, a pipe or a device cannot seek. For those the file is assembled in a temporary one, and
    each byte is forwarded as soon as all before it have come.
    """

    def __init__(self, name: str | None, force: bool, stack: ExitStack) -> None:
        self._forwarded = 0  # bytes that have gone to the pipe
        self._pipe: IO[bytes] | None = None
        if (
            name is None
            or stdio.is_stdout(name)
            or (os.path.exists(name) and not os.path.isfile(name))
        ):
            self._file: IO[bytes] = stack.enter_context(files.temporary())
            if name is not None:
                self._pipe = stack.enter_context(files.create(name, force))
        else:
            self._file = stack.enter_context(
                files.create(name, force, lambda: self.assembler.started, keep_part=True)
            )
        self.assembler = file_packets.Assembler(self._file)

    def add(self, packet: bytes) -> None:
        self.assembler.add(packet)
        self._forward(self.assembler.unbroken)

    def _forward(self, end: int) -> None:
        """Write the bytes up to `end` that the pipe has not had yet, if there is a pipe."""
        while self._pipe and (
            data := self.assembler.read(self._forwarded, min(end - self._forwarded, 1 << 20))
        ):
            self._pipe.write(data)
            self._pipe.flush()
            self._forwarded += len(data)

    def finish(self) -> dict[str, Any]:
        """Forward what remains, and return the file's state under the keys that --json prints."""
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


def _datagram_sender(name: str, stack: ExitStack) -> Callable[[bytes], object]:
    """Return a function that sends a packet to the UDP address `name`."""
    sender, address = udp.open_socket(name)
    stack.enter_context(sender)
    return lambda packet: sender.sendto(packet, address)


def _annotate(recorder: Recorder, length: int, report: dict[str, Any]) -> None:
    """Mark a frame of `length` samples in the recording, with its status, SNR and offset."""
    note = "{status}, SNR {snr_db:.1f} dB, offset {carrier_offset_hz:.0f} Hz".format(**report)
    recorder.annotate(report["sample"], length, "gr-otfs frame", note)


class PacketResult(NamedTuple):
    """What receive_packets() has received."""

    received: ReceiveResult[PacketChain]
    file_report: dict[str, Any]  # the state of the file; empty if the packets went to UDP


def receive_packets(
    source: InputOptions,
    receiver: ReceiverOptions,
    *,
    out: str | None,
    record: Destination | None,
    force: bool,
    progress: Callable[[int], None],
) -> PacketResult:
    """Run the packet receiver, and return its result. A radio is left once the file is complete.

    Args:
        out: a file's name, - for stdout, a UDP address, or None to only verify the file.
        record: where to save the samples, with an annotation for each frame.
        force: overwrite files that exist.
        progress: is given the count of packets so far, ten times a second.
    """
    recording_files = record.files if record else []
    for path in recording_files:
        files.check_writable(path, force)

    def make_chain(stream: InputStream, stack: ExitStack) -> PacketChain:
        handlers: dict[str, Any] = {"pdus": lambda pdu: deliver(pmts.pdu_data(pdu).tobytes())}
        if record:
            note = f"received from {source.name}"
            recorder = Recorder(
                record, stream.rate, stream.centres, stream.preset, note, stream.antennas
            )
            stack.callback(recorder.close)
            length = round(stream.preset.frame_samples * stream.rate / stream.preset.sample_rate)
            handlers["frames"] = partial(_annotate, recorder, length)
            handlers["record"] = recorder.write
        return PacketChain(stream, receiver, **handlers)

    def tick(chain: PacketChain) -> None:
        progress(chain.delivered)
        if chain.radio and file and file.assembler.complete:
            chain.finish()

    with ExitStack() as stack:
        file: _FileOutput | None = None
        deliver: Callable[[bytes], object]
        if out is not None and udp.is_udp(out):
            deliver = _datagram_sender(out, stack)
        else:
            file = _FileOutput(out, force, stack)
            deliver = file.add
        received = run_receiver(source, make_chain, tick, recording_files)
        return PacketResult(received, file.finish() if file else {})
