"""Run a Pyomo model on a named solver, and translate what the solver says."""

import logging
import math
import time
from functools import cache
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition as Ended

from ilcore.errors import SolverError
from ilcore.support.checks import Record, listed

# The interfaces that need a Python package alone, and no executable.
_PYOMO_NAMES = {"scip": "scip_direct", "highs": "highs", "gurobi": "gurobi_persistent_v2"}
_OPTIONS: dict[str, Record] = {
    # Pyomo drains the log from a thread that SCIP keeps from running, so a long log blocks for ever.
    "scip": {"limits/gap": 1e-8, "display/verblevel": 0},
    "highs": {"mip_rel_gap": 1e-8, "mip_abs_gap": 1e-8},
    "gurobi": {"MIPGap": 1e-8},
}


class Outcome(NamedTuple):
    """``status`` is "optimal", "infeasible" or "time_limit"; ``bound`` is on the objective."""

    status: str
    has_point: bool
    bound: float


@cache
def _is_available(solver: str) -> bool:
    # Pyomo logs a traceback for a name that it does not know.
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        try:
            factory = pyo.SolverFactory(_PYOMO_NAMES.get(solver, solver))
            return bool(factory.available(exception_flag=False))
        except Exception:
            return False


def require_solver(solver: str) -> None:
    """Raise SolverError, naming the installed solvers, unless Pyomo can use this one."""
    if not _is_available(solver):
        installed = [name for name in _PYOMO_NAMES if _is_available(name)]
        raise SolverError(
            f"The solver {solver!r} is not available. Use 'auto', 'faces' or one of {listed(installed)}."
        )


def run_model(model: pyo.ConcreteModel, solver: str, deadline: float) -> Outcome:
    """Solve until the deadline, and load the best point into the model if there is one."""
    settings: Record = {"load_solutions": False, "options": _OPTIONS.get(solver, {})}
    if math.isfinite(deadline):
        settings["timelimit"] = deadline - time.monotonic()
        if settings["timelimit"] <= 0:
            return Outcome("time_limit", False, -math.inf)
    try:
        # Pyomo logs to standard output, where results go.
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            results = pyo.SolverFactory(_PYOMO_NAMES.get(solver, solver)).solve(model, **settings)
    except Exception as error:
        raise SolverError(f"The solver {solver!r} failed: {error}") from error

    ended = results.solver.termination_condition
    # Every objective here is bounded below, so "infeasible or unbounded" means infeasible.
    if ended in (Ended.infeasible, Ended.infeasibleOrUnbounded):
        return Outcome("infeasible", False, math.inf)
    if ended in (Ended.userInterrupt, Ended.resourceInterrupt):
        raise KeyboardInterrupt
    if ended not in (Ended.optimal, Ended.maxTimeLimit):
        raise SolverError(f"The solver {solver!r} stopped without an answer: {ended}.")
    has_point = len(results.solution) > 0
    if has_point:
        with LoggingIntercept(module="pyomo", level=logging.ERROR):
            model.solutions.load_from(results)
    bound = results.problem.lower_bound
    if bound is None or not math.isfinite(bound):
        bound = pyo.value(model.objective) if ended == Ended.optimal else -math.inf
    return Outcome("optimal" if ended == Ended.optimal else "time_limit", has_point, bound)
