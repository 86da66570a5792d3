# SPDX-License-Identifier: GPL-3.0-or-later
"""What follows a frame's decoding: the facts about it, its packets, and the counts of losses."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support.powers import decibels
from .._waveform.constellation import Variance
from .coding import Codec
from .frame_decoder import DecodedFrame
from .packets import NumberedPacket, Unpacker
from .preset import Preset
from .stream_variances import larger, one_variance

_COUNTERS = (
    "frames",
    "header_failures",
    "unknown_formats",
    "bad_lengths",
    "packets",
    "crc_failures",
    "gaps",
    "packets_missed",
)


def frame_facts(
    sync_facts: dict[str, Any], snrs: Sequence[float], variance: Variance, frame: DecodedFrame
) -> dict[str, Any]:
    """Return the metadata of a frame's packets: the synchronizer's facts, the SNR, the SINR, and
    the coding and EVM if the frame could be read.

    Args:
        snrs: each antenna's, as a ratio.
        variance: the detector's error variance, for each stream.
    """
    facts = sync_facts | {"snr_db": decibels(sum(snrs) / len(snrs))}
    if len(snrs) > 1:
        facts["antenna_snr_db"] = np.array([decibels(snr) for snr in snrs], np.float32)
    # The share b of the signal that was blanked is an error that the pilots do not show. It makes
    # the variance (v + b) / (1 - b), which 1.001 keeps finite.
    with_blanking = (variance + facts["blanked"]) / (1.001 - facts["blanked"])
    by_stream = larger(frame.variance, with_blanking)
    facts["sinr_db"] = -decibels(one_variance(by_stream))
    if isinstance(by_stream, np.ndarray):
        facts["stream_sinr_db"] = np.array([-decibels(v) for v in by_stream], np.float32)
    if payload := frame.payload:
        facts |= payload.coding._asdict() | {"evm_percent": 100 * payload.squared_evm**0.5}
    return facts


class PacketReader:
    """Joins the payloads of one frame after another into packets.

    Attributes:
        counts: the counters that docs/modem.md lists.
    """

    def __init__(self, preset: Preset) -> None:
        self.counts = Counter(dict.fromkeys(_COUNTERS, 0))
        self._unpacker = Unpacker(self.counts, Codec(preset).least_room)

    def packets(self, frame: DecodedFrame, snrs: Sequence[float] = ()) -> list[NumberedPacket]:
        """Return the packets that end in this frame, and whose CRC is right.

        Call it for each frame in its turn, with each antenna's SNR if there are several.
        """
        self._unpacker.copies.set_frame(snrs)
        if frame.turbo_counts:
            self.counts.update(frame.turbo_counts)
        self.counts["frames"] += 1
        if (payload := frame.payload) is None:
            self.counts[frame.status] += 1
            return []
        self._unpacker.allow_for(payload.least_room)  # less, once short frames have come
        return self._unpacker.add(payload.header, payload.data, payload.word_size)
