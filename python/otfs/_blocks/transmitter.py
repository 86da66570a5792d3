# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet transmitter as one block, and its two stages.

The encoder packs packets into frames and codes them. The modulator makes each frame a burst.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import _native_blocks
from .._modem.coding import burst_of_grid
from .._modem.header import Coding, checked_coding
from .._modem.packets import MAX_PACKET
from .._modem.preset import Preset, check_preset_rate, default_fec, preset_name
from .._modem.short_frames import full_preset
from .._support import checks
from .._support.checks import Samples
from .._waveform.frame import stream_count, total_symbols
from . import pmts, rates
from .declarations import declare, declare_rates
from .fault_counts import with_faults
from .frame_makers import GridMaker, ShortFrameMaker
from .packet_queue import PacketQueue, PacketSource
from .results import FrameResult, TagValues
from .timestamps import Time

_QUEUE_BYTES = 1 << 24
_BUFFERED_FRAMES = 2  # after a queue that is bounded in time: one is read while the next is made


class packet_encoder(_native_blocks.VariableRateStage):
    """The transmitter's first stage: it turns packets into each frame's grid of symbols.

    Its arguments are those of otfs.transmitter. Its frames are always full. Two streams are coded
    as one grid, so it has one output, with each delay row of the first and then of the second.
    """

    _NAME = "otfs_packet_encoder"

    def __init__(
        self,
        preset: str | Preset = "narrow",
        modulation: str = "qpsk",
        code_rate: str | None = "1/2",
        packet_bytes: int | None = None,
        queue_bytes: int = _QUEUE_BYTES,
        fec: str | None = None,
        queue_seconds: float | None = None,
        streams: int = 1,
    ) -> None:
        if packet_bytes is not None:
            packet_bytes = checks.whole("packet_bytes", packet_bytes, 1, MAX_PACKET)
        queue_bytes = checks.whole("queue_bytes", queue_bytes, MAX_PACKET)
        if queue_seconds is not None:
            queue_seconds = checks.positive("queue_seconds", queue_seconds)
        preset = self._preset = Preset.named(preset)
        streams = self._streams = stream_count(streams)
        maker = self._maker(preset, streams)
        state = self._state = PacketQueue(maker, packet_bytes, queue_bytes, queue_seconds)
        super().__init__(
            self._NAME,
            state.step,
            input_size=gr.sizeof_char if packet_bytes else 0,
            port="pdus",
            receive=state.receive,
            outputs=maker.outputs,
        )
        state.warn = self._warn_function()
        state.refuse_backlog = self._refuse_backlog_function()
        state.refused = self._refused_function()
        if queue_seconds is not None:
            for port in range(maker.outputs):
                self.set_min_output_buffer(port, _BUFFERED_FRAMES * maker.frame_items)
        declare(self, opens=True, preset=preset_name(preset), streams=streams)
        self.set_coding(modulation, code_rate, "auto" if fec is None else fec)

    def _maker(self, preset: Preset, streams: int) -> GridMaker:
        return GridMaker(preset, streams)

    def set_coding(self, modulation: str, code_rate: str | None, fec: str | None = None) -> None:
        """Set the coding from the next frame on. With no `fec`, that stays as it is."""
        if fec == "auto":
            fec = default_fec(self._preset, code_rate, self._streams)
        fec = self._state.coding.fec if fec is None else fec
        self._state.coding = checked_coding(modulation, code_rate, fec, self._streams)

    def stats(self) -> dict[str, int]:
        """Return the counts of `packets` accepted, `frames` made, packets `dropped` by a full
        queue, and unusable PDUs or times `rejected`. Frames that have raised are `faults`."""
        counts = self._state.counts
        return dict(counts, dropped=counts["dropped"] + self._state.refused())


class _ShortFrameEncoder(packet_encoder):
    """The whole transmitter in one stage, at `rate` hertz, for frames that vary in length."""

    _NAME = "otfs_short_frame_encoder"

    def __init__(self, rate: float, *arguments: Any) -> None:
        self._rate = rate
        super().__init__(*arguments)
        declare_rates(self, gives=rate)

    def _maker(self, preset: Preset, streams: int) -> GridMaker:
        return ShortFrameMaker(preset, streams, self._rate)


