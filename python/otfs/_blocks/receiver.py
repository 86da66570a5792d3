# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver and its stages, each of which runs on a thread of its own."""

from __future__ import annotations

import time
from collections import Counter
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import _native
from .._detect import Detector
from .._dsp.channel import channel_from_arrays
from .._dsp.checks import Samples
from .._dsp.constellation import constellation
from .._dsp.response import response_of_taps
from .._modem.coding import Codec
from .._modem.equalization import BodyEstimator, GridDetector
from .._modem.header import HeaderError
from .._modem.packets import Unpacker
from .._modem.preset import Preset
from . import pmts, rates
from .air import SYNC_TAG, BurstSync, decibels
from .settings import declare
from .tags import CHANNEL_TAG, channel_to_pmt
from .turn import Turn, take_turns

ESTIMATE_TAG = "otfs_estimate"
_PORTS = ("pdus", "frames", "constellation", "response")
_SHOWN_SYMBOLS = 2048
_DISPLAY_SECONDS = 0.04  # between messages for displays
_COUNTERS = (
    "frames",
    "header_failures",
    "unknown_formats",
    "bad_lengths",
    "packets",
    "crc_failures",
    "gaps",
    "packets_missed",
)


def _needed(tags: dict[str, Any], key: str) -> Any:
    if key not in tags:
        raise ValueError(f"missing tag: each frame needs '{key}' from the stage that comes before")
    return tags[key]


class _Throttle:
    """True for the first call, and then no more often than a display can use."""

    _next = 0.0

    def __call__(self) -> bool:
        if due := time.monotonic() >= self._next:
            self._next = time.monotonic() + _DISPLAY_SECONDS
        return due


class synchronizer(BurstSync):
    """The receiver's first stage: otfs.frame_sync for the modem's frames. It puts out each frame's
    symbols under an otfs_sync tag."""

    def __init__(self, preset: str | Preset = "narrow") -> None:
        preset = Preset.named(preset)
        super().__init__("otfs_synchronizer", preset._burst)
        declare(self, preset=preset._name)

    def stats(self) -> dict[str, int]:
        """Samples that were NaN or infinite, and were taken as zero."""
        return dict(self._state.counts)


class channel_estimator(_native.MessageStage):
    """The second stage: otfs.estimator for the modem's frames. It puts out what
    otfs.remove_guard() would for preset.frame, with the tags otfs_channel and otfs_estimate.

    Args:
        method: "taps" or "paths".
    """

    def __init__(self, preset: str | Preset = "narrow", method: str = "taps") -> None:
        preset = Preset.named(preset)
        frame, estimator, due = preset.frame, BodyEstimator(preset, method), _Throttle()
        turn = self._turn = Turn()

        def process(body: Samples, _: dict[str, Any]) -> _native._Made:
            with turn.lock:
                received, found = estimator(body)
            facts: dict[str, Any] = {"snr": found.snr}
            if due():
                facts["response"] = response_of_taps(frame, estimator.measure(body).taps).power
            channel = channel_to_pmt(found.channel, found.noise_var)
            return received, {CHANNEL_TAG: channel, ESTIMATE_TAG: pmts.to_dict(**facts)}, []

        lengths = preset._burst.body_length, frame.num_received
        super().__init__("otfs_channel_estimator", *lengths, process, replaces=[CHANNEL_TAG])
        declare(self, preset=preset._name)


class packet_equalizer(_native.ChannelStage):
    """The third stage: otfs.detector for the modem's frames. It gives the grid's unbiased symbols.

    Its arguments are those of otfs.receiver.
    """

    def __init__(
        self, preset: str | Preset = "narrow", detector: Detector = "lmmse", exact: bool = False
    ) -> None:
        preset = Preset.named(preset)
        frame, detect = preset.frame, GridDetector(preset, detector, exact)

        def process(received: Samples, channel: Any, noise_var: float) -> tuple[Samples]:
            return (detect(received, channel_from_arrays(channel), noise_var),)

        super().__init__("otfs_packet_equalizer", frame, frame.num_symbols, [8], process)
        declare(self, preset=preset._name)


