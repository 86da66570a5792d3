# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet transmitter as one block, and its two stages.

The encoder packs packets into frames and codes them. The modulator makes each frame a burst.
"""

from __future__ import annotations

from collections.abc import Iterator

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
from .declarations import declare, declare_rates
from .fault_counts import with_faults
from .packet_queue import PacketQueue
from .results import FrameResult, TagValues

_QUEUE_BYTES = 1 << 24


class packet_encoder(_native_blocks.VariableRateStage):
    """The transmitter's first stage: it turns packets into each frame's grid of symbols.

    Its arguments are those of otfs.transmitter.
    """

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
        state = self._state = PacketQueue(preset, packet_bytes, queue_bytes)
        super().__init__(
            "otfs_packet_encoder",
            state.step,
            input_size=gr.sizeof_char if packet_bytes else 0,
            port="pdus",
            receive=state.receive,
        )
        state.warn = self._warn_function()
        declare(self, opens=True, preset=preset_name(preset))
        self.set_coding(modulation, code_rate, "auto" if fec is None else fec)

    def set_coding(self, modulation: str, code_rate: str | None, fec: str | None = None) -> None:
        """Set the coding from the next frame on. With no `fec`, that stays as it is."""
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

        def process(symbols: Samples, _: TagValues) -> FrameResult:
            return FrameResult(burst_of_grid(preset, symbols))

        super().__init__(
            "otfs_packet_modulator",
            [process],
            input_length=frame.num_symbols,
            output_length=burst.frame_samples,
        )
        declare(self, preset=preset_name(preset))
        declare_rates(self, gives=preset.sample_rate)


class transmitter(gr.hier_block2):
    """Turns packets into samples within full scale, with tx_sob and tx_eob around each burst.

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
        sample_rate: the output's rate, if a radio cannot run at the preset's. It is resampled.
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
        inputs = 0 if packet_bytes is None else 1
        super().__init__(
            "otfs_transmitter",
            gr.io_signature(inputs, inputs, gr.sizeof_char),
            gr.io_signature(1, 1, gr.sizeof_gr_complex),
        )
        self._encoder, self._stages = encoder, stages
        if inputs:
            self.connect(self, encoder)
        self.connect(encoder, *stages, self)
        _native_blocks.expose_input(self.to_basic_block(), encoder, "pdus")

    def send(self, packet: bytes) -> None:
        """Queue a packet from Python, as a PDU would."""
        self._encoder._post(pmt.intern("pdus"), pmts.to_pdu(np.frombuffer(packet, np.uint8)))

    def set_coding(self, modulation: str, code_rate: str | None, fec: str | None = None) -> None:
        """Set the coding from the next frame on. With no `fec`, that stays as it is."""
        self._encoder.set_coding(modulation, code_rate, fec)

    def stats(self) -> dict[str, int]:
        """Return the counters that docs/modem.md lists."""
        frames = sum(stage._input_frames_cut() for stage in self._stages)
        frames += self._stages[-1]._output_frames_cut()
        lost = {"frames_lost": frames, "bytes_lost": self._encoder.discarded()}
        counts = with_faults(self._encoder.stats(), sum(stage.faults() for stage in self._stages))
        return counts | (lost if any(lost.values()) else {})


class SourcedTransmitter(transmitter):
    """A transmitter that pulls its packets from an iterator, and ends with it. The iterator gives
    None when it has no packet just now."""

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
        """The exception that the iterator has raised, if any."""
        return self._encoder._state.error
