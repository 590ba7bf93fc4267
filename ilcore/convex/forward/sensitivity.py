r"""How an optimum moves with the coefficients of the objective.

With C the gradients of the active constraints, differentiating the KKT conditions gives

    ∇²L dx + C'dλ = −∇term_j,    C dx = 0,

one factorisation for all j (Fiacco, *Introduction to Sensitivity and Stability Analysis in
Nonlinear Programming*, 1983).

A row's *margin* is its slack if it is inactive, and minus its multiplier, as a distance, if it is
active. It is continuous in the coefficients, and the row binds exactly where it is at most 0.
"""

from typing import NamedTuple

import numpy as np

from ilcore.convex.forward.optimum import Objective, Optimum
from ilcore.convex.functions.compiled import Linearisation
from ilcore.convex.instance import Instance
from ilcore.numerics.matrices import (
    add_diagonal,
    is_finite,
    normalise_rows,
    solve_saddle_point,
    stack_rows,
)
from ilcore.support.checks import Array, Mask

# The curvature of x^1.5 is infinite at 0; this far inside the box, as a share of it, it is finite.
_OFF_THE_BOUND = 1e-10


class Sensitivity(NamedTuple):
    """The derivatives of x and of the rows' margins, with a column for each term."""

    x: Array
    margins: Array


def margins(instance: Instance, objective: Objective, optimum: Optimum) -> Array:
    """The margin of each row."""
    return _margins(instance, objective, optimum, instance.linearise(optimum.x))


def _margins(
    instance: Instance, objective: Objective, optimum: Optimum, local: Linearisation
) -> Array:
    slacks = instance.slacks(optimum.x, local)
    forces = optimum.duals * instance.steepness(local) * instance.length / objective.size
    return np.where(forces > slacks, -forces, slacks)


def _active(instance: Instance, margin: Array) -> Mask:
    active = margin < 0
    # An epigraph variable follows the larger of its two pieces, even while it costs nothing.
    first = instance.inequality_count - 2 * (instance.size - instance.functions.own_size)
    pairs = margin[first : instance.inequality_count].reshape(-1, 2)
    active[first + 2 * np.arange(len(pairs)) + pairs.argmin(axis=1)] = True
    return active


def sensitivity(instance: Instance, objective: Objective, optimum: Optimum) -> Sensitivity:
    """The derivatives at an optimum, for as long as the same rows stay active."""
    local = instance.linearise(optimum.x)
    active = _active(instance, _margins(instance, objective, optimum, local))
    active_rows, at_lower, at_upper = instance.split_rows(active)
    free = ~(at_lower | at_upper | instance.fixed)
    hessian = instance.hessian(optimum.x, objective.coefficients, optimum.duals)
    if not is_finite(hessian):
        inside = instance.within_box(optimum.x, _OFF_THE_BOUND)
        hessian = instance.hessian(inside, objective.coefficients, optimum.duals)
    hessian = add_diagonal(hessian, objective.pull) * (instance.length / objective.size)
    normals = normalise_rows(local.normals)[0]
    equalities = normalise_rows(local.equalities[instance.independent_equalities])[0]
    rows = stack_rows(normals[active_rows], equalities)
    gradients = local.gradients / objective.size

    rates = np.zeros(gradients.shape)
    rates[free], force_rates = solve_saddle_point(
        hessian[free][:, free],
        rows[:, free],
        -gradients[free],
        np.zeros((rows.shape[0], gradients.shape[1])),
    )
    # What the rows do not balance, the bounds do.
    on_bounds = hessian @ rates + gradients + rows.T @ force_rates
    row_rates = -(normals @ rates)
    row_rates[active_rows] = -force_rates[: active_rows.sum()]
    lower_rates = np.where(at_lower[:, None], -on_bounds, rates)
    upper_rates = np.where(at_upper[:, None], on_bounds, -rates)
    margin_rates = np.vstack([row_rates, lower_rates, upper_rates])
    return Sensitivity(instance.length * rates, instance.length * margin_rates)
