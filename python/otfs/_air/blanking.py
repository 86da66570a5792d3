# SPDX-License-Identifier: GPL-3.0-or-later
"""Turning down the stretches of a frame that another user's bursts have hit.

Where the power is r times what the channel and the noise account for, the best weight is 1 / r.
The pilots tell a burst from a peak of the fading: a burst fills the delays that have no echo.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._dsp.checks import Samples
from .._estimate.measurement import correlator, least_squares_taps, pilot_of
from .burst import Burst
from .pulse import OVERSAMPLING, PULSE_SYMBOLS, Timing
from .robust import Floats, excesses, median, power_of, run_numbers

PIECE = 4  # symbols
_MEAN_OVER_MEDIAN = 1.09  # of a piece's power
# For the mean of 1, 2, 4, 8 and 16 pieces: what shows a burst, and what shows how far it reaches.
# Chance alone passes them once in 1e10 and 1e4 times. The rest is for fading between pilots.
_SURE, _LIKELY = (11, 7.5, 5.2, 3.8, 3.0), (5, 3.5, 2.6, 2.0, 1.6)
# Many short bursts may each be too faint for that. If so many pieces far apart, and such a share,
# pass the first of _LIKELY, then a burst is no surprise anywhere, and the limits are lower.
_MANY, _AMONG_MANY = (10, 0.002), (3.2, 2.4, 2.0, 1.8, 1.6)
# A pilot is jammed if its quiet delays hold this many times their usual power, and this share of
# its own and of a usual pilot's besides. A burst gives them that much 99.8% of the time, or more.
_JAMMED = 2.5, 0.06
_MOST_PEAK = 100  # of fading, over a frame's median
_RINGING = 100  # a burst this strong is spread by the matched filter, unless it is cut out before
_LOUD_SAMPLE = 12  # times the median power
# A pilot that has lost this share, or an impulse that has lost any, is left to the estimator.
_RUINED = 0.3
# The fourth difference of white samples has 70 times their power; of the signal's, 16 or less.
_WIDEBAND = 40

Match = Callable[[Samples], Samples]


class Blanker:
    def __init__(self, burst: Burst) -> None:
        self._burst, frame, pilot = burst, burst.frame, pilot_of(burst.frame)
        middles = PIECE * np.arange(burst.body_length // PIECE) + PIECE // 2
        block, row = np.divmod(middles - burst.first_pilot - frame.guard, frame._stride)
        # Pilots i - 1 and i are on either side of the pieces of stretch i.
        self._stretch = np.clip(block + 1, 0, burst.num_pilots)
        self._lengths = np.bincount(self._stretch, minlength=burst.num_pilots + 1)
        # The pilot whose measuring rows a piece lies in, from 1 up; else 0.
        self._pilot = np.where((row < burst.taps) & (block < burst.num_pilots), block + 1, 0)
        self._pilot_pieces = np.maximum(np.bincount(self._pilot), 1)
        # A pilot that is stronger than the data may be so in its rows and its echo's.
        after = (row + frame.guard + PIECE) % frame._stride
        near = after < len(pilot.sequence) + frame.guard + 2 * PIECE
        peak = float(power_of(pilot.sequence).max()) / (PIECE if frame.pilot == "impulse" else 1)
        self._allowance = np.where(near, peak, 1).astype(np.float32) if peak > 1.1 else None

    def __call__(
        self, body: Samples, raw: Samples, dc: complex, timing: Timing, match: Match
    ) -> Floats | None:
        """In place, on match(raw). Returns the share of each piece that is gone, if any is."""
        if (hits := self._find(body, raw, timing)) is None:
            return None
        kept = np.ones_like(hits)
        if hits.max() > _RINGING:
            raw, kept = self._cut_out(hits, raw, dc, timing)
            body[:] = match(raw)
            hits = self._find(body, raw, timing)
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

    def _find(self, body: Samples, raw: Samples, timing: Timing) -> Floats | None:
        """r for each piece, or 0 where it is clean."""
        powers = _native.powers_of_fours(body)
        expected, jammed = self._expected(body, _MEAN_OVER_MEDIAN * median(powers))
        ratios = powers / np.repeat(expected, self._lengths)
        if self._allowance is not None:
            ratios /= self._allowance
        sure, long_burst = excesses(ratios, _SURE), jammed[1:] & jammed[:-1]
        loud = np.flatnonzero(ratios > _LIKELY[0])
        many = np.count_nonzero(np.diff(loud) > 8) > max(_MANY[0], _MANY[1] * len(ratios))
        if not (many or sure.any() or long_burst.any()):
            return None
        hits = excesses(ratios, _AMONG_MANY if many else _LIKELY)
        runs = run_numbers(np.convolve(hits > 0, [True] * 5, "same"))
        on_pilots = runs[np.append(False, jammed)[self._pilot]]
        kept = np.full(runs.max() + 1, many)
        kept[runs[sure > 0]] = True
        if not self._burst.scrambled:
            kept &= self._wideband(runs, raw, timing)
        kept[on_pilots] = True
        hits *= kept[runs]
        return hits if hits.any() else None

    def _expected(self, body: Samples, typical: float) -> tuple[Floats, NDArray[np.bool_]]:
        """The power in each stretch, but no less than is typical; and which pilots are jammed."""
        burst, L = self._burst, self._burst.taps
        taps = least_squares_taps(burst.frame, burst.pilot_rows(body))
        by_delay = power_of(taps)
        totals = by_delay @ np.ones(L, np.float32) + np.float32(1e-37)
        quiet = np.argsort((1 / totals) @ by_delay)[: L // 2]
        # The sender's leak fills them too, but in one known pattern.
        leak, own = correlator(burst.frame).sum(axis=0)[quiet], taps[:, quiet]
        own -= np.outer(own @ leak.conj() / np.vdot(leak, leak), leak)
        noises = power_of(own) @ np.full(len(quiet), L / (len(quiet) - 1), np.float32)
        noise = 1.4 * float(np.sort(noises)[len(noises) // 4])  # most pilots may have been hit
        jammed = noises > _JAMMED[0] * noise + _JAMMED[1] * (totals + median(totals))
        powers = totals + np.float32(noise * (pilot_of(burst.frame).energy / L - 1))
        if not burst.scrambled:  # its data may be stronger than the pilots say, or nothing
            usual = max(float(np.sort(powers)[len(powers) // 4]), 1e-37)
            powers, typical = (
                powers * np.float32(max(typical / (2 * usual), 1)),
                max(typical, usual),
            )
        typical = max(typical, 1e-12 * float(powers.max()), 1e-30)
        powers = np.where(jammed, typical, powers).clip(typical, _MOST_PEAK * typical)
        between = np.maximum(np.append(powers[0], powers), np.append(powers, powers[-1]))
        return between.astype(np.float32), jammed

    def _pieces_of(self, count: int, timing: Timing) -> NDArray[np.intp]:
        """For each of so many samples."""
        symbols = (np.arange(count) - timing.first - PULSE_SYMBOLS) / timing.step + 0.5
        return np.clip((symbols // PIECE).astype(np.intp), 0, len(self._stretch) - 1)

    def _wideband(self, runs: NDArray[np.intp], raw: Samples, timing: Timing) -> NDArray[np.bool_]:
        """For each run. Data that pile up in a block stay within the signal's band."""
        own = runs[self._pieces_of(len(raw), timing)]
        rough, whole = (
            np.bincount(own[2:-2], power_of(x), runs.max() + 1)
            for x in (np.diff(raw, 4), raw[2:-2])
        )
        return rough > _WIDEBAND * whole

    def _cut_out(
        self, hits: Floats, raw: Samples, dc: complex, timing: Timing
    ) -> tuple[Samples, Floats]:
        """`raw` without the loud samples of its bursts, and the share that each piece keeps."""
        near = np.convolve(hits > 0, [True] * 7, "same")
        pieces, powers = self._pieces_of(len(raw), timing), power_of(raw - np.complex64(dc))
        loud = near[pieces] & (powers > _LOUD_SAMPLE * median(powers))
        lost = np.bincount(pieces[loud], minlength=len(near)) / (OVERSAMPLING * PIECE)
        return np.where(loud, np.complex64(dc), raw), np.maximum(1 - lost, 0).astype(np.float32)
