# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver's stages as blocks of their own, with tags for what passes between them.

synchronizer        writes otfs_sync, and otfs_deadline if the stream is live
channel_estimator   writes otfs_channel, and otfs_estimate: the SNR, and at times the response
packet_equalizer    writes otfs_grid: each stream's error variance, and each antenna's SNR;
                    for "turbo" also the most passes, and otfs_turbo: its input, which they need
packet_decoder      reads them all, and publishes the messages

Frames that are short, or have two streams, are fitted to one length between them: see padding.py.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from .. import _native_blocks
from .._channel.antennas import Antenna, antenna_count, from_inputs
from .._detection import Detector, is_turbo
from .._detection.detectors import turbo_passes
from .._detection.problem import Estimate
from .._estimation import Method
from .._modem.frame_parts import packet_frame_receiver
from .._modem.preset import Preset, burst_of, preset_name
from .._support.checks import Samples
from . import pmts
from .deadlines import Pace, deadline_of
from .declarations import declare
from .fault_counts import with_faults
from .framing import BurstSync
from .padding import (
    BODY_START_TAG,
    fitted,
    overflow,
    padded_channel,
    preset_of,
    unpadded_antenna,
    whole_bodies,
)
from .reports import PORTS, READS, Reporter, ResponseMeter, needed
from .results import FrameOutputs, FrameResult, TagValues
from .sync_tags import SYNC_TAG
from .tags import CHANNEL_TAG, FAULT_TAG, channel_from_pmt, channel_to_pmt
from .thread_counts import thread_count

ESTIMATE_TAG, _GRID_TAG, _TURBO_TAG = "otfs_estimate", "otfs_grid", "otfs_turbo"


class synchronizer(BurstSync):
    """The receiver's first stage: otfs.frame_sync for the modem's frames. It puts out each frame's
    symbols under an otfs_sync tag, with the frame's N as `blocks`, and its `streams`. Zeros pad a
    short frame to the full length, here and after the next two stages. Its arguments are those of
    otfs.receiver."""

    def __init__(
        self,
        preset: str | Preset = "narrow",
        antennas: int = 1,
        live: bool | None = None,
        disable: str | Iterable[str] = (),
    ) -> None:
        preset = Preset.named(preset)
        pace = Pace(burst_of(preset), live)
        super().__init__(
            "otfs_synchronizer", burst_of(preset), antenna_count(antennas), pace, disable=disable
        )
        declare(self, preset=preset_name(preset))

    def stats(self) -> dict[str, int]:
        """Return the counts of otfs.frame_sync, but for `frames` and `samples_lost`."""
        return dict(self._state.counts)


class channel_estimator(_native_blocks.MessageStage):
    """The second stage: otfs.estimator for the modem's frames. It puts out what
    otfs.remove_guard() would for preset.frame, with the tags otfs_channel and otfs_estimate. For
    a frame of two streams, each antenna's channel has a link from each sender.

    Args:
        method: "taps", "paths", or your own function as for otfs.estimate().
        antennas: each has an input and an output.
        threads: as for otfs.receiver.
    """

    def __init__(
        self,
        preset: str | Preset = "narrow",
        method: Method = "taps",
        antennas: int = 1,
        threads: int | None = None,
    ) -> None:
        preset = Preset.named(preset)
        frame_receiver = packet_frame_receiver(preset, estimator=method)
        responses = ResponseMeter(preset)

        def tags_of(antenna: Antenna, response: NDArray[np.float32] | None) -> TagValues:
            shown = {} if response is None else {"response": response}
            return {
                CHANNEL_TAG: channel_to_pmt(padded_channel(antenna, preset), antenna.noise_var),
                ESTIMATE_TAG: pmts.to_dict(snr=antenna.snr, **shown),
            }

        def process(*arguments: Any) -> FrameResult:
            *inputs, read = arguments
            bodies = whole_bodies(preset_of(preset, read.get(SYNC_TAG)), inputs, read)
            # The estimator changes what it is given, and other blocks may read the input.
            first, *others = found = frame_receiver.estimator([body.copy() for body in bodies])
            return FrameResult(
                [fitted(antenna.received, preset.frame.num_received) for antenna in found],
                [tags_of(first, responses(bodies[0])), *(tags_of(each, None) for each in others)],
            )

        antennas = antenna_count(antennas)
        super().__init__(
            "otfs_channel_estimator",
            [process],
            inputs=antennas,
            outputs=antennas,
            input_length=burst_of(preset).body_length,
            output_length=preset.frame.num_received,
            reads=[SYNC_TAG, BODY_START_TAG],
            replaces=[CHANNEL_TAG, BODY_START_TAG],
            threads=thread_count(threads, preset, method),
        )
        declare(self, preset=preset_name(preset))


def _to_turbo_tag(antennas: Sequence[Antenna], exact: bool) -> Any:
    """Return a pair of `exact` and a tuple that has each antenna's pair of channel and samples."""
    pairs = (
        pmt.cons(channel_to_pmt(a.channel, a.noise_var), _native_blocks.vector_to_pmt(a.received))
        for a in antennas
    )
    return pmt.cons(pmt.from_bool(bool(exact)), pmt.make_tuple(*pairs))


