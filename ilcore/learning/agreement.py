"""Whether the objectives that explain a history all lead to one decision in a new situation."""

from typing import NamedTuple

import numpy as np

from ilcore.learning.neighbours import endless_gain, neighbours
from ilcore.learning.objectives import HistorySet
from ilcore.learning.situations import Situations
from ilcore.support.checks import Array

_PROBES = 12


class Agreement(NamedTuple):
    """``verdict`` on the predicted ``decision`` is one of

    - "agreed": it is optimal for every objective in the set, by a proof;
    - "disputed": ``objective`` is in the set, and does better than it;
    - "undisputed": a search found no such objective, and there is no proof, as with integers.
    """

    decision: Array
    verdict: str
    objective: Array | None = None


def agreement(objectives: HistorySet, situations: Situations, k: int, theta: Array) -> Agreement:
    """Look for an objective in the set under which some change of the prediction gains."""
    decision = situations.decide(k, theta)
    moves, is_complete = neighbours(situations.problems[k], decision)

    def dispute(moves: Array) -> Array | None:
        rows = situations.in_parameters(k, moves)
        rows = rows[np.abs(rows).max(axis=1, initial=0) > 1e-11 * np.abs(rows).max(initial=0)]
        # The closest calls are the likeliest to be disputed.
        for row in rows[np.argsort(rows @ theta / np.linalg.norm(rows, axis=1))]:
            if (witness := objectives.member_against(row)) is not None:
                return witness
        return None

    witness = dispute(moves)
    if witness is None and not is_complete:
        rivals = [_gain(situations, k, probe, decision) for probe in objectives.probes(_PROBES)]
        witness = dispute(np.array(rivals))
    if witness is not None:
        return Agreement(decision, "disputed", witness)
    return Agreement(decision, "agreed" if is_complete else "undisputed")


def _gain(situations: Situations, k: int, theta: Array, decision: Array) -> Array:
    cost = situations.costs(k, theta)
    if (rival := situations.solve(k, cost)) is None:
        return endless_gain(situations.problems[k], cost)
    return np.where(np.abs(rival - decision) > 1e-7 * (1 + np.abs(decision)), rival - decision, 0)
