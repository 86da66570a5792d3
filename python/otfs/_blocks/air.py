# SPDX-License-Identifier: GPL-3.0-or-later
"""Any frame with a pilot onto the air, and back."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .. import _native_blocks
from .._channel.antennas import antenna_count, joined
from .._support import blas
from .._support.checks import Samples
from .._sync.burst import Burst
from .._sync.lags import LagReporter
from .._sync.pulse import OVERSAMPLING, PULSE_SYMBOLS
from .._sync.remedies import Remedies
from .._sync.resampling import BurstResampler, Resampling, check_rate
from .._sync.streams import sync_facts
from .._sync.synchronizer import SyncedFrame, Synchronizer
from .._sync.transmit import shape_burst
from .._waveform.frame import Frame
from . import pmts, rates
from .pace import Pace
from .settings import declare_frame, declare_rates
from .sync_tags import SYNC_TAG, SyncTags
from .times import RX_TIME

# A channel delays a burst's last samples until the next burst pushes them out. If the stream
# pauses this long, this close to the end of a frame, silence stands in for them.
_PAUSE_SECONDS, _PAUSE_SAMPLES = 0.05, 256
# Resamplers end a few samples apart, so an antenna has ended early only if it lacks more than this.
_RAGGED_END_SAMPLES = 256
_NO_SAMPLES = np.empty(0, np.complex64)


class framer(_native_blocks.MessageStage):
    """Makes each frame.num_samples a burst for a radio, at twice frame.sample_rate.

    It adds a preamble, shapes the pulses, and tags each burst tx_sob and tx_eob. The mean power
    is -11 dBFS, or less where the pilot or the data would otherwise be clipped.

    Args:
        frame: with a pilot, and 8 samples more guard than the channel's longest delay.
        sample_rate: of the output in hertz, if a radio cannot run at that rate. It is resampled.

    Attributes:
        burst_samples: the length of each burst.
    """

    def __init__(self, frame: Frame, sample_rate: float | None = None) -> None:
        burst = Burst(frame)
        rate = burst.sample_rate if sample_rate is None else sample_rate
        check_rate(rate, burst, "the output's")
        resample = BurstResampler(rate, burst)
        padded, length = resample.padded_length, resample.length
        tags = dict.fromkeys(["tx_sob", "tx_eob"], pmt.PMT_T)

        def process(samples: Samples, _: dict[str, Any]) -> _native_blocks._Made:
            return resample(shape_burst(burst, samples)), tags, None

        super().__init__("otfs_framer", frame.num_samples, length, [process], replaces=list(tags))
        declare_frame(self, frame)
        declare_rates(self, gives=rate)
        # A tag goes to the peak of its symbol's pulse.
        first_peak, ratio = OVERSAMPLING * burst.body_start + PULSE_SYMBOLS, length / padded
        self._space_tags(first_peak * ratio, OVERSAMPLING * ratio)
        self.burst_samples, self._blas = length, blas.one_thread()


class _Search:
    """Feeds a Synchronizer from a block's input, and tags the frames that it finds."""

    warn: _native_blocks._Warn  # logs a line; the block sets it

    def __init__(
        self,
        burst: Burst,
        antennas: int,
        pace: Pace | None,
        resampling: Resampling,
        carry_tags: bool,
        remedies: Remedies,
    ) -> None:
        self.counts = Counter(bad_samples=0)
        self.frames = 0
        self._burst = burst
        self._sync = Synchronizer(burst, self.counts, antennas=antennas, remedies=remedies)
        self._pace, self._resampling = pace, resampling
        self.tags = SyncTags(burst, resampling, carry_tags, self.counts)
        self.witness: Callable[[SyncedFrame], None] = lambda found: None
        self._last_input = 0.0
        self._taken = 0  # samples of each antenna, so far
        self._silence = 0  # samples that have stood in for an antenna since it ended
        self.lags = LagReporter(burst, resampling.step, self.counts)
        self._blas = blas.one_thread()  # for the stages that follow too

    def step(
        self,
        inputs: list[NDArray[np.uint8] | None],
        ended: bool,
        tags: list[_native_blocks._PortTag],
        after_gap: bool,
    ) -> _native_blocks._Step:
        """Take some samples, and return the next frame if that is whole, as VariableRateStage
        asks of its step."""
        if after_gap:
            self.tags.note_gap(self._taken)
        sync, count = self._sync, next(len(own) for own in inputs if own is not None) // 8
        if any(own is None for own in inputs):  # which ends the stream, as in any block
            count = min(count, _RAGGED_END_SAMPLES + 1 - self._silence)
            ended = ended or self._silence > _RAGGED_END_SAMPLES
        paused = not count and time.monotonic() > self._last_input + _PAUSE_SECONDS
        taken = self._push(inputs, count, tags) if count else 0
        drained = ended and not count
        while found := self._next_frame(drained, _PAUSE_SAMPLES * paused):
            try:
                own_tags, carried = self._tags_of(found)
                bodies = joined(found.bodies)
            except Exception as error:
                self._count_fault(error)
            else:
                self.frames += 1
                return 8 * taken, bodies, own_tags, True, 0, carried
        if drained:
            self.tags.finish()
            self._silence = 0  # for a restart
            return 0, _NO_SAMPLES, [], None
        almost = sync.waits_for_no_more_than(_PAUSE_SAMPLES) and not paused
        return 8 * taken, _NO_SAMPLES, [], almost, sync.wanted, []

    def _push(
        self,
        inputs: list[NDArray[np.uint8] | None],
        count: int,
        tags: list[_native_blocks._PortTag],
    ) -> int:
        """Offer `count` samples of each antenna to the synchronizer, and return how many it took.
        Silence stands in for an antenna that has ended."""
        streams = [
            np.zeros(count, np.complex64) if own is None else own.view(np.complex64)[:count]
            for own in inputs
        ]
        try:
            taken = self._sync.push(*streams)
        except Exception as error:
            self._count_fault(error)
            self.tags.note_gap(self._taken)
            return count
        if not taken:
            return 0
        if tags:
            self.tags.add(self._taken, [entry for entry in tags if entry[1].offset < taken])
        self._taken, self._last_input = self._taken + taken, time.monotonic()
        if self._pace:
            self._pace.count(taken)
        if ended := [antenna for antenna, own in enumerate(inputs) if own is None]:
            self._note_silence(ended[0], taken)
        return taken

    def _note_silence(self, antenna: int, samples: int) -> None:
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
        """Return the next whole frame, if any. One that raises is counted and passed over."""
        while True:
            try:
                return self._sync.finish() if drained else self._sync.pull(short_by)
            except Exception as error:
                self._count_fault(error)
                if not self._sync.skip():
                    return None

    def _count_fault(self, error: Exception) -> None:
        self.counts["faults"] += 1
        self.warn(f"a frame is lost: {type(error).__name__}: {error}")

    def _tags_of(
        self, found: SyncedFrame
    ) -> tuple[_native_blocks._StepTags, list[_native_blocks._PortTag]]:
        """Return the frame's own tags, and the users' that it carries."""
        self.witness(found)
        facts = pmts.to_dict(**sync_facts(found, self._burst, self._resampling))
        if len(found.lags) > 1:
            facts = pmts.to_dict(facts, antenna_lag=self.lags.note(found, self.warn))
        tags = self._pace.tags() if self._pace else []
        arrived, carried = self.tags.of_frame(found)
        if arrived:
            facts = pmts.to_dict(facts, rx_time=arrived)
            tags.append((0, RX_TIME, _native_blocks.time_to_pmt(arrived)))
        return [(0, SYNC_TAG, facts), *tags], carried


