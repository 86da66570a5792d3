# SPDX-License-Identifier: GPL-3.0-or-later
"""Turning down the stretches of a frame that another user's bursts have hit.

Where the power is r times what the channel and the noise account for, the best weight is 1 / r.
The pilots tell a burst from a peak of the fading: a burst fills the delays that have no echo.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._estimation.measurement import pilot_of
from .._support.checks import Samples
from .._support.powers import Floats, power_of, run_numbers
from .._waveform.frame import layout_of
from .burst import Burst
from .pulse import OVERSAMPLING, PULSE_SYMBOLS, Timing

PIECE = _native.PIECE  # symbols
# For the mean of 1, 2, 4, 8 and 16 pieces: how far a burst reaches. Chance alone passes the first
# once in 1e4 times. Among many bursts, one more is no surprise anywhere.
_LIKELY, _AMONG_MANY = (5, 3.5, 2.6, 2.0, 1.6), (3.2, 2.4, 2.0, 1.8, 1.6)
_RINGING = 100  # a burst this strong is spread by the matched filter, unless it is cut out before
_LOUD_SAMPLE = 12  # times the median power
# A pilot that has lost this share, or an impulse that has lost any, is left to the estimator.
_RUINED = 0.3
# The fourth difference of white samples has 70 times their power; of the signal's, 16 or less
# when it is taken about the signal's own carrier.
_WIDEBAND = 40

Match = Callable[[Samples], Samples]


class Blanker:
    def __init__(self, burst: Burst, blanks: bool) -> None:
        """Unless it `blanks`, it only measures the noise."""
        self._blanks = blanks
        self._burst, frame, pilot = burst, burst.frame, pilot_of(burst.frame)
        middles = PIECE * np.arange(burst.body_length // PIECE) + PIECE // 2
        block, row = np.divmod(middles - burst.first_pilot - frame.guard, layout_of(frame).stride)
        # The pilot whose measuring rows a piece lies in, from 1 up; else 0.
        self._pilot = np.where((row < burst.taps) & (block < burst.num_pilots), block + 1, 0)
        self._pilot_pieces = np.maximum(np.bincount(self._pilot), 1)
        # A pilot that is stronger than the data may be so in its rows and its echo's.
        after = (row + frame.guard + PIECE) % layout_of(frame).stride
        near = after < len(pilot.sequence) + frame.guard + 2 * PIECE
        peak = float(power_of(pilot.sequence).max()) / (PIECE if frame.pilot == "impulse" else 1)
        self._allowance = np.array(np.where(near, peak, 1) if peak > 1.1 else [], np.float32)
        self._kernel = burst.kernel()
        self.noise = 0.0  # of a symbol of the last body

    def __call__(
        self,
        body: Samples,
        raw: Samples,
        dc: complex,
        frequency: float,
        timing: Timing,
        match: Match,
    ) -> Floats | None:
        """In place, on match(raw). Returns the share of each piece that is gone, if any is."""
        if (hits := self._find(body, raw, frequency, timing)) is None:
            return None
        kept = np.ones_like(hits)
        if hits.max() > _RINGING:
            raw, kept = self._cut_out(hits, raw, dc, timing)
            body[:] = match(raw)
            hits = self._find(body, raw, frequency, timing)
        if hits is not None:
            weights = 1 / np.maximum(hits, 1)
            body[: PIECE * len(weights)].reshape(-1, PIECE)[:] *= weights[:, None]
            body[PIECE * len(weights) :] *= weights[-1]
            kept *= weights
        lost = (np.bincount(self._pilot, 1 - kept) / self._pilot_pieces)[1:]
        ruined = lost > _RUINED * (self._burst.frame.pilot != "impulse")
        if not ruined.all():
            self._burst.pilot_rows(body)[np.flatnonzero(ruined), self._burst.frame.guard :] = 0
        return 1 - kept

    def _find(self, body: Samples, raw: Samples, frequency: float, timing: Timing) -> Floats | None:
        """r for each piece, or 0 where it is clean."""
        self.noise, evidence = self._kernel.bursts(self._allowance, body)
        if evidence is None or not self._blanks:
            return None
        ratios, jammed, sure, many = evidence
        hits = _native.excesses(ratios, _AMONG_MANY if many else _LIKELY)
        runs = run_numbers(np.convolve(hits > 0, [True] * 5, "same"))
        on_pilots = runs[np.append(False, jammed)[self._pilot]]
        kept = np.full(runs.max() + 1, many)
        kept[runs[sure > 0]] = True
        if not self._burst.scrambled:
            kept &= self._wideband(runs, raw, frequency, timing)
        kept[on_pilots] = True
        hits *= kept[runs]
        return hits if hits.any() else None

    def _pieces_of(self, count: int, timing: Timing) -> NDArray[np.intp]:
        """For each of so many samples."""
        symbols = (np.arange(count) - timing.first - PULSE_SYMBOLS) / timing.step + 0.5
        return np.clip((symbols // PIECE).astype(np.intp), 0, len(self._pilot) - 1)

    def _wideband(
        self, runs: NDArray[np.intp], raw: Samples, frequency: float, timing: Timing
    ) -> NDArray[np.bool_]:
        """Return which runs hold power outside the band. Data that pile up in a block do not."""
        own = runs[self._pieces_of(len(raw), timing)]
        difference = np.array([1, -4, 6, -4, 1]) * np.exp(2j * np.pi * frequency * np.arange(5))
        rough, whole = (
            np.bincount(own[2:-2], power_of(x), runs.max() + 1)
            for x in (np.convolve(raw, difference.astype(np.complex64), "valid"), raw[2:-2])
        )
        return rough > _WIDEBAND * whole

    def _cut_out(
        self, hits: Floats, raw: Samples, dc: complex, timing: Timing
    ) -> tuple[Samples, Floats]:
        """`raw` without the loud samples of its bursts, and the share that each piece keeps."""
        near = np.convolve(hits > 0, [True] * 7, "same")
        pieces, powers = self._pieces_of(len(raw), timing), power_of(raw - np.complex64(dc))
        loud = near[pieces] & (powers > _LOUD_SAMPLE * _native.median(powers))
        lost = np.bincount(pieces[loud], minlength=len(near)) / (OVERSAMPLING * PIECE)
        return np.where(loud, np.complex64(dc), raw), np.maximum(1 - lost, 0).astype(np.float32)
