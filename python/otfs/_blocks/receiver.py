# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver and its stages, each of which runs on a thread of its own."""

import math
import time
from collections import Counter
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .. import _native
from .._dsp.checks import Samples
from .._dsp.constellation import constellation
from .._modem.coding import Codec
from .._modem.equalizer import Equalizer
from .._modem.estimator import Channel, Estimator, remove_pilots
from .._modem.header import HeaderError
from .._modem.packets import Unpacker
from .._modem.preset import Preset
from .._modem.sync import Synchronizer
from . import blas, pmts, rates

SYNC_TAG, ESTIMATE_TAG = "otfs_sync", "otfs_estimate"
_PORTS = ("pdus", "frames", "constellation", "response")
_SHOWN_SYMBOLS = 2048
_DISPLAY_SECONDS = 0.04  # between messages for displays
# A channel delays a burst's last samples until the next burst pushes them out. If the stream
# pauses this long, this close to the end of a frame, silence stands in for them.
_PAUSE_SECONDS, _PAUSE_SAMPLES = 0.05, 256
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


def _decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))


def _needed(tags: dict[str, Any], key: str) -> Any:
    if key not in tags:
        raise ValueError(f"missing tag: each frame needs '{key}' from the stage that comes before")
    return tags[key]


class _Pace:
    """True for the first call, and then no more often than a display can use."""

    _next = 0.0

    def __call__(self) -> bool:
        if due := time.monotonic() >= self._next:
            self._next = time.monotonic() + _DISPLAY_SECONDS
        return due


class _Search:
    def __init__(self, preset: Preset) -> None:
        self.counts = Counter(bad_samples=0)
        self._preset, self._sync = preset, Synchronizer(preset, self.counts)
        self._last_input = 0.0
        self._blas = blas.one_thread()  # for the stages that follow too

    def step(self, data: NDArray[np.uint8], ended: bool) -> "_native._Step":
        sync = self._sync
        taken = sync.push(data.view(np.complex64))
        if taken:
            self._last_input = time.monotonic()
        paused = time.monotonic() > self._last_input + _PAUSE_SECONDS
        found = sync.finish() if ended and not len(data) else sync.pull(_PAUSE_SAMPLES * paused)
        if found is None:
            almost = sync.missing is not None and sync.missing <= _PAUSE_SAMPLES
            return 8 * taken, np.empty(0, np.complex64), [], almost
        facts = pmts.to_dict(
            sample=max(found.sample, 0),
            carrier_offset_hz=found.frequency * self._preset.sample_rate,
            level_dbfs=_decibels(found.power),
            clipped=found.clipped,
        )
        return 8 * taken, found.body, [(0, SYNC_TAG, facts)], True


class synchronizer(_native.Pump):
    """The receiver's first stage. It finds each frame, removes DC, IQ imbalance and the carrier
    offset, filters, and puts out the frame's symbols under an otfs_sync tag."""

    def __init__(self, preset: str | Preset = "narrow") -> None:
        self._state = _Search(Preset.named(preset))
        super().__init__("otfs_synchronizer", 8, self._state.step, lambda _: None, "")
        self.set_min_output_buffer(0, 1 << 18)  # so that a slow frame downstream does not stop it

    def stats(self) -> dict[str, int]:
        """Samples that were NaN or infinite, and were taken as zero."""
        return dict(self._state.counts)


class channel_estimator(_native.MessageStage):
    """The second stage. It removes the pilots, and tags the frame otfs_estimate with the channel
    that they show."""

    def __init__(self, preset: str | Preset = "narrow") -> None:
        shape = Preset.named(preset)
        estimator, due = Estimator(shape), _Pace()

        def process(body: Samples, _: dict[str, Any]) -> "_native._Made":
            channel = estimator.estimate(body)
            facts = dict(vars(channel))
            if due():
                facts["response"] = np.fft.fftshift(estimator.response(body), axes=0)
            return remove_pilots(shape, body, channel), {ESTIMATE_TAG: pmts.to_dict(**facts)}, []

        lengths = shape._body, shape.N * shape._reach
        super().__init__("otfs_channel_estimator", *lengths, [], [], process)


