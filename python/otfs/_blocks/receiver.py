# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver and its stages, each of which has threads of its own."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import _native
from .._detect import Detector, is_turbo
from .._dsp.antennas import antenna_count, from_inputs
from .._dsp.checks import Samples
from .._dsp.response import response_of_taps
from .._modem.equalization import BodyEstimator, Grid, GridDetector
from .._modem.preset import Preset
from .._modem.reader import FrameReader, Reading
from . import pmts, rates
from .air import SYNC_TAG, BurstSync, decibels
from .pace import DEADLINE_TAG, Pace
from .settings import declare
from .tags import CHANNEL_TAG, channel_to_pmt
from .threads import buffered_frames, thread_count
from .turbo import TURBO_TAG, TurboPasses, turbo_tag

ESTIMATE_TAG = "otfs_estimate"
_GRID_TAG = "otfs_grid"
_PORTS = ("pdus", "frames", "constellation", "response")
_SYNC_FACTS = ("carrier_offset_hz", "clock_offset_ppm", "level_dbfs", "clipped", "blanked")
_DISPLAY_SECONDS = 0.04  # between messages for displays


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
    symbols under an otfs_sync tag. Its arguments are those of otfs.receiver."""

    def __init__(
        self, preset: str | Preset = "narrow", antennas: int = 1, live: bool | None = None
    ) -> None:
        preset = Preset.named(preset)
        pace = Pace(preset._burst, live)
        super().__init__("otfs_synchronizer", preset._burst, antenna_count(antennas), pace)
        pace.upstream = self._upstream_function()
        declare(self, preset=preset._name)

    def stats(self) -> dict[str, int]:
        """Samples that were NaN or infinite, and were taken as zero."""
        return dict(self._state.counts)


def _estimation(
    preset: Preset, estimator: BodyEstimator, shown: bool
) -> Callable[[Samples, _native._Tags], _native._Made]:
    """For one antenna, whose response may be `shown` on the displays."""
    due = _Throttle()

    def process(body: Samples, _: _native._Tags) -> _native._Made:
        received, found = estimator(body)
        facts: dict[str, Any] = {"snr": found.snr}
        if shown and due():
            facts["response"] = response_of_taps(preset.frame, estimator.measure(body).taps).power
        channel = channel_to_pmt(found.channel, found.noise_var)
        return received, {CHANNEL_TAG: channel, ESTIMATE_TAG: pmts.to_dict(**facts)}, None

    return process


class channel_estimator(_native.MessageStage):
    """The second stage: otfs.estimator for the modem's frames. It puts out what
    otfs.remove_guard() would for preset.frame, with the tags otfs_channel and otfs_estimate.

    Args:
        method: "taps" or "paths".
        antennas: each has an input and an output.
        threads: as for otfs.receiver.
    """

    def __init__(
        self, preset: str | Preset = "narrow", method: str = "taps", antennas: int = 1, threads: int | None = None
    ) -> None:
        preset = Preset.named(preset)
        estimator = BodyEstimator(preset, method)
        functions = [
            _estimation(preset, estimator, shown=port == 0)
            for port in range(antenna_count(antennas))
        ]
        lengths = preset._burst.body_length, preset.frame.num_received
        super().__init__("otfs_channel_estimator", *lengths, functions, replaces=[CHANNEL_TAG], threads=thread_count(threads, preset))
        declare(self, preset=preset._name)


class packet_equalizer(_native.ChannelStage):
    """The third stage: otfs.detector for the modem's frames. It gives the grid's unbiased symbols.

    Its arguments are those of otfs.receiver.
    """

    def __init__(
        self,
        preset: str | Preset = "narrow",
        detector: Detector = "lmmse",
        exact: bool = False,
        antennas: int = 1,
        threads: int | None = None,
    ) -> None:
        preset = Preset.named(preset)
        frame, turbo = preset.frame, is_turbo(detector)
        detect = GridDetector(preset, "lmmse" if turbo else detector, exact)

        def process(
            inputs: list[_native._Heard], tags: list[_native._Tags]
        ) -> tuple[tuple[Samples], _native._Tags]:
            antennas = from_inputs(inputs)
            grid = detect(antennas)
            snrs = [pmts.number(_needed(own, ESTIMATE_TAG), "snr") for own in tags]
            made = {_GRID_TAG: pmts.to_dict(variance=grid.variance, snrs=np.array(snrs))}
            return (grid.symbols,), made | (
                {TURBO_TAG: turbo_tag(antennas, exact)} if turbo else {}
            )

        super().__init__(
            "otfs_packet_equalizer",
            frame,
            frame.num_symbols,
            [8],
            process,
            antenna_count(antennas),
            [ESTIMATE_TAG],
            thread_count(1 if threads is None and callable(detector) else threads, preset),
        )
        declare(self, preset=preset._name)


def _facts(sync: Any, grid: dict[str, Any], read: Reading) -> dict[str, Any]:
    """What a frame's messages say of it."""
    facts: dict[str, Any] = {key: pmts.number(sync, key) for key in _SYNC_FACTS}
    snrs = grid["snrs"].tolist()
    facts["sample"] = int(pmts.number(sync, "sample"))
    facts["snr_db"] = decibels(sum(snrs) / len(snrs))
    if len(snrs) > 1:
        facts["antenna_snr_db"] = np.array([decibels(snr) for snr in snrs], np.float32)
    # What was blanked of the signal is an error that the pilots do not show.
    blanked = (grid["variance"] + facts["blanked"]) / (1.001 - facts["blanked"])
    facts["sinr_db"] = -decibels(max(read.variance, blanked))
    if read.coding:
        facts |= read.coding._asdict() | {"evm_percent": 100 * read.scatter**0.5}
    return facts


