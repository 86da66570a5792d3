# SPDX-License-Identifier: GPL-3.0-or-later
"""Short frames between the receiver's blocks, whose streams have frames of one length.

Each stage pads a short frame to the length of a full one, and the next takes the padding off again.
The frame's own length is `blocks` in its otfs_sync tag.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pmt

from .._channel.antennas import Antenna
from .._channel.channel import Channel, Taps, adopt_taps
from .._modem.preset import Preset
from .._modem.short_frames import presets_by_blocks
from .._support.checks import Samples
from .._waveform.frame import layout_of
from . import pmts


def preset_of(full: Preset, sync_tag: Any | None) -> Preset:
    """Return the preset that has the length in an otfs_sync tag, or `full` if no tag gives one."""
    field = pmt.PMT_NIL if sync_tag is None else pmts.field(sync_tag, "blocks")
    blocks = full.N if pmt.is_null(field) else pmt.to_long(field)
    if blocks == full.N:
        return full
    if blocks not in (presets := presets_by_blocks(full)):
        raise ValueError(
            f"a frame has {blocks} blocks, and this preset's have one of {list(presets)}: give all "
            "the stages one preset"
        )
    return presets[blocks]


def padded(samples: Samples, length: int) -> Samples:
    """Return the samples with zeros after them, up to this length."""
    if len(samples) == length:
        return samples
    return np.concatenate([samples, np.zeros(length - len(samples), np.complex64)])


def _rows(taps: Taps, preset: Preset) -> int:
    """Return how many rows, at the step of these taps, reach the end of the preset's frame."""
    return math.ceil((layout_of(preset.frame).duration - 1) / taps.step) + 1


def padded_channel(antenna: Antenna, full: Preset) -> Channel:
    """Return a frame's channel so that it lasts for a full frame: Taps keep their last values."""
    taps = antenna.channel
    if len(antenna.received) == full.frame.num_received or not isinstance(taps, Taps):
        return taps
    rows = np.arange(_rows(taps, full))
    return adopt_taps(taps.values.take(rows, axis=0, mode="clip"), taps.step)


def unpadded_antenna(antenna: Antenna, short: Preset) -> Antenna:
    """Return a short frame's samples and channel, from those that were padded."""
    channel = antenna.channel
    if isinstance(channel, Taps):
        channel = adopt_taps(channel.values[: _rows(channel, short)].copy(), channel.step)
    return replace(antenna, received=antenna.received[: short.frame.num_received], channel=channel)
