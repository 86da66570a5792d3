# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet transmitter and its stages."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .. import _native
from .._dsp import checks
from .._dsp.checks import Samples
from .._dsp.waveform import modulate_frames
from .._modem.coding import Codec, to_frame_order
from .._modem.header import Coding, checked_coding
from .._modem.packets import MAX_PACKET, Packer, room_in
from .._modem.preset import Preset
from . import pmts, rates
from .air import check_finite
from .settings import declare

_LINGER_SECONDS = 0.05  # how long a byte stream may pause before a part frame is sent
_QUEUE_BYTES = 1 << 24
_COUNTERS = ("packets", "frames", "dropped", "rejected")


class _Encoding:
    def __init__(self, preset: Preset, packet_bytes: int | None, queue_bytes: int) -> None:
        self.coding: Coding
        self.counts = Counter(dict.fromkeys(_COUNTERS, 0))
        self.codec, self.packer = Codec(preset), Packer()
        self._packet_bytes, self._queue_bytes = packet_bytes, queue_bytes
        self._unsent = b""  # of the byte stream: less than a packet
        self._last_input = 0.0
        self._in_burst = False
        # For our own commands: packets to pull, with None for "none just now".
        self.source: Iterator[bytes | None] | None = None
        self.error: Exception | None = None

    def receive(self, message: Any) -> None:
        try:
            packet = pmts.packet_of(message)
            if self.packer.queued + len(packet) <= self._queue_bytes:
                return self._add(packet)
        except ValueError:
            self.counts["rejected"] += 1
            raise
        self.counts["dropped"] += 1
        self.packer.skip()
        raise ValueError("a packet is dropped: the queue is full; send more slowly")

    def _add(self, packet: bytes) -> None:
        self.packer.add(packet)
        self.counts["packets"] += 1

    def _read_stream(
        self, data: NDArray[np.uint8], ended: bool, capacity: int, size: int
    ) -> tuple[int, bool]:
        """Returns the bytes taken, and whether a part frame should go now."""
        taken = 0
        while taken < len(data) and self.packer.queued <= capacity:
            piece = data[taken : taken + size - len(self._unsent)].tobytes()
            self._unsent, taken = self._unsent + piece, taken + len(piece)
            self._last_input = time.monotonic()
            if len(self._unsent) == size:
                self._add(self._unsent)
                self._unsent = b""
        flush = taken == len(data) and (
            ended or time.monotonic() > self._last_input + _LINGER_SECONDS
        )
        if flush and self._unsent:
            self._add(self._unsent)
            self._unsent = b""
        return taken, flush

    def _read_source(self, source: Iterator[bytes | None], capacity: int) -> bool:
        """Returns whether it may have more."""
        try:
            while self.packer.queued <= capacity and (packet := next(source)) is not None:
                self._add(packet)
        except StopIteration:
            return False
        except Exception as error:
            self.error = error
            return False
        return True

    def step(self, inputs: list[NDArray[np.uint8]], ended: bool) -> _native._Step:
        coding = self.coding
        section = self.codec.payload(coding)
        capacity = room_in(section.size, section.word_size)
        taken, flush = 0, True
        if self._packet_bytes:
            taken, flush = self._read_stream(inputs[0], ended, capacity, self._packet_bytes)
        more = self.source is not None and self._read_source(self.source, capacity)
        symbols: Samples = np.empty(0, np.complex64)
        tags = []
        if self.packer.queued > (0 if flush else capacity):
            symbols = self.codec.encode(*self.packer.take(section.size, coding, section.word_size))
            self.counts["frames"] += 1
            if not self._in_burst:
                tags.append((0, "tx_sob", pmt.PMT_T))
            self._in_burst = self.packer.queued > 0
            if not self._in_burst:
                tags.append((len(symbols) - 1, "tx_eob", pmt.PMT_T))
        holding = bool(more or self.packer.queued or self._unsent)
        return taken, symbols, tags, holding or (False if self.source is None else None)


class packet_encoder(_native.VariableRateStage):
    """The transmitter's first stage: from packets to each frame's grid of symbols."""

    def __init__(
        self,
        preset: str | Preset = "narrow",
        modulation: str = "qpsk",
        code_rate: str | None = "1/2",
        packet_bytes: int | None = None,
        queue_bytes: int = _QUEUE_BYTES,
        fec: str | None = None,
    ) -> None:
        if packet_bytes is not None:
            packet_bytes = checks.whole("packet_bytes", packet_bytes, 1, MAX_PACKET)
        queue_bytes = checks.whole("queue_bytes", queue_bytes, MAX_PACKET)
        preset = self._preset = Preset.named(preset)
        state = self._state = _Encoding(preset, packet_bytes, queue_bytes)
        super().__init__(
            "otfs_packet_encoder", int(bool(packet_bytes)), state.step, state.receive, "pdus", 1
        )
        declare(self, opens=True, preset=preset._name)
        self.set_coding(modulation, code_rate, "auto" if fec is None else fec)

    def set_coding(self, modulation: str, code_rate: str | None, fec: str | None = None) -> None:
        """Takes effect at the next frame. With no `fec`, that stays as it is."""
        if fec == "auto":
            fec = self._preset._default_fec(code_rate)
        fec = self._state.coding.fec if fec is None else fec
        self._state.coding = checked_coding(modulation, code_rate, fec)

    def stats(self) -> dict[str, int]:
        """Packets accepted, frames made, packets dropped by a full queue, and unusable PDUs."""
        return dict(self._state.counts)


