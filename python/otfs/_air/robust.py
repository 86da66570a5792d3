# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures of a signal that a short, loud stretch of it cannot sway."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._dsp.checks import Samples

Floats = NDArray[np.float32]

_ENOUGH = 512  # values, for a median that is good to 6%
# Times the median power, which is 0.69 of a Gaussian signal's mean. That passes the first once in
# 1e7 samples, and the second once in 250.
_WILD, _LIMIT = 24, 8
_SILENT = 1e14  # a median so far below the peak is digital silence, and no measure of the signal
_KNEE = 6  # times the rows' median power. A fading peak stays below it 98% of the time.


def power_of(values: Samples) -> Floats:
    return np.square(values.real) + np.square(values.imag)


def median(values: NDArray[Any]) -> float:
    """Of some from all over."""
    some = np.sort(values[:: len(values) // _ENOUGH | 1])
    return float(some[len(some) // 2])


def sliding_sum(values: NDArray[Any], length: int) -> NDArray[Any]:
    totals = np.cumsum(values, axis=-1, dtype=np.result_type(values, float))
    sums = totals[..., length - 1 :].copy()
    sums[..., 1:] -= totals[..., :-length]
    return sums


def leveled(samples: Samples) -> Samples:
    """In place, to a level that is safe to square."""
    parts = samples.view(np.float32)
    parts /= max(parts.max(), -parts.min(), np.float32(1e-30))
    return samples


def limited(samples: Samples) -> Samples:
    """In place. If any are far above the rest, all that are loud keep only their phase."""
    power = power_of(samples)
    typical = median(power.ravel())
    if _WILD * typical < float(power.max()) < _SILENT * typical:
        limit = np.float32(_LIMIT * typical)
        samples *= np.sqrt(limit / np.maximum(power, limit))
    return leveled(samples)


def restrained(rows: Samples) -> Samples:
    """In place. A row that is far louder than the others ends up quieter than they are."""
    parts = rows.view(np.float32)
    powers = np.einsum("ij,ij->i", parts, parts)
    knee = _KNEE * median(powers) + 1e-12 * float(powers.max()) + 1e-30
    if powers.max() > knee:
        parts *= (1 + (powers[:, None] / np.float32(knee)) ** 2) ** -0.5
    return rows


def excesses(ratios: Floats, limits: Sequence[float]) -> Floats:
    """Where values that should be about 1 stand out, alone or together: by how much. Else 0.

    limits[k] is for the mean of 2^k neighbours. What has stood out at one scale counts as 1 at
    the next, so that a sharp peak stays sharp.
    """
    found = np.zeros_like(ratios)
    rest = sums = ratios
    for scale, limit in enumerate(limits):
        width = 1 << scale
        if scale:
            sums = sums[: -width // 2] + sums[width // 2 :]
        if sums.max(initial=0) <= limit * width:
            continue
        starts = np.flatnonzero(sums > limit * width)
        for middle in range(width // 4, width - width // 4):
            places = starts + middle
            found[places] = np.maximum(found[places], sums[starts] / width)
        rest = sums = np.where(found, np.float32(1), rest)
        for step in range(scale):
            sums = sums[: -(1 << step)] + sums[1 << step :]
    return found


def run_numbers(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """From 1 up for each unbroken run of them, and 0 between."""
    return np.where(flags, np.cumsum(np.diff(flags, prepend=False) & flags), 0)
