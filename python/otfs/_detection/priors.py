# SPDX-License-Identifier: GPL-3.0-or-later
"""The prior that expectation propagation (EP) feeds back to the LMMSE solve.

An estimate y with the error variance v gives a posterior with the mean m and the variance w. The
posterior leans on y by the factor c = w / v, which is dm / dy. Feeding m back would count y's
noise twice, so EP divides y out. What remains is the extrinsic prior:

    mean = (m - c y) / (1 - c),    variance = w / (1 - c).

Each stream has its own c and its own prior variance. The solve then cancels a stream that is sure
from one that is not, and treats a stream of which nothing is known as the first solve did.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Samples
from .._waveform.constellation import Variance
from .problem import Belief, Estimate, Problem, split_variance

_CERTAIN = 1e-3  # symbol errors expected in a frame, below which another pass cannot help
_MOST_DEPENDENCE = 0.99  # beyond this, dividing by 1 - c would only amplify noise
# Beside another stream, a prior's variance is at least this share of its estimate's. That is about
# the stream's gain in the next solve, which single precision must still resolve.
_LEAST_SHARE = 1e-4


@dataclass(frozen=True)
class Prior:
    """The extrinsic part of a belief."""

    symbols: Samples  # the mean of each
    variances: tuple[float, ...]  # one for each stream, which keeps the system a band in time
    belief: Belief  # the posterior from which it was made
    groups: NDArray[np.intp] | None = None  # each symbol's, if errors differ from group to group

    @property
    def variance(self) -> Variance:
        """The variance of each symbol's stream; one number if there is only one."""
        return self._by_symbol(np.array(self.variances))

    @property
    def link_powers(self) -> Variance:
        """The factor by which Problem.residual() multiplies the power of each symbol's links."""
        return self._by_symbol(np.array(self.variances) / max(self.variances))

    def corrected(self, correction: Estimate) -> Estimate:
        """Return the estimate of the symbols, from that of this prior's Problem.residual()."""
        symbols, variance = correction
        if len(self.variances) > 1:
            symbols = symbols * self._by_symbol(
                np.sqrt(self.variances) / max(self.variances) ** 0.5
            )
        return Estimate(self.symbols + symbols, self.variance * variance)

    def _by_symbol(self, by_stream: NDArray[np.float64]) -> Variance:
        if len(by_stream) == 1:
            return float(by_stream[0])
        return np.repeat(by_stream.astype(np.float32), len(self.symbols) // len(by_stream))


# From one stream's estimate and belief to its prior, or to None if it has nothing to gain.
StreamPrior = Callable[[Problem, Estimate, Belief], Prior | None]


def joint_prior(
    stream_prior: StreamPrior, problem: Problem, estimate: Estimate, belief: Belief
) -> Prior | None:
    """Return the prior of all the streams, or None if another pass can help none of them.

    A stream with nothing to gain is either certain or hopeless. A certain one gets its posterior
    mean and next to no variance, which cancels it. A hopeless one gets the mean 0 and the variance
    1. So passes go on unless all are certain, or all are hopeless.
    """
    if (streams := problem.frame.streams) == 1:
        return stream_prior(problem, estimate, belief)
    variances = split_variance(problem.frame, estimate.variance)
    estimates = map(Estimate, np.split(estimate.symbols, streams), variances)
    beliefs = list(map(Belief, np.split(belief.mean, streams), np.split(belief.variance, streams)))
    found = [stream_prior(problem, *each) for each in zip(estimates, beliefs)]
    certain = [_is_certain(each, problem.points.spacing) for each in beliefs]
    if not any(found) and (all(certain) or not any(certain)):
        return None
    priors = [
        prior or (Prior(b.mean, (0.0,), b) if sure else Prior(np.zeros_like(b.mean), (1.0,), b))
        for prior, b, sure in zip(found, beliefs, certain)
    ]
    # The clip keeps the floors above zero on a channel with no noise.
    floors = [_LEAST_SHARE * float(np.clip(np.mean(v), _LEAST_SHARE**2, 1)) for v in variances]
    return Prior(
        np.concatenate([prior.symbols for prior in priors]),
        tuple(max(*prior.variances, floor) for prior, floor in zip(priors, floors)),
        belief,
        _joint_groups(priors),
    )


def _joint_groups(priors: list[Prior]) -> NDArray[np.intp] | None:
    """Return the streams' groups, numbered so that none is shared. A stream with none is one."""
    if all(prior.groups is None for prior in priors):
        return None
    own = [np.zeros(len(p.symbols), np.intp) if p.groups is None else p.groups for p in priors]
    return np.concatenate([len(own) * groups + stream for stream, groups in enumerate(own)])


def _is_certain(belief: Belief, spacing: float) -> bool:
    return bool(belief.variance.sum() < _CERTAIN * spacing**2)


def nothing_to_gain(belief: Belief, dependence: float, spacing: float) -> bool:
    """Return whether a stream's prior is pointless, given c and the constellation's spacing.

    That is so if the decisions are already certain, or if the prior's variance would be 1 or more,
    which says no more than knowing nothing.
    """
    useless = dependence > _MOST_DEPENDENCE or belief.variance.mean() >= 1 - dependence
    return bool(useless) or _is_certain(belief, spacing)
