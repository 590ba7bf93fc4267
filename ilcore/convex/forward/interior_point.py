"""The forward problem on IPOPT, the general solver, for any size and from any start."""

import time
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from ilcore.convex.forward.optimum import Objective, Optimum, held_box, held_rows, row_duals
from ilcore.convex.functions.compiled import Functions
from ilcore.convex.instance import Instance
from ilcore.convex.ipopt import Ipopt, Program
from ilcore.numerics.matrices import row_lengths
from ilcore.support.checks import Array
from ilcore.support.clock import seconds_left

# Much tighter than IPOPT's defaults, so that a binding row can be told from a slack one.
_TUNING = {"tol": 1e-12, "acceptable_tol": 1e-9, "mu_min": 1e-14, "diverging_iterates_tol": 1e10}
_NEARBY = 100  # typical lengths

_PROGRAMS: WeakKeyDictionary[Functions, dict[str, Program]] = WeakKeyDictionary()


def solve_by_ipopt(
    instance: Instance, objective: Objective, start: Array, settings: Ipopt
) -> Optimum:
    """IPOPT's point, not yet verified. ``failure`` has its status unless it claims an optimum."""
    box = held_box(instance, objective)
    lower = box.lower
    upper = box.upper
    length = instance.length
    count = instance.inequality_count
    # IPOPT fails on dependent equalities, so only the independent ones are imposed.
    slack = np.where(instance.independent_equalities, 0, np.inf)
    is_held = held_rows(instance, objective) & ~box.is_bound
    least = np.append(np.where(is_held, 0, -np.inf), -slack)
    most = np.append(np.where(box.is_bound, np.inf, 0), slack)
    if (lower > upper).any():
        return failed(instance, "Infeasible_Problem_Detected")

    equality_scale = row_lengths(instance.equalities)
    row_scale = np.append(instance.scales.row_scale, np.where(equality_scale, equality_scale, 1))
    # Measured from a nearby lower bound, rounding cannot take a point below it and out of a domain.
    origin = np.where(start - lower < _NEARBY * length, lower, start)
    parameters = [
        instance.context,
        origin,
        np.array([length]),
        objective.coefficients / (objective.size * length),
        1 / (row_scale * length),
        objective.pull / (objective.size * length),
        objective.centre,
    ]
    answer = _program(instance.functions, settings)(
        time.monotonic() + seconds_left(),
        x0=(start - origin) / length,
        p=np.concatenate(parameters),
        lbx=(lower - origin) / length,
        ubx=(upper - origin) / length,
        lbg=least,
        ubg=most,
    )
    assert answer.bound_duals is not None
    x = np.clip(origin + length * answer.x, lower, upper)
    on_rows = answer.duals * objective.size / row_scale
    duals = row_duals(instance, objective, on_rows[:count], answer.bound_duals * objective.size)
    return Optimum(x, duals, on_rows[count:], "" if answer.solved else answer.status)


def failed(instance: Instance, status: str) -> Optimum:
    """The answer of a solve that found no point."""
    equalities = instance.equalities.shape[0]
    return Optimum(
        instance.scales.inside, np.zeros(len(instance.can_bind)), np.zeros(equalities), status
    )


def _program(functions: Functions, settings: Ipopt) -> Program:
    """One program serves every context and every θ, and lives as long as its functions do."""
    programs = _PROGRAMS.setdefault(functions, {})
    key = repr((settings.verbose, settings.options))
    if key not in programs:
        programs[key] = Program(_nlp(functions), settings, **_TUNING)
    return programs[key]


def _nlp(functions: Functions) -> dict[str, ca.MX]:
    """The problem in coordinates y = (x − origin) / length, with every scale as a parameter."""
    size = functions.size
    terms = functions.terms.stop
    rows = len(functions.labels) - terms
    counts = [functions.context_size, size, 1, terms, rows, size, size]
    parameters = ca.MX.sym("parameters", sum(counts))
    pieces = ca.vertsplit(parameters, np.cumsum([0, *counts]).tolist())
    context, origin, length, coefficients, row_factors, pull, centre = pieces

    y = ca.MX.sym("y", size)
    x = origin + length * y
    values = functions.values(x, context)
    f = ca.dot(coefficients, values[:terms, 0]) + ca.dot(pull, (x - centre) ** 2) / 2
    g = row_factors * values[terms:, 0]

    on_f = ca.MX.sym("on_f")
    on_g = ca.MX.sym("on_g", rows)
    weights = ca.vertcat(on_f * coefficients, on_g * row_factors)
    hessian = functions.symbolic_hessian(x, context, weights) + ca.diag(on_f * pull)
    hess_lag = ca.Function("hess_lag", [y, parameters, on_f, on_g], [ca.triu(length**2 * hessian)])
    return {"x": y, "p": parameters, "f": f, "g": g, "hess_lag": hess_lag}
