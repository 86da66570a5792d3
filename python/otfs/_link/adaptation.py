# SPDX-License-Identifier: GPL-3.0-or-later
"""Adaptive modulation and coding: which coding the other end is advised to use.

At speed, one frame's fading says little of the next one's. So the advice is the coding with the
best expected throughput over the recent frames' SINRs s_i after the equalizer:

    argmax over c of  bits(c) P(c)^2,    P(c) = mean over i of logistic((s_i - t(c) - b) / w)

t(c) is the coding's threshold, and w the width of its waterfall. The square favours a coding that
seldom fails, since a lost frame also holds up the packets behind it. The bias b is learnt from the
frames that pass and fail, for a radio whose distortion the SINR does not show in full.

For a frame of two streams, s_i is their effective SINR in the modulation of c.
"""

from collections import deque
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from .._modem.header import MODULATIONS, Coding
from .._waveform.constellation import constellation
from .stream_sinr import effective_sinr_db

# The SINR in dB at which half of slim's full frames fail, on EVA at 120 km/h. In white noise it is
# the same within 0.2 dB, or 0.5 dB for the last. The codings left out are no better than these.
_THRESHOLDS_DB = {
    Coding(modulation, rate, "ldpc"): threshold
    for modulation, thresholds in {
        "qpsk": {"1/3": -1.6, "1/2": 0.7, "2/3": 3.0, "3/4": 4.0, "5/6": 5.0},
        "16qam": {"1/2": 6.0, "2/3": 8.6, "3/4": 9.9, "5/6": 11.3},
        "64qam": {"2/3": 13.4, "3/4": 15.2, "5/6": 16.9},
        "256qam": {"2/3": 18.1, "3/4": 20.2, "5/6": 22.4},
    }.items()
    for rate, threshold in thresholds.items()
}
LADDER = tuple(_THRESHOLDS_DB)  # from the most robust coding to the fastest
_LADDER_DB = np.array(list(_THRESHOLDS_DB.values()))
BITS = np.array([constellation(c.modulation).bits * float(Fraction(c.code_rate)) for c in LADDER])

_WATERFALL_DB = 0.4  # w: twice a full frame's own, which also smooths the few SINRs that are kept
FRAMES_KEPT, SECONDS_KEPT = 48, 3.0
# The channel has changed if so many frames in a row lie so far to one side of the others' median.
# Fading alone spreads full frames by about 2 dB RMS.
_CHANGE_FRAMES, _CHANGE_DB = 3, 6.0
# A few short frames may all have met peaks of the fading. This over the blocks that have been seen
# is taken off their SINRs: 6 dB for one frame of 16 blocks, and 0.5 dB for a full one of slim.
_DOUBT_DB_BLOCKS = 96
# For a frame of one stream, or of two, that fails where it was sure to pass, or the reverse. Two
# have more to learn: at speed, separating them magnifies the error of the channel's estimate.
_BIAS_STEPS_DB = {1: 0.15, 2: 0.45}
_BIAS_RANGE_DB = -1.0, 10.0


class _Measured(NamedTuple):
    time: float
    sinr_db: float  # the mean of its streams'
    blocks: int  # its weight: a longer frame has averaged more of the fading
    by_coding_db: NDArray[np.float64]  # the SINR that counts for each coding of LADDER


