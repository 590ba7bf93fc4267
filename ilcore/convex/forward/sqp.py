"""Sequential quadratic programming for small forward problems.

Each step solves the quadratic model of the Lagrangian on DAQP, and backtracks on the ℓ∞ merit
function (Nocedal and Wright, *Numerical Optimization*, chapter 18). From a nearby optimum it takes
one or two steps, which is what makes a search over θ affordable. It may give up, and IPOPT then
takes over.
"""

from typing import NamedTuple

import numpy as np

from ilcore.convex.forward.optimum import (
    Objective,
    Optimum,
    held_box,
    held_rows,
    residuals_at,
    row_duals,
)
from ilcore.convex.functions.compiled import Linearisation
from ilcore.convex.instance import Instance
from ilcore.numerics.cones import unit_rows
from ilcore.numerics.matrices import as_dense, solve_saddle_point
from ilcore.numerics.quadratic import QuadraticSolution, minimize_quadratic
from ilcore.support.checks import Array
from ilcore.support.clock import seconds_left

_MOST_STEPS = 40
_MOST_HALVINGS = 25
# The residuals at which a point is taken, relative to the typical gradient and the binding tolerance.
_STATIONARITY = 1e-10
_FEASIBILITY = 1e-6
_ROUNDING = 1e-14
# DAQP needs a positive definite Hessian. A refinement step takes this shift out again.
LEAST_CURVATURE = 1e-7
_REFINEMENT_SLACK = 1e-10
# A step of this many typical lengths means that the problem may be unbounded.
_LONGEST_STEP = 1e6
# A step may raise the merit up to its largest recent value, which lets it follow a curved boundary.
_MERIT_MEMORY = 3
_MERIT_ROUNDING = 1e-12


class _Model(NamedTuple):
    """The quadratic program of one step. The limits are those of the step itself, then of the rows."""

    hessian: Array
    gradient: Array
    rows: Array
    lower: Array
    upper: Array


def solve_by_sqp(instance: Instance, objective: Objective, start: Optimum) -> Optimum | None:
    """The optimum, or None if the method does not reach it."""
    point = start
    local = instance.linearise(point.x)
    if not local.is_defined():
        return None
    recent: list[tuple[float, float]] = []
    for _ in range(_MOST_STEPS):
        seconds_left()
        target = _step(instance, objective, point, local)
        if target is None:
            return None
        recent.append((objective.value(point.x, local), instance.violation(point.x, local)))
        moved = _backtrack(instance, objective, point.x, target, local, recent[-_MERIT_MEMORY:])
        if moved is None:
            return None
        x, local = moved
        point = target._replace(x=x)
        residuals = residuals_at(instance, objective, point, local)
        distance = max(residuals.feasibility, residuals.complementarity)
        allowed = _FEASIBILITY * instance.tolerance + _ROUNDING * np.abs(x).sum()
        if residuals.stationarity <= _STATIONARITY and distance <= allowed:
            return point._replace(is_from_sqp=True)
    return None


def _step(
    instance: Instance, objective: Objective, point: Optimum, local: Linearisation
) -> Optimum | None:
    """The optimum of the quadratic model at this point, with its multipliers."""
    x = point.x
    length = instance.length
    box = held_box(instance, objective)
    if (box.lower > box.upper).any():
        return None
    general = ~box.is_bound
    kept = instance.independent_equalities
    rows, steepness = unit_rows(np.vstack([local.normals[general], local.equalities[kept]]))
    upper = -np.concatenate([local.g[general], local.h[kept]]) / steepness
    lower = upper.copy()
    count = general.sum()
    lower[:count][~held_rows(instance, objective)[general]] = -np.inf
    hessian = as_dense(instance.hessian(x, objective.coefficients, np.maximum(point.duals, 0)))
    if not np.isfinite(hessian).all():
        return None
    model = _Model(
        hessian=(hessian + np.diag(objective.pull)) * (length / objective.size),
        gradient=objective.gradient(x, local) / objective.size,
        rows=rows,
        lower=np.concatenate([box.lower - x, lower]) / length,
        upper=np.concatenate([box.upper - x, upper]) / length,
    )

    shift = np.maximum(LEAST_CURVATURE - objective.pull * length / objective.size, 0)
    solution = minimize_quadratic(model.hessian + np.diag(shift), *model[1:])
    if solution is None or np.abs(solution.x).max() > _LONGEST_STEP:
        return None
    step, duals = _refined(model, solution)

    duals = duals * objective.size
    on_rows = np.zeros(instance.inequality_count)
    on_equalities = np.zeros(len(kept))
    on_rows[general], on_equalities[kept] = np.split(duals[instance.size :] / steepness, [count])
    target = np.clip(x + length * step, box.lower, box.upper)
    return Optimum(
        target, row_duals(instance, objective, on_rows, duals[: instance.size]), on_equalities
    )


def _refined(model: _Model, solution: QuadraticSolution) -> QuadraticSolution:
    """The exact optimum on DAQP's active set, unless that breaks a limit or a multiplier's sign."""
    size = len(solution.x)
    is_equality = model.lower == model.upper
    active = (solution.duals != 0) | is_equality
    limits = np.where(solution.duals > 0, model.upper, model.lower)
    free = ~active[:size]
    rows = model.rows[active[size:]]
    step = np.where(free, solution.x, limits[:size])
    on_rows = solution.duals[size:][active[size:]]
    imbalance = model.hessian @ step + model.gradient + on_rows @ rows
    misses = limits[size:][active[size:]] - rows @ step
    move, change = solve_saddle_point(
        model.hessian[np.ix_(free, free)], rows[:, free], -imbalance[free], misses
    )
    step[free] += move
    on_rows = on_rows + change

    duals = np.zeros(len(active))
    duals[size:][active[size:]] = on_rows
    duals[:size][~free] = -(model.hessian @ step + model.gradient + on_rows @ rows)[~free]
    values = np.append(step, model.rows @ step)
    outside = np.maximum(model.lower - values, values - model.upper).max()
    wrong_way = np.where(is_equality, 0, -np.sign(solution.duals) * duals)
    if max(outside, wrong_way.max()) > _REFINEMENT_SLACK:
        return solution
    return QuadraticSolution(step, np.where(wrong_way > 0, 0, duals))


def _backtrack(
    instance: Instance,
    objective: Objective,
    x: Array,
    target: Optimum,
    local: Linearisation,
    recent: list[tuple[float, float]],
) -> tuple[Array, Linearisation] | None:
    """The first of the full step, its half and so on that is in the domain and has enough merit."""
    forces = np.abs(target.duals) @ instance.steepness(local)
    forces += np.abs(target.equality_duals) @ np.linalg.norm(local.equalities, axis=1)
    penalty = 2 * forces
    allowed = max(value + penalty * violation for value, violation in recent)
    allowed += _MERIT_ROUNDING * (abs(allowed) + objective.size * instance.length)
    # The merit knows nothing of rows that are held tight, and a projection needs no safeguard.
    is_projection = objective.tight is not None
    trial = target.x
    for _ in range(_MOST_HALVINGS):
        there = instance.linearise(trial)
        if there.is_defined():
            merit = objective.value(trial, there) + penalty * instance.violation(trial, there)
            if is_projection or merit <= allowed:
                return trial, there
        trial = (x + trial) / 2
    return None
