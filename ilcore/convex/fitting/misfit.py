"""The distance D as a function of θ alone: D(θ) = Σ_k loss_k(x*(θ) in problem k)."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ilcore.convex.forward.optimum import Objective, Optimum
from ilcore.convex.forward.sensitivity import Sensitivity, margins
from ilcore.convex.forward.solver import INFEASIBLE, solve_forward
from ilcore.convex.forward.sqp import LEAST_CURVATURE
from ilcore.convex.instance import Instance
from ilcore.convex.ipopt import Ipopt
from ilcore.convex.weights import WeightSpace
from ilcore.core.loss import AbsoluteLoss, Loss
from ilcore.support.checks import Array, Indices
from ilcore.support.clock import OutOfTime
from ilcore.support.threads import cached_property

# An objective that is this near to a constant has optima that only rounding decides.
_LEAST_VARYING_SHARE = 1e-6
_EXACT = 1e-6


class Trial(NamedTuple):
    """A θ, its optimum in each problem, their observed parts end to end, and D less its floor."""

    theta: Array
    optima: list[Optimum]
    fitted: Array
    excess: float


class Residuals(NamedTuple):
    """D is Σ weight·|fitted[position] − target|^power, up to a constant."""

    position: Indices
    target: Array
    weight: Array
    power: int

    def total(self, fitted: Array) -> float:
        """That sum."""
        return float(self.weight @ np.abs(fitted[self.position] - self.target) ** self.power)


class NoOptimum(Exception):
    """A forward problem failed for one θ. ``block`` is its position, and ``status`` the reason."""

    def __init__(self, block: int, status: str) -> None:
        super().__init__(status)
        self.block = block
        self.status = status

    @property
    def is_infeasible(self) -> bool:
        """Whether the region seems empty, which no other θ would mend."""
        return self.status == INFEASIBLE


@dataclass(frozen=True, eq=False)
class Misfit:
    """Problems, each with the loss of its observations.

    Attributes
    ----------
    breaks_ties : bool
        Whether a faint pull picks, of several optima, the one nearest to the data.
    pull : float
        The curvature of a strong pull toward the data, which smooths D for a start.
    """

    instances: Sequence[Instance]
    losses: Sequence[Loss]
    space: WeightSpace
    settings: Ipopt
    breaks_ties: bool = False
    pull: float = 0.0

    @cached_property
    def residuals(self) -> Residuals:
        """The terms of D: one for each mean under squared loss, and for each value under ℓ1."""
        positions, targets, weights = [], [], []
        for k, loss in enumerate(self.losses):
            rows = loss.X if isinstance(loss, AbsoluteLoss) else loss.mean[None]
            size = rows.shape[1]
            present = ~np.isnan(rows.ravel())
            positions.append(np.tile(k * size + np.arange(size), len(rows))[present])
            targets.append(rows.ravel()[present])
            weights.append(np.tile(loss.weights * loss.count / len(rows), len(rows))[present])
        parts = map(np.concatenate, (positions, targets, weights))
        return Residuals(next(parts), next(parts), next(parts), self.losses[0].power)

    @cached_property
    def resolution(self) -> float:
        """The excess of a point that misses the data by the binding tolerance in one variable."""
        loss = self.losses[0]
        return loss.count * loss.weights.mean() * self.instances[0].tolerance ** loss.power

    @cached_property
    def exact_fit(self) -> float:
        """An excess so small beside the data that no other start could matter."""
        _, target, weight, power = self.residuals
        return self.resolution * len(target) + float(weight @ np.abs(_EXACT * target) ** power)

    def objective(self, block: int, theta: Array) -> Objective:
        """What the forward solver is given for one problem."""
        instance = self.instances[block]
        objective = Objective.of(instance, self.space.coefficients(theta))
        loss = self.losses[block]
        if self.pull:
            return objective.pulled(instance, self.pull, loss.centre)
        if not self.breaks_ties:
            return objective
        reach = np.abs(loss.centre - instance.scales.inside[instance.observed]).max()
        strength = LEAST_CURVATURE * objective.size / max(instance.length, reach)
        return objective.pulled(instance, strength * loss.weights / loss.weights.max(), loss.centre)

    def evaluate(
        self,
        theta: Array,
        near: Trial | None = None,
        deadline: float = np.inf,
        may_give_up: bool = False,
    ) -> Trial:
        """Solve every problem. Raises NoOptimum, or OutOfTime if the deadline comes first."""
        if self.space.is_constant(self.space.scaled(theta), _LEAST_VARYING_SHARE):
            raise NoOptimum(0, "an objective that is constant on the region")
        optima: list[Optimum] = []
        for block, instance in enumerate(self.instances):
            if time.monotonic() > deadline:
                raise OutOfTime
            start = near.optima[block] if near else self._borrowed(optima, block)
            objective = self.objective(block, theta)
            gives_up = may_give_up and near is not None
            optimum = solve_forward(instance, objective, self.settings, start, gives_up)
            if optimum.failure:
                raise NoOptimum(block, optimum.failure)
            optima.append(optimum)
        fitted = [optimum.x[each.observed] for optimum, each in zip(optima, self.instances)]
        excess = sum(loss.excess(z) for loss, z in zip(self.losses, fitted))
        return Trial(theta, optima, np.concatenate(fitted), excess)

    def _borrowed(self, optima: list[Optimum], block: int) -> Optimum | None:
        """The previous problem's optimum, which is a better start than none if they are alike."""
        instance = self.instances[block]
        if not block or instance.functions is not self.instances[block - 1].functions:
            return None
        return optima[-1]._replace(x=instance.lift(instance.within_box(optima[-1].x)))

    def jacobian(self, trial: Trial, deadline: float = np.inf) -> Array:
        """The derivative of ``trial.fitted`` with respect to θ."""
        parts = []
        for block, instance in enumerate(self.instances):
            if time.monotonic() > deadline:
                raise OutOfTime
            rates = Sensitivity(instance, self.objective(block, trial.theta), trial.optima[block]).x
            parts.append(rates[instance.observed, : self.space.size])
        return np.nan_to_num(np.vstack(parts))

    def margins(self, trial: Trial, block: int) -> Array:
        """The margin of each row of one problem: at most 0 where it binds."""
        objective = self.objective(block, trial.theta)
        return margins(self.instances[block], objective, trial.optima[block])

    def margin_rates(self, trial: Trial, block: int) -> Array:
        """Their derivatives with respect to θ."""
        objective = self.objective(block, trial.theta)
        rates = Sensitivity(self.instances[block], objective, trial.optima[block]).margins()
        return np.nan_to_num(rates[:, : self.space.size])
