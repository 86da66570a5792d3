# SPDX-License-Identifier: GPL-3.0-or-later
"""Turbo equalization: expectation propagation whose beliefs come from the decoder."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import _estimation
from .._channel.antennas import Antenna
from .._estimation.data_aided import measure_with_data
from .._fec.codewords import Codewords, Decoded
from .._support.checks import Samples
from .._waveform.frame import Frame
from . import ep, ofdm
from .problem import Estimate, Problem

MAX_PASSES = 10
# A pass that decodes no word, and leaves more than this share of the error variance, is the last.
_STUCK = 0.99
_HASTY_PASSES = 1  # in which a word that has stalled is given up, since a pass costs less

Reestimator = Callable[[Antenna, Samples], Antenna]


def reestimator(frame: Frame, method: str) -> Reestimator:
    """An estimator that goes by the data too."""
    estimator = _estimation.resolve(method, frame, frame.N + 1)

    def again(antenna: Antenna, symbols: Samples) -> Antenna:
        found = estimator(measure_with_data(frame, antenna, symbols))
        return Antenna(antenna.received, found.channel, found.noise_var)

    return again


def turbo(
    problem: Problem,
    words: Codewords,
    estimate: Estimate,
    reestimate: Reestimator | None = None,
    may_go_on: Callable[[], bool] = lambda: True,
    decoded: Decoded | None = None,
) -> Decoded:
    """From the LMMSE estimate, and its soft decoding if that is known. A word that has held is
    kept, so no pass can do harm."""
    update = ofdm if problem.frame.waveform == "ofdm" else ep
    decoded, linear = decoded or words.decode(*estimate, soft=True), estimate
    for done in range(MAX_PASSES):
        if decoded.passed.all() or not may_go_on():
            break
        belief = problem.with_known(*words.posterior(*estimate, decoded))
        if not (prior := update.prior_from(problem, estimate, belief)):
            break
        if reestimate:
            problem = replace(
                problem, antennas=[reestimate(a, prior.symbols) for a in problem.antennas]
            )
        before, held = _typical_variance(estimate), decoded.passed.sum()
        estimate = update.refined(problem, prior)
        words.decode_again(*estimate, decoded, early_termination=done < _HASTY_PASSES)
        stuck = decoded.passed.sum() == held and _typical_variance(estimate) > _STUCK * before
        if stuck and done >= _HASTY_PASSES:
            break
    if not decoded.passed.all():  # with all the iterations that "lmmse" would have had
        words.decode_again(*linear, decoded, early_termination=False)
    return decoded


def _typical_variance(estimate: Estimate) -> float:
    """The one for all symbols that would let them carry as many bits, log(1 + 1 / variance)."""
    return float(1 / np.expm1(np.mean(np.log1p(1 / np.clip(estimate[1], 1e-12, 1e12)))))