class CodingAdviser:
    """Watches the other end's frames, those that fail too.

    Args:
        carried: what each coding of LADDER carries, in any unit.
        seconds_kept: the age at which a frame is forgotten.
        full_blocks: if given, the advice is for frames of this length, from frames of any.

    Attributes:
        advice: an index into LADDER.
        merit: P(c)^2 of that coding.
        bias_db: b.
    """

    def __init__(
        self,
        carried: NDArray[np.float64] = BITS,
        seconds_kept: float = SECONDS_KEPT,
        full_blocks: int | None = None,
    ) -> None:
        self._carried, self._seconds_kept, self._full_blocks = carried, seconds_kept, full_blocks
        self._frames: deque[_Measured] = deque(maxlen=FRAMES_KEPT)
        self.advice, self.merit, self.bias_db = 0, 0.0, 0.0

    @property
    def frame_count(self) -> int:
        """How many of the latest frames the advice rests on."""
        return len(self._frames)

    def note(
        self,
        now: float,
        sinr_db: float | Sequence[float],
        blocks: int,
        coding: Coding | None,
        passed: bool,
    ) -> None:
        """Take one frame's SINR, or each of its streams', and bring the advice up to date. The
        bias learns from the frame's fate, if its coding is given."""
        if not np.isfinite(sinr_db).all():
            return
        by_coding_db = _by_coding_db(sinr_db)
        if coding and (in_one := coding._replace(streams=1)) in LADDER:
            # A step up the gradient of the outcome's log-likelihood.
            expected = self._chances(by_coding_db)[LADDER.index(in_one)]
            self.bias_db += _BIAS_STEPS_DB[coding.streams] * (float(expected) - passed)
            self.bias_db = min(max(self.bias_db, _BIAS_RANGE_DB[0]), _BIAS_RANGE_DB[1])
        self._frames.append(_Measured(now, float(np.mean(sinr_db)), blocks, by_coding_db))
        self._forget(now)
        _, _, weights, sinrs_db = zip(*self._frames)
        merits = self.merits(np.array(sinrs_db), np.array(weights, float), self._full_blocks)
        self.advice = int(np.argmax(self._carried * merits))
        self.merit = float(merits[self.advice])

    def merits(
        self, sinrs_db: NDArray[np.float64], blocks: NDArray[np.float64], full_blocks: int | None
    ) -> NDArray[np.float64]:
        """Return P(c)^2 for each coding, over frames of these lengths. `sinrs_db` has a row for
        each frame, with one SINR or one for each coding.

        At speed, the spread of a frame's SINR falls with the square root of its length. With
        `full_blocks`, each frame's distance from the mean is shrunk to that of a frame so long.
        """
        if full_blocks:
            mean_db = blocks @ sinrs_db / blocks.sum()
            sinrs_db = mean_db + (sinrs_db - mean_db) * np.sqrt(blocks / full_blocks)[:, None]
        chances = self._chances(sinrs_db - _DOUBT_DB_BLOCKS / blocks.sum())
        return np.asarray((blocks @ chances / blocks.sum()) ** 2)

    def _chances(self, sinrs_db: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the probability that each coding, along the last axis, passes at its SINR."""
        return np.asarray(expit((sinrs_db - _LADDER_DB - self.bias_db) / _WATERFALL_DB))

    def _forget(self, now: float) -> None:
        """Drop the frames that are old, or that came before a change of the channel."""
        frames = self._frames
        while frames[0].time < now - self._seconds_kept:
            frames.popleft()
        sinrs_db = [frame.sinr_db for frame in frames]
        earlier, latest = sorted(sinrs_db[:-_CHANGE_FRAMES]), sinrs_db[-_CHANGE_FRAMES:]
        if earlier:
            median = earlier[len(earlier) // 2]
            if max(latest) < median - _CHANGE_DB or min(latest) > median + _CHANGE_DB:
                for _ in earlier:
                    frames.popleft()


def _by_coding_db(sinr_db: float | Sequence[float]) -> NDArray[np.float64]:
    """Return the SINR that counts for each coding of LADDER, from one stream's or from two."""
    if not isinstance(sinr_db, Sequence):
        return np.full(len(LADDER), sinr_db, float)
    effective = {modulation: effective_sinr_db(modulation, sinr_db) for modulation in MODULATIONS}
    return np.array([effective[coding.modulation] for coding in LADDER])


def with_margin(rung: int, margin_db: float) -> int:
    """Return the index of the fastest coding that needs at least so much less SINR than the one at
    this index of LADDER, or else 0."""
    return max(int(np.searchsorted(_LADDER_DB, _LADDER_DB[rung] - margin_db, "right")) - 1, 0)
