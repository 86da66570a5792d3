# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel estimator as a block, which passes its estimate on in a tag."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .. import _native, _native_blocks
from .._channel.antennas import Antenna, joined
from .._channel.channel import AntennaChannel, links_of
from .._estimation import Method, PilotEstimator
from .._estimation.imperfect import ImperfectKnowledge, is_imperfect
from .._estimation.reach import trouble_with
from .._support import blas, checks
from .._support.checks import Samples
from .._waveform.frame import Frame, variant_of
from .antenna_ports import antenna_ports
from .declarations import declare_frame
from .results import FrameResult, TagValues
from .tags import CHANNEL_TAG, channel_from_pmt, channel_to_pmt

# The true channel is judged in the first frames, and then seldom enough to cost next to nothing.
_FIRST_JUDGED, _JUDGED_PERIOD = 4, 64


def _true_channel(frame: Frame, tags: TagValues) -> tuple[AntennaChannel, float]:
    """Return the channel and the noise variance in a frame's tag, checked against the frame."""
    channel, noise_var = channel_from_pmt(tags[CHANNEL_TAG])
    if (senders := len(links_of(channel))) != frame.streams:
        raise ValueError(
            f"wrong number of senders: the channel has links from {senders}, and the frame has "
            f"streams={frame.streams}; give this block and the channel_emulator the same frame"
        )
    for link in links_of(channel):
        _native.check_channel(frame, link, noise_var)
    return channel, noise_var


class _ReachMonitor:
    """Warns once if the true channel, in an emulator's tags, is beyond a built-in estimator."""

    def __init__(self, frame: Frame, method: str) -> None:
        self._frame, self._method, self._count, self._warned = frame, method, 0, False

    def __call__(self, tags: TagValues) -> None:
        self._count += 1
        due = self._count <= _FIRST_JUDGED or self._count % _JUDGED_PERIOD == 0
        if self._warned or not due or CHANNEL_TAG not in tags:
            return
        try:
            channel, _ = _true_channel(self._frame, tags)
            # Two streams have their pilots as often as one, so each link is judged as one's.
            trouble = trouble_with(
                variant_of(self._frame, streams=1), self._method, links_of(channel)
            )
        except ValueError:  # the tag is about to be replaced, so a faulty one does no harm
            return
        if trouble:
            self._warned = True
            checks.caution(trouble)


def _estimated(
    estimator: PilotEstimator, monitor: _ReachMonitor | None, received: Samples, tags: TagValues
) -> FrameResult:
    """Return a frame with the tag of the channel that its samples show."""
    if monitor:
        monitor(tags)
    return _tagged(estimator([received])[0])


def _degraded(
    model: ImperfectKnowledge, rng: np.random.Generator, received: Samples, tags: TagValues
) -> FrameResult:
    """Return a frame with an error in the channel of its tag."""
    if CHANNEL_TAG not in tags:
        raise ValueError(
            "estimator 'imperfect' needs the true channel, and this frame has no otfs_channel tag: "
            "put a channel_emulator before it, or use a pilot and another estimator"
        )
    return _tagged(model(Antenna(received, *_true_channel(model.frame, tags)), rng))


def _estimated_together(estimator: PilotEstimator, *antennas_and_tags: Any) -> FrameResult:
    """Return all antennas' frames, each with its tag, from one call of a user's estimator."""
    antennas = estimator(antennas_and_tags[:-1])
    return FrameResult(joined([a.received for a in antennas]), [_tag_of(a) for a in antennas])


def _tagged(antenna: Antenna) -> FrameResult:
    return FrameResult(antenna.received, _tag_of(antenna))


def _tag_of(antenna: Antenna) -> TagValues:
    return {CHANNEL_TAG: channel_to_pmt(antenna.channel, antenna.noise_var)}


class estimator(_native_blocks.MessageStage):
    """Runs otfs.estimate() on a stream. It passes frame.num_received samples on, and puts their
    channel in an otfs_channel tag, in the place of any that they had.

    After a channel emulator, it warns once if the true channel is beyond a built-in method. If
    your own function raises, that frame is lost and the flowgraph goes on.

    Args:
        method: "taps", "paths", "threshold" or your own function, as for otfs.estimate(). With
            fractional Doppler "threshold" has a BER floor, and "threshold:fractional=1" has none.
            "imperfect:nmse_db=-20" needs no pilot, and adds an error to the emulator's channel.
        antennas: each has an input and an output, and is estimated alone. By default they are as
            many as the frame's streams. For two streams, your own function gets all at once.
    """

    def __init__(self, frame: Frame, method: Method = "taps", antennas: int | None = None) -> None:
        ports = range(antenna_ports(frame, antennas))
        if isinstance(method, str) and is_imperfect(method):
            model = ImperfectKnowledge.named(method, frame)
            functions = [partial(_degraded, model, np.random.default_rng(port)) for port in ports]
        elif callable(method) and frame.streams > 1:
            functions = [partial(_estimated_together, PilotEstimator(frame, method))]
        else:
            monitor = _ReachMonitor(frame, method) if isinstance(method, str) else None
            functions = [partial(_estimated, PilotEstimator(frame, method), monitor)] * len(ports)
        super().__init__(
            "otfs_estimator",
            functions,
            input_length=frame.num_received,
            output_length=frame.num_received,
            inputs=len(ports) // len(functions),
            outputs=len(ports) // len(functions),
            reads=[CHANNEL_TAG],
            replaces=[CHANNEL_TAG],
        )
        declare_frame(self, frame)
        self._blas = blas.one_thread()
