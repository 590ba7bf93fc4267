"""Pose a goal to the compiled tree, watch the clock, and check what comes back."""

import math
import time

import numpy as np

from ilcore.core.goals import Found, Goal
from ilcore.linear.faces.kernels import make_scratch
from ilcore.linear.faces.tree import FINISHED, STALLED, Task, advance, lower_bound, make_stack
from ilcore.linear.patterns import Patterns, Undecided
from ilcore.linear.projection import SquaredProjector
from ilcore.numerics.cones import solve_equalities
from ilcore.support.clock import OutOfTime, until

# Compiled code cannot be interrupted, so it returns after about this many multiplications.
_WORK_PER_CALL = 20_000_000
_MOST_BYTES = 4 * 2**30
_MOST_INHERITED = 50


class Unconfirmed(Exception):
    """Rounding or memory stopped the search, or a second solver does not agree with its answer."""


def search(patterns: Patterns, goal: Goal, deadline: float) -> Found | None:
    """The best point that meets the goal, or None if there is none."""
    projector, loss, live = patterns.projector, patterns.loss, patterns.region.live
    assert isinstance(projector, SquaredProjector)
    # Under signed θ, a point is optimal for some θ as soon as any row binds.
    is_il = not (goal.count or goal.inherited)
    relevant = np.arange(len(live)) if is_il else np.sort(projector.position[list(goal.relevant)])
    preferred = np.zeros(len(live), dtype=np.int64)
    preferred[projector.position[list(goal.preferred)]] = 1
    rows, sides = projector.rows, projector.sides
    inherited = np.sort(projector.position[list(goal.inherited)])
    unit, offset = loss.count * projector.stiffness, loss.excess(projector.anchor)
    if len(inherited) > _MOST_INHERITED:
        # Each inherited row would take a level of the stack, so start from their face instead.
        start, free = solve_equalities(rows[inherited], sides[inherited])
        rows, sides, inherited = rows @ free.T, sides - rows @ start, inherited[:0]
        offset += unit * float(start @ start)
    count, size = rows.shape
    node_work = 1 + count * size**2 * len(relevant) // 4
    task = Task(
        inherited=inherited,
        needed=1 if is_il else goal.count if goal.exact else max(goal.count, goal.min_preferred),
        preferred=preferred,
        min_preferred=goal.min_preferred,
        margins=goal.slack / projector.lengths,
        tolerance=projector.tolerance + 1e-13 * np.sqrt(offset / unit),
        prices_candidates=node_work < 50 * _WORK_PER_CALL,
    )
    if (len(task.inherited) + task.needed + 1) * rows.nbytes > _MOST_BYTES:
        raise Unconfirmed
    stack = make_stack(rows, sides, relevant, task)
    scratch = make_scratch(size, count)
    nodes = max(1, _WORK_PER_CALL // node_work)

    depth = advance(stack, task, scratch, FINISHED, nodes)
    first = None
    if depth >= 0 and np.isinf(stack.best_value[0]):
        # A long search is worth a good start, and a timed-out one needs a point to return.
        try:
            if (first := patterns.dive(goal, deadline, exhaustive=False)) is None:
                return None
            stack.best_value[0] = (first.excess - offset) / unit * (1 + 1e-8)
        except (Undecided, OutOfTime):
            pass
    start_value = stack.best_value[0] if first else np.inf
    while depth >= 0 and time.monotonic() < deadline:
        depth = advance(stack, task, scratch, depth, nodes)
    if depth == STALLED:
        raise Unconfirmed

    best = first
    if stack.best_value[0] < start_value:
        chosen = {*goal.inherited, *live[stack.best_rows[1:]].tolist()}
        with until(math.inf):
            best = patterns.evaluate(patterns.region.in_order(chosen), goal)
        expected = offset + unit * stack.best_value[0]
        allowed = 1e-6 * expected + 1e3 * unit * task.tolerance * (
            np.sqrt(expected / unit) + task.tolerance
        )
        if best is None or abs(best.excess - expected) > allowed:
            raise Unconfirmed
    if depth == FINISHED:
        return best._replace(bound=best.excess) if best else None
    if best is None:
        raise OutOfTime
    return best._replace(bound=offset + unit * lower_bound(stack, task, depth), status="time_limit")
