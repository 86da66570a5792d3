# SPDX-License-Identifier: GPL-3.0-or-later
"""Adaptive modulation and coding: which coding the other end is advised to use.

At speed, one frame's fading says little of the next one's. So the advice is the coding with the
best expected throughput over the recent frames' SINRs s_i after the equalizer:

    argmax over c of  bits(c) P(c)^2,    P(c) = mean over i of logistic((s_i - t(c) - b) / w)

t(c) is the coding's threshold, and w the width of its waterfall. The square favours a coding that
seldom fails, since a lost frame also holds up the packets behind it. The bias b is learnt from the
frames that pass and fail, for a radio whose distortion the SINR does not show in full.
"""

from collections import deque
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._modem.header import Coding
from .._waveform.constellation import constellation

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
_BITS = np.array([constellation(c.modulation).bits * float(Fraction(c.code_rate)) for c in LADDER])

_WATERFALL_DB = 0.4  # w: twice a full frame's own, which also smooths the few SINRs that are kept
_FRAMES_KEPT, _SECONDS_KEPT = 48, 3.0
# The channel has changed if so many frames in a row lie so far to one side of the others' median.
# Fading alone spreads full frames by about 2 dB RMS.
_CHANGE_FRAMES, _CHANGE_DB = 3, 6.0
# A few short frames may all have met peaks of the fading. This over the blocks that have been seen
# is taken off their SINRs: 6 dB for one frame of 16 blocks, and 0.5 dB for a full one of slim.
_DOUBT_DB_BLOCKS = 96
_BIAS_STEP_DB = 0.15  # for a frame that fails where it was sure to pass, or the reverse
_BIAS_RANGE_DB = -1.0, 10.0


class _Measured(NamedTuple):
    time: float
    sinr_db: float
    blocks: int  # its weight: a longer frame has averaged more of the fading


class CodingAdviser:
    """Watches the other end's frames, those that fail too.

    Attributes:
        advice: an index into LADDER.
    """

    def __init__(self) -> None:
        self._frames: deque[_Measured] = deque(maxlen=_FRAMES_KEPT)
        self._bias_db = 0.0
        self.advice = 0

    def note(self, now: float, sinr_db: float, blocks: int, coding: Coding, passed: bool) -> None:
        """Take one frame's SINR and its fate, and bring the advice up to date."""
        if not np.isfinite(sinr_db):
            return
        if coding in _THRESHOLDS_DB:  # a step up the gradient of the outcome's log-likelihood
            expected = expit((sinr_db - _THRESHOLDS_DB[coding] - self._bias_db) / _WATERFALL_DB)
            self._bias_db += _BIAS_STEP_DB * (float(expected) - passed)
            self._bias_db = min(max(self._bias_db, _BIAS_RANGE_DB[0]), _BIAS_RANGE_DB[1])
        self._frames.append(_Measured(now, sinr_db, blocks))
        self._forget(now)
        _, sinrs_db, weights = np.array(self._frames).T
        sinrs_db -= _DOUBT_DB_BLOCKS / weights.sum()
        passes = expit((sinrs_db[:, None] - _LADDER_DB - self._bias_db) / _WATERFALL_DB)
        self.advice = int(np.argmax(_BITS * (weights @ passes) ** 2))

    def _forget(self, now: float) -> None:
        """Drop the frames that are old, or that came before a change of the channel."""
        frames = self._frames
        while frames[0].time < now - _SECONDS_KEPT:
            frames.popleft()
        sinrs_db = [frame.sinr_db for frame in frames]
        earlier, latest = sorted(sinrs_db[:-_CHANGE_FRAMES]), sinrs_db[-_CHANGE_FRAMES:]
        if earlier:
            median = earlier[len(earlier) // 2]
            if max(latest) < median - _CHANGE_DB or min(latest) > median + _CHANGE_DB:
                for _ in earlier:
                    frames.popleft()


def with_margin(rung: int, margin_db: float) -> int:
    """Return the index of the fastest coding that needs at least so much less SINR than the one at
    this index of LADDER, or else 0."""
    return max(int(np.searchsorted(_LADDER_DB, _LADDER_DB[rung] - margin_db, "right")) - 1, 0)
