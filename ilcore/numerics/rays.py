"""The extreme rays of a cone given by inequalities, by the double description method."""

import numpy as np
from scipy.linalg import qr

from ilcore.numerics.cones import unit_rows
from ilcore.support.checks import Array, Mask
from ilcore.support.clock import seconds_left

_ZERO = 1e-9


def extreme_rays(rows: Array, most: int) -> Array | None:
    """The unit rays of {d : rows @ d ≥ 0}; None if it holds a line, or takes more than ``most``.

    Raises OutOfTime at the time limit.
    """
    count, size = rows.shape
    if size == 0 or count < size:
        return None if size else np.zeros((0, 0))
    triangle, order = qr(rows.T, mode="r", pivoting=True, check_finite=False)
    if abs(triangle[size - 1, size - 1]) < _ZERO:
        return None
    rows = rows[order]
    rays = unit_rows(np.linalg.inv(rows[:size]).T)[0]
    for done in range(size, count):
        along = rays @ rows[done]
        kept, lost = np.flatnonzero(along > _ZERO), np.flatnonzero(along < -_ZERO)
        if not len(lost):
            continue
        seconds_left()
        if len(kept) * len(lost) > 20 * most:
            return None
        first, second = np.repeat(kept, len(lost)), np.tile(lost, len(kept))
        adjacent = _adjacent(np.abs(rays @ rows[:done].T) <= _ZERO, first, second, size)
        first, second = first[adjacent], second[adjacent]
        between = along[first, None] * rays[second] - along[second, None] * rays[first]
        rays = np.vstack([rays[along >= -_ZERO], unit_rows(between)[0]])
        if len(rays) > most:
            return None
    return rays


def _adjacent(tight: Mask, first: np.ndarray, second: np.ndarray, size: int) -> Mask:
    """Two rays are adjacent if no third lies on all the rows that they share."""
    counts = tight.astype(np.float32)
    adjacent = (counts @ counts.T)[first, second] >= size - 2
    misses = (counts[first[adjacent]] * counts[second[adjacent]]) @ (1 - counts).T
    adjacent[adjacent] = (misses == 0).sum(axis=1) == 2
    return adjacent