class BurstSync(_native_blocks.VariableRateStage):
    """Puts out the body of each burst that it finds, under an otfs_sync tag.

    Args:
        resampling: the filters that its owner puts before each input. By default there are none.
        carry_tags: whether users' tags go on with the frames.
        disable: as for frame_sync.
    """

    def __init__(
        self,
        name: str,
        burst: Burst,
        antennas: int,
        pace: Pace | None = None,
        resampling: Resampling | None = None,
        carry_tags: bool = True,
        disable: str | Iterable[str] = (),
    ) -> None:
        resampling = resampling or Resampling(burst.sample_rate, burst)
        self._state = _Search(
            burst, antennas, pace, resampling, carry_tags, Remedies.without(disable)
        )
        super().__init__(name, 8, self._state.step, lambda _: None, "", antennas)
        self._state.warn = self._state.tags.warn = self._warn_function()
        if pace:
            pace.upstream = self._upstream_function()
        declare_rates(self, takes=resampling.rate, own_filters=len(resampling.filters))
        for port in range(antennas):  # so that a slow frame downstream does not stop it
            self.set_min_output_buffer(port, 1 << 19)


class frame_sync(gr.hier_block2):
    """Finds the framer's bursts in a stream, at any level, and gives frame.num_samples for each.

    It removes DC, IQ imbalance, carriers in the band, other users' bursts, a clock offset and a
    carrier offset of up to 0.09 of frame.sample_rate, filters, and scales each frame to unit
    power. The tag otfs_sync on a frame's first sample is a dictionary of `sample`,
    `carrier_offset_hz`, `clock_offset_ppm`, `level_dbfs`, and the shares `clipped` and `blanked`.
    If the input has rx_time tags, that dictionary and a tag of its own give the frame's time of
    arrival as `rx_time`. Your own tags go on with the frames.

    Args:
        frame: the framer's.
        sample_rate: of the input in hertz, if it is not twice frame.sample_rate. It is resampled.
        antennas: 1 to 4, of one radio. Each has an input and an output. If their streams are out of
            step it aligns them, and the tag gives the samples of each one's `antenna_lag`.
        disable: the remedies to switch off, among "dc", "iq", "carriers", "leak", "bursts",
            "clock" and "lag".
    """

    def __init__(
        self,
        frame: Frame,
        sample_rate: float | None = None,
        antennas: int = 1,
        disable: str | Iterable[str] = (),
    ) -> None:
        burst, antennas = Burst(frame), antenna_count(antennas)
        rate = burst.sample_rate if sample_rate is None else sample_rate
        check_rate(rate, burst, "the input's")
        ports = gr.io_signature(antennas, antennas, 8)
        super().__init__("otfs_frame_sync", ports, ports)
        resampling = Resampling(rate, burst)
        self._sync = BurstSync(
            "otfs_frame_sync", burst, antennas, resampling=resampling, disable=disable
        )
        declare_frame(self._sync, frame)
        for port in range(antennas):
            self.connect(
                (self, port), *rates.filter_blocks(resampling), (self._sync, port), (self, port)
            )

    def stats(self) -> dict[str, int]:
        """Return the counts of `frames` found; of `bad_samples`, NaN or infinite and taken as zero;
        and of `samples_lost` to restarts. Once they happen, it also has `faults`, frames that
        raised an exception; `antennas_ended` before the others; `antennas_left_out` of frames for
        being out of step; `tags_dropped`; and `bad_times`, rx_time tags that hold no time."""
        state = self._sync._state
        return {"frames": state.frames, **state.counts, "samples_lost": self._sync.discarded()}
