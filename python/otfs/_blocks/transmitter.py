# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet transmitter and its stages."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import _native_blocks
from .._modem.coding import burst_of_grid
from .._modem.header import Coding, checked_coding
from .._modem.packets import MAX_PACKET
from .._modem.preset import Preset, burst_of, check_preset_rate, default_fec, preset_name
from .._support import checks
from .._support.checks import Samples
from . import pmts, rates
from .encoding import Encoding
from .faults import with_faults
from .settings import declare, declare_rates

_QUEUE_BYTES = 1 << 24


class packet_encoder(_native_blocks.VariableRateStage):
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
        state = self._state = Encoding(preset, packet_bytes, queue_bytes)
        super().__init__(
            "otfs_packet_encoder", int(bool(packet_bytes)), state.step, state.receive, "pdus", 1
        )
        state.warn = self._warn_function()
        declare(self, opens=True, preset=preset_name(preset))
        self.set_coding(modulation, code_rate, "auto" if fec is None else fec)

    def set_coding(self, modulation: str, code_rate: str | None, fec: str | None = None) -> None:
        """Takes effect at the next frame. With no `fec`, that stays as it is."""
        if fec == "auto":
            fec = default_fec(self._preset, code_rate)
        fec = self._state.coding.fec if fec is None else fec
        self._state.coding = checked_coding(modulation, code_rate, fec)

    def stats(self) -> dict[str, int]:
        """Return the counts of `packets` accepted, `frames` made, packets `dropped` by a full
        queue, and unusable PDUs or times `rejected`. Frames that have raised are `faults`."""
        return dict(self._state.counts)


class packet_modulator(_native_blocks.MessageStage):
    """The transmitter's second stage: otfs.modulator and otfs.framer for the modem's frames."""

    def __init__(self, preset: str | Preset = "narrow") -> None:
        preset = Preset.named(preset)
        frame, burst = preset.frame, burst_of(preset)

        def process(symbols: Samples, _: dict[str, Any]) -> _native_blocks._Made:
            return burst_of_grid(preset, symbols), {}, None

        super().__init__("otfs_packet_modulator", frame.num_symbols, burst.frame_samples, [process])
        declare(self, preset=preset_name(preset))
        declare_rates(self, gives=preset.sample_rate)


class transmitter(gr.hier_block2):
    """Packets in, samples out: within full scale, with tx_sob and tx_eob around each burst.

    A PDU with tx_time in its metadata is a burst of its own, with that tag on its first sample. A
    tx_time tag in the byte stream begins a new packet and a new burst.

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
        stages: list[_native_blocks.FrameBlock] = [packet_modulator(preset)]
        if sample_rate is not None:
            check_preset_rate(sample_rate, Preset.named(preset), "the output's")
            stages += rates.from_modem(sample_rate, Preset.named(preset))
        inputs = int(packet_bytes is not None)
        super().__init__(
            "otfs_transmitter", gr.io_signature(inputs, inputs, 1), gr.io_signature(1, 1, 8)
        )
        self._encoder, self._stages = encoder, stages
        self.connect(*[self] * inputs, encoder, *stages, self)
        _native_blocks.expose_port(self.to_basic_block(), encoder, "pdus", input=True)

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
        counts = with_faults(self._encoder.stats(), sum(stage.faults() for stage in self._stages))
        return counts | (lost if any(lost.values()) else {})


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
