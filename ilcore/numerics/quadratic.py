"""Small dense quadratic programs, on DAQP."""

from typing import NamedTuple

import daqp
import numpy as np

from ilcore.support.checks import Array

_EQUALITY = 5  # DAQP's flag for a row that is always active
_FEASIBILITY_TOLERANCE = 1e-11


class QuadraticSolution(NamedTuple):
    """An optimum. A dual is positive at an upper limit, and negative at a lower one."""

    x: Array
    duals: Array


def minimize_quadratic(
    hessian: Array, gradient: Array, rows: Array, lower: Array, upper: Array
) -> QuadraticSolution | None:
    """min ½ x'Hx + g'x subject to ``lower <= rows @ x <= upper``; None if DAQP finds no optimum.

    If there are more limits than rows, the first ones are bounds on x itself.
    """
    if not len(lower):
        return QuadraticSolution(np.linalg.solve(hessian, -gradient).astype(float), np.zeros(0))
    x, _, flag, info = daqp.solve(
        np.ascontiguousarray(hessian),
        np.ascontiguousarray(gradient),
        np.ascontiguousarray(rows),
        np.ascontiguousarray(upper),
        np.ascontiguousarray(lower),
        np.where(lower == upper, _EQUALITY, 0).astype(np.intc),
        primal_tol=_FEASIBILITY_TOLERANCE,
        iter_limit=1000 + 20 * len(lower),
    )
    return QuadraticSolution(x, info["lam"]) if flag >= 1 and np.isfinite(x).all() else None
