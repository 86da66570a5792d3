# SPDX-License-Identifier: GPL-3.0-or-later
"""What the packet receiver makes of a frame's grid: its packets, and messages about it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native_blocks
from .._channel.response import response_of_taps
from .._modem.frame_decoder import DecodedFrame
from .._modem.frame_parts import measure_body
from .._modem.packet_reader import PacketReader, frame_facts
from .._modem.preset import Preset
from .._support.checks import Samples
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

    def __init__(self, preset: Preset) -> None:
        self._preset, self._next = preset, 0.0
        self.wanted: Callable[[], bool] = lambda: True

    def __call__(self, body: Samples) -> NDArray[np.float32] | None:
        if time.monotonic() < self._next or not self.wanted():
            return None
        self._next = time.monotonic() + _DISPLAY_SECONDS
        return response_of_taps(self._preset.frame, measure_body(self._preset, body).taps).power


class Reporter:
    """Turns decoded frames into the messages of the receiver's PORTS."""

    def __init__(self, preset: Preset) -> None:
        self._preset, self._reader = preset, PacketReader(preset)
        self.counts = self._reader.counts

    def __call__(
        self,
        sync_tag: Any,
        snrs: Sequence[float],
        variance: float,
        frame: DecodedFrame,
        response: NDArray[np.float32] | None,
    ) -> _native_blocks._Made:
        """Return a stage's result for one frame, on any thread. The function in it makes the
        messages, and must be called in the frames' order. frame_facts() has the arguments."""
        facts = pmts.to_dict(**frame_facts(pmts.from_dict(sync_tag), snrs, variance, frame))
        shown = [] if response is None else self._for_displays(response, frame.some_symbols)
        return None, {}, partial(self._messages, frame, snrs, facts, shown)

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
        frame: DecodedFrame,
        snrs: Sequence[float],
        facts: Any,
        shown: _native_blocks._Messages,
    ) -> _native_blocks._Messages:
        pdus = [
            (0, pmts.to_pdu(data, facts, sequence=sequence))
            for sequence, data in self._reader.packets(frame, snrs)
        ]
        return [*shown, *pdus, (1, pmts.to_dict(facts, **self.counts, status=frame.status))]
