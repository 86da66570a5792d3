# SPDX-License-Identifier: GPL-3.0-or-later
"""The variances of the LMMSE estimate, for data that fill only some cells of the grid.

G maps the data symbols to the received samples, scaled to noise of unit variance. The biased
estimate of symbol i has the mean squared error e = [(I + G^H G)^-1]_ii, and the gain 1 - e. The
unbiased one has the error variance e / (1 - e). In a small frame the matrix is inverted. In a
larger one, each symbol has its variance in the full grid times one factor, which is measured.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._channel.noise import white_noise
from .._channel.propagation import pass_symbols
from .._waveform.frame import layout_of
from .._waveform.modulation import demodulate
from .equalizer import equalize_antennas
from .masked_solve import MaskedSolver
from .pilot_removal import data_cells, in_data_cells, plain_problem
from .problem import TINY, Estimate, Problem

# Up to so many symbols, the inverse costs no more than the trials. G is then held in full.
_MOST_INVERTED, _MOST_DENSE_ENTRIES = 256, 1 << 22
_TRIAL_SYMBOLS = 2048  # enough to measure a variance to about 2%
_MOST_TRIALS = 8
_TRIAL_TOLERANCE = 1e-3  # of a trial's solve, as a share of the squared error that it measures

Unbiased = Callable[[Problem], Estimate]


def unbiased(problem: Problem, full_grid: Unbiased) -> Estimate:
    """Return the LMMSE estimate divided by each symbol's gain, with its variance.

    Args:
        full_grid: does the same for the frame with no pilot.
    """
    frame, plain = problem.frame, plain_problem(problem)
    solver = MaskedSolver(frame, plain.antennas)
    biased = solver.solve(solver.whiten([antenna.received for antenna in plain.antennas]))
    count = frame.num_symbols
    if count <= _MOST_INVERTED and count * layout_of(frame).size <= _MOST_DENSE_ENTRIES:
        G = solver.echo(np.eye(count, dtype=np.complex64))
        errors = np.linalg.inv(np.eye(count) + G.conj().T @ G).diagonal().real
        variance = errors / np.maximum(1 - errors, TINY)
    else:
        full_variance = in_data_cells(frame, full_grid(plain)).variance
        variance = _scaled_by_trials(problem, plain, solver, np.maximum(full_variance, TINY))
    return Estimate((biased * (1 + variance)).astype(np.complex64), variance)


def _scaled_by_trials(
    problem: Problem, plain: Problem, solver: MaskedSolver, full_variance: NDArray[Any]
) -> NDArray[Any]:
    """Return the full grid's variances, scaled to the error that random trial frames show.

    Each trial is also solved with data in the empty cells, where its mean error is known. That is
    a control variate: the less the empty cells matter, the more of the trials' scatter it removes.
    """
    frame, is_data, rng = problem.frame, data_cells(problem.frame), np.random.default_rng(0)
    full_error = full_variance / (1 + full_variance)
    trials = min(-(-_TRIAL_SYMBOLS // frame.num_symbols), _MOST_TRIALS)
    masked = full = 0.0  # the two solves' mean squared errors, over full_error
    for _ in range(trials):
        cells = np.exp(2j * np.pi * rng.random(len(is_data))).astype(np.complex64)
        noises = [white_noise(rng, frame.num_received, a.floored_noise_var) for a in plain.antennas]
        antennas = [
            replace(antenna, received=pass_symbols(plain.frame, cells, antenna.channel) + noise)
            for antenna, noise in zip(plain.antennas, noises)
        ]
        solved = demodulate(plain.frame, equalize_antennas(plain.frame, antennas))[is_data]
        data = cells[is_data]
        full += np.mean(abs(solved - data) ** 2 / full_error) / trials
        solved_alone = solver.solve(solver.echo(data) + solver.whiten(noises), _TRIAL_TOLERANCE)
        masked += np.mean(abs(solved_alone - data) ** 2 / full_error) / trials
    # The masked error is a part of the full one. So their covariance is its own variance, and the
    # best weight for the control variate is the square of its share.
    share = min(masked / full, 1.0)
    return _with_mean_error(full_variance, masked - share**2 * (full - 1))


def _with_mean_error(variance: NDArray[Any], ratio: float) -> NDArray[Any]:
    """Return the variances v times one factor of at most 1.

    The factor is such that the symbols' squared errors, v / (1 + v), shrink by `ratio` on average.
    """
    low, high = 1e-12, 1.0
    for _ in range(16):  # bisection of the logarithm, to 0.04%
        factor = (low * high) ** 0.5
        if np.mean(factor * (1 + variance) / (1 + factor * variance)) < ratio:
            low = factor
        else:
            high = factor
    return high * variance
