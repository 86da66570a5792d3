# SPDX-License-Identifier: GPL-3.0-or-later
"""LMMSE and expectation propagation on a frame with a user's pilot, for any waveform.

Each step takes the pilot's echo away, and leaves the rest to the waveform's own model, which sees
the frame with no pilot. Only the solve differs, and only if the pilot leaves cells empty.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._waveform.frame import layout_of, without_pilot
from .._waveform.waveforms import ErrorSpread
from . import masked_error
from .even_error import iterate
from .pilot_removal import (
    after_pilot_removal,
    data_cells,
    has_empty_cells,
    in_data_cells,
    plain_problem,
    with_empty_cells,
)
from .priors import Prior
from .problem import Belief, Estimate, Problem

if TYPE_CHECKING:
    from .linear import ErrorModel


@dataclass(frozen=True)
class OwnPilotModel:
    """The steps of an ErrorModel. `plain` has those for the frame with no pilot."""

    plain: "ErrorModel"

    def unbiased(self, problem: Problem) -> Estimate:
        """Return the LMMSE estimate of the data divided by its gain, with its variance."""
        if has_empty_cells(problem.frame):
            return masked_error.unbiased(problem, self.plain.unbiased)
        return after_pilot_removal(self.plain.unbiased, problem)

    def prior_from(self, problem: Problem, estimate: Estimate, belief: Belief) -> Prior | None:
        """Return the extrinsic prior of priors.py, or None if another pass cannot help.

        The waveform's model takes means over the grid, which must be those of the data. So each
        empty cell is filled with a copy of a data symbol.
        """
        frame, is_data = problem.frame, data_cells(problem.frame)
        source = np.cumsum(is_data) - 1
        source[~is_data] = np.linspace(0, frame.num_symbols - 1, np.count_nonzero(~is_data))
        symbols, variance = estimate
        prior = self.plain.prior_from(
            replace(problem, frame=without_pilot(frame)),
            Estimate(
                symbols[source], np.asarray(variance)[source] if np.ndim(variance) else variance
            ),
            Belief(belief.mean[source], belief.variance[source]),
        )
        return prior and replace(prior, symbols=prior.symbols[is_data], belief=belief)

    def solve_with_prior(self, problem: Problem, prior: Prior) -> Estimate:
        """Return the prior's mean plus the unbiased estimate of what that leaves unexplained."""
        frame = problem.frame
        if layout_of(frame).waveform.error_spread is ErrorSpread.EVEN:
            return prior.corrected(self.unbiased(problem.residual(prior.symbols, prior.variances)))
        # The other models measure what leaks from cell to cell, and an empty cell leaks nothing.
        belief = Belief(*(with_empty_cells(frame, values) for values in prior.belief))
        on_grid = replace(prior, symbols=with_empty_cells(frame, prior.symbols), belief=belief)
        return in_data_cells(frame, self.plain.solve_with_prior(plain_problem(problem), on_grid))

    def expectation_propagation(self, problem: Problem, passes: int | None = None) -> Estimate:
        """Return the best estimate of a few passes, each with its prior from the pass before."""
        frame = problem.frame
        if not has_empty_cells(frame):
            return self.plain.expectation_propagation(plain_problem(problem), passes)
        # A second pass of feedback would understate a faded subcarrier's variance.
        if layout_of(frame).waveform.error_spread is ErrorSpread.BY_SUBCARRIER:
            passes = passes or 2
        first = problem.linear or self.unbiased(problem)
        return iterate(problem, first, self.prior_from, self.solve_with_prior, passes)