class _Decoding:
    def __init__(self, preset: Preset) -> None:
        self.counts = Counter(dict.fromkeys(_COUNTERS, 0))
        self._preset, self._codec, self._unpacker = preset, Codec(preset), Unpacker(self.counts)

    def _for_displays(self, estimate: Any, symbols: Samples) -> list[tuple[int, Any]]:
        """Every message leaves from this last stage. A block that took some from an earlier one
        would finish with that stage, and miss the last packets."""
        response, preset = pmts.field(estimate, "response"), self._preset
        if pmt.is_null(response):
            return []
        axes = pmts.to_dict(
            delays=preset.taps,
            delay_step_s=1 / preset.symbol_rate,
            doppler_step_hz=preset.symbol_rate / (preset.M * (preset.N + 1)),
        )
        return [(2, pmts.to_pdu(symbols)), (3, pmt.cons(axes, response))]

    def __call__(self, symbols: Samples, tags: dict[str, Any]) -> _native._Made:
        self.counts["frames"] += 1
        sync = _needed(tags, SYNC_TAG)
        facts: dict[str, Any] = {
            k: pmts.number(sync, k) for k in ("carrier_offset_hz", "level_dbfs", "clipped")
        }
        facts["sample"] = int(pmts.number(sync, "sample"))
        facts["snr_db"] = decibels(pmts.number(_needed(tags, ESTIMATE_TAG), "snr"))
        payload = symbols[self._codec.header_symbols :]
        shown = payload[:: len(payload) // _SHOWN_SYMBOLS | 1][:_SHOWN_SYMBOLS].copy()
        messages = self._for_displays(tags[ESTIMATE_TAG], shown)
        try:
            header = self._codec.decode_header(symbols)
        except HeaderError as error:
            self.counts[error.counter] += 1
            report = pmts.to_dict(**facts, **self.counts, status=error.counter)
            return None, {}, [*messages, (1, report)]

        error_vectors = shown - constellation(header.modulation).nearest(shown)
        facts["evm_percent"] = 100 * float(np.linalg.norm(error_vectors)) / len(shown) ** 0.5
        facts |= {"modulation": header.modulation, "code_rate": header.code_rate}
        shared = pmts.to_dict(**facts)
        for sequence, data in self._unpacker.add(header, self._codec.decode(header, symbols)):
            messages.append(
                (0, pmts.to_pdu(np.frombuffer(data, np.uint8), shared, sequence=sequence))
            )
        return None, {}, [*messages, (1, pmts.to_dict(shared, **self.counts, status="ok"))]


class packet_decoder(_native.MessageStage):
    """The last stage: from the grid's symbols to the PDUs of packets whose CRC holds."""

    def __init__(self, preset: str | Preset = "narrow") -> None:
        preset = Preset.named(preset)
        self._state, length = _Decoding(preset), preset.frame.num_symbols
        super().__init__(
            "otfs_packet_decoder", length, 0, self._state, [SYNC_TAG, ESTIMATE_TAG], ports=_PORTS
        )
        declare(self, preset=preset._name)

    def stats(self) -> dict[str, int]:
        """The receiver's counters of frames and packets."""
        return dict(self._state.counts, undelivered=self._undelivered())


class receiver(gr.hier_block2):
    """Samples in, packets out. It needs nothing from the transmitter but the preset.

    Message outputs: "pdus", each packet with its sequence, snr_db, carrier_offset_hz and
    evm_percent; "frames", the same facts for each frame found; and, for displays, "response" and
    "constellation".

    Args:
        detector: "lmmse"; "ep", which is slower and makes fewer errors; or any other that
            otfs.detect() takes, your own function included. It is given preset.frame.
        exact: solve with every estimated tap, even those far below the noise.
        sample_rate: of the input, if a radio cannot run at the preset's. It is resampled.
        estimator: "taps", or "paths" for a detector that needs Paths.
    """

    def __init__(
        self,
        preset: str | Preset = "narrow",
        detector: Detector = "lmmse",
        exact: bool = False,
        sample_rate: float | None = None,
        estimator: str = "taps",
    ) -> None:
        resampler = []
        if sample_rate is not None:
            rates.check(sample_rate, Preset.named(preset), "the input's")
            resampler = rates.to_modem(sample_rate, Preset.named(preset))
        sync, channel = synchronizer(preset), channel_estimator(preset, estimator)
        equalizer, decoder = packet_equalizer(preset, detector, exact), packet_decoder(preset)
        super().__init__("otfs_receiver", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
        self._sync, self._decoder, self._stages = sync, decoder, (channel, equalizer, decoder)
        for stage in (channel, equalizer):  # so that neither waits while the other has a slow frame
            stage.set_min_output_buffer(0, max(1 << 17, 4 * Preset.named(preset).frame.num_samples))
        take_turns(sync._state.turn, channel._turn)
        self.connect(self, *resampler, sync, channel, equalizer, decoder)
        for port in _PORTS:
            _native.expose_port(self.to_basic_block(), decoder, port, input=False)

    def stats(self) -> dict[str, int]:
        """The counters that docs/modem.md lists."""
        frames = sum(stage._interrupted()[0] for stage in self._stages)
        lost = {"frames_lost": frames, "samples_lost": self._sync.discarded()}
        return self._decoder.stats() | self._sync.stats() | (lost if any(lost.values()) else {})
