# SPDX-License-Identifier: GPL-3.0-or-later
"""The keys of our own tags, and the channel tag's value as a PMT."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .. import _native_blocks
from .._channel.channel import AntennaChannel, Channel, channel_from_arrays, checked, from_links
from .._support import checks

CHANNEL_TAG: str = _native_blocks.CHANNEL_TAG
FAULT_TAG: str = _native_blocks.FAULT_TAG
FRAME_LENGTH_TAG = "otfs_frame_samples"  # on the first sample of a frame whose length may vary


def channel_to_pmt(paths: Channel | Sequence[Channel], noise_var: float) -> Any:
    """Return the value of a channel tag or message, for Paths or Taps and a noise variance.

    For a frame of two streams, `paths` is a list of one receive antenna's link from each sender.
    """
    links = tuple(map(checked, paths)) if isinstance(paths, (list, tuple)) else (checked(paths),)
    return _native_blocks.links_to_pmt(links, checks.real("noise_var", noise_var, 0))


def channel_from_pmt(value: Any) -> tuple[AntennaChannel, float]:
    """Return the Paths or Taps, and the noise variance, in a channel tag's value.

    For a frame of two streams, the first is a tuple of the link from each sender.
    """
    links, noise_var = _native_blocks.links_from_pmt(value)
    return from_links(map(channel_from_arrays, links)), checks.real("noise_var", noise_var, 0)
