"""The small linear programs behind the geometry, on HiGHS, with warm starts."""

import math
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy

from ilcore.errors import SolverError
from ilcore.support.checks import Array, Mask
from ilcore.support.clock import OutOfTime, seconds_left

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


class Vertex(NamedTuple):
    """An optimum. ``value`` is −inf, and the rest means nothing, if the program is unbounded."""

    x: Array
    value: float
    row_duals: Array
    column_duals: Array | None = None


class LinearProgram:
    """min c·x subject to ``row_lower <= matrix @ x <= row_upper`` and ``lower <= x <= upper``."""

    def __init__(
        self,
        matrix: "Array | scipy.sparse.sparray",
        row_lower: Array | float,
        row_upper: Array | float = np.inf,
        lower: Array | float = -np.inf,
        upper: Array | float = np.inf,
    ) -> None:
        self.height, self.width = matrix.shape
        self._highs: Any = highspy.Highs()
        self._highs.silent()
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("small_matrix_value", 1e-12)
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        self._is_timed, self._columns = False, np.arange(self.width, dtype=np.int32)
        self._highs.addVars(self.width, np.full(self.width, lower), np.full(self.width, upper))
        low, high = (np.full(self.height, side, dtype=float) for side in (row_lower, row_upper))
        if isinstance(matrix, np.ndarray):
            rows, columns = np.nonzero(matrix)
            starts, entries = np.searchsorted(rows, range(self.height)), matrix[rows, columns]
        else:
            by_row = matrix.tocsr()
            starts, columns, entries = by_row.indptr, by_row.indices, by_row.data
        self._highs.addRows(self.height, low, high, len(entries), starts, columns, entries)

    def set_row_bounds(self, row_lower: Array, row_upper: Array) -> None:
        """Replace the bounds of the first ``len(row_lower)`` rows."""
        index = np.arange(len(row_lower), dtype=np.int32)
        self._highs.changeRowsBounds(len(index), index, row_lower, row_upper)

    def set_bounds(self, lower: Array, upper: Array) -> None:
        """Replace the bounds of the variables."""
        self._highs.changeColsBounds(self.width, self._columns, lower, upper)

    def set_integer(self, integer: Mask) -> None:
        """Say which of the first ``len(integer)`` variables take whole values."""
        index = np.arange(len(integer), dtype=np.int32)
        self._highs.changeColsIntegrality(len(index), index, integer.astype(np.uint8))
        for option, setting in (SMALL_MIP | {"mip_rel_gap": 1e-9, "mip_abs_gap": 1e-9}).items():
            self._highs.setOptionValue(option, setting)

    def minimize(self, cost: Array, warm: bool = True) -> Vertex | None:
        """The optimum, or None if infeasible. If ``warm``, ties depend on earlier calls."""
        highs = self._highs
        if not warm:
            highs.clearSolver()
        highs.changeColsCost(self.width, self._columns, cost)
        self._run()
        # A warm start or a degenerate program can stall the dual simplex: start afresh.
        for option, setting in (("simplex_strategy", 4), ("presolve", "on"), ("solver", "ipm")):
            if highs.getModelStatus() in _SETTLED:
                break
            highs.clearSolver()
            highs.setOptionValue(option, setting)
            self._run()
        status = highs.getModelStatus()
        if status not in _SETTLED:
            raise SolverError(f"HiGHS failed on a linear program: {status.name}.")
        if status == _Status.kInfeasible:
            return None
        solution = highs.getSolution()
        x = np.array(solution.col_value)
        value = float(cost @ x) if status == _Status.kOptimal else -np.inf
        return Vertex(x, value, np.array(solution.row_dual), np.array(solution.col_dual))

    def search(self, cost: Array, gap: float, nodes: int) -> Array | None:
        """An integer point within this gap of the best, or the best in so many nodes; None if none is found."""
        highs = self._highs
        highs.changeColsCost(self.width, self._columns, cost)
        for option, setting in (_PLAIN_NODES | {"mip_abs_gap": gap}).items():
            highs.setOptionValue(option, setting)
        for limit in (nodes, 20 * nodes):
            highs.setOptionValue("mip_max_nodes", limit)
            self._run()
            if (solution := highs.getSolution()).value_valid and np.isfinite(
                highs.getObjectiveValue()
            ):
                return (
                    None
                    if highs.getModelStatus() == _Status.kInfeasible
                    else np.array(solution.col_value)
                )
            if highs.getModelStatus() == _Status.kInfeasible:
                break
        return None

    def _run(self) -> None:
        highs, seconds = self._highs, seconds_left()
        if self._is_timed or math.isfinite(seconds):
            # HiGHS counts from its first run.
            highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
            self._is_timed = True
        highs.run()
        if highs.getModelStatus() == _Status.kTimeLimit:
            raise OutOfTime
