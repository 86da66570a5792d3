# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that put any frame with a pilot on the air as a burst, and find it there again.

The framer adds a preamble and shapes the pulses. The frame synchronizer detects the preamble,
corrects the carrier and the clock, and applies the matched filter. _sync has both methods.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pmt
from gnuradio import gr

from .. import _native_blocks
from .._channel.antennas import joined
from .._support import blas
from .._sync.burst import Burst
from .._sync.corrections import Corrections
from .._sync.resampling import BurstResampler, Resampling, check_rate
from .._sync.trained_burst import burst_for
from .._sync.transmit import shape_burst
from .._waveform.frame import Frame
from .._waveform.pulse import OVERSAMPLING, PULSE_SYMBOLS
from . import rates
from .antenna_ports import antenna_ports
from .burst_search import BurstSearch
from .deadlines import Pace
from .declarations import declare_frame, declare_rates
from .results import FrameResult


class framer(_native_blocks.MessageStage):
    """Makes each frame.num_samples a burst for a radio, at twice frame.sample_rate.

    It adds a preamble, shapes the pulses, and tags each burst tx_sob and tx_eob. The mean power
    is -11 dBFS, or less where the pilot or the data would otherwise be clipped.

    A frame of two streams has an input and an output for each transmit antenna, and that power is
    their sum. Their bursts start together, and a tx_time tag on either input goes to both.

    Args:
        frame: must have a pilot, and 8 samples more guard than the channel's longest delay.
        sample_rate: the output's rate in hertz, if a radio cannot run at that. It is resampled.

    Attributes:
        burst_samples: the length of each burst, in samples.
    """

    def __init__(self, frame: Frame, sample_rate: float | None = None) -> None:
        burst = burst_for(frame)
        rate = burst.sample_rate if sample_rate is None else sample_rate
        check_rate(rate, burst, "the output's")
        resample = BurstResampler(rate, burst)
        padded, length = resample.padded_length, resample.length
        tags = dict.fromkeys(["tx_sob", "tx_eob"], pmt.PMT_T)

        def process(*streams_and_tags: Any) -> FrameResult:
            return FrameResult(resample(shape_burst(burst, joined(streams_and_tags[:-1]))), tags)

        super().__init__(
            "otfs_framer",
            [process],
            input_length=frame.num_samples,
            output_length=length,
            inputs=frame.streams,
            outputs=frame.streams,
            replaces=list(tags),
            shares=["tx_time"],
        )
        declare_frame(self, frame)
        declare_rates(self, gives=rate)
        # A tag goes to the peak of its symbol's pulse.
        first_peak, ratio = OVERSAMPLING * burst.body_start + PULSE_SYMBOLS, length / padded
        self._space_tags(first_peak * ratio, OVERSAMPLING * ratio)
        self.burst_samples, self._blas = length, blas.one_thread()


class BurstSync(_native_blocks.VariableRateStage):
    """Puts out the body of each burst that it finds, under an otfs_sync tag.

    Args:
        pace: gives each frame a deadline, if the stream is live.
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
        *,
        carry_tags: bool = True,
        disable: str | Iterable[str] = (),
    ) -> None:
        resampling = resampling or Resampling(burst.sample_rate, burst)
        self._state = BurstSearch(
            burst, antennas, pace, resampling, Corrections.without(disable), carry_tags=carry_tags
        )
        super().__init__(name, self._state.step, input_size=gr.sizeof_gr_complex, antennas=antennas)
        self._state.warn = self._state.tags.warn = self._warn_function()
        if pace:
            pace.upstream = self._upstream_function()
        declare_rates(self, takes=resampling.rate, own_filters=len(resampling.filters))
        for port in range(antennas):  # so that a slow frame downstream does not stop it
            self.set_min_output_buffer(port, 1 << 19)


def search_of(block: BurstSync) -> BurstSearch:
    """Return the block's search, which has its counters and its synchronizer."""
    return block._state


class frame_sync(gr.hier_block2):
    """Finds the framer's bursts in a stream, at any level, and gives frame.num_samples for each.

    It removes DC, IQ imbalance, carriers in the band, other users' bursts, a clock offset and a
    carrier offset of up to 0.39 of frame.sample_rate, filters, and scales each frame to unit
    power. The tag otfs_sync on a frame's first sample is a dictionary of `sample`,
    `carrier_offset_hz`, `clock_offset_ppm`, `level_dbfs`, and the shares `clipped` and `blanked`.
    If the input has rx_time tags, that dictionary and a tag of its own give the frame's time of
    arrival as `rx_time`. Your own tags go on with the frames.

    Args:
        frame: the same as the framer's.
        sample_rate: the input's rate in hertz, if not twice frame.sample_rate. It is resampled.
        antennas: 1 to 4, of one radio. Each has an input and an output. If their streams are out of
            step it aligns them, and the tag gives the samples of each one's `antenna_lag`. By
            default they are as many as the frame's streams, and they cannot be fewer.
        disable: the corrections to switch off, among "dc", "iq", "carriers", "leak", "bursts",
            "clock" and "lag".
    """

    def __init__(
        self,
        frame: Frame,
        sample_rate: float | None = None,
        antennas: int | None = None,
        disable: str | Iterable[str] = (),
    ) -> None:
        burst, antennas = burst_for(frame), antenna_ports(frame, antennas)
        rate = burst.sample_rate if sample_rate is None else sample_rate
        check_rate(rate, burst, "the input's")
        ports = gr.io_signature(antennas, antennas, gr.sizeof_gr_complex)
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
        search = search_of(self._sync)
        return {"frames": search.frames, **search.counts, "samples_lost": self._sync.discarded()}
