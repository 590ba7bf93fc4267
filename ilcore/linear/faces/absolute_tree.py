"""The branch and bound of ``tree.py``, with the ℓ1 loss's simplex method in place of projections."""

from typing import NamedTuple

import numpy as np

from ilcore.linear.faces.kernels import compiled
from ilcore.linear.faces.simplex import Bases, Costs, copy_basis, solve
from ilcore.linear.faces.tree import FINISHED, IMPROVEMENT, STALLED, Task, first_child, sort_by
from ilcore.support.checks import Array, Indices


class Branches(NamedTuple):
    """The open nodes by depth, as in ``tree.Stack``. A row is known by its variable in the bases.

    The last level of the bases keeps the best leaf, and the one before it is for trials.
    """

    candidates: Indices
    bounds: Array
    size: Indices
    cursor: Indices
    chosen: Indices
    best_value: Array
    best_rows: Indices


def make_branches(relevant: Indices, task: Task) -> Branches:
    """With every relevant row a candidate at the root."""
    depth = task.needed + 1
    size, cursor, chosen, best_rows = np.zeros((4, depth), dtype=np.int64)
    candidates, size[0] = np.tile(relevant, (depth, 1)), len(relevant)
    bounds = np.zeros(candidates.shape)
    return Branches(candidates, bounds, size, cursor, chosen, np.full(1, np.inf), best_rows)


@compiled
def advance(tree: Branches, bases: Bases, costs: Costs, task: Task, depth: int, nodes: int) -> int:
    """Open up to ``nodes`` nodes. Returns the depth to resume at, FINISHED or STALLED."""
    if depth == FINISHED:
        depth = 0
        if not _open(tree, bases, costs, task, 0):
            return STALLED
    while nodes > 0 and depth >= 0:
        child = tree.cursor[depth]
        if child >= tree.size[depth] or tree.bounds[depth, child] >= tree.best_value[0] * (
            1 - IMPROVEMENT
        ):
            depth -= 1
            continue
        tree.cursor[depth] += 1
        _descend(tree, bases, task, depth, child)
        depth, nodes = depth + 1, nodes - 1
        if not _open(tree, bases, costs, task, depth):
            return STALLED
    return depth


@compiled
def _descend(tree: Branches, bases: Bases, task: Task, depth: int, child: int) -> None:
    below, row = depth + 1, tree.candidates[depth, child]
    copy_basis(bases, depth, below)
    bases.upper[below, row] = bases.lower[below, row]
    tree.chosen[below], tree.size[below] = row, child
    for position in range(tree.size[depth]):
        other = tree.candidates[depth, position]
        if position < child:
            tree.candidates[below, position] = other
            tree.bounds[below, position] = tree.bounds[depth, position]
        if position > child or (position < child and below == task.needed):
            bases.lower[below, other] += task.margins[other]


@compiled
def _open(tree: Branches, bases: Bases, costs: Costs, task: Task, depth: int) -> bool:
    """Solve the node, and either record it as a leaf or list its children. False if stalled."""
    candidates, bounds, size = tree.candidates[depth], tree.bounds[depth], tree.size[depth]
    cutoff, trial = tree.best_value[0] * (1 - IMPROVEMENT), task.needed + 1
    need, need_preferred = task.needed - depth, task.min_preferred
    for level in range(1, depth + 1):
        need_preferred -= task.preferred[tree.chosen[level]]
    tree.cursor[depth] = size
    if need_preferred > need:
        return True
    value = solve(bases, depth, costs, cutoff)
    if not value < cutoff:
        return not np.isnan(value)
    if need == 0:
        tree.best_value[0], tree.best_rows[:] = value, tree.chosen
        copy_basis(bases, depth, trial + 1)
        bases.value[trial + 1] = bases.value[depth]
        return True

    viable = 0
    for position in range(size):
        ruled_out = need_preferred == need and not task.preferred[candidates[position]]
        bounds[position] = np.inf if ruled_out else max(bounds[position], value)
        viable += bounds[position] < cutoff
    for position in range(size - 1 if need > 1 and task.prices_candidates else -1, -1, -1):
        row = candidates[position]
        is_slack = bases.value[depth, row] - bases.lower[depth, row] > task.tolerance
        if viable >= need and bounds[position] < cutoff and is_slack:
            copy_basis(bases, depth, trial)
            bases.upper[trial, row] = bases.lower[trial, row]
            cost = solve(bases, trial, costs, cutoff)
            bounds[position] = cost if cost > bounds[position] else bounds[position]
            viable -= cost >= cutoff
    sort_by(candidates, bounds, size)
    tree.cursor[depth] = first_child(candidates, size, task.preferred, need, need_preferred)
    return True
