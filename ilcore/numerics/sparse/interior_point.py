"""Quadratic programs on PIQP, a proximal interior-point solver (Schwan, Jiang, Kuhn and Jones, 2023)."""

import math
import time
from typing import Any, NamedTuple

import numpy as np
import piqp
from scipy import sparse

from ilcore.numerics.sparse.polyhedron import Polyhedron
from ilcore.support.checks import Array, Record
from ilcore.support.clock import OutOfTime, seconds_left

_MOST_ITERATIONS = 100
# Each digit that the method gains here saves Newton steps in finding the active set.
_ACCURACY = 1e-11
# Where the answer is of size 1, a limit beyond this only slows the method. Callers check it afterwards.
_FAR = 1e5
_FEASIBILITY = 1e-9
# This faint pull toward the origin keeps the centre of an unbounded region finite.
_FAINT_CURVATURE = 1e-9
_SLIGHT_CURVATURE = 1e-5
# With fewer nonzeros than this, all the iterations together take less than the clock's overtime.
_FEWEST_TIMED = 3_000
_TIMED_ITERATIONS = 2


class Iterate(NamedTuple):
    """Where the method stopped: at an optimum, the gradient is ``rows.T @ on_rows + on_bounds``."""

    x: Array
    on_rows: Array
    on_bounds: Array


def shortest_iterate(polyhedron: Polyhedron, thorough: bool = False) -> Iterate:
    """Minimise ‖x‖². The answer is approximate, and binds no row exactly.

    A ``thorough`` run also drives the residuals down, which may take it all of its iterations.
    """
    names = ["eps_duality_gap_abs", "eps_duality_gap_rel"]
    if thorough:
        names += ["eps_abs", "eps_rel"]
    return _iterate(polyhedron, 1.0, dict.fromkeys(names, _ACCURACY))


def central_point(polyhedron: Polyhedron) -> Array:
    """The first iterate that is feasible, at which most rows are still slack. It may be none."""
    settings = {"eps_abs": _FEASIBILITY, "eps_rel": _ACCURACY, "check_duality_gap": False}
    return _iterate(polyhedron, _FAINT_CURVATURE, settings).x


def lowest_iterate(polyhedron: Polyhedron, cost: Array) -> Iterate:
    """Minimise ``cost @ x``, with a slight pull toward the origin in case that is unbounded."""
    return _iterate(polyhedron, _SLIGHT_CURVATURE, {}, cost)


def _iterate(
    polyhedron: Polyhedron, curvature: float, settings: Record, cost: Array | None = None
) -> Iterate:
    rows, row_lower, row_upper, lower, upper = polyhedron
    is_equality = row_lower == row_upper
    floors = np.where(row_lower > -_FAR, row_lower, -np.inf)
    ceilings = np.where(row_upper < _FAR, row_upper, np.inf)
    is_inequality = ~is_equality & (np.isfinite(floors) | np.isfinite(ceilings))
    solver = piqp.SparseSolver()
    for name, setting in settings.items():
        setattr(solver.settings, name, setting)
    solver.setup(
        sparse.csc_matrix(curvature * sparse.eye_array(len(lower))),
        np.zeros(len(lower)) if cost is None else cost,
        sparse.csc_matrix(rows[is_equality]),
        row_lower[is_equality],
        sparse.csc_matrix(rows[is_inequality]),
        floors[is_inequality],
        ceilings[is_inequality],
        np.where(lower > -_FAR, lower, -np.inf),
        np.where(upper < _FAR, upper, np.inf),
    )
    _solve_in_time(solver, rows.nnz + len(lower))
    result = solver.result
    on_rows = np.zeros(len(row_lower))
    on_rows[is_equality] = -result.y
    on_rows[is_inequality] = result.z_l - result.z_u
    parts = [np.nan_to_num(part) for part in (result.x, on_rows, result.z_bl - result.z_bu)]
    return Iterate(*parts)


def _solve_in_time(solver: Any, nonzeros: int) -> None:
    """PIQP has no time limit, so a short run measures how many iterations there is time for."""
    solver.settings.max_iter = _MOST_ITERATIONS
    if math.isinf(seconds_left()) or nonzeros < _FEWEST_TIMED:
        solver.solve()
        return
    solver.settings.max_iter = 1
    started = time.monotonic()
    solver.solve()
    # The starting point takes a factorisation too.
    each = (time.monotonic() - started) / _TIMED_ITERATIONS
    affordable = int(min(seconds_left() / max(each, 1e-6), _MOST_ITERATIONS))
    if affordable <= _TIMED_ITERATIONS:
        raise OutOfTime
    solver.settings.max_iter = affordable
    status = solver.solve()
    if status == piqp.PIQP_MAX_ITER_REACHED and affordable < _MOST_ITERATIONS:
        raise OutOfTime
