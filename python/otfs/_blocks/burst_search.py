# SPDX-License-Identifier: GPL-3.0-or-later
"""The streaming half of the synchronizer block: it feeds a Synchronizer, and tags its frames.

The signal processing is in _sync/synchronizer.py. What is here deals with a stream that pauses,
antennas that end apart, and frames that raise an exception.
"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable

import numpy as np
from gnuradio import gr
from numpy.typing import NDArray

from .. import _native_blocks
from .._channel.antennas import joined
from .._native_blocks import PortTag, StepState
from .._support import blas
from .._sync.burst import Burst
from .._sync.corrections import Corrections
from .._sync.lags import LagReporter
from .._sync.resampling import Resampling
from .._sync.streams import sync_facts
from .._sync.synchronizer import SyncedFrame, Synchronizer
from . import pmts
from .deadlines import Pace
from .padding import BODY_START_TAG, fitted, overflow
from .results import Step, Tag
from .sync_tags import SYNC_TAG, SyncTags
from .timestamps import RX_TIME

# A channel delays a burst's last samples until the next burst pushes them out. If the stream
# pauses this long, this close to the end of a frame, silence stands in for them. A pause also makes
# the search look at the samples that are short of a scan, which may hold a short frame.
_PAUSE_SECONDS, _PAUSE_SAMPLES = 0.05, 256
# Resamplers end a few samples apart, so an antenna has ended early only if it lacks more than this.
_RAGGED_END_SAMPLES = 256

_Inputs = list[NDArray[np.uint8] | None]  # each antenna's bytes, or None if it has ended early


class BurstSearch:
    """Finds bursts in a block's input, a step at a time. framing.BurstSync has the arguments.

    Attributes:
        counts: the counters of frame_sync.stats().
        frames: how many have been put out.
        lags: reports antennas that are out of step.
    """

    warn: _native_blocks._Warn  # logs a line; the block sets it
    latest: SyncedFrame  # the last that has been put out

    def __init__(
        self,
        burst: Burst,
        antennas: int,
        pace: Pace | None,
        resampling: Resampling,
        corrections: Corrections,
        *,
        carry_tags: bool,
    ) -> None:
        self.counts = Counter(bad_samples=0)
        self.frames = 0
        self._burst = burst
        self._sync = Synchronizer(burst, self.counts, antennas=antennas, corrections=corrections)
        self._pace, self._resampling = pace, resampling
        self.tags = SyncTags(burst, resampling, self.counts, carry=carry_tags)
        self.on_frame: Callable[[SyncedFrame], None] = lambda synced: None  # sees each frame
        self._last_input = 0.0  # when samples last came, by time.monotonic()
        self._taken = 0  # samples of each antenna, so far
        self._silence = 0  # samples that have stood in for an antenna since it ended
        self.lags = LagReporter(burst, resampling.step, self.counts)
        self._blas = blas.one_thread()  # for the stages that follow too

    @property
    def synchronizer(self) -> Synchronizer:
        """The synchronizer that is being fed."""
        return self._sync

    def step(self, inputs: _Inputs, ended: bool, tags: list[PortTag], after_gap: bool) -> Step:
        """Take some samples, and return the next frame's bodies if those are whole."""
        if after_gap:
            self.tags.note_gap(self._taken)
        count = next(len(data) for data in inputs if data is not None) // gr.sizeof_gr_complex
        if any(data is None for data in inputs):  # which ends the stream, as in any block
            count = min(count, _RAGGED_END_SAMPLES + 1 - self._silence)
            ended = ended or self._silence > _RAGGED_END_SAMPLES
        paused = not count and time.monotonic() > self._last_input + _PAUSE_SECONDS
        taken = self._push(inputs, count, tags) if count else 0
        drained = ended and not count
        while synced := self._next_frame(drained, _PAUSE_SAMPLES if paused else 0):
            try:
                return self._put_out(synced, taken)
            except Exception as error:
                self.count_fault(error)
        if drained:
            self.tags.finish()
            self._silence = 0  # for a restart
            return Step(StepState.FINISHED)
        # A frame that is nearly whole needs further steps, to notice if the stream pauses.
        nearly_whole = self._sync.waits_for_no_more_than(_PAUSE_SAMPLES) and not paused
        state = StepState.HOLDING if nearly_whole else StepState.WAITING
        return Step(state, taken, wanted=self._sync.wanted)

    def _push(self, inputs: _Inputs, count: int, tags: list[PortTag]) -> int:
        """Offer `count` samples of each antenna to the synchronizer, and return how many it took.
        Silence stands in for an antenna that has ended."""
        streams = [
            np.zeros(count, np.complex64) if data is None else data.view(np.complex64)[:count]
            for data in inputs
        ]
        try:
            taken = self._sync.push(*streams)
        except Exception as error:
            self.count_fault(error)
            self.tags.note_gap(self._taken)
            return count
        if not taken:
            return 0
        if tags:
            self.tags.add(self._taken, [tag for tag in tags if tag.offset < taken])
        self._taken, self._last_input = self._taken + taken, time.monotonic()
        if self._pace:
            self._pace.count(taken)
        if ended := [antenna for antenna, data in enumerate(inputs) if data is None]:
            self._note_silence(ended[0], taken)
        return taken

    def _note_silence(self, antenna: int, samples: int) -> None:
        """Count samples that stood in for an antenna, and warn once they show an early end."""
        self._silence += samples
        if self._silence > _RAGGED_END_SAMPLES:
            self.counts["antennas_ended"] += 1
            end = self._resampling.step * (self._taken - self._silence)
            self.warn(
                f"the stream of antenna {antenna} ended after {end:.0f} samples, and the rest of "
                "the others is not read: give all antennas streams of one length",
                rare=True,
            )

    def _next_frame(self, drained: bool, short_by: int) -> SyncedFrame | None:
        """Return the next frame, if it lacks no more than `short_by` samples or the stream has
        drained. One that raises is counted and passed over."""
        while True:
            try:
                return self._sync.finish() if drained else self._sync.pull(short_by)
            except Exception as error:
                self.count_fault(error)
                if not self._sync.skip():
                    return None

    def count_fault(self, error: Exception) -> None:
        """Count and log a frame that has raised an exception."""
        self.counts["faults"] += 1
        self.warn(f"a frame is lost: {type(error).__name__}: {error}")

    def _put_out(self, synced: SyncedFrame, consumed: int) -> Step:
        """Return the step that outputs a frame, with our tags and the users' on it."""
        self.latest = synced
        self.on_frame(synced)
        facts = pmts.to_dict(**sync_facts(synced, self._burst, self._resampling))
        if len(synced.lags) > 1:
            facts = pmts.to_dict(facts, antenna_lag=self.lags.note(synced, self.warn))
        tags = self._pace.tags() if self._pace else []
        arrival, carried = self.tags.of_frame(synced)
        if arrival:
            facts = pmts.to_dict(facts, rx_time=arrival)
            tags.append(Tag(0, RX_TIME, _native_blocks.time_to_pmt(arrival)))
        length = self._burst.body_length
        if excess := len(overflow(synced.bodies[0], length)):
            starts = joined([overflow(body, length) for body in synced.bodies])
            tags.append(Tag(0, BODY_START_TAG, _native_blocks.vector_to_pmt(starts)))
            for tag in carried:
                tag.offset = max(tag.offset - excess, 0)
        bodies = joined([fitted(body, length) for body in synced.bodies])
        self.frames += 1
        return Step(StepState.HOLDING, consumed, bodies, [Tag(0, SYNC_TAG, facts), *tags], carried)
