r"""The confidence set for θ from one observation in each of many problems.

It inverts the likelihood-ratio test of nonlinear regression (Seber and Wild, *Nonlinear Regression*,
1989, section 5.3):

    D(θ) − D(θ̂) ≤ s² · d · F(level),

with d the free entries of θ. Real noise differs between variables and is correlated within a row,
so s² and the degrees of freedom of F come from the sandwich estimate, with each row as a cluster,
by Satterthwaite's approximation. Serial correlation of the residuals inflates the threshold, and
rounding or one-sided noise adds the bias that each could leave.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ilcore.convex.confidence.history_noise import history_noise
from ilcore.convex.confidence.tested_set import UNBOUNDED, TestedSet
from ilcore.convex.fitting.estimator import has_flat_objective
from ilcore.convex.fitting.gauss_newton import step_metric
from ilcore.convex.fitting.misfit import Misfit, Trial
from ilcore.convex.ipopt import Ipopt
from ilcore.convex.lists import instances_of, rows_by_problem
from ilcore.convex.problem import ConvexProblem
from ilcore.convex.walls import walls_near
from ilcore.convex.weights import WeightSpace
from ilcore.core.loss import SquaredLoss
from ilcore.core.noise.allowance import Noise
from ilcore.core.observations import Centroid
from ilcore.numerics.cones import split_space
from ilcore.support.checks import Array, Selection
from ilcore.support.threads import cached_property

if TYPE_CHECKING:
    import pandas as pd

# Directions of θ that move the optima by less than this share of the most are not fitted at all.
_RANK_TOLERANCE = 1e-7
# A residual with more leverage than this says too little of its own noise to be scaled up further.
_MOST_LEVERAGE = 0.7
_LEAST_STIFFNESS = 1e-3 / UNBOUNDED


class HistoryConfidenceSet(TestedSet):
    """The θ ∈ Θ whose optima are nearly as close to the observations ``X`` as the estimate's are.

    ``contains`` solves every problem. ``ranges`` and ``dimension`` are to first order in θ.
    """

    def __init__(
        self,
        X: Array,
        problems: Sequence[ConvexProblem],
        space: WeightSpace,
        theta: Array,
        level: float,
        weights: Array | None = None,
        independent: bool = False,
    ) -> None:
        self._is_independent = independent
        self.level = level
        self._X = X
        self._weights = np.ones(X.shape[1]) if weights is None else weights
        is_flat = has_flat_objective(instances_of(problems), space)
        rows = rows_by_problem(problems)
        # With many optima, each observation of a problem may have taken another.
        groups = [[k] for k in range(len(X))] if is_flat else list(rows.values())
        self._block_of = np.zeros(len(X), dtype=int)
        for block, group in enumerate(groups):
            self._block_of[group] = block
        losses = [SquaredLoss(Centroid(X[group]), self._weights) for group in groups]
        instances = [problems[group[0]].instance for group in groups]
        misfit = Misfit(instances, losses, space, Ipopt(), breaks_ties=is_flat)
        super().__init__(misfit, theta, problems[0].parameter_names)

    @cached_property
    def noise(self) -> Noise:
        """What the residuals show of serial correlation, rounding and one-sided noise."""
        optima = self._centre.optima
        instances = self.misfit.instances
        walls = [walls_near(each, optimum.x) for each, optimum in zip(instances, optima)]
        return history_noise(self._X, [walls[k] for k in self._block_of], self._is_independent)

    @cached_property
    def threshold(self) -> float:
        """By how much a member's D may exceed the estimate's. It is infinite without spare data."""
        space = self.misfit.space
        roots = np.sqrt(self._weights)
        size = self._X.shape[1]
        errors = roots * (self._X - self._centre.fitted.reshape(-1, size)[self._block_of])
        jacobian = self._jacobian * step_metric(space, self.theta)
        rows = roots[:, None] * jacobian.reshape(-1, size, space.size)[self._block_of]
        free = (space.lower < space.upper).sum() - len(space.constant_parts) - (not space.has_scale)
        least = self.misfit.resolution * errors.size
        noise = self.noise
        squares = (errors**2).sum(axis=0)
        inflation = np.average(
            len(errors) / noise.counts, weights=squares if squares.any() else None
        )
        by_chance = inflation * _critical_value(errors, rows, int(free), self.level)
        biases = noise.steps / 2 + np.maximum(noise.below, noise.above)
        by_bias = len(errors) * self._weights @ biases**2
        return max((math.sqrt(by_chance) + math.sqrt(by_bias)) ** 2, least)

    def _passes(self, trial: Trial) -> bool:
        return trial.excess <= self._centre.excess + self.threshold

    @property
    def _precision(self) -> Array:
        return np.sqrt(self.misfit.residuals.weight / self.threshold)

    @cached_property
    def unseen(self) -> Array:
        """Rows that span the changes to θ that, to first order, move no past decision."""
        stiffness = self._axes.stiffness
        free = self._axes.directions[stiffness <= _RANK_TOLERANCE * stiffness.max(initial=0)]
        held = self.constant_parts if self.has_equalities else free[:0]
        return split_space(np.vstack([free / np.abs(free).max(axis=1, keepdims=True), held]))[0]

    def minimizer(self, cost: Array) -> Array:
        return min(
            [self.theta, self._towards(self.theta, self._first_order_step(cost))], key=cost.dot
        )

    def ranges(self, names: Selection | None = None) -> "pd.DataFrame":
        """The least and the greatest value of each θ_j, to first order, and within Θ."""
        import pandas as pd

        space = self.misfit.space
        directions, stiffness = self._axes
        slopes = np.array(
            [directions @ self._gradient(axis, self.theta) for axis in np.eye(space.size)]
        )
        reach = np.linalg.norm(slopes / np.maximum(stiffness, _LEAST_STIFFNESS), axis=1)
        reach[reach > UNBOUNDED * step_metric(space, self.theta)] = np.inf
        most = np.inf if space.has_scale else 1.0
        ends = np.clip([self.theta - reach, self.theta + reach], space.lower, space.upper)
        table = pd.DataFrame(ends.clip(-most, most).T + 0.0, list(self.names), ["min", "max"])
        return table.iloc[self._positions(names)]


def _critical_value(errors: Array, jacobian: Array, free: int, level: float) -> float:
    """The ``level`` quantile of D(θ₀) − D(θ̂), from K × n residuals and their K × n × p derivatives."""
    count, size = errors.shape
    basis, singular, _ = np.linalg.svd(jacobian.reshape(count * size, -1), full_matrices=False)
    basis = basis[:, singular > _RANK_TOLERANCE * singular.max()]
    rank = basis.shape[1]
    spare = errors.size - rank
    if spare <= 0:
        return np.inf
    free = min(max(free, rank, 1), errors.size)
    variance = float((errors**2).sum()) / spare
    shape = float(free)
    if rank and errors.any():
        leverage = np.minimum((basis**2).sum(axis=1), _MOST_LEVERAGE)
        scores = basis * (errors.ravel() / (1 - leverage))[:, None]
        by_row = scores.reshape(count, size, rank).sum(axis=1)
        # One row's scores sum to zero, so the estimate by single values stands beside that by rows.
        covariance = max(scores.T @ scores, by_row.T @ by_row, key=np.trace)
        variance = max(variance, np.trace(covariance) / rank)
        shape *= np.trace(covariance) ** 2 / max((covariance**2).sum() * rank, np.finfo(float).tiny)
    freedom = min(spare, max(count - 1, size) * max(shape, 1))
    return variance * free * float(stats.f.ppf(level, max(shape, 1), freedom))
