# SPDX-License-Identifier: GPL-3.0-or-later
"""What a node measures of the other end's frames: the SNR that it shows, and its advice."""

import math
from collections import Counter, deque
from typing import NamedTuple

from .._modem.header import Coding
from .._modem.preset import bears_two_streams
from .adaptation import CodingAdviser
from .rank import Advice, RankAdviser, probe_blocks
from .segments import FRAME_NUMBERS, Segment
from .settings import LinkSettings

_NEARBY_FRAMES = 64  # a failed frame is the other end's if its number is at most so far on
_SNR_SMOOTHING = 0.1  # the weight of each frame in the SNR that is shown


class HeardFrame(NamedTuple):
    """What the receiver has made of one frame."""

    end: float  # the time of its last sample
    blocks: int
    snr_db: float
    sinr_db: float  # after the equalizer; for two streams, what the first sender alone would get
    coding: Coding | None  # None if the frame could not be read at all
    number: int | None  # in its header; None if that failed
    segment: bytes | None  # None if its payload failed
    stream_sinrs_db: tuple[float, ...] = ()  # each stream's, if there were two


class PeerMeasurements:
    """Measures the frames of one session of the other end's.

    Args:
        counts: gets `frames_failed`.

    Attributes:
        snr_db: at which it is heard, or None until it is.
    """

    def __init__(self, settings: LinkSettings, counts: Counter[str]) -> None:
        self._preset, self._counts = settings.preset, counts
        self._separates_two = settings.antennas > 1 and bears_two_streams(settings.preset)
        self._adviser = CodingAdviser()
        self._rank: RankAdviser | None = None  # once it has said that it can send two streams
        self._number: int | None = None  # of its last segment
        self._measured = 0  # frames of its own since that one, which failed
        # Frames of two streams since then whose header failed, so that their sender is unknown.
        self._nameless: deque[HeardFrame] = deque(maxlen=_NEARBY_FRAMES)
        self.snr_db: float | None = None

    @property
    def advice(self) -> Advice:
        """What to tell the other end."""
        return self._rank.advice if self._rank else Advice(self._adviser.advice)

    def note_failed(self, frame: HeardFrame, now: float) -> None:
        """Take a frame that gave no segment, and that may be anyone's."""
        if frame.number is None:
            if frame.stream_sinrs_db:
                self._nameless.append(frame)
        elif 0 < self._frames_on(frame.number) <= _NEARBY_FRAMES:
            self._counts["frames_failed"] += not self._is_probe(frame)
            self._measured += 1
            self._measure(frame, now)

    def note_segment(self, frame: HeardFrame, segment: Segment, now: float) -> None:
        """Take a frame whose segment is the other end's.

        A channel of rank one garbles even the header of two streams. So if the segment's number
        shows that frames are missing, as many of the latest nameless ones are taken for them.
        """
        if self._rank is None and self._separates_two and segment.can_send_two:
            self._rank = RankAdviser(self._preset, self._adviser)
        if self._rank:
            missing = max(self._frames_on(segment.number) - 1 - self._measured, 0)
            found = list(self._nameless)[-missing:] if missing else []
            for nameless in found:
                self._measure(nameless, now)
            self._rank.note_missing(now, missing - len(found))
        self._number, self._measured = segment.number, 0
        self._nameless.clear()
        self._measure(frame, now)

    def _frames_on(self, number: int) -> int:
        """Return how far a frame's number is past the last segment's, or 0 if there was none."""
        return 0 if self._number is None else (number - self._number) % FRAME_NUMBERS

    def _is_probe(self, frame: HeardFrame) -> bool:
        if not frame.stream_sinrs_db:
            return False
        return frame.blocks == probe_blocks(self._preset) < self._preset.N

    def _measure(self, frame: HeardFrame, now: float) -> None:
        """Learn the channel's quality from a frame of the other end's. A probe changes nothing
        that frames of one stream go by."""
        passed, is_probe = frame.segment is not None, self._is_probe(frame)
        if frame.stream_sinrs_db and self._rank:
            coding = None if is_probe else frame.coding
            self._rank.note(now, frame.stream_sinrs_db, frame.sinr_db, frame.blocks, coding, passed)
        if is_probe:
            return
        if frame.stream_sinrs_db:
            self._adviser.note(now, frame.sinr_db, frame.blocks, None, passed)
        elif frame.coding:
            self._adviser.note(now, frame.sinr_db, frame.blocks, frame.coding, passed)
        if math.isfinite(frame.snr_db):
            last = frame.snr_db if self.snr_db is None else self.snr_db
            self.snr_db = last + _SNR_SMOOTHING * (frame.snr_db - last)
