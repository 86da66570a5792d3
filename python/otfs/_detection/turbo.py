# SPDX-License-Identifier: GPL-3.0-or-later
"""Turbo equalization: expectation propagation whose beliefs come from the LDPC decoder.

Each pass turns the decoder's output into a prior, estimates the channel again with that prior as
more pilots, solves with it, and decodes the codewords that have so far failed their parity checks.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .. import _estimation
from .._channel.antennas import Antenna
from .._estimation.data_aided import measure_with_data
from .._fec.codewords import Codewords, Decoded
from .._support.checks import Samples
from .._waveform.frame import Frame
from .linear import error_model
from .problem import Estimate, Problem, effective_variance, split_variance

PASSES = 10  # at most, by default
# A pass that decodes no codeword, and leaves more than this share of each stream's variance, is
# the last.
_STUCK = 0.99
# In so many passes the decoder gives up early on a stalled codeword, since a pass costs less.
_EARLY_TERMINATION_PASSES = 1

# From an antenna and the extrinsic mean of each symbol, to that antenna with a better channel.
Reestimator = Callable[[Antenna, Samples], Antenna]


def reestimator(frame: Frame, method: str) -> Reestimator:
    """Return a data-aided channel estimator, which uses this method of otfs.estimate()."""
    estimator = _estimation.resolve(method, frame, frame.N + 1)

    def reestimate(antenna: Antenna, symbols: Samples) -> Antenna:
        estimate = estimator(measure_with_data(frame, antenna, symbols))
        return Antenna(antenna.received, estimate.channel, estimate.noise_var)

    return reestimate


def _stream_variances(problem: Problem, estimate: Estimate) -> NDArray[np.float64]:
    """Return the effective variance of each stream's error."""
    by_stream = split_variance(problem.frame, estimate.variance)
    return np.array([effective_variance(variance) for variance in by_stream])


def turbo(
    problem: Problem,
    codewords: Codewords,
    linear: Estimate,
    reestimate: Reestimator | None,
    may_go_on: Callable[[], bool],
    decoded: Decoded | None = None,
    passes: int = PASSES,
) -> Decoded:
    """Return a frame's codewords after turbo passes, which start from its LMMSE estimate.

    A codeword that has passed its parity checks is kept, so no pass can do harm.

    Args:
        may_go_on: is asked before each pass.
        decoded: the soft decoding of `linear`, if that has been done. It is updated in place.
        passes: the most that are made.
    """
    model, estimate = error_model(problem.frame), linear
    decoded = decoded or codewords.decode(*linear, soft=True)
    for passes_done in range(passes):
        if decoded.passed.all() or not may_go_on():
            break
        belief = problem.with_known(*codewords.posterior(*estimate, decoded))
        if not (prior := model.prior_from(problem, estimate, belief)):
            break
        if reestimate:
            antennas = [reestimate(antenna, prior.symbols) for antenna in problem.antennas]
            problem = replace(problem, antennas=antennas)
        before, passed_before = _stream_variances(problem, estimate), decoded.passed.sum()
        estimate = model.solve_with_prior(problem, prior)
        early = passes_done < _EARLY_TERMINATION_PASSES
        codewords.decode_again(*estimate, decoded, early_termination=early)
        no_better = (_stream_variances(problem, estimate) > _STUCK * before).all()
        if not early and no_better and decoded.passed.sum() == passed_before:
            break
    if not decoded.passed.all():  # so that it has all the iterations that "lmmse" would give it
        codewords.decode_again(*linear, decoded, early_termination=False)
    return decoded
