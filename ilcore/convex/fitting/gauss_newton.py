r"""Minimise D(θ) by the Levenberg–Marquardt method, a damped Gauss–Newton iteration.

Each step solves, with J the derivative of the forward optima x*(θ),

    min_d  loss(x* + J d) + μ‖d‖²    subject to θ + d in Θ,

and the damping μ follows Nielsen's rule (Madsen, Nielsen and Tingleff, *Methods for Non-Linear
Least Squares Problems*, 2004). SciPy's ``least_squares`` has none of the three additions:

- Under ℓ1 loss the step is found by iteratively reweighted least squares.
- D has a crease wherever a row starts to bind. When a step fails just past one, the next is held
  on this side of it, and so slides along the crease.
- GIL's rows that must bind, or stay slack, are conditions on their margins, with an exact penalty.
"""

import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ilcore.convex.fitting.misfit import Misfit, NoOptimum, Trial
from ilcore.convex.forward.solver import NEARLY_FLAT
from ilcore.convex.kkt import Rules
from ilcore.convex.weights import WeightSpace
from ilcore.numerics.cones import unit_rows
from ilcore.numerics.quadratic import minimize_quadratic
from ilcore.support.checks import Array
from ilcore.support.clock import OutOfTime
from ilcore.support.progress import tick

_MOST_STEPS = 100
_MOST_REJECTIONS = 12
# A run has stalled when so many steps together gain less than this share of D.
_STALL_STEPS = 6
_STALL_GAIN = 2e-4
# It is given up when they close less than this share of the gap to the best run so far.
_CATCHING_UP = 0.3
_FIRST_DAMPING = 1e-3
_MOST_SHRINK = 0.04
# Relative to the largest curvature. Below it, DAQP takes the step's Hessian to be singular.
_LEAST_DAMPING = 1e-11
# A step is taken if it achieves this share of the decrease that its model predicts.
_LEAST_GAIN = 1e-3
# Steps are measured relative to each scaled weight plus this share of their mean, so 0 can grow.
_METRIC_FLOOR = 0.1
# A crease is to blame for a failed step if it was met within this share of the step.
_NEAR_CREASE = 0.2
_MOST_CREASES = 100
_REWEIGHTINGS = 40
# A row that must bind is aimed this far past the point where it starts to, in typical lengths.
_OVERSHOOT = 3e-6
_SLACK_OVERSHOOT = 1e-3
_PENALTIES = (1.0, 30.0, 1000.0)
# The search ends when a step would lower D by less than this share of it.
COARSE = 1e-3
FINE = 1e-7
FINEST = 1e-14


class _Abandoned(Exception):
    """A run that is behind the best one is heading for a flat objective, where each step is slow."""


class _Conditions(NamedTuple):
    """values + rates @ (change in θ) ≥ 0."""

    values: Array
    rates: Array


def descend(
    misfit: Misfit,
    start: Trial,
    deadline: float,
    rules: Rules | None = None,
    tolerance: float = FINE,
    to_beat: float = np.inf,
) -> Trial:
    """A local minimum, or the best point by the deadline. It may still break the ``rules``."""
    descent = _Descent(misfit, start, deadline, rules, tolerance, to_beat)
    loss = misfit.losses[0]
    length = misfit.instances[0].length
    typical_slope = start.excess / length + loss.count * loss.weights.mean() * length ** (
        loss.power - 1
    )
    with suppress(OutOfTime, _Abandoned):
        for factor in _PENALTIES:
            descent.run(factor * typical_slope)
            if descent.violation(descent.current) <= misfit.instances[0].tolerance:
                break
    return descent.current


def step_metric(space: WeightSpace, theta: Array) -> Array:
    """For each entry of θ, a change that is about as large as θ itself."""
    weights = np.abs(space.scaled(theta))
    return (weights[: space.size] + _METRIC_FLOOR * weights.mean()) / space.scale


