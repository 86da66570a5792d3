# SPDX-License-Identifier: GPL-3.0-or-later
"""Tracks a slowly changing parameter of a radio: a scalar Kalman filter with change detection."""

import math
from typing import NamedTuple

# A complex Gaussian error's square passes k times its variance with the probability exp(-k).
_CHANGED = 12  # 6e-6: the radio has been retuned
_SIGNIFICANT = 7  # 1e-3: the parameter is not zero
_FORGETTING = 1 + 1 / 20  # the variance grows by this with each update, so 20 are remembered


class Estimate(NamedTuple):
    """A measured value, with the variance of its error."""

    value: complex
    variance: float


class Tracker:
    """Averages the frames' noisy estimates of one parameter, such as the DC offset.

    Attributes:
        mean: the weighted mean of the estimates since the parameter last changed.
        count: how many those are.
    """

    def __init__(self) -> None:
        self.mean, self.count = 0j, 0
        self._variance = math.inf

    def agrees(self, estimate: Estimate) -> bool:
        """Return whether there are earlier estimates, and chance explains this one's distance."""
        limit = _CHANGED * (estimate.variance + self._variance)
        return abs(estimate.value - self.mean) ** 2 < limit < math.inf

    def update(self, estimate: Estimate) -> None:
        """Add an estimate to the mean, or start again from it if it does not agree."""
        self._variance *= _FORGETTING
        if self.agrees(estimate):
            gain = self._variance / (self._variance + estimate.variance)
            self.mean += gain * (estimate.value - self.mean)
            self._variance *= 1 - gain
            self.count += 1
        else:
            self.mean, self._variance, self.count = estimate.value, estimate.variance, 1

    @property
    def estimate(self) -> Estimate:
        """Return the mean, with its variance."""
        return Estimate(self.mean, self._variance)

    @property
    def significant_mean(self) -> complex:
        """Return the mean, or zero if chance could explain it. This is the value to correct by."""
        return self.mean if abs(self.mean) ** 2 > _SIGNIFICANT * self._variance else 0j


class TrackerByLength:
    """Averages the estimates of full frames apart from those of short ones.

    Short frames give poor estimates, which would wash the good ones out. So they never change what
    full frames are corrected by. But they gain from the full frames' mean, for as long as their own
    agrees with it.

    Attributes:
        current: the tracker to go by for the latest frame.
    """

    def __init__(self) -> None:
        self._full, self._short = Tracker(), Tracker()
        self.current = self._full

    def update(self, estimate: Estimate | None, *, short: bool) -> None:
        """Take the estimate of one more frame, or None if that has not been measured."""
        own = self._short if short else self._full
        if estimate is not None:
            own.update(estimate)
        outdated = short and own.count and not self._full.agrees(own.estimate)
        self.current = own if outdated else self._full
