# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver as one block: a synchronizer, and then a pool of threads.

Each thread takes a whole frame through channel estimation, detection and decoding. The packets
leave in the frames' order. receiver_stages.py has the same work as separate blocks.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from gnuradio import gr

from .. import _native_blocks
from .._channel.antennas import antenna_count
from .._detection import Detector, is_turbo
from .._estimation import Method
from .._modem.frame_parts import packet_frame_receiver
from .._modem.preset import Preset, burst_of, check_preset_rate, preset_name
from .._sync.resampling import Resampling
from . import rates
from .deadlines import Pace, deadline_of
from .declarations import declare
from .fault_counts import with_faults
from .framing import BurstSync, search_of
from .padding import BODY_START_TAG, preset_of, whole_bodies
from .reports import DISPLAY_PORTS, PORTS, READS, Reporter, ResponseMeter, needed
from .results import FrameResult
from .sync_tags import SYNC_TAG
from .thread_counts import buffered_symbols, thread_count


class receiver(gr.hier_block2):
    """Turns samples into packets. It needs nothing from the transmitter but the preset.

    Message outputs: "pdus", each packet with its sequence, snr_db, sinr_db, carrier_offset_hz
    and more; "frames", the same facts for each frame found; and, for displays, "response" and
    "constellation". If the input has rx_time tags, the facts have the time of arrival as rx_time.

    Args:
        detector: "lmmse"; "turbo", which goes on where an LDPC word fails; or any other that
            otfs.detect() takes, your own function included. It is given preset.frame.
        exact: make no approximation in the solve. That gains up to 0.2 dB, and is slower.
        sample_rate: the input's rate, if a radio cannot run at the preset's. It is resampled.
        estimator: "taps", or "paths" for a detector that needs Paths.
        antennas: the number of inputs, 1 to 4, from one radio. With two or more it also reads
            frames of two streams, which one antenna counts as `unknown_formats`.
        live: whether "turbo" gives up passes when it falls behind. None tells that from the
            source: a radio or a Throttle is live, and a file is not.
        threads: frames to work on at once; the packets are the same, and in order. None is one
            for each core, up to four, but just one with a detector of your own.
        disable: the synchronizer's corrections to switch off, as for otfs.frame_sync.
    """

    def __init__(
        self,
        preset: str | Preset = "narrow",
        detector: Detector = "lmmse",
        exact: bool = False,
        sample_rate: float | None = None,
        estimator: Method = "taps",
        antennas: int = 1,
        live: bool | None = None,
        threads: int | None = None,
        disable: str | Iterable[str] = (),
    ) -> None:
        preset, antennas = Preset.named(preset), antenna_count(antennas)
        rate = preset.sample_rate if sample_rate is None else sample_rate
        check_preset_rate(rate, preset, "the input's")
        threads = thread_count(threads, preset, detector, estimator)
        frame_receiver = packet_frame_receiver(preset, detector, estimator, exact=exact)
        report, responses = Reporter(preset), ResponseMeter(preset)

        def process(*arguments: Any) -> FrameResult:
            """Do the work of the three later stages, while the frame is in this core's cache."""
            *inputs, tags = arguments
            sync_tag = needed(tags, SYNC_TAG)
            bodies = whole_bodies(preset_of(preset, sync_tag), inputs, tags)
            # The estimator changes the synchronizer's buffer, which nothing else reads.
            frame = frame_receiver(bodies, deadline_of(tags))
            snrs = [antenna.snr for antenna in frame.antennas]
            variance, response = frame.estimate.variance, responses(bodies[0])
            return report(sync_tag, snrs, variance, frame.decoded, response)

        resampling = Resampling(rate, preset)
        pace = Pace(burst_of(preset), live if is_turbo(detector) else False)
        sync = BurstSync(
            "otfs_synchronizer",
            burst_of(preset),
            antennas,
            pace,
            resampling,
            carry_tags=False,
            disable=disable,
        )
        declare(sync, preset=preset_name(preset))
        frames = _native_blocks.MessageStage(
            "otfs_receiver",
            [process],
            input_length=burst_of(preset).body_length,
            inputs=antennas,
            threads=threads,
            reads=[*READS, BODY_START_TAG],
            ports=PORTS,
        )
        responses.wanted = frames._subscribed_function(DISPLAY_PORTS)
        super().__init__(
            "otfs_receiver",
            gr.io_signature(antennas, antennas, gr.sizeof_gr_complex),
            gr.io_signature(0, 0, 0),
        )
        self._sync, self._frames, self._counts = sync, frames, report.counts
        for port in range(antennas):
            sync.set_min_output_buffer(port, buffered_symbols(threads, preset))
            self.connect(
                (self, port), *rates.filter_blocks(resampling), (sync, port), (frames, port)
            )
        for name in PORTS:
            _native_blocks.expose_output(self.to_basic_block(), frames, name)

    def stats(self) -> dict[str, int]:
        """Return the counters that docs/modem.md lists."""
        lost = {
            "frames_lost": self._frames._input_frames_cut(),
            "samples_lost": self._sync.discarded(),
        }
        counts = dict(self._counts, undelivered=self._frames._undelivered())
        counts |= search_of(self._sync).counts
        return with_faults(counts, self._frames.faults()) | (lost if any(lost.values()) else {})


def synchronizer_of(block: receiver) -> BurstSync:
    """Return the synchronizer block inside a receiver."""
    return block._sync
