"""Run a Pyomo model on a named solver, and translate what the solver says."""

import ctypes
import logging
import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from types import FrameType
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.util import NoSolutionError
from pyomo.opt import SolverResults
from pyomo.opt import TerminationCondition as Ended
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from ilcore.errors import SolverError
from ilcore.numerics.lp import SMALL_MIP
from ilcore.support.checks import Record, listed
from ilcore.support.clock import OutOfTime

# The interfaces that need a Python package alone, and no executable.
_PYOMO_NAMES = {"scip": "scip_direct", "highs": "highs", "gurobi": "gurobi_persistent_v2"}
# By the solver behind an interface: "appsi_highs" takes the options of "highs".
_OPTIONS: dict[str, Record] = {
    "scip": {"limits/gap": 1e-8, "display/verblevel": 0},
    "highs": {"mip_rel_gap": 1e-8, "mip_abs_gap": 1e-8, "output_flag": False},
    "gurobi": {"MIPGap": 1e-8, "OutputFlag": 0},
    "glpk": {},
    "cbc": {},
}
_SMALL_MODEL = 400  # variables
# Pyomo's solvers change the whole process's streams, loggers and temporary files.
_turn = threading.Lock()


class NoAnswer(SolverError):
    """The solver ran, and gave up for numerical reasons."""


class Outcome(NamedTuple):
    """``status`` is "optimal", "infeasible" or "time_limit"; ``bound`` is on the objective."""

    status: str
    has_point: bool
    bound: float


def needs_tangents(solver: str) -> bool:
    """Whether the solver, or this interface to it, lacks a mixed-integer QP."""
    return _family(solver) in ("highs", "glpk", "cbc") or solver == "gurobi_direct_v2"


def require_solver(solver: str) -> None:
    """Raise SolverError, naming the installed solvers, unless Pyomo can use this one."""
    if not _is_available(solver):
        installed = [name for name in _PYOMO_NAMES if _is_available(name)]
        raise SolverError(
            f"The solver {solver!r} is not available. Use 'auto', 'faces' or one of {listed(installed)}."
        )


def run_model(model: pyo.ConcreteModel, solver: str, deadline: float) -> Outcome:
    """Solve until the deadline, and load the best point into the model if there is one."""
    try:
        with _exclusive(deadline), _silenced(), _interruptible():
            return _read(_solve(model, solver, deadline), model, solver)
    # Pyomo kills an executable that runs a second past its limit.
    except (OutOfTime, subprocess.TimeoutExpired):
        return Outcome("time_limit", False, -math.inf)
    except SolverError:
        raise
    except Exception as error:
        # The APPSI interfaces have no class of error for it.
        gave_up = isinstance(error, NoSolutionError) or "have a valid solution" in str(error)
        kind = NoAnswer if gave_up else SolverError
        raise kind(f"The solver {solver!r} failed: {error}") from error


def _family(solver: str) -> str:
    return next((name for name in _OPTIONS if name in solver), solver)


@cache
def _is_available(solver: str) -> bool:
    # Pyomo logs a traceback for a name that it does not know, and Gurobi prints its licence.
    with _exclusive(math.inf), _silenced():
        try:
            # Held in no variable: Gurobi's interfaces also print as they are freed.
            return bool(
                pyo.SolverFactory(_PYOMO_NAMES.get(solver, solver)).available(exception_flag=False)
            )
        except Exception:
            return False


def _solve(model: pyo.ConcreteModel, solver: str, deadline: float) -> SolverResults:
    family, interface = _family(solver), pyo.SolverFactory(_PYOMO_NAMES.get(solver, solver))
    settings: Record = {"load_solutions": False, "options": dict(_OPTIONS.get(family, {}))}
    if model.nvariables() <= _SMALL_MODEL:
        settings["options"] |= _lean_options(family)
    if isinstance(interface, PersistentSolver):
        interface.set_instance(model)
    if math.isfinite(deadline):
        if (seconds := deadline - time.monotonic()) <= 0:
            raise OutOfTime
        # GLPK takes whole seconds, and Pyomo's older Gurobi interfaces ignore `timelimit`.
        settings["timelimit"] = math.ceil(min(seconds, 1e6)) if family == "glpk" else seconds
        if family == "gurobi":
            settings["options"]["TimeLimit"] = seconds
    results = interface.solve(model, **settings)
    # Pyomo misses or overwrites two of GLPK's reasons for stopping.
    if family == "glpk" and "HAS NO PRIMAL FEASIBLE SOLUTION" in interface._log:
        results.solver.termination_condition = Ended.infeasible
    elif family == "glpk" and "TIME LIMIT EXCEEDED" in interface._log:
        results.solver.termination_condition = Ended.maxTimeLimit
    return results


