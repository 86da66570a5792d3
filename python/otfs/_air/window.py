# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the window of delays goes, so that it holds all the echoes.

A Zadoff-Chu pilot measures delays modulo L = guard + 1. Only its two ends tell an echo that is
inside the window from one that is a period before or after.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._dsp.checks import Samples
from .._estimate.measurement import correlator, pilot_of
from .burst import Burst, windows
from .robust import Floats, leveled, limited, power_of, restrained, sliding_sum

# The power that the pulse spreads from a path to the delays beside it, for a random fraction.
_TAILS = 10 ** (np.array([-43, -36, -30, -24, -17, 0, -17, -24, -30, -36, -43]) / 10)
# Of the echoes' energy: what may lie outside the window, to leave room for some that are in a
# fade; and, with a share of the noise, what must be gained for the window to be moved.
_STRAY, _WORTH_MOVING, _OF_NOISE = 1e-3, 3e-4, 0.02
# The mean power of noise in n pilots scatters by 1 / sqrt(n). The floor is its lowest third, half
# of that below the mean, and an echo stands this many of those deviations above the floor.
_ECHO_DEVIATIONS = 4.5
_ODDS_OF_INSIDE = 5.0  # in nats, for a tap too weak to say where it belongs
_LEAST_PILOTS, _SYMBOLS = 32, 2048  # to look at; and of their periods, which places -23 dB


def _held(profile: NDArray[Any], taps: int) -> NDArray[Any]:
    return sliding_sum(np.convolve(profile, _TAILS, "same"), taps)


def place(profile: NDArray[Any], taps: int, stray: float = _STRAY) -> int:
    """The first delay of the window, from each delay's power above the noise: soon before the first
    echo, which need not be the strongest, to leave room for late ones that are in a fade."""
    held = _held(profile, taps)
    fitting = np.flatnonzero(held >= (1 - stray) * held.max())
    return int(max(fitting[-1] - 1 - taps // 10, fitting[len(fitting) // 2]))


class PilotEchoes:
    """Its `rows` are 5 L - 2 symbols around each pilot, for the delays from -L to 2 L - 1."""

    def __init__(self, burst: Burst) -> None:
        self._burst, L = burst, burst.taps
        self.width = 5 * L - 2
        self.period = slice(2 * L - 1, 3 * L - 1)  # which the delays 0 to L - 1 all fill

    @cached_property
    def _echoes(self) -> tuple[Samples, Samples]:
        """A pilot's row by delay; and the conjugate of its change, a period early and late."""
        sequence, L = pilot_of(self._burst.frame).sequence, self._burst.taps
        echoes = np.array([np.pad(sequence, (d, 3 * L - 1 - d)) for d in range(3 * L)])
        early, own, late = echoes.reshape(3, L, -1)
        return own.copy(), np.array([early - own, late - own]).conj()

    def _taps(self, rows: Samples) -> tuple[Samples, Floats, float]:
        """At the delays modulo L; their powers; and the noise of each."""
        taps = rows[:, self.period] @ correlator(self._burst.frame)
        powers = power_of(taps).sum(axis=0) / np.float32(len(taps)) + np.float32(1e-30)
        floor = float(np.sort(powers)[len(powers) // 3])
        return taps, powers, floor * (1 + _ECHO_DEVIATIONS / len(rows) ** 0.5)

    def likelihood(self, rows: Samples) -> float:
        """Of whole pilots, each with the taps that its middle shows."""
        taps, powers, noise = self._taps(rows)
        echoes = (taps * np.maximum(1 - noise / powers, 0)) @ self._echoes[0]
        return float(np.vdot(echoes, 2 * rows - echoes).real)

    def profile(self, rows: Samples, odds: float = 0.0) -> tuple[Floats, float]:
        """The power of the echoes by delay, and that of the noise over a window.

        If a tap t belongs a period away, then what the taps leave unexplained holds t times the
        difference of those two echoes, which has 2 L symbols. Half of that is enough to move it,
        but for the `odds` against.
        """
        L, (taps, powers, noise) = self._burst.taps, self._taps(rows)
        rest = rows - taps @ self._echoes[0]
        moves = np.einsum("klj,lj->kl", self._echoes[1], taps.conj().T @ rest).real
        needed = pilot_of(self._burst.frame).energy * len(rows) * powers
        needed += odds / 2 * float(np.vdot(rest, rest).real) / rest.size
        profile = np.zeros((3, L), np.float32)
        profile[np.argmax([moves[0], needed, moves[1]], axis=0), np.arange(L)] = np.maximum(
            powers - noise, 1e-3 * powers
        )
        return profile.ravel(), L * noise

    def shift(self, body: Samples) -> int:
        """The symbols by which a frame's body should have been taken later. A preamble is over
        too soon to show the echoes that are weak, or in a fade just then."""
        burst, L, stride = self._burst, self._burst.taps, self._burst.frame._stride
        first = (burst.first_pilot - L) % stride
        stride *= max(burst.num_pilots // max(_LEAST_PILOTS, _SYMBOLS // L), 1)
        count = (len(body) - first - self.width) // stride + 1
        if burst.frame.pilot != "zadoff-chu" or count < 1:
            return 0
        rows = restrained(limited(leveled(windows(body, first, self.width, stride, count).copy())))
        profile, noise = self.profile(rows, _ODDS_OF_INSIDE)
        held = _held(profile, L)
        if held.max() - held[L] < _WORTH_MOVING * held.max() + _OF_NOISE * noise:
            return 0
        return place(profile, L, _WORTH_MOVING / 2) - L