class _Descent:
    """The state of one run: the current point and the damping."""

    def __init__(
        self,
        misfit: Misfit,
        start: Trial,
        deadline: float,
        rules: Rules | None,
        tolerance: float,
        to_beat: float,
    ) -> None:
        self.misfit = misfit
        self.current = start
        self.deadline = deadline
        self.rules = rules if rules is not None and (rules.on.any() or rules.off.any()) else None
        self.tolerance = tolerance
        self.to_beat = to_beat
        self.damping = _FIRST_DAMPING

    def run(self, penalty: float) -> None:
        """Step until no step helps, or the pace is too slow to matter."""
        self.damping = min(self.damping, _FIRST_DAMPING)
        merits = []
        for _ in range(_MOST_STEPS):
            if not self._improve(penalty):
                return
            merits.append(self.current.excess + penalty * self.violation(self.current))
            if len(merits) > _STALL_STEPS:
                gain = merits[-1 - _STALL_STEPS] - merits[-1]
                if gain < max(_STALL_GAIN * merits[-1], _CATCHING_UP * (merits[-1] - self.to_beat)):
                    return

    def violation(self, trial: Trial) -> float:
        """The largest distance by which a margin breaks the rules."""
        if self.rules is None:
            return 0.0
        return float(-self._rule_values(self.misfit.margins(trial, 0)).min(initial=0))

    def _rule_values(self, margins: Array) -> Array:
        assert self.rules is not None
        on, off, slack = self.rules
        overshoot = _OVERSHOOT * self.misfit.instances[0].length
        return np.append(-margins[on] - overshoot, margins[off] - slack * (1 + _SLACK_OVERSHOOT))

    def _rule_conditions(self) -> _Conditions:
        if self.rules is None:
            return _Conditions(np.zeros(0), np.zeros((0, self.misfit.space.size)))
        rates = self.misfit.margin_rates(self.current, 0)
        values = self._rule_values(self.misfit.margins(self.current, 0))
        return _Conditions(values, np.vstack([-rates[self.rules.on], rates[self.rules.off]]))

    def _improve(self, penalty: float) -> bool:
        """Take one step, with more damping after each failure. False if none is worth taking."""
        tick()
        misfit = self.misfit
        current = self.current
        rules = self._rule_conditions()
        merit = current.excess + penalty * -rules.values.min(initial=0)
        negligible = self.tolerance * merit + 1e-4 * misfit.resolution
        if merit <= negligible:
            return False
        model = _StepModel(misfit, current, misfit.jacobian(current, self.deadline), rules, penalty)
        creases = _Conditions(rules.values[:0], rules.rates[:0])
        growth = 2.0
        for _ in range(_MOST_REJECTIONS):
            change = model.step(self.damping, creases)
            predicted = 0.0 if change is None else model.decrease(change)
            if change is not None and predicted <= negligible:
                return False
            trial = None if change is None else self._try(current.theta + change)
            if trial is not None:
                gain = (merit - trial.excess - penalty * self.violation(trial)) / predicted
                if gain > _LEAST_GAIN:
                    self.current = trial
                    shrink = max(_MOST_SHRINK, 1 - (2 * min(gain, 1.0) - 1) ** 3)
                    self.damping = max(self.damping * shrink, _LEAST_DAMPING)
                    return True
                if not len(creases.values):
                    creases = self._creases(trial)
                    if len(creases.values):
                        continue
            self.damping *= growth
            growth *= 2
        return False

    def _try(self, theta: Array) -> Trial | None:
        space = self.misfit.space
        theta = space.without_constant(space.admissible(theta))
        is_behind = self.current.excess > self.to_beat
        try:
            return self.misfit.evaluate(theta, self.current, self.deadline, may_give_up=is_behind)
        except NoOptimum as failure:
            if failure.status == NEARLY_FLAT:
                raise _Abandoned from None
            return None

    def _creases(self, failed: Trial) -> _Conditions:
        """Conditions that keep the rows that switched early in a failed step as they are now."""
        values = [np.zeros(0)]
        rates = [np.zeros((0, self.misfit.space.size))]
        for block, instance in enumerate(self.misfit.instances):
            if time.monotonic() > self.deadline or sum(map(len, values)) >= _MOST_CREASES:
                break
            rows = np.flatnonzero(instance.can_bind)
            before = self.misfit.margins(self.current, block)[rows]
            after = self.misfit.margins(failed, block)[rows]
            switched = (before < 0) != (after < 0)
            early = switched & (np.abs(before) <= _NEAR_CREASE * np.abs(after - before))
            if early.any():
                side = np.where(before[early] < 0, -1.0, 1.0)
                values.append(side * before[early])
                rates.append(
                    side[:, None] * self.misfit.margin_rates(self.current, block)[rows[early]]
                )
        return _Conditions(np.concatenate(values), np.vstack(rates))


