r"""How an optimum moves with the coefficients of the objective.

With C the gradients of the active constraints, differentiating the KKT conditions gives

    ∇²L dx + C'dλ = −∇term_j,    C dx = 0,

one factorisation for all j (Fiacco, *Introduction to Sensitivity and Stability Analysis in
Nonlinear Programming*, 1983).

A row's *margin* is its slack if it is inactive, and minus its multiplier, as a distance, if it is
active. It is continuous in the coefficients, and the row binds exactly where it is at most 0.
"""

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


class Sensitivity:
    """The derivatives at an optimum, for as long as the same rows stay active.

    Attributes
    ----------
    x : array
        That of the optimum, with a column for each term of the objective.
    """

    def __init__(self, instance: Instance, objective: Objective, optimum: Optimum) -> None:
        local = instance.linearise(optimum.x)
        active = _active(instance, _margins(instance, objective, optimum, local))
        self._active_rows, self._at_lower, self._at_upper = instance.split_rows(active)
        free = ~(self._at_lower | self._at_upper | instance.fixed)
        hessian = instance.hessian(optimum.x, objective.coefficients, optimum.duals)
        if not is_finite(hessian):
            inside = instance.within_box(optimum.x, _OFF_THE_BOUND)
            hessian = instance.hessian(inside, objective.coefficients, optimum.duals)
        self._hessian = add_diagonal(hessian, objective.pull) / objective.size
        self._normals = normalise_rows(local.normals)[0]
        equalities = normalise_rows(local.equalities[instance.independent_equalities])[0]
        self._rows = stack_rows(self._normals[self._active_rows], equalities)
        self._gradients = local.gradients / objective.size
        self._length = instance.length

        rates, self._force_rates = solve_saddle_point(
            self._hessian[free][:, free] * instance.length,
            self._rows[:, free],
            -self._gradients[free],
            np.zeros((self._rows.shape[0], self._gradients.shape[1])),
        )
        self.x = np.zeros(self._gradients.shape)
        self.x[free] = instance.length * rates

    def margins(self) -> Array:
        """The derivative of each row's margin."""
        # What the rows do not balance, the bounds do.
        on_bounds = self._hessian @ self.x + self._gradients + self._rows.T @ self._force_rates
        rows = -(self._normals @ self.x)
        rows[self._active_rows] = -self._length * self._force_rates[: self._active_rows.sum()]
        lower = np.where(self._at_lower[:, None], -self._length * on_bounds, self.x)
        upper = np.where(self._at_upper[:, None], self._length * on_bounds, -self.x)
        return np.vstack([rows, lower, upper])
