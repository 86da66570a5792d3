# SPDX-License-Identifier: GPL-3.0-or-later
"""What the packet receiver makes of a frame's grid: its packets, and messages about it."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pmt
from numpy.typing import NDArray

from .. import _native_blocks
from .._channel.antennas import Antenna
from .._channel.response import response_of_taps
from .._fec.codewords import Decoded
from .._modem.equalization import BodyEstimator, Grid, GridTurbo
from .._modem.header import Coding
from .._modem.preset import Preset
from .._modem.reader import FrameReader, Reading
from .._support.checks import Samples
from .._support.powers import decibels
from . import pmts
from .pace import DEADLINE_TAG
from .sync_tags import SYNC_TAG
from .tags import FAULT_TAG

DISPLAY_PORTS = ("constellation", "response")
PORTS = ("pdus", "frames", *DISPLAY_PORTS)
READS = (SYNC_TAG, DEADLINE_TAG)
_DISPLAY_SECONDS = 0.04  # between messages for displays


def needed(tags: dict[str, Any], key: str) -> Any:
    """Return the value of a tag that an earlier stage must have written, or raise ValueError."""
    if key not in tags and FAULT_TAG in tags:
        raise ValueError(f"lost by an earlier stage: {tags[FAULT_TAG]}")
    if key not in tags:
        raise ValueError(f"missing tag: each frame needs '{key}' from the stage that comes before")
    return tags[key]


class ResponseMeter:
    """Gives the first body's response, and then no more of them than a display can use."""

    def __init__(self, preset: Preset, estimator: BodyEstimator) -> None:
        self._frame, self._estimator, self._next = preset.frame, estimator, 0.0
        self.wanted: Callable[[], bool] = lambda: True

    def __call__(self, body: Samples) -> NDArray[np.float32] | None:
        if time.monotonic() < self._next or not self.wanted():
            return None
        self._next = time.monotonic() + _DISPLAY_SECONDS
        return response_of_taps(self._frame, self._estimator.measure(body).taps).power


class Equalized(NamedTuple):
    grid: Grid
    snrs: Sequence[float]  # of each antenna
    response: NDArray[np.float32] | None
    # For turbo passes: gives what the equalizer was given, and whether that is exact.
    heard: Callable[[], tuple[Sequence[Antenna], bool]] | None


def _facts(sync: Any, frame: Equalized, read: Reading) -> dict[str, Any]:
    """What a frame's messages say of it."""
    facts = pmts.from_dict(sync)
    facts["snr_db"] = decibels(sum(frame.snrs) / len(frame.snrs))
    if len(frame.snrs) > 1:
        facts["antenna_snr_db"] = np.array([decibels(snr) for snr in frame.snrs], np.float32)
    # What was blanked of the signal is an error that the pilots do not show.
    blanked = (frame.grid.variance + facts["blanked"]) / (1.001 - facts["blanked"])
    facts["sinr_db"] = -decibels(max(read.variance, blanked))
    if read.coding:
        facts |= read.coding._asdict() | {"evm_percent": 100 * read.scatter**0.5}
    return facts


class Reporter:
    def __init__(self, preset: Preset) -> None:
        self._preset, self._reader = preset, FrameReader(preset)
        self.counts = self._reader.counts

    def __call__(self, frame: Equalized, tags: _native_blocks._Tags) -> _native_blocks._Made:
        """Decodes, on any thread. What it returns is called in the frames' order."""
        sync, counts = needed(tags, SYNC_TAG), Counter[str]()
        deadline = pmt.to_double(tags[DEADLINE_TAG]) if DEADLINE_TAG in tags else math.inf
        retry = partial(self._turbo_passes, frame.heard, deadline, counts) if frame.heard else None
        read = self._reader.decode(frame.grid, retry)
        facts = pmts.to_dict(**_facts(sync, frame, read))
        shown = [] if frame.response is None else self._for_displays(frame.response, read.sample)
        return None, {}, partial(self._messages, read, frame.snrs, counts, facts, shown)

    @cached_property
    def _turbo(self) -> GridTurbo:
        return GridTurbo(self._preset)

    def _turbo_passes(
        self,
        heard: Callable[[], tuple[Sequence[Antenna], bool]],
        deadline: float,
        counts: Counter[str],
        grid: Grid,
        coding: Coding,
        header: Samples | None,
        decoded: Decoded,
    ) -> Decoded:
        def in_time() -> bool:
            late = time.monotonic() > deadline
            counts.update(frames_hurried=int(late), turbo_passes=int(not late))
            return not late

        return self._turbo(grid, coding, header, decoded, *heard(), in_time)

    def _for_displays(
        self, response: NDArray[np.float32], symbols: Samples
    ) -> _native_blocks._Messages:
        preset = self._preset
        axes = pmts.to_dict(
            delays=preset.taps,
            delay_step_s=1 / preset.symbol_rate,
            doppler_step_hz=preset.symbol_rate / (preset.M * (preset.N + 1)),
        )
        return [(2, pmts.to_pdu(symbols)), (3, pmts.to_pdu(response, axes))]

    def _messages(
        self,
        read: Reading,
        snrs: Sequence[float],
        counts: Counter[str],
        facts: Any,
        shown: _native_blocks._Messages,
    ) -> _native_blocks._Messages:
        if counts:
            self.counts.update(counts)
        pdus = [
            (0, pmts.to_pdu(data, facts, sequence=sequence))
            for sequence, data in self._reader.packets(read, snrs)
        ]
        return [*shown, *pdus, (1, pmts.to_dict(facts, **self.counts, status=read.status))]
