"""Noise that stays on the feasible side of a constraint, so that its mean is not the decision.

Noise that is centred on a point of the boundary leaves the region about half of the time. When people
record only feasible decisions, the true one lies at the edge of the data or a little beyond it.
"""

from typing import Any, NamedTuple

import numpy as np

from ilcore.support.checks import Array

# Noise that is centred on the boundary is outside in over a third of rows, even if it is skewed.
_MOST_OUTSIDE = 0.1
# The chance of missing a constraint that the observations do crowd against.
_MISS = 0.005
_MOST_GAP_SHARE = 0.5
# A density that falls from 0 has a mean of at most √3 standard deviations, as a flat one does.
# Over the root of the sample size, the second number allows for the error of that ratio.
_FLAT_MEAN = 3**0.5
_MEAN_ERROR = 1.5
# The share of the margin that is kept toward a constraint that the data come right up to.
_CROWDED_MARGIN = 0.3
# The decision may lie this share of the data's range beyond it, and more in a small sample.
_LEAST_MARGIN = 0.5
_SMALL_SAMPLE_MARGIN = 7.0
# A slack below this share of the data's size is an error of arithmetic.
_FLOAT_ERROR = 1e-9


class Walls(NamedTuple):
    """Inequalities near a ``point``, to first order: ``slacks + normals @ (x − point) ≥ 0``."""

    point: Array
    slacks: Array
    normals: Any  # an array, dense or sparse


def one_sided_reach(X: Array, walls: Walls, steps: Array, counts: Array) -> tuple[Array, Array]:
    """How far below and above its mean each variable's true value may be; 0 where the noise is centred.

    ``steps`` are those of the rounding, and ``counts`` the effective sample sizes.
    """
    mean = np.nanmean(X, axis=0)
    deviations = np.nan_to_num(X - mean)
    spread = np.ptp(deviations, axis=0)
    margin = spread * np.clip(_SMALL_SAMPLE_MARGIN / counts, _LEAST_MARGIN, 1.0)
    # People round down to stay feasible, which costs half a step more than plain rounding.
    margin += steps / 2
    below = margin - deviations.min(axis=0)
    above = margin + deviations.max(axis=0)

    at_mean = walls.slacks + walls.normals @ (mean - walls.point)
    middle = walls.normals @ (above - below) / 2
    is_near = at_mean + middle <= abs(walls.normals) @ (above + below + steps) / 2
    normals = walls.normals[np.flatnonzero(is_near)]
    slacks = at_mean[is_near] + (normals @ deviations.T).T
    # Fine rounding can take a feasible decision just outside.
    rounding = np.minimum(steps / 2, deviations.std(axis=0) / 4) + _FLOAT_ERROR * (
        np.abs(mean) + spread
    )
    allowed = abs(normals) @ rounding

    is_outside = slacks < -allowed
    is_wall = slacks.max(axis=0) > allowed + _FLOAT_ERROR * np.abs(mean).max()
    if is_outside.any(axis=1).mean() > _MOST_OUTSIDE:
        # Some constraints are broken freely, but others, such as x ≥ 0, may never be.
        is_wall &= ~is_outside.any(axis=0) & _is_crowded(slacks, counts.min())
        # The data come right up to such a wall, so the decision is hardly beyond them.
        below -= (1 - _CROWDED_MARGIN) * margin
        above -= (1 - _CROWDED_MARGIN) * margin
    # A wall pushes the observations along its normal, so the decision lies the other way.
    is_lifted = (normals > 0).T @ is_wall.astype(float) > 0
    is_lowered = (normals < 0).T @ is_wall.astype(float) > 0
    return np.where(is_lifted, below, 0.0), np.where(is_lowered, above, 0.0)


def _is_crowded(slacks: Array, count: float) -> Array:
    """Whether each column's slacks look drawn from a density that is highest at 0.

    Under a flat density, the least value over the median is Beta(1, K/2 − 1).
    """
    share = min(1 - _MISS ** (1 / max(count / 2 - 1, 1)), _MOST_GAP_SHARE)
    rounding = _FLOAT_ERROR * np.ptp(slacks, axis=0)
    is_reached = slacks.min(axis=0) <= share * np.median(slacks, axis=0) + rounding
    most_mean = (_FLAT_MEAN + _MEAN_ERROR / np.sqrt(count)) * slacks.std(axis=0)
    return is_reached & (slacks.mean(axis=0) <= most_mean)
