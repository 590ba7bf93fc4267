"""A walk over a region's vertices, to find one at which many relevant rows bind."""

import numpy as np
from scipy.linalg import qr

from ilcore.core.goals import Found, Goal
from ilcore.linear.faces.kernels import FLAT, compiled
from ilcore.linear.faces.simplex import pivot
from ilcore.linear.patterns import Patterns
from ilcore.support.checks import Array, Indices

_WORK = 150_000_000
_LONGEST = 10  # times that, since each further seed walks longer
_TEMPERATURE = 0.17


def walk_to_goal(patterns: Patterns, goal: Goal, seed: int) -> Found | None:
    """Some point that meets a goal with no inherited rows, if a short walk comes on one."""
    region, rng = patterns.region, np.random.default_rng(seed)
    live = region.live
    worth = 1.0 * np.isin(live, goal.relevant) + (goal.min_preferred > 0) * np.isin(
        live, goal.preferred
    )
    start = region.minimize((worth * rng.random(len(live))) @ region.G[live])
    if start is None:
        return None
    rows, slacks = region.G[live] @ region.directions.T, patterns.problem.slacks(start)[live]
    size, tight = rows.shape[1], np.flatnonzero(slacks <= region.tolerance(start))
    if len(tight) < size:
        return None
    triangle, ranked = qr(rows[tight].T, mode="r", pivoting=True)
    if abs(triangle[size - 1, size - 1]) < FLAT:
        return None
    order = np.append(tight[ranked[:size]], np.setdiff1d(range(len(live)), tight[ranked[:size]]))
    # The other rows' slacks in terms of the binding rows', with a last column for the constant.
    table = np.column_stack(
        [rows[order[size:]] @ np.linalg.inv(rows[order[:size]]), slacks[order[size:]]]
    )
    steps = _WORK * min(1 + seed, _LONGEST) // max(table.size, 1)
    chances = rng.random((int(np.clip(steps, 100, 100_000)), 2))
    if not _anneal(
        np.ascontiguousarray(table), order, worth, goal.count + goal.min_preferred, chances
    ):
        return None
    nearest_first = sorted(
        live[order[:size]].tolist(), key=patterns.problem.slacks(patterns.loss.centre).__getitem__
    )
    wanted = [row for row in nearest_first if row in goal.preferred][: goal.min_preferred]
    others = [row for row in nearest_first if row in goal.relevant and row not in wanted]
    return patterns.evaluate(region.in_order([*wanted, *others][: goal.count]), goal)


@compiled
def _anneal(table: Array, order: Indices, worth: Array, target: int, chances: Array) -> bool:
    """Step along random edges, seldom to a vertex of less worth, until the binding rows reach the target."""
    size = table.shape[1] - 1
    total = worth[order[:size]].sum()
    for edge, luck in chances:
        if total >= target:
            break
        column, row, length = int(edge * size), -1, np.inf
        for i in range(table.shape[0]):
            if table[i, column] < -FLAT and table[i, size] < -length * table[i, column]:
                row, length = i, -table[i, size] / table[i, column]
        if row >= 0:
            gain = worth[order[size + row]] - worth[order[column]]
            if gain >= 0 or luck < np.exp(gain / _TEMPERATURE):
                pivot(table, row, column)
                order[column], order[size + row] = order[size + row], order[column]
                total += gain
    return total >= target
