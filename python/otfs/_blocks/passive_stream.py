# SPDX-License-Identifier: GPL-3.0-or-later
"""The streaming half of the passive radar: from the modem's samples to dwells, and their times.

The signal processing is in _passive. Places count the samples that the synchronizer has taken.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import numpy as np

from .._modem.frame_parts import packet_frame_receiver
from .._modem.preset import Preset, burst_of
from .._native_blocks import PortTag, StepState
from .._passive.dwell_scene import dwell_scene
from .._passive.dwells import Dwell, DwellCollector
from .._passive.frames import capture_of
from .._sensing.report import TimedScene
from .._sensing.settings import RadarSettings
from .._support.checks import Samples
from .._sync.corrections import Corrections
from .._sync.resampling import Resampling
from .burst_search import BurstSearch
from .radar_worker import Job, MapWorker
from .reports import Reporter
from .results import Message, Step
from .timestamps import RX_TIME, time_from_pmt

BUFFER_SAMPLES = 1 << 21  # before the block: 137 ms on wide
_MOST_BEHIND = BUFFER_SAMPLES * 3 // 4  # live, a longer backlog is dropped
_MOST_AT_ONCE = BUFFER_SAMPLES // 8  # after which the backlog is looked at again
_HELD_FRAMES = 16  # the synchronizer holds fewer
_SAME_TIME = 2.0  # samples by which an rx_time may differ from the count, with no break


class PassiveStream:
    """Finds, decodes and joins frames, and offers each dwell to the worker.

    Attributes:
        search: finds the frames.
        worker, publish: are set by the block. The second takes the receiver's messages.
    """

    worker: MapWorker
    publish: Callable[[Message], None]

    def __init__(
        self,
        preset: Preset,
        settings: RadarSettings,
        frames: int,
        resampling: Resampling,
        live: bool,
    ) -> None:
        self._preset, self._settings, self._live = preset, settings, live
        self._counts = Counter(samples_skipped=0)
        self.search = BurstSearch(
            burst_of(preset), 1, None, resampling, Corrections(), carry_tags=False
        )
        self._receiver, self._report = packet_frame_receiver(preset), Reporter(preset)
        self._collector = DwellCollector(preset, frames, self._counts)
        self._rate = resampling.rate / resampling.step
        self._lag = resampling.delay / resampling.step  # the filters delay samples, but not tags
        self._place, self._run, self._after_gap = 0, 1, False
        # The time at which place 0 would have been: for the dwells in hand, and for the newest
        # samples. Each break in the stream changes it, from the place of the break on.
        self._origin = self._newest_origin = -self._lag / self._rate
        self._breaks: deque[tuple[float, float]] = deque()
        self._jobs: deque[Job] = deque()

    def stats(self) -> dict[str, int]:
        """Return the counters of the receiver, of the frames' verification and of the maps."""
        return {**self._report.counts, **self.search.counts, **self._counts, **self.worker.counts}

    def take(self, samples: Samples, tags: list[PortTag], ended: bool, run: int) -> int:
        """Take some of the samples, as a StreamSink's function, and return how many."""
        if run != self._run:  # a restart has emptied the buffers
            self._run = run
            self._note_gap(0)
        if self._live and len(samples) > _MOST_BEHIND and not ended:
            self._note_times(tags)
            self._note_gap(len(samples))
            self.worker.warn("behind", "frames are skipped: free the CPU, or use a slower preset")
            return len(samples)
        count = min(len(samples), _MOST_AT_ONCE)
        is_last = ended and count == len(samples)
        tags = [tag for tag in tags if tag.offset < count]
        self._note_times(tags)
        self._search_through(samples[:count], tags, is_last)
        # Only now, since the search would take the time of a map for a pause in the stream.
        while self._jobs:
            self.worker.offer(self._jobs.popleft())
        if is_last:
            self.worker.finish()
        return count

    def _search_through(self, samples: Samples, tags: list[PortTag], ended: bool) -> None:
        while True:
            step = self.search.step([samples.view(np.uint8)], ended, tags, self._after_gap)
            samples, self._after_gap = samples[step.consumed :], False
            self._place += step.consumed
            tags = [tag for tag in tags if tag.offset >= step.consumed]
            for tag in tags:
                tag.offset -= step.consumed
            if len(step.samples):
                self._hear(step)
            elif step.state == StepState.FINISHED:
                self._plan(self._collector.finish())
                return
            elif not (len(samples) or ended):
                self._pass_breaks(self._place - _HELD_FRAMES * self._preset.frame_samples)
                self._plan(self._collector.advance(self._place))
                return

    def _hear(self, step: Step) -> None:
        """Decode the frame that the search has just given. One that raises is only counted."""
        synced = self.search.latest
        capture = capture_of(self._preset, synced, self.search.synchronizer.backlog.raw)
        self._pass_breaks(capture.stop)
        try:
            frame = self._receiver(synced.bodies)
            snrs, variance = [frame.antennas[0].snr], frame.estimate.variance
            report = self._report(step.tags[0].value, snrs, variance, frame.decoded, None)
            dwells = self._collector.add(capture, frame)
        except Exception as error:
            self.search.count_fault(error)
            self._counts["frames_skipped"] += 1
            return
        for message in report.conclude() if report.conclude else ():
            self.publish(message)
        self._plan(dwells)

    def _note_times(self, tags: Iterable[PortTag]) -> None:
        """Note a break at each rx_time that the count of samples does not lead to."""
        for tag in tags:
            with suppress(ValueError):  # the search counts it, and warns
                time = time_from_pmt(RX_TIME, tag.value)
                place = self._place + tag.offset + self._lag
                origin = time.seconds + (time.fraction - place / self._rate)
                # A double holds Unix time only to 0.24 microseconds.
                if abs(origin - self._newest_origin) > _SAME_TIME / self._rate + 1e-15 * origin:
                    self._newest_origin = origin
                    self._breaks.append((place, origin))

    def _note_gap(self, samples: int) -> None:
        """Note that so many samples are dropped here, or 0 if their number is not known."""
        self._counts["samples_skipped"] += samples
        self._newest_origin += samples / self._rate
        self._breaks = deque(each for each in self._breaks if each[0] < self._place)
        self._breaks.append((self._place, self._newest_origin))
        self._after_gap = True

    def _pass_breaks(self, place: float) -> None:
        """End the dwells at each break before this place, since no phase holds across one."""
        while self._breaks and self._breaks[0][0] < place:
            self._plan(self._collector.finish())
            self._origin = self._breaks.popleft()[1]

    def _plan(self, dwells: list[Dwell]) -> None:
        """Queue a job for each dwell's map."""
        for dwell in dwells:
            middle = (dwell[0].capture.start + dwell[-1].capture.stop) / 2
            self._jobs.append(partial(self._sense, dwell, self._origin + middle / self._rate))

    def _sense(self, dwell: Dwell, time_s: float) -> TimedScene:
        scene = dwell_scene(dwell, self._preset, self._collector.codecs, self._settings)
        return TimedScene(scene, time_s, passive=True)
