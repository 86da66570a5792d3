# SPDX-License-Identifier: GPL-3.0-or-later
"""What a channel, or two senders' links, does to a frame. No noise is added here.

otfs.propagate() takes a user's frame or a batch of them, and checks it. The other functions serve
the simulations, estimators and detectors, whose arguments are already checked.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._support import batches, checks
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of
from .._waveform.modulation import (
    add_guard_frames,
    modulate_data,
    modulate_frames,
    remove_guard_frames,
    stream_rows,
)
from . import units
from .antennas import Channels, paths_by_frame
from .channel import AntennaChannel, Channel, checked_links, is_given_in_bins, link_rows


def propagate(
    frame: Frame, samples: ArrayLike, paths: Channels | Sequence[Channels], *, batch: bool = False
) -> Samples:
    """Return a sent frame after the channel: the same length, silence before it, no noise.

    Two streams have a row each, and are summed after their links. `paths` is then one antenna's
    [h0, h1], or h[receiver][sender], which gives a row for each antenna.

    `batch` takes the first axis for the frame, and one channel for all or a list of them. With two
    streams, such a list has h[receiver][sender] for each frame.
    """
    streams = checks.instance("frame", frame, Frame).streams
    if batch or (streams == 1 and batches.has_rows(samples, frame.num_samples)):
        paths = paths_by_frame(frame, samples, paths)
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
            f"samples has shape {sent.shape}, which is several frames: give batch=True"
        )
    return sent


def propagate_after(frame: Frame, stream: Samples, channel: Channel) -> Samples:
    """Return the frame.num_samples that leave the channel, with no noise.

    `stream` holds the `guard` samples that were sent before the frame, and then the frame.
    """
    return _native.convolve(frame, stream, channel, -layout_of(frame).prefix)


def _propagate_alone(frame: Frame, sent: Samples, channel: Channel) -> Samples:
    """Return a frame after the channel, with silence before it."""
    stream = np.concatenate([np.zeros(frame.guard, np.complex64), sent])
    return propagate_after(frame, stream, channel)


def pass_symbols(
    frame: Frame, symbols: Samples, channel: AntennaChannel, pilot: bool = True
) -> Samples:
    """Return H (A d + p): an antenna's frame.num_received samples for the symbols d, with no noise.

    A is the modulation and p the pilot, which pilot=False leaves out. Two streams are summed, each
    after its own link.
    """
    modulated = modulate_frames(frame, symbols) if pilot else modulate_data(frame, symbols)
    sent = add_guard_frames(frame, modulated)
    return remove_guard_frames(frame, superposed(frame, sent, channel)[None])[0]


def superposed(frame: Frame, sent: Samples, channel: AntennaChannel) -> Samples:
    """Return the sum of the streams in the rows of `sent`, each after its link."""
    if not isinstance(channel, tuple):
        return _propagate_alone(frame, sent.reshape(-1), channel)
    links = zip(sent, channel, strict=True)
    first, *others = (_propagate_alone(frame, stream, link) for stream, link in links)
    return sum(others, first)
