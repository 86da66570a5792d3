# SPDX-License-Identifier: GPL-3.0-or-later
"""Counting errors, and how far to trust their rate."""

from dataclasses import dataclass

import scipy.special

_TAIL = 0.025  # each side of a 95% interval


def _clopper_pearson(errors: float, trials: float) -> tuple[float, float]:
    inverse = scipy.special.betaincinv
    low = inverse(errors, trials - errors + 1, _TAIL) if errors > 0 else 0.0
    high = inverse(errors + 1, trials - errors, 1 - _TAIL) if errors < trials else 1.0
    return float(low), float(high)


@dataclass(frozen=True)
class Tally:
    """Errors in independent trials of equal size, such as frames of bits."""

    trials: int = 0
    failures: int = 0  # trials with any error
    errors: int = 0
    squared_errors: int = 0

    def plus(self, errors: int) -> "Tally":
        """A new one, so that Ctrl-C cannot leave a trial half counted."""
        return Tally(
            self.trials + 1,
            self.failures + (errors > 0),
            self.errors + errors,
            self.squared_errors + errors**2,
        )

    def failure_interval(self) -> tuple[float, float]:
        return _clopper_pearson(self.failures, self.trials)

    def error_interval(self, size: int) -> tuple[float, float]:
        """For the error rate, with `size` chances in a trial that are not independent.

        Korn and Graubard's interval: the binomial one, for the number of independent chances
        that would give the variance seen between trials. With no such variance to go by, each
        trial counts as one chance.
        """
        rate = self.errors / (self.trials * size or 1)
        chances = float(self.trials)
        if self.trials > 1 and 0 < rate < 1:
            spread = (self.squared_errors - self.errors**2 / self.trials) / (self.trials - 1)
            effect = max(1.0, spread / (size * rate * (1 - rate)))
            widening = scipy.special.ndtri(_TAIL) / scipy.special.stdtrit(self.trials - 1, _TAIL)
            chances = self.trials * size / effect * widening**2
        return _clopper_pearson(rate * chances, chances)
