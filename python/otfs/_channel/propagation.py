# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs.propagate(): a user's frame, or a batch of them, through a channel or two senders' links."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import batches, checks
from .._support.checks import Samples
from .._waveform.frame import Frame
from .._waveform.modulation import stream_rows
from . import units
from .antennas import Channels
from .channel import Channel, checked_links, is_given_in_bins, link_rows, superposed


def propagate(frame: Frame, samples: ArrayLike, paths: Channels, *, batch: bool = False) -> Samples:
    """Return a sent frame after the channel: the same length, silence before it, no noise.

    Two streams have a row each, and are summed after their links. `paths` is then one antenna's
    [h0, h1], or h[receiver][sender], which gives a row for each antenna.

    `batch` takes the first axis for the frame, and one channel for all or a list of them. With two
    streams, give it a list with each frame's `paths`.
    """
    streams = checks.instance("frame", frame, Frame).streams
    if batch or (streams == 1 and batches.has_rows(samples, frame.num_samples)):
        return np.stack(batches.for_each_frame(partial(propagate, frame), samples, paths=paths))
    sent, rows = _sent_rows(frame, samples, paths), link_rows(frame, paths)
    received = [superposed(frame, sent, links) for links in rows]
    for link in (link for links in rows for link in links):
        if is_given_in_bins(link):
            units.warn_of_hertz(frame, link.dopplers)
    return received[0] if len(received) == 1 else np.array(received)


def _sent_rows(frame: Frame, samples: ArrayLike, paths: Any) -> Samples:
    """Return one frame's checked samples, with a row for each sender that `paths` has links of."""
    if frame.streams == 1 or (isinstance(paths, Channel) and not batches.has_rows(samples)):
        return checks.samples("samples", samples, frame.num_samples)[None]
    if not isinstance(paths, (list, tuple)):
        checked_links(paths, frame.streams)  # refuses one link for two rows
    sent = stream_rows(frame, "samples", samples, frame.num_samples)
    if sent.ndim > 2:
        raise ValueError(
            f"samples has shape {sent.shape}, which is several frames: give batch=True, and a list "
            "with each frame's paths"
        )
    return sent