class _StepModel:
    """D and the rules, linearised at one point. A step is ``metric * d``, and damping acts on d."""

    def __init__(
        self, misfit: Misfit, point: Trial, jacobian: Array, rules: _Conditions, penalty: float
    ) -> None:
        self.misfit = misfit
        self.point = point
        self.rules = rules
        self.penalty = penalty
        space = misfit.space
        self.metric = step_metric(space, point.theta)
        self.jacobian = jacobian * self.metric
        # The scale of θ is free. Fixing it by the curved terms stops a drift toward a flat objective.
        is_curved = ~misfit.instances[0].functions.is_affine[: space.size]
        self.gauge = None
        if not space.has_scale and point.theta[is_curved].any():
            self.gauge = unit_rows((is_curved * space.scale * self.metric)[None])[0][0]

    def decrease(self, change: Array) -> float:
        """By how much the model says that this step lowers D plus the penalty."""
        residuals = self.misfit.residuals
        fitted = self.point.fitted
        moved = fitted + self.jacobian @ (change / self.metric)
        before = -self.rules.values.min(initial=0)
        after = -(self.rules.values + self.rules.rates @ change).min(initial=0)
        return residuals.total(fitted) - residuals.total(moved) + self.penalty * (before - after)

    def step(self, damping: float, creases: _Conditions) -> Array | None:
        """The change in θ that minimises the damped model; None if DAQP fails."""
        position, target, weight, power = self.misfit.residuals
        errors = self.point.fitted[position] - target
        if power == 2:
            d = self._weighted_step(weight, errors, damping, creases)
            return None if d is None else self.metric * d
        # |e| lies under the parabola that touches it at the last e, which a floor keeps from 0.
        floor = np.abs(errors).mean() + self.misfit.instances[0].tolerance
        d = np.zeros(len(self.metric))
        for _ in range(_REWEIGHTINGS):
            floor = max(floor / 2, 1e-3 * self.misfit.instances[0].tolerance)
            sizes = np.maximum(np.abs(errors + (self.jacobian @ d)[position]), floor)
            better = self._weighted_step(weight / (2 * sizes), errors, damping, creases)
            if better is None:
                break
            d = better
        return self.metric * d

    @property
    def _stiffness(self) -> float:
        """What the damping is relative to: about the change in D from a step of length 1."""
        position, _, weight, power = self.misfit.residuals
        totals = np.bincount(position, weight)
        steepest = (totals @ np.abs(self.jacobian) ** power).max()
        violation = -self.rules.values.min(initial=0)
        return float(max(steepest, self.point.excess + self.penalty * violation))

    def _weighted_step(
        self, weight: Array, errors: Array, damping: float, creases: _Conditions
    ) -> Array | None:
        """min Σ weight·(errors + J d)² + μ‖d‖² + penalty·s, where s is the rules' violation."""
        space = self.misfit.space
        theta = self.point.theta
        position = self.misfit.residuals.position
        size = space.size
        length = self.misfit.instances[0].length
        hessian = np.zeros((size + 1, size + 1))
        hessian[:size, :size] = (self.jacobian.T * np.bincount(position, weight)) @ self.jacobian
        unit = hessian.max() + damping * self._stiffness
        hessian += max(damping * self._stiffness, _LEAST_DAMPING * unit) * np.eye(size + 1)
        # DAQP needs s to be curved too. It is 0 wherever the rules can be met.
        hessian[size, size] = unit
        gradient = np.bincount(position, weight * errors) @ self.jacobian
        gradient = np.append(gradient, self.penalty * length / 2 if len(self.rules.values) else 0)

        anchor = space.anchor_row(theta)[None][: 1 if space.alpha else 0]
        rates = np.vstack([self.rules.rates, creases.rates, anchor]) * self.metric
        values = np.concatenate([self.rules.values, creases.values, anchor @ theta])
        elastic = length * (np.arange(len(values)) < len(self.rules.values))
        rows, lengths = unit_rows(np.column_stack([rates, elastic]))
        lower = np.concatenate([(space.lower - theta) / self.metric, [0], -values / lengths])
        upper = np.append((space.upper - theta) / self.metric, np.full(1 + len(values), np.inf))
        if self.gauge is not None:
            rows = np.vstack([rows, np.append(self.gauge, 0)])
            lower = np.append(lower, 0)
            upper = np.append(upper, 0)
        solution = minimize_quadratic(hessian / unit, gradient / unit, rows, lower, upper)
        return None if solution is None else solution.x[:size]
