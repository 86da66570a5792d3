# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames of any format between the receiver's blocks, whose ports carry frames of one length.

That length is a full frame's of one stream. Each stage pads a shorter frame with zeros. Of a longer
one, which has two streams, it puts out the end, and the start goes in a tag. The next stage undoes
both. The frame's own format is `blocks` and `streams` in its otfs_sync tag.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pmt

from .._channel.antennas import Antenna
from .._channel.channel import AntennaChannel, Channel, Taps, adopt_taps, from_links
from .._modem.preset import Preset, burst_of
from .._modem.short_frames import presets_by_blocks
from .._support.checks import Samples
from .._waveform.frame import layout_of
from . import pmts
from .results import TagValues

# Its value has the first symbols of each antenna's body in turn, if the bodies are too long. Two
# streams have an opening pilot that is preset.taps symbols longer, and a full body overflows.
BODY_START_TAG = "otfs_body_start"


def preset_of(full: Preset, sync_tag: Any | None) -> Preset:
    """Return the preset that has the format in an otfs_sync tag, or `full` if no tag gives one."""
    blocks, streams = _whole(sync_tag, "blocks", full.N), _whole(sync_tag, "streams", 1)
    if (blocks, streams) == (full.N, 1):
        return full
    if blocks not in (presets := presets_by_blocks(full, streams)):
        raise ValueError(
            f"a frame has {blocks} blocks, and this preset's have one of {list(presets)}: give all "
            "the stages one preset"
        )
    return presets[blocks]


def _whole(sync_tag: Any | None, key: str, default: int) -> int:
    field = pmt.PMT_NIL if sync_tag is None else pmts.field(sync_tag, key)
    return default if pmt.is_null(field) else pmt.to_long(field)


def fitted(samples: Samples, length: int) -> Samples:
    """Return the last `length` samples, or all of them with zeros after them up to that length."""
    if len(samples) >= length:
        return samples[len(samples) - length :]
    return np.concatenate([samples, np.zeros(length - len(samples), np.complex64)])


def overflow(samples: Samples, length: int) -> Samples:
    """Return the first samples, which fitted() leaves out. Usually there are none."""
    return samples[: max(len(samples) - length, 0)]


def whole_bodies(sent: Preset, inputs: Sequence[Samples], tags: TagValues) -> list[Samples]:
    """Return each antenna's body of a frame of this preset, from the synchronizer's outputs and
    the first one's tags. A body that was padded is a view of its input. It raises ValueError if
    the tags lack a long body's start."""
    length = burst_of(sent).body_length
    if (missing := length - len(inputs[0])) <= 0:
        return [samples[:length] for samples in inputs]
    starts = pmts.pdu_data(tags[BODY_START_TAG]) if BODY_START_TAG in tags else np.empty(0)
    if len(starts) < missing * len(inputs):
        raise ValueError(
            f"missing tag: a frame of two streams needs '{BODY_START_TAG}' from one synchronizer "
            f"with antennas={len(inputs)}"
        )
    return [np.concatenate(parts) for parts in zip(starts.reshape(-1, missing), inputs)]


def _lasting(link: Channel, preset: Preset) -> Channel:
    """Return a link that lasts for the preset's frame. Taps are cut, or keep their last row."""
    if not isinstance(link, Taps):
        return link
    rows = np.arange(math.ceil((layout_of(preset.frame).duration - 1) / link.step) + 1)
    return adopt_taps(link.values.take(rows, axis=0, mode="clip"), link.step)


def padded_channel(antenna: Antenna, full: Preset) -> AntennaChannel:
    """Return a frame's channel so that it lasts for a full frame."""
    if len(antenna.received) == full.frame.num_received:
        return antenna.channel
    return from_links([_lasting(link, full) for link in antenna.links])


def unpadded_antenna(antenna: Antenna, short: Preset) -> Antenna:
    """Return a short frame's samples and channel, from those that were padded."""
    channel = from_links([_lasting(link, short) for link in antenna.links])
    return replace(antenna, received=antenna.received[: short.frame.num_received], channel=channel)