class packet_modulator(_native_blocks.MessageStage):
    """The transmitter's second stage: otfs.modulator and otfs.framer for the modem's frames.

    It has an output for each of the packet encoder's `streams`.
    """

    def __init__(self, preset: str | Preset = "narrow", streams: int = 1) -> None:
        preset, streams = Preset.named(preset), stream_count(streams)
        sent = full_preset(preset, streams)

        def process(symbols: Samples, _: TagValues) -> FrameResult:
            return FrameResult(burst_of_grid(sent, symbols))

        super().__init__(
            "otfs_packet_modulator",
            [process],
            input_length=total_symbols(sent.frame),
            output_length=sent.frame_samples,
            outputs=streams,
        )
        declare(self, preset=preset_name(preset), streams=streams)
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
            version 1.0 reads too. None, or "auto", is LDPC on "broad" and "far" and with two
            streams, and else convolutional.
        short_frames: give each frame the shortest length that holds what is queued, and tag it
            with that as otfs_frame_samples. A receiver of version 1.1 skips the short ones.
        queue_seconds: if given, the queue also holds no more than this much air time.
        streams: 2 sends twice the data from two antennas, with an output for each and the same tags
            on both. The receiver needs two antennas or more.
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
        short_frames: bool = False,
        queue_seconds: float | None = None,
        streams: int = 1,
    ) -> None:
        preset, streams = Preset.named(preset), stream_count(streams)
        rate = preset.sample_rate if sample_rate is None else sample_rate
        check_preset_rate(rate, preset, "the output's")
        arguments = preset, modulation, code_rate, packet_bytes, queue_bytes, fec, queue_seconds
        stages: list[_native_blocks.FrameBlock] = []
        if short_frames:
            encoder: packet_encoder = _ShortFrameEncoder(rate, *arguments, streams)
        else:
            encoder = packet_encoder(*arguments, streams)
            resampler = rates.from_modem(rate, full_preset(preset, streams), streams)
            stages = [packet_modulator(preset, streams), *resampler]
        inputs = 0 if packet_bytes is None else 1
        super().__init__(
            "otfs_transmitter",
            gr.io_signature(inputs, inputs, gr.sizeof_char),
            gr.io_signature(streams, streams, gr.sizeof_gr_complex),
        )
        self._encoder, self._stages = encoder, stages
        if inputs:
            self.connect(self, encoder)
        if stages:
            self.connect(encoder, stages[0])
        for earlier, later in pairwise([*(stages or [encoder]), self]):
            for port in range(streams):
                self.connect((earlier, port), (later, port))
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
        frames += (self._stages[-1] if self._stages else self._encoder)._output_frames_cut()
        lost = {"frames_lost": frames, "bytes_lost": self._encoder.discarded()}
        counts = with_faults(self._encoder.stats(), sum(stage.faults() for stage in self._stages))
        return counts | (lost if any(lost.values()) else {})


class SourcedTransmitter(transmitter):
    """A transmitter that pulls its packets from an iterator, and ends with it."""

    def __init__(
        self,
        preset: Preset,
        coding: Coding,
        packets: PacketSource,
        sample_rate: float | None = None,
        short_frames: bool = False,
    ) -> None:
        super().__init__(
            preset,
            coding.modulation,
            coding.code_rate,
            sample_rate=sample_rate,
            fec=coding.fec,
            short_frames=short_frames,
            streams=coding.streams,
        )
        self._encoder._state.source = packets

    def begin_burst(self, time: Time) -> None:
        """Make the next packet the first of a burst at this time. The iterator must call this."""
        self._encoder._state.packer.begin_burst(_native_blocks.time_to_pmt(time))

    @property
    def has_queued(self) -> bool:
        """Whether any bytes that the iterator has given are in no frame yet."""
        return self._encoder._state.packer.queued > 0

    @property
    def padded_frames(self) -> int:
        """The number of frames whose packets would have fitted into half of a full one."""
        return self._encoder._state.padded_frames

    @property
    def error(self) -> Exception | None:
        """The exception that the iterator has raised, if any."""
        return self._encoder._state.error
