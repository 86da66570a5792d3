# SPDX-License-Identifier: GPL-3.0-or-later
"""Any frame with a pilot onto the air, and back."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .. import _native
from .._air.burst import Burst
from .._air.sync import SyncedFrame, Synchronizer
from .._dsp.antennas import antenna_count, joined
from .._dsp.checks import Samples
from .._dsp.frame import Frame
from . import blas, pmts, rates
from .pace import Pace
from .settings import declare_frame

SYNC_TAG = "otfs_sync"
# A channel delays a burst's last samples until the next burst pushes them out. If the stream
# pauses this long, this close to the end of a frame, silence stands in for them.
_PAUSE_SECONDS, _PAUSE_SAMPLES = 0.05, 256


def decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))


def check_finite(samples: Samples) -> None:
    if not np.isfinite(np.vdot(samples, samples)):
        raise ValueError("non-finite samples: the frame holds NaN or infinity")


class framer(_native.MessageStage):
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
        rates.check(rate, burst, "the output's")
        resample, length = rates.burst_resampler(rate, burst), rates.frame_lengths(rate, burst)[1]
        tags = dict.fromkeys(["tx_sob", "tx_eob"], pmt.PMT_T)

        def process(samples: Samples, _: dict[str, Any]) -> _native._Made:
            check_finite(samples)
            return resample(burst.shape_any(samples)), tags, None

        super().__init__("otfs_framer", frame.num_samples, length, [process], replaces=list(tags))
        declare_frame(self, frame)
        self.burst_samples, self._blas = length, blas.one_thread()


class _Search:
    def __init__(self, burst: Burst, antennas: int, pace: Pace | None) -> None:
        self.counts = Counter(bad_samples=0)
        self.frames = 0
        self._burst, self._sync = burst, Synchronizer(burst, self.counts, antennas=antennas)
        self._pace = pace
        self.witness: Callable[[SyncedFrame], None] = lambda found: None
        self._last_input = 0.0
        self._blas = blas.one_thread()  # for the stages that follow too

    def step(self, inputs: list[NDArray[np.uint8]], ended: bool) -> _native._Step:
        sync, data, taken = self._sync, inputs[0], 0
        paused = not len(data) and time.monotonic() > self._last_input + _PAUSE_SECONDS
        if len(data) and (taken := sync.push(*(own.view(np.complex64) for own in inputs))):
            self._last_input = time.monotonic()
            if self._pace:
                self._pace.count(taken)
        found = sync.finish() if ended and not len(data) else sync.pull(_PAUSE_SAMPLES * paused)
        if found is None:
            almost = sync.waits_for_no_more_than(_PAUSE_SAMPLES) and not paused
            return 8 * taken, np.empty(0, np.complex64), [], almost, sync.wanted
        self.frames += 1
        self.witness(found)
        facts = pmts.to_dict(
            sample=max(found.sample, 0),
            carrier_offset_hz=found.frequency * self._burst.sample_rate,
            clock_offset_ppm=1e6 * found.clock_offset,
            level_dbfs=decibels(found.power),
            clipped=found.clipped,
            blanked=found.blanked,
        )
        tags = [(0, SYNC_TAG, facts), *(self._pace.tags() if self._pace else [])]
        return 8 * taken, joined(found.bodies), tags, True, 0


class BurstSync(_native.VariableRateStage):
    """Puts out the body of each burst that it finds, under an otfs_sync tag."""

    def __init__(self, name: str, burst: Burst, antennas: int, pace: Pace | None = None) -> None:
        self._state = _Search(burst, antennas, pace)
        super().__init__(name, 8, self._state.step, lambda _: None, "", antennas)
        for port in range(antennas):  # so that a slow frame downstream does not stop it
            self.set_min_output_buffer(port, 1 << 19)


class frame_sync(gr.hier_block2):
    """Finds the framer's bursts in a stream, at any level, and gives frame.num_samples for each.

    It removes DC, IQ imbalance, carriers in the band, other users' bursts, a clock offset and a
    carrier offset of up to 0.09 of frame.sample_rate, filters, and scales each frame to unit
    power. The tag otfs_sync on a frame's first sample is a dictionary of `sample`,
    `carrier_offset_hz`, `clock_offset_ppm`, `level_dbfs`, and the shares `clipped` and `blanked`.

    Args:
        frame: the framer's.
        sample_rate: of the input in hertz, if it is not twice frame.sample_rate. It is resampled.
        antennas: 1 to 4, of one radio. Each has an input and an output.
    """

    def __init__(self, frame: Frame, sample_rate: float | None = None, antennas: int = 1) -> None:
        burst, antennas = Burst(frame), antenna_count(antennas)
        rate = burst.sample_rate if sample_rate is None else sample_rate
        rates.check(rate, burst, "the input's")
        ports = gr.io_signature(antennas, antennas, 8)
        super().__init__("otfs_frame_sync", ports, ports)
        self._sync = BurstSync("otfs_frame_sync", burst, antennas)
        declare_frame(self._sync, frame)
        for port in range(antennas):
            self.connect(
                (self, port), *rates.to_modem(rate, burst), (self._sync, port), (self, port)
            )

    def stats(self) -> dict[str, int]:
        """`frames` found; `bad_samples`, NaN or infinite and taken as zero; and `samples_lost`
        to restarts."""
        state = self._sync._state
        return {"frames": state.frames, **state.counts, "samples_lost": self._sync.discarded()}
