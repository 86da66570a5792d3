# SPDX-License-Identifier: GPL-3.0-or-later
"""What every detector is given, and what it returns."""

from dataclasses import dataclass

import numpy as np

from .. import _native
from .._dsp.channel import Paths
from .._dsp.checks import Samples
from .._dsp.constellation import Constellation, Variance, constellation
from .._dsp.frame import Frame

Estimate = tuple[Samples, Variance]

TINY = 1e-30  # added to a divisor that is zero only where there is no channel


@dataclass(frozen=True)
class Problem:
    frame: Frame
    received: Samples
    paths: Paths
    noise_var: float
    modulation: str
    # Only decisions will be taken, so the variance may be left out, and so may a scale factor
    # that cannot change them.
    hard: bool = False

    @property
    def points(self) -> Constellation:
        return constellation(self.modulation)

    @property
    def signs_suffice(self) -> bool:
        return self.hard and len(self.points.levels) == 2

    @property
    def floored_noise_var(self) -> float:
        power = float(np.sum(abs(self.paths.gains) ** 2))
        return max(self.noise_var, _native.NOISE_FLOOR * power, 1e-200)
