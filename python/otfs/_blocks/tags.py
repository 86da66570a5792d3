# SPDX-License-Identifier: GPL-3.0-or-later
"""The keys of our own tags, and the channel tag's value as a PMT."""

from __future__ import annotations

from typing import Any

from .. import _native_blocks
from .._channel.channel import Channel, channel_from_arrays, checked
from .._support import checks

CHANNEL_TAG: str = _native_blocks.CHANNEL_TAG
FAULT_TAG: str = _native_blocks.FAULT_TAG
FRAME_LENGTH_TAG = "otfs_frame_samples"  # on the first sample of a frame whose length may vary


def channel_to_pmt(paths: Channel, noise_var: float) -> Any:
    """Return the value of a channel tag or message, for Paths or Taps and a noise variance."""
    return _native_blocks.channel_to_pmt(checked(paths), checks.real("noise_var", noise_var, 0))


def channel_from_pmt(value: Any) -> tuple[Channel, float]:
    """Return the Paths or Taps, and the noise variance, in a channel tag's value."""
    arrays, noise_var = _native_blocks.channel_from_pmt(value)
    return channel_from_arrays(arrays), checks.real("noise_var", noise_var, 0)
