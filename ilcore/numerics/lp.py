"""The small linear programs behind the geometry, on HiGHS, with warm starts."""

import math
import os
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy

from ilcore.errors import SolverError
from ilcore.numerics.extremes import magnitude
from ilcore.support.checks import Array, Mask, Record
from ilcore.support.clock import OutOfTime, seconds_left
from ilcore.support.threads import Lock

_Status = highspy.HighsModelStatus
_SETTLED = (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded)

# On a small model, HiGHS's heuristics take many times as long as its search.
SMALL_MIP = {"mip_allow_restart": False} | {
    f"mip_heuristic_run_{name}": False
    for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
# Within a budget of nodes, many plain ones find better points than a few with cuts and strong branching.
_PLAIN_NODES = {
    "mip_pscost_minreliable": 0,
    "mip_detect_symmetry": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
    "mip_heuristic_effort": 0.0,
}
_TOLERANCE = 1e-9
# A point cannot meet its rows more closely than about this share of its size.
_ROUNDING = 1e-14
# From this size up, rounding comes near the tolerance.
_LARGE = 1e4
# What to change, in turn, when the dual simplex stalls, and HiGHS's own setting of each.
_REMEDIES = (("simplex_strategy", 4, 1), ("presolve", "on", "off"), ("solver", "ipm", "choose"))

_ABANDONED: list[object] = []


def _stop_highs_threads() -> None:
    """HiGHS in a forked child would wait for ever on its parent's threads. It starts new ones."""
    highspy.Highs.resetGlobalScheduler(True)


# Every module that runs HiGHS imports this one.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_highs_threads)


class Vertex(NamedTuple):
    """An optimum. ``value`` is −inf, and the rest means nothing, if the program is unbounded."""

    x: Array
    value: float
    row_duals: Array
    column_duals: Array | None = None


class LinearProgram:
    """min c·x subject to ``row_lower <= matrix @ x <= row_upper`` and ``lower <= x <= upper``.

    HiGHS's tolerances are absolute, so a program in tiny numbers names its ``unit`` of length; it
    can then have no integer variables. Threads that share a program take turns at it.
    ``presolve`` pays only on a large program.
    """

    def __init__(
        self,
        matrix: "Array | scipy.sparse.sparray",
        row_lower: Array | float,
        row_upper: Array | float = np.inf,
        lower: Array | float = -np.inf,
        upper: Array | float = np.inf,
        unit: float = 1.0,
        presolve: bool = False,
    ) -> None:
        self._presolve = "on" if presolve else "off"
        self.height, self.width = matrix.shape
        # Dividing by a power of two adds no rounding.
        self._unit = 2.0 ** round(math.log2(unit))
        self._columns = np.arange(self.width, dtype=np.int32)
        self._lower = self._in_units(lower, self.width)
        self._upper = self._in_units(upper, self.width)
        self._row_lower = self._in_units(row_lower, self.height)
        self._row_upper = self._in_units(row_upper, self.height)
        self._integer: Mask = np.zeros(0, bool)
        if isinstance(matrix, np.ndarray):
            rows, columns = np.nonzero(matrix)
            starts = np.searchsorted(rows, range(self.height))
            self._by_row = (starts, columns, matrix[rows, columns])
        else:
            by_row = matrix.tocsr()
            self._by_row = (by_row.indptr, by_row.indices, by_row.data)
        self._lock = Lock()
        self._load()

    def _in_units(self, limits: Array | float, count: int) -> Array:
        return np.divide(limits, self._unit, out=np.empty(count))

    def _load(self) -> None:
        """Put the program into a new HiGHS."""
        highs: Any = highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", self._presolve)
        highs.setOptionValue("small_matrix_value", 1e-12)
        highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
        highs.setOptionValue("dual_feasibility_tolerance", _TOLERANCE)
        highs.addVars(self.width, self._lower, self._upper)
        entries = len(self._by_row[-1])
        highs.addRows(self.height, self._row_lower, self._row_upper, entries, *self._by_row)
        self._highs = highs
        self._is_timed = False
        self._has_stalled = False
        self._is_mixed_integer = False
        self._lock.was_abandoned = False
        if len(self._integer):
            self.set_integer(self._integer)

    def __getstate__(self) -> Record:
        state = vars(self).copy()
        del state["_highs"]
        return state

    def __setstate__(self, state: Record) -> None:
        vars(self).update(state, _lock=Lock())
        self._load()

    def _solver(self) -> Any:
        """HiGHS, for the thread that holds the lock."""
        if self._lock.was_abandoned:
            # A fork caught it in the middle of a run, so it is not even safe to free.
            _ABANDONED.append(self._highs)
            self._load()
        return self._highs

    def set_row_bounds(self, row_lower: Array, row_upper: Array) -> None:
        """Replace the bounds of the first ``len(row_lower)`` rows."""
        count = len(row_lower)
        index = np.arange(count, dtype=np.int32)
        with self._lock:
            self._row_lower = np.concatenate([row_lower / self._unit, self._row_lower[count:]])
            self._row_upper = np.concatenate([row_upper / self._unit, self._row_upper[count:]])
            self._solver().changeRowsBounds(
                count, index, self._row_lower[:count], self._row_upper[:count]
            )

    def set_bounds(self, lower: Array, upper: Array) -> None:
        """Replace the bounds of the variables."""
        with self._lock:
            self._lower = self._in_units(lower, self.width)
            self._upper = self._in_units(upper, self.width)
            self._solver().changeColsBounds(self.width, self._columns, self._lower, self._upper)

    def set_integer(self, integer: Mask) -> None:
        """Say which of the first ``len(integer)`` variables take whole values."""
        index = np.arange(len(integer), dtype=np.int32)
        with self._lock:
            highs = self._solver()
            self._integer = np.concatenate([integer, self._integer[len(integer) :]])
            self._is_mixed_integer = bool(self._integer.any())
            highs.changeColsIntegrality(len(index), index, integer.astype(np.uint8))
            for option, setting in (SMALL_MIP | {"mip_rel_gap": 1e-9, "mip_abs_gap": 1e-9}).items():
                highs.setOptionValue(option, setting)

    def set_cutoff(self, value: float) -> None:
        """Let the dual simplex method stop, as if infeasible, once the optimum is known to exceed this."""
        with self._lock:
            self._solver().setOptionValue("objective_bound", value / self._unit)

    def minimize(self, cost: Array, warm: bool = True) -> Vertex | None:
        """The optimum, or None if infeasible. If ``warm``, ties depend on earlier calls."""
        with self._lock:
            highs = self._solver()
            if not warm:
                self._forget()
            highs.changeColsCost(self.width, self._columns, cost)
            status = self._settle()
            if status not in _SETTLED:
                raise SolverError(f"HiGHS failed on a linear program: {status.name}.")
            if status == _Status.kInfeasible:
                return None
            solution = highs.getSolution()
        x = np.array(solution.col_value) * self._unit
        value = float(cost @ x) if status == _Status.kOptimal else -np.inf
        return Vertex(x, value, np.array(solution.row_dual), np.array(solution.col_dual))

    def _forget(self) -> None:
        """Undo all that earlier calls left in HiGHS."""
        self._highs.clearSolver()
        if self._has_stalled:
            for option, _, usual in _REMEDIES:
                self._highs.setOptionValue(option, usual)
            self._highs.setOptionValue("presolve", self._presolve)
            self._has_stalled = False

    def _settle(self) -> Any:
        """Run HiGHS until it has a verdict, or nothing is left to try."""
        status = self._run_to_rounding()
        # A warm start or a degenerate program can stall the dual simplex: start afresh.
        for option, setting, _ in _REMEDIES:
            if status in _SETTLED:
                break
            self._has_stalled = True
            self._highs.clearSolver()
            self._highs.setOptionValue(option, setting)
            status = self._run_to_rounding()
        return status

    def _run_to_rounding(self) -> Any:
        """Run, and again with care if the program's numbers are large enough to explain a failure."""
        highs = self._highs
        status = self._run()
        if status == _Status.kOptimal:
            return status
        limits = np.concatenate([self._lower, self._upper, self._row_lower, self._row_upper])
        size = magnitude(limits[np.isfinite(limits)])
        if size < _LARGE:
            return status
        # HiGHS takes a very long step for an endless one.
        if not self._is_mixed_integer and status == _Status.kUnbounded:
            status = self._run_shrunk(_LARGE / size)
            if status != _Status.kOptimal:
                return _Status.kUnbounded
            status = self._run()
        if status in (_Status.kOptimal, _Status.kUnbounded):
            return status
        # Rounding alone can exceed the tolerance. A failed run can end anywhere, hence the cap.
        reached = magnitude(np.array(highs.getSolution().col_value))
        rounding = _ROUNDING * min(10 * size, reached)
        if rounding <= _TOLERANCE:
            return status
        highs.setOptionValue("primal_feasibility_tolerance", rounding)
        try:
            return self._run()
        finally:
            highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)

    def _run_shrunk(self, factor: float) -> Any:
        """Solve a smaller copy of the region, which has the same optimal basis, and keep that."""
        self._highs.clearSolver()
        self._pass_limits(factor)
        try:
            return self._run()
        finally:
            self._pass_limits(1.0)

    def _pass_limits(self, factor: float) -> None:
        rows = np.arange(self.height, dtype=np.int32)
        self._highs.changeColsBounds(
            self.width, self._columns, factor * self._lower, factor * self._upper
        )
        self._highs.changeRowsBounds(
            self.height, rows, factor * self._row_lower, factor * self._row_upper
        )

    def search(self, cost: Array, gap: float, nodes: int) -> Array | None:
        """An integer point within this gap of the best, or the best in so many nodes; None if none is found."""
        with self._lock:
            highs = self._solver()
            highs.changeColsCost(self.width, self._columns, cost)
            for option, setting in (_PLAIN_NODES | {"mip_abs_gap": gap}).items():
                highs.setOptionValue(option, setting)
            for limit in (nodes, 20 * nodes):
                highs.setOptionValue("mip_max_nodes", limit)
                if self._run() == _Status.kInfeasible:
                    break
                solution = highs.getSolution()
                if solution.value_valid and np.isfinite(highs.getObjectiveValue()):
                    return np.array(solution.col_value) * self._unit
        return None

    def _run(self) -> Any:
        highs = self._highs
        seconds = seconds_left()
        if self._is_timed or math.isfinite(seconds):
            # HiGHS times a linear program from its first run, and an integer one from this run.
            spent = 0.0 if self._is_mixed_integer else highs.getRunTime()
            highs.setOptionValue("time_limit", spent + seconds)
            self._is_timed = True
        highs.run()
        status = highs.getModelStatus()
        if status == _Status.kTimeLimit:
            raise OutOfTime
        return _Status.kInfeasible if status == _Status.kObjectiveBound else status
