"""The confidence set for θ from repeated observations of one decision."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from ilcore.convex.confidence.tested_set import UNBOUNDED, TestedSet
from ilcore.convex.fitting.estimator import has_flat_objective
from ilcore.convex.fitting.gauss_newton import step_metric
from ilcore.convex.fitting.misfit import Misfit, Trial
from ilcore.convex.forward.optimum import Objective
from ilcore.convex.forward.solver import solve_forward
from ilcore.convex.ipopt import Ipopt
from ilcore.convex.problem import ConvexProblem
from ilcore.convex.weights import seeded_thetas
from ilcore.core.loss import SquaredLoss
from ilcore.core.observations import Centroid
from ilcore.core.results import Fit
from ilcore.numerics.cones import split_space
from ilcore.support.checks import Array
from ilcore.support.threads import cached_property

# A point of the box ties with the optimum if it costs at most this more, in typical gradient × length.
_TIE = 1e-7
# Seeded θ that are tried for membership, so that a search for an extreme can start far off.
_SEEDED = 24
_SEEDED_IF_FLAT = 200
_SLSQP = {"maxiter": 30, "ftol": 1e-5}
# SLSQP ends a little outside its constraints, so it aims this share of the box's width inside.
_INSET = 1e-4
_DISTINCT_MEMBERS = 1e-4


class BoxSet(TestedSet):
    """The θ ∈ Θ with an optimum whose observed part is from ``lower`` to ``upper``.

    It holds the true θ whenever the box holds the true decision. The box is widened to take in the
    fit's own decision. ``contains`` is exact. The extremes are members that a local search found,
    so the true ranges can only be wider.
    """

    def __init__(self, fit: Fit, lower: Array, upper: Array) -> None:
        problem = fit.problem
        assert isinstance(problem, ConvexProblem)
        instance = problem.instance
        fitted = problem.observed_part(fit.z)
        self.lower = np.minimum(lower, fitted) - instance.tolerance
        self.upper = np.maximum(upper, fitted) + instance.tolerance
        self._fit = fit
        self._is_flat = has_flat_objective([instance], problem.space)
        loss = SquaredLoss(Centroid(fit.mean), np.ones(len(fitted)))
        misfit = Misfit([instance], [loss], problem.space, Ipopt(), breaks_ties=self._is_flat)
        super().__init__(misfit, fit.theta, problem.parameter_names)

    @property
    def _precision(self) -> Array:
        return 2 / (self.upper - self.lower)

    def _room(self, trial: Trial) -> Array:
        """How far each fitted value is inside each side of the box, in half widths."""
        return np.concatenate([trial.fitted - self.lower, self.upper - trial.fitted]) * np.tile(
            self._precision, 2
        )

    def _passes(self, trial: Trial) -> bool:
        if self._room(trial).min() >= 0:
            return True
        instance = self.misfit.instances[0]
        is_curved = ~instance.functions.is_affine[: len(trial.theta)]
        may_tie = self._is_flat or not trial.theta[is_curved].all()
        return may_tie and self._ties_in_box(trial)

    def _ties_in_box(self, trial: Trial) -> bool:
        """Whether another optimum of this θ is in the box."""
        instance = self.misfit.instances[0]
        lower = instance.lower.copy()
        upper = instance.upper.copy()
        lower[instance.observed] = np.maximum(lower[instance.observed], self.lower)
        upper[instance.observed] = np.minimum(upper[instance.observed], self.upper)
        objective = Objective.of(instance, self.misfit.space.coefficients(trial.theta))
        boxed = solve_forward(replace(instance, lower=lower, upper=upper), objective, Ipopt())
        if boxed.failure:
            return False
        within, best = (
            objective.value(x, instance.linearise(x)) for x in (boxed.x, trial.optima[0].x)
        )
        return within - best <= _TIE * objective.size * instance.length

    @cached_property
    def _members(self) -> Array:
        """The estimate, some others that explain the fitted point, and the seeded θ that pass."""
        space = self.misfit.space
        seeded = seeded_thetas(space, _SEEDED_IF_FLAT if self._is_flat else _SEEDED, seed=0)
        candidates = [*self._fit.parameter_set.sample(_SEEDED // 2), *seeded]
        if self.has_equalities:
            candidates = [space.without_constant(theta) for theta in candidates]
        return np.array([self.theta, *filter(self._is_member, candidates)])

    @cached_property
    def dimension(self) -> int:
        if not self._is_flat:
            return super().dimension
        # The optimum of a flat objective jumps with θ, so its derivative says nothing.
        weights = np.array([self.misfit.space.scaled(theta) for theta in self._members])
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        spanned = len(split_space(weights, _DISTINCT_MEMBERS)[0]) - 1
        return max(spanned, self._fit.parameter_set.dimension)

    def minimizer(self, cost: Array) -> Array:
        members = self._members
        best = members[(members @ cost).argmin()]
        candidates = [best]
        if self._is_flat:
            metric = step_metric(self.misfit.space, best)
            own = self._fit.parameter_set.minimizer(cost)
            downhill = -(metric**2) * self._gradient(cost, best)
            downhill /= np.abs(downhill / metric).max() or 1.0
            candidates += [own] if self._is_member(own) else []
            candidates += [
                self._towards(best, downhill),
                self._towards(self.theta, best - self.theta),
            ]
        else:
            candidates.append(self._descend(cost, self.theta))
            if cost @ best < cost @ candidates[-1]:
                candidates.append(self._descend(cost, best))
            nearest = min(candidates, key=cost.dot)
            candidates.append(self._towards(nearest, (nearest - self.theta) / 20))
        return min(candidates, key=cost.dot)

    def _extreme(self, cost: Array) -> Array:
        theta = self.minimizer(cost)
        is_unbounded = np.abs(theta - self.theta) > UNBOUNDED / 10 * step_metric(
            self.misfit.space, self.theta
        )
        return (
            np.where(is_unbounded, np.copysign(np.inf, theta), theta) if self.has_scale else theta
        )

    def _descend(self, cost: Array, start: Array) -> Array:
        """The best member that SLSQP visits, in coordinates in which the set is about round."""
        space = self.misfit.space
        whitened = self._axes.whitened()
        slope = np.linalg.norm(whitened @ self._gradient(cost, start))
        if not slope:
            return start
        visited = [start]

        @lru_cache(maxsize=1)
        def solved(y: tuple[float, ...]) -> Trial | None:
            theta = space.admissible(start + y @ whitened)
            trial = self._solved(theta)
            if trial is not None and self._room(trial).min() >= 0:
                visited.append(theta)
            return trial

        def norm(y: Array) -> float:
            return 1.0 if space.has_scale else float(np.linalg.norm(start + y @ whitened, space.q))

        def objective(y: Array) -> tuple[float, Array]:
            theta = (start + y @ whitened) / norm(y)
            return float(cost @ theta / slope), whitened @ self._gradient(cost, theta) / (
                slope * norm(y)
            )

        def room(y: Array) -> Array:
            trial = solved(tuple(y))
            return self._room(trial) - _INSET if trial else -np.ones(2 * len(self.lower))

        def room_rates(y: Array) -> Array:
            trial = solved(tuple(y))
            if trial is None:
                return np.zeros((2 * len(self.lower), len(y)))
            rates = self._precision[:, None] * self.misfit.jacobian(trial) @ whitened.T / norm(y)
            return np.vstack([rates, -rates])

        bounded = np.isfinite(space.lower)
        rows = whitened.T[bounded] / step_metric(space, start)[bounded, None]
        offsets = ((start - space.lower) / step_metric(space, start))[bounded]
        constraints = [
            {"type": "ineq", "fun": room, "jac": room_rates},
            {"type": "ineq", "fun": lambda y: offsets + rows @ y, "jac": lambda y: rows},
        ]
        minimize(
            objective,
            np.zeros(len(whitened)),
            jac=True,
            method="SLSQP",
            constraints=constraints,
            options=_SLSQP,
        )
        return min(visited, key=cost.dot)
