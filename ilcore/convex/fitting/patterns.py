"""The binding patterns that GIL and MGIL choose among, and a convex lower bound on each."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ilcore.convex.forward.optimum import Objective
from ilcore.convex.forward.solver import INFEASIBLE, solve_forward
from ilcore.convex.instance import Instance
from ilcore.convex.ipopt import Ipopt
from ilcore.convex.kkt import Rules
from ilcore.core.goals import Goal
from ilcore.core.loss import AbsoluteLoss, Loss
from ilcore.support.checks import Array

# The rows that bind, by their position in the problem's ``row_names``.
Pattern = tuple[int, ...]

# A neighbour gives up one of this many rows, those that bind most weakly, for one of as many
# of the nearest slack rows.
_DROPPED = 3
_ADDED = 8
# The projection is accurate to about this share, which the bound gives up so as to stay one.
_BOUND_ERROR = 1e-6


class Relaxation(NamedTuple):
    """A lower bound on a pattern's excess, and the point that attains it."""

    bound: float
    x: Array


def pattern_size(goal: Goal) -> int:
    """How many relevant rows a pattern has."""
    return max(goal.count, goal.min_preferred)


def pattern_count(goal: Goal) -> int:
    """How many patterns there are, before the preferred rows rule any out."""
    return math.comb(len(goal.relevant), pattern_size(goal))


def all_patterns(goal: Goal) -> Iterator[Pattern]:
    """Every pattern that meets the goal."""
    patterns = (
        (*goal.inherited, *rows) for rows in combinations(goal.relevant, pattern_size(goal))
    )
    return filter(goal.is_met, patterns)


def nearest_pattern(goal: Goal, margins: Array) -> Pattern:
    """The pattern whose rows are nearest to binding, at a point with these margins."""
    return (*goal.inherited, *sorted(_ranked(goal, margins)[: pattern_size(goal)]))


def neighbours(goal: Goal, margins: Array) -> list[Pattern]:
    """The nearest pattern, and those that exchange one of its rows for another."""
    ranked = _ranked(goal, margins)
    size = pattern_size(goal)
    patterns = [nearest_pattern(goal, margins)]
    for dropped in ranked[:size][::-1][:_DROPPED]:
        for added in ranked[size:][:_ADDED]:
            rows = {*ranked[:size], added} - {dropped}
            patterns.append((*goal.inherited, *sorted(rows)))
    return list(filter(goal.is_met, patterns))


def _ranked(goal: Goal, margins: Array) -> list[int]:
    """The relevant rows from the least margin up, after as many preferred ones as must bind."""
    by_margin = sorted(goal.relevant, key=lambda row: margins[row])
    required = [row for row in by_margin if row in goal.preferred][: goal.min_preferred]
    return list(dict.fromkeys([*required, *by_margin]))


def rules_of(instance: Instance, goal: Goal, pattern: Pattern) -> Rules:
    """The pattern as conditions on the instance's rows."""
    on, off = np.zeros((2, len(instance.can_bind)), bool)
    on[instance.named_rows[list(pattern)]] = True
    if goal.exact:
        off[instance.named_rows[list(goal.relevant)]] = True
    return Rules(on, off & ~on, goal.slack)


def relax(instance: Instance, loss: Loss, rules: Rules, settings: Ipopt) -> Relaxation | None:
    """The data's projection on the face of the pattern's affine rows; None if that face is empty."""
    tight = rules.on & instance.is_affine_row
    _, at_lower, at_upper = instance.split_rows(tight)
    if (at_lower & at_upper).any():
        return None
    nothing = Objective.of(instance, np.zeros(len(instance.scales.term_scale)))
    objective = nothing.pulled(instance, loss.weights, loss.centre)
    nearest = solve_forward(instance, objective._replace(tight=tight), settings)
    if nearest.failure == INFEASIBLE and tight.any():
        return None
    if nearest.failure:
        return Relaxation(0.0, instance.scales.inside)
    z = nearest.x[instance.observed]
    bound = _absolute_bound(loss, z) if isinstance(loss, AbsoluteLoss) else loss.excess(z)
    return Relaxation(bound * (1 - _BOUND_ERROR), nearest.x)


def _absolute_bound(loss: AbsoluteLoss, projection: Array) -> float:
    """The least ℓ1 excess beyond the plane that separates the median from the face.

    That is a fractional knapsack: the pieces of the loss that gain most for their slope go first.
    """
    normal = loss.weights * (projection - loss.centre)
    needed = normal @ (projection - loss.centre)
    variable, sign, width, slope = loss.pieces
    gain = sign * normal[variable]
    useful = np.flatnonzero(gain > 0)
    order = useful[np.argsort(slope[useful] / gain[useful])]
    reach = np.minimum(gain[order] * width[order], needed)
    taken = np.clip(needed - (np.cumsum(reach) - reach), 0, reach)
    return float(taken @ (slope[order] / gain[order]))
