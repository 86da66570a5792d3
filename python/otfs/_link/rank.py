# SPDX-License-Identifier: GPL-3.0-or-later
"""Rank adaptation: whether the other end is advised to send one stream or two, and what a sender
makes of that advice.

A frame of one stream shows only the first sender's channel. So a node that could send two, and has
not done so lately, sends a probe: the shortest frame of two streams, with nothing in it that
matters. The pilots of any frame of two streams give the SINRs of both choices, on the same fading.
The receiver compares what the best coding of each would have carried over those frames.

A rung is a coding's place in the LADDER of adaptation.py, and its merit is the square of its
chance to pass. The thresholds here are design choices, tried in simulated links.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._modem.header import Coding
from .._modem.packets import MAX_PACKET
from .._modem.preset import Preset, header_symbols
from .._modem.short_frames import air_samples, full_preset, presets_by_blocks
from .._waveform.frame import total_symbols
from .adaptation import BITS, FRAMES_KEPT, LADDER, SECONDS_KEPT, CodingAdviser
from .segments import Segment

PROBE_SPACING = 64  # probes' lengths from one to the next, so they take 1.6% of the air
_PROBES_KEPT = 24  # which on the preset "slim" are the SECONDS_KEPT of any other frames
# Two streams have half the power each, and so cannot win where one bears less than QPSK 2/3.
_LEAST_RUNG_TO_PROBE = 2
# Two streams are taken up once n frames, and at least so many, show a gain over one stream of
# _GAIN_TO_RISE + _DOUBT / sqrt(n). They are given up at a gain below _GAIN_TO_FALL.
_LEAST_FRAMES, _GAIN_TO_RISE, _DOUBT, _GAIN_TO_FALL = 3, 1.03, 0.25, 0.95
# Probes overrate two streams on a slow channel, whose fading a full frame does not average. So each
# time that they are given up, the next rise needs this much more gain, until the channel changes.
_HANDICAP_STEP = 0.08
# Frames that were not even found since the last of two streams, which then may be the cause.
_MOST_MISSING = 6
_KEPT_AT_A_PROBE = 0.995  # of the handicap and of the bias, which halve in 17 s on "slim"


class Advice(NamedTuple):
    """What a receiver tells the other end. The fields are a Segment's."""

    advice: int
    two_stream_advice: int | None = None
    prefers_two: bool = False
    wants_probes: bool = False


def probe_blocks(preset: Preset) -> int:
    """Return the length of a probe: the fewest blocks that a frame of two streams may have."""
    return min(presets_by_blocks(preset, 2))


def _frame_bytes(preset: Preset, streams: int) -> NDArray[np.float64]:
    """Return about how many bytes a full frame of the link holds, in each coding of LADDER."""
    full = full_preset(preset, streams)
    return np.minimum(BITS * (total_symbols(full.frame) - header_symbols(full)) / 8, MAX_PACKET)


class RankAdviser:
    """Watches the other end's frames of two streams, those that fail too.

    Args:
        one_stream: the adviser for its frames of one stream.
    """

    def __init__(self, preset: Preset, one_stream: CodingAdviser) -> None:
        self._one, self._one_stream_bytes = one_stream, _frame_bytes(preset, 1)
        self._two_stream_bytes, self._full_blocks = _frame_bytes(preset, 2), preset.N
        probe_seconds = air_samples(preset, probe_blocks(preset), 2) / preset.sample_rate
        self._seconds_kept = max(SECONDS_KEPT, _PROBES_KEPT * PROBE_SPACING * probe_seconds)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._two = CodingAdviser(self._two_stream_bytes, self._seconds_kept, self._full_blocks)
        # For each frame that it has been given: the SINR of one stream in dB, and the blocks.
        self._alone: deque[tuple[float, int]] = deque(maxlen=FRAMES_KEPT)
        self._rung: int | None = None
        self._prefers_two, self._handicap = False, 0.0
        self._missing, self._noted_at = 0, math.inf

    @property
    def advice(self) -> Advice:
        """What to tell an end that can send two streams."""
        wants_probes = self._one.advice >= _LEAST_RUNG_TO_PROBE
        return Advice(self._one.advice, self._rung, self._prefers_two, wants_probes)

    def note(
        self,
        now: float,
        sinrs_db: Sequence[float],
        alone_db: float,
        blocks: int,
        coding: Coding | None,
        passed: bool,
    ) -> None:
        """Take a frame of two streams, and bring the advice up to date.

        Args:
            sinrs_db: each stream's SINR.
            alone_db: the SINR that a frame of one stream would have had.
            coding: None if its fate says nothing of a coding, as a probe's does not.
        """
        if not np.isfinite([*sinrs_db, alone_db]).all():
            return
        if coding is None:
            self._two.bias_db *= _KEPT_AT_A_PROBE
            self._handicap *= _KEPT_AT_A_PROBE
        self._two.note(now, sinrs_db, blocks, coding, passed)
        self._alone.append((alone_db, blocks))
        self._missing, self._noted_at = 0, now
        self._choose()

    def _choose(self) -> None:
        """Set whether two streams are preferred, their rung, and the handicap.

        It compares the bytes of two streams at their advised rung with those of one stream's best,
        over the frames that are kept. Two streams get no rung at all while there are too few
        frames, or while their merit is a half or less.
        """
        count, rung = self._two.frame_count, self._two.advice
        alone_db, blocks = np.array(self._alone)[-count:].T
        merits = self._one.merits(alone_db[:, None], blocks, self._full_blocks)
        one = np.max(self._one_stream_bytes * merits)
        two = self._two_stream_bytes[rung] * self._two.merit
        to_rise = _GAIN_TO_RISE + _DOUBT / math.sqrt(count) + self._handicap
        works = count >= _LEAST_FRAMES and self._two.merit > 1 / 2
        prefers_two = bool(works and two > (_GAIN_TO_FALL if self._prefers_two else to_rise) * one)
        if count <= _LEAST_FRAMES:  # the adviser has seen the channel change, and kept no more
            self._handicap = 0.0
        elif self._prefers_two and not prefers_two:
            self._handicap += _HANDICAP_STEP
        self._rung, self._prefers_two = rung if works else None, prefers_two

    def note_missing(self, now: float, frames: int) -> None:
        """Note that a frame of the other end's has come, after so many that were never found. If
        those of two streams have stopped coming, what they showed is forgotten."""
        self._missing += frames
        if self._missing >= _MOST_MISSING or now > self._noted_at + self._seconds_kept:
            self._start_afresh()


def two_stream_rung(report: Segment, fixed: Coding | None, in_use: bool) -> int | None:
    """Return the index in LADDER that is advised for two streams, or None to send one stream.

    The other end's preference is between the best codings. A `fixed` one carries more in two
    streams wherever they bear it. Once they are `in_use` it may be one step above the advice, so
    that the choice does not flap.
    """
    rung = report.two_stream_advice
    if rung is None or fixed is None:
        return rung if report.prefers_two else None
    # A coding that LADDER leaves out needs more SINR than those there which carry as much.
    needed = sum(c.needed_sinr <= fixed.needed_sinr for c in LADDER) - (fixed in LADDER)
    return rung if rung + in_use >= needed else None
