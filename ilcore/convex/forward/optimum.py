"""What a forward solver is asked, what it answers, and how far that is from the KKT conditions."""

from typing import NamedTuple

import numpy as np

from ilcore.convex.functions.compiled import Linearisation
from ilcore.convex.instance import Box, Instance
from ilcore.core.problem import Residuals
from ilcore.support.checks import Array, Mask


class Objective(NamedTuple):
    """Σ_j coefficients[j]·term_j(x) + ½ Σ_i pull[i]·(x_i − centre_i)².

    The proximal term breaks ties toward the data. Alone, it makes a projection. ``size`` is the
    typical length of the gradient, and the affine rows marked ``tight`` must hold with equality.
    """

    coefficients: Array
    pull: Array
    centre: Array
    size: float
    tight: Mask | None = None

    @classmethod
    def of(cls, instance: Instance, coefficients: Array) -> "Objective":
        """The forward problem's own objective."""
        size = float(np.abs(coefficients) @ instance.scales.term_scale)
        return cls(coefficients, np.zeros(instance.size), np.zeros(instance.size), size)

    def pulled(self, instance: Instance, strength: Array | float, target: Array) -> "Objective":
        """The same objective, with the observed variables drawn toward a target."""
        pull, centre = np.zeros((2, instance.size))
        pull[instance.observed] = strength
        centre[instance.observed] = target
        size = self.size + pull.max() * instance.length
        return self._replace(pull=pull, centre=centre, size=float(size))

    def value(self, x: Array, local: Linearisation) -> float:
        """The objective at x."""
        return float(self.coefficients @ local.terms + self.pull @ (x - self.centre) ** 2 / 2)

    def gradient(self, x: Array, local: Linearisation) -> Array:
        """Its gradient at x."""
        return local.gradients @ self.coefficients + self.pull * (x - self.centre)


class Optimum(NamedTuple):
    """A point with its multipliers, or where a solver stopped.

    Attributes
    ----------
    x : array
        The point, with the epigraph variables.
    duals : array
        A multiplier for each row of the instance, nonnegative unless the row was held tight.
    equality_duals : array
        A multiplier for each equality.
    failure : str
        Empty if the point verifies. Otherwise it is the solver's status.
    is_from_sqp : bool
        Whether sequential quadratic programming found it, without IPOPT.
    """

    x: Array
    duals: Array
    equality_duals: Array
    failure: str = ""
    is_from_sqp: bool = False


def held_rows(instance: Instance, objective: Objective) -> Mask:
    """The inequalities that are held tight."""
    count = instance.inequality_count
    return np.zeros(count, bool) if objective.tight is None else objective.tight[:count]


def held_box(instance: Instance, objective: Objective) -> Box:
    """The instance's box, closed on each side that is held tight."""
    box = instance.box
    if objective.tight is None:
        return box
    return box._replace(
        lower=np.where(objective.tight[box.upper_row], box.upper, box.lower),
        upper=np.where(objective.tight[box.lower_row], box.lower, box.upper),
    )


def row_duals(instance: Instance, objective: Objective, on_rows: Array, on_box: Array) -> Array:
    """A multiplier for each row. A solver's signed one for the box goes to the row behind it."""
    box = instance.box
    duals = np.concatenate([np.where(box.is_bound, 0, on_rows), np.zeros(2 * instance.size)])
    at_lower = on_box < 0
    if objective.tight is not None:
        at_lower = (at_lower | objective.tight[box.lower_row]) & ~objective.tight[box.upper_row]
    rows = np.where(at_lower, box.lower_row, box.upper_row)
    duals[rows] = np.where(at_lower, -on_box, on_box) / box.steepness[rows]
    return duals


def kkt_residuals(instance: Instance, objective: Objective, point: Optimum) -> Residuals:
    """Feasibility and complementarity as distances, and stationarity relative to the gradient."""
    return residuals_at(instance, objective, point, instance.linearise(point.x))


def residuals_at(
    instance: Instance, objective: Objective, point: Optimum, local: Linearisation
) -> Residuals:
    """:func:`kkt_residuals`, from a linearisation that is already in hand."""
    on_rows, on_lower, on_upper = instance.split_rows(point.duals)
    gradient = objective.gradient(point.x, local)
    size = max(objective.size, np.abs(gradient).max())
    gradient = gradient + local.normals.T @ on_rows + local.equalities.T @ point.equality_duals
    forces = point.duals * instance.steepness(local)
    if objective.tight is not None:
        forces = np.where(objective.tight, np.abs(forces), forces)
    imbalance = np.append(np.abs(gradient - on_lower + on_upper), -forces).max()
    pushing = forces > 0
    gap = forces[pushing] @ np.abs(instance.slacks(point.x, local)[pushing])
    return Residuals(
        feasibility=instance.violation(point.x, local),
        stationarity=float(imbalance / size),
        complementarity=float(gap / max(size, forces.sum())),
    )
