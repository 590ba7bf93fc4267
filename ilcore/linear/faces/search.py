"""Run a compiled search under the clock, and help a long one with good points and a better bound."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from ilcore.core.goals import Found, Goal
from ilcore.linear.faces.posing import Posed, pose
from ilcore.linear.faces.posing import Unconfirmed as Unconfirmed
from ilcore.linear.faces.walk import walk_to_goal
from ilcore.linear.patterns import Patterns, Undecided
from ilcore.linear.projection import SquaredProjector
from ilcore.support.clock import OutOfTime, excused_seconds

# After so many calls of the tree, each further one is followed by a try at a better point.
_CALLS_ALONE, _MOST_VAIN_TRIES = 5, 150
_ROWS_FREED = (3, 4, 5, 6, 8)


def search(patterns: Patterns, goal: Goal, deadline: float) -> Found | None:
    """The best point that meets the goal under signed θ, or None if there is none."""
    # Compiling puts the deadline off.
    deadline -= excused_seconds()
    if goal == Goal() and (nearest := _on_the_boundary(patterns)):
        return nearest
    posed, found = pose(patterns, goal), None
    is_open = posed.advance()
    tries = _better_points(patterns, goal, posed, deadline)
    for calls in count():
        is_late = is_open and time.monotonic() >= deadline + excused_seconds()
        has_point = math.isfinite(posed.stack.best_value[0])
        if is_open and ((is_late and not has_point) or (calls >= _CALLS_ALONE and not is_late)):
            with suppress(OutOfTime):
                if better := next(tries, None):
                    posed.must_beat(found := better)
        if is_late or not is_open:
            break
        is_open = posed.advance()

    best = posed.best() or found
    if not is_open:
        return best._replace(bound=best.excess) if best else None
    if best is None:
        raise OutOfTime
    return best._replace(
        bound=max(posed.bound(), _joint_bound(patterns, goal)), status="time_limit"
    )


def _on_the_boundary(patterns: Patterns) -> Found | None:
    """IL, if the region's nearest point binds a row already, as for data outside it."""
    with suppress(Unconfirmed):
        posed = pose(patterns, Goal(), needed=0)
        posed.advance()
        if best := posed.best():
            return best._replace(bound=best.excess)
    return None


def _better_points(
    patterns: Patterns, goal: Goal, posed: Posed, deadline: float
) -> Iterator[Found | None]:
    """One try at a time: a dive, walks until there is a point, and then searches around the best."""
    best, rng, can_walk = posed.best(), np.random.default_rng(0), goal.exact and not goal.inherited
    if best is None:
        with suppress(Undecided):
            best = patterns.dive(goal, deadline + excused_seconds(), exhaustive=False)
        best = best or (walk_to_goal(patterns, goal, 0) if can_walk else None)
        yield best
    vain = 0
    while can_walk and vain < _MOST_VAIN_TRIES:
        best, vain = posed.best() or best, vain + 1
        tried = _nearby(patterns, goal, best, rng) if best else walk_to_goal(patterns, goal, vain)
        is_better = tried and (best is None or tried.excess < best.excess * (1 - 1e-9))
        if is_better:
            best, vain = tried, 0
        yield tried if is_better else None


def _nearby(patterns: Patterns, goal: Goal, best: Found, rng: np.random.Generator) -> Found | None:
    """The best point, in one call of a tree, that keeps all but a few of this one's rows."""
    on = [row for row in patterns.problem.binding_rows(best.z) if row in goal.relevant]
    kept = tuple(rng.permutation(on)[rng.choice(_ROWS_FREED) :].tolist())
    rest = replace(
        goal,
        inherited=kept,
        relevant=tuple(row for row in goal.relevant if row not in kept),
        count=goal.count - len(kept),
        preferred=tuple(row for row in goal.preferred if row not in kept),
        min_preferred=max(goal.min_preferred - len(set(kept).intersection(goal.preferred)), 0),
    )
    with suppress(Unconfirmed):
        posed = pose(patterns, rest)
        posed.must_beat(best)
        for _ in range(4):
            if not posed.advance():
                break
        return posed.best()
    return None


def _joint_bound(patterns: Patterns, goal: Goal) -> float:
    """A bound from needing r rows at once, where the tree's counts only the dearest of them.

    From the projection, a move v must close the gaps g of r rows: Σ w_i g_i² ≤ λ_max(A'WA)·‖v‖².
    """
    projector = patterns.projector if patterns.loss.name == "l2" else None
    if not isinstance(projector, SquaredProjector) or goal.count < 2 or projector.rows.size > 10**6:
        return 0.0
    with suppress(OutOfTime):
        if (z := projector.project(())) is None:
            return 0.0
        place = projector.position[list(goal.relevant)]
        rows = projector.rows[place]
        gaps = (
            np.maximum(patterns.problem.slacks(z)[list(goal.relevant)], 0)
            / projector.lengths[place]
        ) ** 2
        most = 0.0
        for cap in np.quantile(gaps, np.linspace(0.1, 1, 10)):
            weights = np.minimum(1, cap / (gaps + 1e-300)) * (gaps > 0) + 1e-12
            closed = np.sort(weights * gaps)[: goal.count].sum()
            most = max(most, closed / np.linalg.eigvalsh((rows.T * weights) @ rows)[-1])
        return patterns.loss.excess(z) + patterns.loss.count * projector.stiffness * most
    return 0.0
