# SPDX-License-Identifier: GPL-3.0-or-later
"""Counting errors, and how far to trust their rate."""

import math
from dataclasses import astuple, dataclass, replace
from typing import Any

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
    error_energy: float = 0.0  # of the channel estimates
    channel_energy: float = 0.0

    def plus(self, errors: int, error_energy: float = 0.0, channel_energy: float = 0.0) -> "Tally":
        """A new one, so that Ctrl-C cannot leave a trial half counted."""
        return Tally(
            self.trials + 1,
            self.failures + (errors > 0),
            self.errors + errors,
            self.squared_errors + errors**2,
            self.error_energy + error_energy,
            self.channel_energy + channel_energy,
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

    def error_rates(self, name: str, size: int) -> dict[str, float | None]:
        """As a result file has them: the rate, and its interval as NAME_low and NAME_high."""
        return self._rates(name, self.errors, size, self.error_interval(size))

    def failure_rates(self, name: str) -> dict[str, float | None]:
        return self._rates(name, self.failures, 1, self.failure_interval())

    def _rates(
        self, name: str, count: int, size: int, interval: tuple[float, float]
    ) -> dict[str, float | None]:
        rate = count / (self.trials * size) if self.trials else None
        return {name: rate, f"{name}_low": interval[0], f"{name}_high": interval[1]}


@dataclass(frozen=True)
class Measure:
    """How a kind of sweep writes a tally as a point."""

    curve: tuple[str, ...]  # the keys that, with snr_db, say which point it is
    counts: tuple[str, ...]  # the keys of a Tally's fields
    chances: str  # the key of the number of things that could have been in error
    limit: str  # the key of the count that the parameter of the same name limits
    columns: tuple[str, ...]  # the order of the counts
    error_rate: str
    failure_rate: str | None = None

    def key(self, point: dict[str, Any]) -> tuple[Any, ...]:
        return *(point[name] for name in self.curve), point["snr_db"]

    def describe(self, key: tuple[Any, ...], tally: Tally, size: int) -> dict[str, Any]:
        """`size` is the number of chances in a trial."""
        point: dict[str, Any] = dict(zip((*self.curve, "snr_db"), key))
        point |= tally.error_rates(self.error_rate, size)
        point |= tally.failure_rates(self.failure_rate) if self.failure_rate else {}
        if "error_energy" in self.counts:
            ratio = tally.error_energy / (tally.channel_energy or math.inf)
            point["nmse_db"] = 10 * math.log10(ratio) if ratio > 0 else None
        counts = dict(zip(self.counts, astuple(tally))) | {self.chances: tally.trials * size}
        return point | {name: counts[name] for name in self.columns}

    def recount(self, point: dict[str, Any]) -> Tally:
        return Tally(*(point[name] for name in self.counts))


MEASURES = {
    "ber": Measure(
        ("waveform", "detector"),
        ("frames", "frame_errors", "bit_errors", "squared_bit_errors"),
        "bits",
        "frames",
        ("frames", "frame_errors", "bits", "bit_errors", "squared_bit_errors"),
        "ber",
        "fer",
    ),
    "per": Measure(
        ("detector",),
        ("runs", "run_errors", "packet_errors", "squared_packet_errors"),
        "packets",
        "packets",
        ("packets", "packet_errors", "runs", "run_errors", "squared_packet_errors"),
        "per",
    ),
}


def measure_of(parameters: dict[str, Any]) -> Measure:
    measure, energies = MEASURES[parameters["measure"]], ("error_energy", "channel_energy")
    if "estimators" not in parameters:
        return measure
    return replace(
        measure,
        curve=(*measure.curve, "estimator"),
        counts=measure.counts + energies,
        columns=measure.columns + energies,
    )
