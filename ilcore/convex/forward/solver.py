"""The forward problem, solved by the quickest method that works, and verified."""

import numpy as np

from ilcore.convex.forward.interior_point import solve_by_ipopt
from ilcore.convex.forward.optimum import Objective, Optimum, kkt_residuals
from ilcore.convex.forward.sqp import solve_by_sqp
from ilcore.convex.instance import Instance
from ilcore.convex.ipopt import Ipopt
from ilcore.core.problem import Residuals

# Relative to the typical gradient of f(·, θ) over the region.
STATIONARITY_TOLERANCE = 1e-5
INFEASIBLE = "Infeasible_Problem_Detected"
UNBOUNDED = "Diverging_Iterates"
NEARLY_FLAT = "an objective that is nearly flat"
# Up to this many variables, IPOPT is quick even on a nearly flat objective.
_MOST_CHEAP_VARIABLES = 50
# A cold start keeps this share of the box away from its sides, where log x has no gradient.
_START_MARGIN = 1e-2


def residual_limits(instance: Instance) -> Residuals:
    """The largest residuals of a point that counts as optimal."""
    return Residuals(instance.tolerance, STATIONARITY_TOLERANCE, instance.tolerance)


def solve_forward(
    instance: Instance,
    objective: Objective,
    settings: Ipopt,
    near: Optimum | None = None,
    may_give_up: bool = False,
) -> Optimum:
    """The optimum, starting from a ``near`` one if there is any. See ``failure`` before using it.

    With ``may_give_up``, IPOPT is not asked where SQP solved the near problem and fails on this one.
    Such an objective is nearly flat, and takes IPOPT hundreds of times as long.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        found = None
        if instance.functions.is_dense and not (settings.verbose or settings.options):
            found = solve_by_sqp(instance, objective, near or _cold_start(instance, objective))
        gives_up = may_give_up and instance.size > _MOST_CHEAP_VARIABLES
        if found is None and gives_up and near is not None and near.is_from_sqp:
            return near._replace(failure=NEARLY_FLAT)
        if found is None:
            found = _verified_ipopt(instance, objective, settings)
    return found._replace(x=instance.lift(found.x))


def _cold_start(instance: Instance, objective: Objective) -> Optimum:
    x = instance.lift(instance.within_box(instance.scales.inside, _START_MARGIN))
    # Without multipliers, the first model would not see that a constraint is curved.
    guesses = np.append(objective.size / instance.scales.row_scale, np.zeros(2 * instance.size))
    return Optimum(x, guesses, np.zeros(0))


def _verified_ipopt(instance: Instance, objective: Objective, settings: Ipopt) -> Optimum:
    """IPOPT's word is not taken either way: it may stall at an optimum, or claim a poor point."""
    start = _cold_start(instance, objective).x
    found = solve_by_ipopt(instance, objective, start, settings)
    if found.failure in (INFEASIBLE, UNBOUNDED):
        return found
    residuals = kkt_residuals(instance, objective, found)
    if np.all(np.array(residuals) <= residual_limits(instance)):
        return found._replace(failure="")
    if not found.failure and _breaks_dependent_equality(instance, found):
        return found._replace(failure=INFEASIBLE)
    return found._replace(failure=found.failure or "a point that does not verify")


def _breaks_dependent_equality(instance: Instance, found: Optimum) -> bool:
    """Whether an equality that IPOPT was not given contradicts those that it was."""
    local = instance.linearise(found.x)
    imposed = local._replace(h=local.h * instance.independent_equalities)
    return (
        instance.violation(found.x, imposed)
        <= instance.tolerance
        < instance.violation(found.x, local)
    )
