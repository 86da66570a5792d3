# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver's messages about a decoded frame: its packets, its measurements, and the
constellation and the delay-Doppler response for displays.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._channel.response import response_of_taps
from .._modem.frame_decoder import DecodedFrame
from .._modem.frame_parts import format_of_body, measure_body
from .._modem.packet_reader import PacketReader, frame_facts
from .._modem.preset import Preset
from .._modem.short_frames import presets_by_blocks
from .._support.checks import Samples
from .._waveform.constellation import Variance
from . import pmts
from .deadlines import DEADLINE_TAG
from .padding import preset_of
from .results import FrameResult, Message, TagValues
from .sync_tags import SYNC_TAG
from .tags import FAULT_TAG

DISPLAY_PORTS = ("constellation", "response")
PORTS = ("pdus", "frames", *DISPLAY_PORTS)
_PDUS, _FRAMES, _CONSTELLATION, _RESPONSE = range(len(PORTS))
READS = (SYNC_TAG, DEADLINE_TAG)  # the synchronizer's tags that the last stage reads
_DISPLAY_SECONDS = 0.04  # between messages for displays


def needed(tags: TagValues, key: str) -> Any:
    """Return the value of a tag that an earlier stage must have written, or raise ValueError."""
    if key not in tags and FAULT_TAG in tags:
        raise ValueError(f"lost by an earlier stage: {tags[FAULT_TAG]}")
    if key not in tags:
        raise ValueError(f"missing tag: each frame needs '{key}' from the stage that comes before")
    return tags[key]


class ResponseMeter:
    """Measures the delay-Doppler response of the first frame, and then of no more frames than a
    display can use. The owner may set `wanted`, which tells whether a display is connected."""

    def __init__(self, preset: Preset) -> None:
        self._preset, self._next = preset, 0.0
        self.wanted: Callable[[], bool] = lambda: True

    def __call__(self, body: Samples) -> NDArray[np.float32] | None:
        """Return the power by Doppler and delay in a frame's body, of all its senders together, or
        None if none is due."""
        if time.monotonic() < self._next or not self.wanted():
            return None
        self._next = time.monotonic() + _DISPLAY_SECONDS
        blocks, streams = format_of_body(self._preset, len(body))
        preset = presets_by_blocks(self._preset, streams)[blocks]
        power = response_of_taps(preset.frame, measure_body(preset, body).taps).power
        return np.asarray(power.reshape(len(power), streams, preset.taps).sum(axis=1))


class Reporter:
    """Turns decoded frames into the messages of the receiver's PORTS."""

    def __init__(self, preset: Preset) -> None:
        self._preset, self._reader = preset, PacketReader(preset)
        self.counts = self._reader.counts

    def __call__(
        self,
        sync_tag: Any,
        snrs: Sequence[float],
        variance: Variance,
        frame: DecodedFrame,
        response: NDArray[np.float32] | None,
    ) -> FrameResult:
        """Return a stage's result for one frame, on any thread. The function in it makes the
        messages, and must be called in the frames' order. frame_facts() has the arguments."""
        facts = pmts.to_dict(**frame_facts(pmts.from_dict(sync_tag), snrs, variance, frame))
        shown = []
        if response is not None:
            shown = self._for_displays(preset_of(self._preset, sync_tag), response, frame)
        return FrameResult(conclude=partial(self._messages, frame, snrs, facts, shown))

    def _for_displays(
        self, preset: Preset, response: NDArray[np.float32], frame: DecodedFrame
    ) -> list[Message]:
        axes = pmts.to_dict(
            delays=preset.taps,
            delay_step_s=1 / preset.symbol_rate,
            doppler_step_hz=preset.symbol_rate / (preset.M * (preset.N + 1)),
        )
        shown = [Message(_RESPONSE, pmts.to_pdu(response, axes))]
        if len(frame.some_symbols):  # one antenna gets none of two streams
            shown.insert(0, Message(_CONSTELLATION, pmts.to_pdu(frame.some_symbols)))
        return shown

    def _messages(
        self,
        frame: DecodedFrame,
        snrs: Sequence[float],
        facts: Any,
        shown: list[Message],
    ) -> list[Message]:
        """Reassemble the frame's packets, and return all its messages."""
        pdus = [
            Message(_PDUS, pmts.to_pdu(data, facts, sequence=sequence))
            for sequence, data in self._reader.packets(frame, snrs)
        ]
        summary = pmts.to_dict(facts, **self.counts, status=frame.status)
        return [*shown, *pdus, Message(_FRAMES, summary)]
