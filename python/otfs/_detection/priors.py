# SPDX-License-Identifier: GPL-3.0-or-later
"""The prior that expectation propagation (EP) feeds back to the LMMSE solve.

An estimate y with the error variance v gives a posterior with the mean m and the variance w. The
posterior leans on y by the factor c = w / v, which is dm / dy. Feeding m back would count y's
noise twice, so EP divides y out. What remains is the extrinsic prior:

    mean = (m - c y) / (1 - c),    variance = w / (1 - c).
"""

from dataclasses import dataclass

from .._support.checks import Samples
from .problem import Belief

_CERTAIN = 1e-3  # symbol errors expected in a frame, below which another pass cannot help
_MOST_DEPENDENCE = 0.99  # beyond this, dividing by 1 - c would only amplify noise


@dataclass(frozen=True)
class Prior:
    """The extrinsic part of a belief."""

    symbols: Samples  # the mean of each
    variance: float  # one for all, which keeps the system a band in the time domain
    belief: Belief  # the posterior from which it was made


def nothing_to_gain(belief: Belief, dependence: float, spacing: float) -> bool:
    """Return whether another pass is pointless, given c and the spacing of the constellation.

    That is so if the decisions are already certain, or if the prior's variance would be 1 or more,
    which says no more than knowing nothing.
    """
    certain = belief.variance.sum() < _CERTAIN * spacing**2
    useless = dependence > _MOST_DEPENDENCE or belief.variance.mean() >= 1 - dependence
    return bool(certain or useless)