def _from_turbo_tag(value: Any) -> tuple[list[Antenna], bool]:
    """Return the antennas and the `exact` that _to_turbo_tag() was given."""
    pairs = (pmt.tuple_ref(pmt.cdr(value), i) for i in range(pmt.length(pmt.cdr(value))))
    antennas = [Antenna(pmts.pdu_data(pair), *channel_from_pmt(pmt.car(pair))) for pair in pairs]
    return antennas, pmt.to_bool(pmt.car(value))


class packet_equalizer(_native_blocks.ChannelStage):
    """The third stage: otfs.detector for the modem's frames. It gives the grid's unbiased symbols.

    Its output has the length of one stream's grid. Of two streams' it is the last delay rows, and
    the others are `start` in the tag otfs_grid. Its arguments are those of otfs.receiver.
    """

    def __init__(
        self,
        preset: str | Preset = "narrow",
        detector: Detector = "lmmse",
        exact: bool = False,
        antennas: int = 1,
        threads: int | None = None,
    ) -> None:
        preset = Preset.named(preset)
        frame, frame_receiver = preset.frame, packet_frame_receiver(preset, detector, exact=exact)
        turbo_facts = {"passes": turbo_passes(detector)} if is_turbo(detector) else {}

        def process(
            inputs: list[_native_blocks._AntennaInput], tags: list[TagValues]
        ) -> FrameOutputs:
            sent = preset_of(preset, tags[0].get(SYNC_TAG))
            antennas = from_inputs(inputs)
            if sent.N < preset.N:
                antennas = [unpadded_antenna(antenna, sent) for antenna in antennas]
            grid = frame_receiver.detector(antennas)
            snrs = [pmts.number(needed(values, ESTIMATE_TAG), "snr") for values in tags]
            facts = pmts.to_dict(
                variance=grid.variance, snrs=np.array(snrs), length=len(grid.symbols), **turbo_facts
            )
            if len(start := overflow(grid.symbols, frame.num_symbols)):
                facts = pmts.to_dict(facts, start=start)
            written = {_GRID_TAG: facts}
            if is_turbo(detector):
                written[_TURBO_TAG] = _to_turbo_tag(antennas, exact)
            return FrameOutputs([fitted(grid.symbols, frame.num_symbols)], written)

        super().__init__(
            "otfs_packet_equalizer",
            process,
            frame=frame,
            output_length=frame.num_symbols,
            antennas=antenna_count(antennas),
            reads=[SYNC_TAG, ESTIMATE_TAG, FAULT_TAG],
            any_streams=True,
            threads=thread_count(threads, preset, detector),
        )
        declare(self, preset=preset_name(preset))


class packet_decoder(_native_blocks.MessageStage):
    """The last stage: from the grid's symbols to the PDUs of packets whose CRC passes.

    It makes the passes of "turbo", if the packet equalizer has that detector. Its arguments are
    those of otfs.receiver.
    """

    def __init__(self, preset: str | Preset = "narrow", threads: int | None = None) -> None:
        preset = Preset.named(preset)
        self._report = report = Reporter(preset)
        # The equalizer's tags tell which decoder each frame needs.
        receiver_for = cache(partial(packet_frame_receiver, preset))

        def process(symbols: Samples, tags: TagValues) -> FrameResult:
            sync_tag = needed(tags, SYNC_TAG)
            # Every message leaves from this last stage. A block that took some from an earlier
            # one would finish with that stage, and miss the last packets.
            response = pmts.from_dict(needed(tags, ESTIMATE_TAG)).get("response")
            grid = pmts.from_dict(needed(tags, _GRID_TAG))
            antennas, frame_receiver = list[Antenna](), receiver_for("lmmse")
            if _TURBO_TAG in tags:
                antennas, exact = _from_turbo_tag(tags[_TURBO_TAG])
                frame_receiver = receiver_for(f"turbo:passes={grid['passes']}", None, exact=exact)
            if "start" in grid:
                symbols = np.concatenate([grid["start"], symbols])
            estimate = Estimate(symbols[: grid["length"]], grid["variance"])
            frame = frame_receiver.decoder(estimate, antennas, deadline_of(tags))
            return report(sync_tag, grid["snrs"].tolist(), grid["variance"], frame, response)

        super().__init__(
            "otfs_packet_decoder",
            [process],
            input_length=preset.frame.num_symbols,
            reads=[*READS, ESTIMATE_TAG, _GRID_TAG, _TURBO_TAG, FAULT_TAG],
            ports=PORTS,
            threads=thread_count(threads, preset),
        )
        declare(self, preset=preset_name(preset))

    def stats(self) -> dict[str, int]:
        """Return the receiver's counters of frames and packets. Its `faults` include the frames
        that the estimator and the equalizer lost."""
        counts = dict(self._report.counts, undelivered=self._undelivered())
        return with_faults(counts, self.faults())