@cache
def _lean_options(family: str) -> Record:
    """On a small model, heuristics and cuts take ten times as long as branching does."""
    if family != "scip":
        return SMALL_MIP if family == "highs" else {}
    import pyscipopt

    scip = pyscipopt.Model()
    usual = scip.getParams()
    scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
    changed = {name: value for name, value in scip.getParams().items() if value != usual[name]}
    return changed | {"nlp/disable": True, "presolving/maxrestarts": 0}


def _read(results: SolverResults, model: pyo.ConcreteModel, solver: str) -> Outcome:
    ended = results.solver.termination_condition
    # Every objective here is bounded below, so "infeasible or unbounded" means infeasible.
    if ended in (Ended.infeasible, Ended.infeasibleOrUnbounded):
        return Outcome("infeasible", False, math.inf)
    if ended in (Ended.userInterrupt, Ended.resourceInterrupt):
        raise KeyboardInterrupt
    if ended == Ended.intermediateNonInteger:  # CBC's time ran out before its first point
        raise OutOfTime
    if ended not in (Ended.optimal, Ended.maxTimeLimit):
        raise NoAnswer(f"The solver {solver!r} stopped without an answer: {ended}.")
    has_point = len(results.solution) > 0
    if has_point:
        model.solutions.load_from(results)
    bound = results.problem.lower_bound
    # The bounds of GLPK and CBC are read from a log, and may be rounded or be a point's value.
    if bound is None or not math.isfinite(bound) or _family(solver) in ("glpk", "cbc"):
        bound = pyo.value(model.objective) if ended == Ended.optimal else -math.inf
    return Outcome("optimal" if ended == Ended.optimal else "time_limit", has_point, bound)


@contextmanager
def _exclusive(deadline: float) -> Iterator[None]:
    """Wait, at most until the deadline, for other threads' solves."""
    turn, wait = _turn, min(deadline - time.monotonic(), threading.TIMEOUT_MAX)
    if wait <= 0 or not turn.acquire(timeout=wait):
        raise OutOfTime
    try:
        yield
    finally:
        turn.release()


@contextmanager
def _silenced() -> Iterator[None]:
    """Send all output to the null device, in place of Pyomo's capture.

    That drains a pipe from a Python thread, which cannot run while a solver holds the
    interpreter's lock. A full pipe then blocks for ever, and warnings fill it even with the log off.
    """
    with open(os.devnull, "w", encoding="utf-8") as null, ExitStack() as stack:
        stack.enter_context(LoggingIntercept(module="pyomo", level=logging.CRITICAL))
        stack.callback(setattr, tee, "OVERRIDE_CAPTURE_OUTPUT", tee.OVERRIDE_CAPTURE_OUTPUT)
        tee.OVERRIDE_CAPTURE_OUTPUT = CaptureOutputMode.DISABLE
        _flush_c_output()
        for descriptor in (1, 2):
            stack.enter_context(tee.redirect_fd(descriptor, null.fileno(), synchronize=False))
        stack.callback(_flush_c_output)
        stack.enter_context(redirect_stdout(null))
        stack.enter_context(redirect_stderr(null))
        yield


def _flush_c_output() -> None:
    if name := {"linux": "stdout", "darwin": "__stdoutp"}.get(sys.platform):
        libc = ctypes.CDLL(None)
        libc.fflush(ctypes.c_void_p.in_dll(libc, name))


@contextmanager
def _interruptible() -> Iterator[None]:
    """Raise again what Ctrl-C raised: HiGHS swallows it in a callback, and reports an error."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    raised: list[BaseException] = []

    def remember(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, remember)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None


def _free_the_turn() -> None:
    """A forked child lacks the thread that held the lock."""
    global _turn
    _turn = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_the_turn)