class packet_equalizer(_native.MessageStage):
    """The third stage: from blocks and their otfs_estimate tag to the grid's unbiased symbols."""

    def __init__(
        self, preset: str | Preset = "narrow", detector: str = "lmmse", exact: bool = False
    ) -> None:
        shape = Preset.named(preset)
        equalizer = Equalizer(shape, detector, exact)

        def process(blocks: Samples, tags: dict[str, Any]) -> "_native._Made":
            tag = _needed(tags, ESTIMATE_TAG)
            cubics = pmts.pdu_data(pmts.field(tag, "cubics")).reshape(shape.N, shape.taps, 4)
            channel = Channel(
                cubics, *(pmts.number(tag, k) for k in ("noise_var", "snr", "doppler"))
            )
            return equalizer(blocks.reshape(shape.N, -1), channel), {}, []

        lengths = shape.N * shape._reach, shape._grid
        super().__init__("otfs_packet_equalizer", *lengths, [ESTIMATE_TAG], [], process)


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

    def __call__(self, symbols: Samples, tags: dict[str, Any]) -> "_native._Made":
        self.counts["frames"] += 1
        sync = _needed(tags, SYNC_TAG)
        facts: dict[str, Any] = {
            k: pmts.number(sync, k) for k in ("carrier_offset_hz", "level_dbfs", "clipped")
        }
        facts["sample"] = int(pmts.number(sync, "sample"))
        facts["snr_db"] = _decibels(pmts.number(_needed(tags, ESTIMATE_TAG), "snr"))
        payload = symbols[self._preset._header :]
        shown = payload[:: len(payload) // _SHOWN_SYMBOLS | 1][:_SHOWN_SYMBOLS].copy()
        messages = self._for_displays(tags[ESTIMATE_TAG], shown)
        try:
            header = self._codec.decode_header(symbols)
        except HeaderError as error:
            self.counts[error.counter] += 1
            return (
                None,
                {},
                [*messages, (1, pmts.to_dict(**facts, **self.counts, status=error.counter))],
            )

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
        shape = Preset.named(preset)
        self._state = _Decoding(shape)
        keys, ports = [SYNC_TAG, ESTIMATE_TAG], list(_PORTS)
        super().__init__("otfs_packet_decoder", shape._grid, 0, keys, ports, self._state)

    def stats(self) -> dict[str, int]:
        return dict(self._state.counts, undelivered=self._undelivered())


class receiver(gr.hier_block2):
    """Samples in, packets out. It needs nothing from the transmitter but the preset.

    Message outputs: "pdus", each packet with its sequence, snr_db, carrier_offset_hz and
    evm_percent; "frames", the same facts for each frame found; and, for displays, "response" and
    "constellation".

    Args:
        detector: "lmmse", or "ep", which is slower and makes fewer errors.
        exact: solve with every estimated tap, even those far below the noise.
        sample_rate: of the input, if a radio cannot run at the preset's. It is resampled.
    """

    def __init__(
        self,
        preset: str | Preset = "narrow",
        detector: str = "lmmse",
        exact: bool = False,
        sample_rate: float | None = None,
    ) -> None:
        resampler = []
        if sample_rate is not None:
            rates.check(sample_rate, Preset.named(preset), "the input's")
            resampler = rates.to_modem(sample_rate, Preset.named(preset))
        sync, estimator = synchronizer(preset), channel_estimator(preset)
        equalizer, decoder = packet_equalizer(preset, detector, exact), packet_decoder(preset)
        super().__init__("otfs_receiver", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
        self._sync, self._decoder, self._stages = sync, decoder, (estimator, equalizer, decoder)
        self.connect(self, *resampler, sync, estimator, equalizer, decoder)
        for port in _PORTS:
            _native.expose_port(self.to_basic_block(), decoder, port, input=False)

    def stats(self) -> dict[str, int]:
        """The counters that docs/modem.md lists."""
        frames = sum(stage._interrupted()[0] for stage in self._stages)
        lost = {"frames_lost": frames, "samples_lost": self._sync.discarded()}
        return self._decoder.stats() | self._sync.stats() | (lost if any(lost.values()) else {})
