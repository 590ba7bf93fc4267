"""Plans that are held: a run of identical rows is one decision, and not many that agree."""

import numpy as np
from scipy.spatial.distance import pdist

from ilcore.support.checks import Array, Indices

# Runs that are typically longer than a month of days are stretches without noise.
LONGEST_HOLD = 31
# Fewer runs than this cannot show whether they are held plans or stretches without noise.
FEWEST_HOLDS = 5
# Holding must explain this share of all pairs of neighbours, beyond what rounding repeats by chance.
_LEAST_HELD_SHARE = 0.25
# Rows this many mean runs apart are seldom of the same plan.
_RUNS_APART = 3
# Under faint noise, a new plan is a jump of this many times the lower quartile of all jumps.
_JUMP = 4.0
_FEWEST_NEAR_HOLDS = 12
_LONGEST_NEAR_HOLD = 10
# With up to 20 groups, at least a twentieth of all pairs of plans would be alike.
_MOST_RETURNS = 0.03
_MOST_COMPARED = 300


def plan_starts(X: Array, fewest: int = FEWEST_HOLDS, longest: int = LONGEST_HOLD) -> Indices:
    """The first row of each held plan. If no variable is held, that is every row.

    A variable is held if it has at least ``fewest`` runs, typically of at most ``longest`` rows.
    """
    starts = np.arange(len(X))
    repeats = X[1:] == X[:-1]
    for j in np.flatnonzero(repeats.sum(axis=0) > _LEAST_HELD_SHARE * len(X)).tolist():
        own = np.append(0, np.flatnonzero(~repeats[:, j]) + 1)
        if max(fewest, 2) <= len(own) < len(starts) and _is_held(X[:, j], own, longest):
            starts = own
    return starts if len(starts) < len(X) else _nearly_held(X)


def _nearly_held(X: Array) -> Indices:
    """The same for plans that are measured with a faint noise, which takes many short runs to show."""
    every_row = np.arange(len(X))
    spread = X.std(axis=0)
    spread[spread == 0] = 1.0
    jumps = np.linalg.norm(np.diff(X, axis=0) / spread, axis=1)
    if len(jumps) < 2 * _FEWEST_NEAR_HOLDS:
        return every_row
    least_jump = _JUMP * np.quantile(jumps, _LEAST_HELD_SHARE)
    is_new = jumps > least_jump
    starts = np.append(0, np.flatnonzero(is_new) + 1)
    if len(starts) < _FEWEST_NEAR_HOLDS or len(X) / len(starts) > _LONGEST_NEAR_HOLD:
        return every_row
    is_sharp = np.median(jumps[is_new]) > _JUMP**2 / 2 * np.median(jumps[~is_new])
    # Rows that move between a few tight groups jump as sharply, but come back to where they were.
    plans = X[starts[:_MOST_COMPARED]] / spread
    returns = np.mean(pdist(plans) <= least_jump)
    return starts if is_sharp and returns < _MOST_RETURNS else every_row


def _is_held(column: Array, starts: Indices, longest: int) -> bool:
    count = len(column)
    lengths = np.diff(starts, append=count)
    if np.median(lengths) > longest:
        return False
    lag = min(round(_RUNS_APART * lengths.mean()), count - lengths.min(), 3 * count // 4)
    by_chance = np.mean(column[lag:] == column[:-lag])
    return bool(1 - len(starts) / count - by_chance > _LEAST_HELD_SHARE)


def plan_means(X: Array, starts: Indices) -> Array:
    """One row for each plan."""
    if len(starts) == len(X):
        return X
    lengths = np.diff(starts, append=len(X))
    # Measured from each plan's first row, so that a held value stays exactly as it is.
    offsets = X - np.repeat(X[starts], lengths, axis=0)
    return X[starts] + np.add.reduceat(offsets, starts) / lengths[:, None]