class _Decoding:
    def __init__(self, preset: Preset) -> None:
        self._preset, self._reader = preset, FrameReader(preset)
        self.counts = self._reader.counts
        self._turbo = TurboPasses(preset)

    def _for_displays(self, estimate: Any, symbols: Samples) -> _native._Messages:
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

    def __call__(self, symbols: Samples, tags: _native._Tags) -> _native._Made:
        sync, estimate, made = (_needed(tags, key) for key in (SYNC_TAG, ESTIMATE_TAG, _GRID_TAG))
        grid, counts = pmts.from_dict(made), Counter[str]()
        retry = self._turbo.retry_for(tags, counts)
        read = self._reader.decode(Grid(symbols, grid["variance"]), retry)
        facts = pmts.to_dict(**_facts(sync, grid, read))
        shown = self._for_displays(estimate, read.sample)
        return None, {}, partial(self._messages, read, counts, facts, shown)

    def _messages(
        self, read: Reading, counts: Counter[str], facts: Any, shown: _native._Messages
    ) -> _native._Messages:
        self.counts.update(counts)
        pdus = [
            (0, pmts.to_pdu(np.frombuffer(data, np.uint8), facts, sequence=sequence))
            for sequence, data in self._reader.packets(read)
        ]
        return [*shown, *pdus, (1, pmts.to_dict(facts, **self.counts, status=read.status))]


class packet_decoder(_native.MessageStage):
    """The last stage: from the grid's symbols to the PDUs of packets whose CRC holds.

    It makes the passes of "turbo", if the packet equalizer has that detector. Its arguments are
    those of otfs.receiver.
    """

    def __init__(self, preset: str | Preset = "narrow", threads: int | None = None) -> None:
        preset = Preset.named(preset)
        self._state, length = _Decoding(preset), preset.frame.num_symbols
        super().__init__(
            "otfs_packet_decoder",
            length,
            0,
            [self._state],
            [SYNC_TAG, ESTIMATE_TAG, _GRID_TAG, TURBO_TAG, DEADLINE_TAG],
            ports=_PORTS,
            threads=thread_count(threads, preset),
        )
        declare(self, preset=preset._name)

    def stats(self) -> dict[str, int]:
        """The receiver's counters of frames and packets."""
        return dict(self._state.counts, undelivered=self._undelivered())


class receiver(gr.hier_block2):
    """Samples in, packets out. It needs nothing from the transmitter but the preset.

    Message outputs: "pdus", each packet with its sequence, snr_db, sinr_db, carrier_offset_hz
    and more; "frames", the same facts for each frame found; and, for displays, "response" and
    "constellation".

    Args:
        detector: "lmmse"; "turbo", which goes on where an LDPC word fails; or any other that
            otfs.detect() takes, your own function included. It is given preset.frame.
        exact: take no short cut in the solve. That gains up to 0.2 dB, and is slower.
        sample_rate: of the input, if a radio cannot run at the preset's. It is resampled.
        estimator: "taps", or "paths" for a detector that needs Paths.
        antennas: inputs, 1 to 4, from one radio.
        live: whether "turbo" gives up passes when it falls behind. None tells that from the
            source: a radio or a Throttle is live, and a file is not.
        threads: frames that the estimator, the equalizer and the decoder each work on at once.
            None is one for each core, up to four, but one for a detector of your own.
    """

    def __init__(
        self,
        preset: str | Preset = "narrow",
        detector: Detector = "lmmse",
        exact: bool = False,
        sample_rate: float | None = None,
        estimator: str = "taps",
        antennas: int = 1,
        live: bool | None = None,
        threads: int | None = None,
    ) -> None:
        preset, antennas = Preset.named(preset), antenna_count(antennas)
        rate = preset.sample_rate if sample_rate is None else sample_rate
        rates.check(rate, preset, "the input's")
        sync = synchronizer(preset, antennas, live if is_turbo(detector) else False)
        channel = channel_estimator(preset, estimator, antennas, threads)
        equalizer = packet_equalizer(preset, detector, exact, antennas, threads)
        decoder = packet_decoder(preset, threads)
        super().__init__(
            "otfs_receiver", gr.io_signature(antennas, antennas, 8), gr.io_signature(0, 0, 0)
        )
        self._sync, self._decoder = sync, decoder
        self._stages = channel, equalizer, decoder
        frames = buffered_frames(thread_count(threads, preset), preset)
        room = max(1 << 17, frames * preset.frame.num_samples)
        equalizer.set_min_output_buffer(0, room)
        for port in range(antennas):
            sync.set_min_output_buffer(port, max(1 << 19, room // 2))
            channel.set_min_output_buffer(port, room)
            stages = ((stage, port) for stage in (sync, channel, equalizer))
            self.connect((self, port), *rates.to_modem(rate, preset), *stages)
        self.connect(equalizer, decoder)
        for name in _PORTS:
            _native.expose_port(self.to_basic_block(), decoder, name, input=False)

    def stats(self) -> dict[str, int]:
        """The counters that docs/modem.md lists."""
        frames = sum(stage._interrupted()[0] for stage in self._stages)
        lost = {"frames_lost": frames, "samples_lost": self._sync.discarded()}
        return self._decoder.stats() | self._sync.stats() | (lost if any(lost.values()) else {})