class packet_modulator(_native.MessageStage):
    """The transmitter's second stage: otfs.modulator and otfs.framer for the modem's frames."""

    def __init__(self, preset: str | Preset = "narrow") -> None:
        preset = Preset.named(preset)
        frame, burst = preset.frame, preset._burst

        def process(symbols: Samples, _: dict[str, Any]) -> _native._Made:
            check_finite(symbols)
            return burst.shape(modulate_frames(frame, to_frame_order(frame, symbols))[0]), {}, None

        super().__init__("otfs_packet_modulator", frame.num_symbols, burst.frame_samples, [process])
        declare(self, preset=preset._name)


class transmitter(gr.hier_block2):
    """Packets in, samples out: within full scale, with tx_sob and tx_eob around each burst.

    Args:
        preset: a name, like "narrow", or a Preset. It is all that the receiver must be told.
        modulation: "qpsk", "16qam" or "64qam"; with LDPC, also "256qam".
        code_rate: "1/2", "2/3" or "3/4"; with LDPC, also "1/3" and "5/6"; without, also "none".
        packet_bytes: if given, the block has a byte-stream input, which it cuts into packets of
            this size and reads no faster than they leave.
        queue_bytes: PDUs, which come to the port "pdus", wait in a queue of this size. Those
            that do not fit are dropped, counted and logged. A text is sent as its bytes.
        sample_rate: of the output, if a radio cannot run at the preset's. It is resampled.
        fec: "ldpc", which needs 3 to 5 dB less SNR; or "convolutional", which a receiver of
            version 1.0 reads too. None, or "auto", is LDPC on "broad" and "far", and else
            convolutional.
    """

    def __init__(
        self,
        preset: str | Preset = "narrow",
        modulation: str = "qpsk",
        code_rate: str | None = "1/2",
        packet_bytes: int | None = None,
        queue_bytes: int = _QUEUE_BYTES,
        sample_rate: float | None = None,
        fec: str | None = None,
    ) -> None:
        encoder = packet_encoder(preset, modulation, code_rate, packet_bytes, queue_bytes, fec)
        stages: list[_native.FrameBlock] = [packet_modulator(preset)]
        if sample_rate is not None:
            rates.check(sample_rate, Preset.named(preset), "the output's")
            stages += rates.from_modem(sample_rate, Preset.named(preset))
        inputs = int(packet_bytes is not None)
        super().__init__(
            "otfs_transmitter", gr.io_signature(inputs, inputs, 1), gr.io_signature(1, 1, 8)
        )
        self._encoder, self._stages = encoder, stages
        self.connect(*[self] * inputs, encoder, *stages, self)
        _native.expose_port(self.to_basic_block(), encoder, "pdus", input=True)

    def send(self, packet: bytes) -> None:
        """Queue a packet from Python, as a PDU would."""
        self._encoder._post(pmt.intern("pdus"), pmts.to_pdu(np.frombuffer(packet, np.uint8)))

    def set_coding(self, modulation: str, code_rate: str | None, fec: str | None = None) -> None:
        """Takes effect at the next frame. With no `fec`, that stays as it is."""
        self._encoder.set_coding(modulation, code_rate, fec)

    def stats(self) -> dict[str, int]:
        """The counters that docs/modem.md lists."""
        frames = sum(stage._interrupted()[0] for stage in self._stages)
        frames += self._stages[-1]._interrupted()[1]
        lost = {"frames_lost": frames, "bytes_lost": self._encoder.discarded()}
        return self._encoder.stats() | (lost if any(lost.values()) else {})


class SourcedTransmitter(transmitter):
    """Pulls its packets from an iterator, and ends with it."""

    def __init__(
        self,
        preset: Preset,
        coding: Coding,
        packets: Iterator[bytes | None],
        sample_rate: float | None = None,
    ) -> None:
        super().__init__(
            preset, coding.modulation, coding.code_rate, sample_rate=sample_rate, fec=coding.fec
        )
        self._encoder._state.source = packets

    @property
    def error(self) -> Exception | None:
        return self._encoder._state.error
