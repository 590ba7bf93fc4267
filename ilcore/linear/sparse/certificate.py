"""The objective that a fit in a sparse region reports, and the multipliers that prove it."""

from contextlib import suppress

import numpy as np

from ilcore.linear.sparse.objectives import SparseSignedSet
from ilcore.linear.sparse.region import SparseRegion
from ilcore.support.checks import Array
from ilcore.support.clock import OutOfTime


def aligned_weights(
    region: SparseRegion, objectives: SparseSignedSet, mean: Array
) -> tuple[Array, Array, Array]:
    """The member that gives the mean the least cost, and the weights of G's and E's rows that make it.

    Out of time, it is the binding row that gives the mean the least cost.
    """
    with suppress(OutOfTime):
        theta, weights = objectives.best_member(mean)
        return theta, *(weights or objectives.weights(theta))
    rows = objectives.rows
    row = rows[np.argmin(region.G[rows] @ mean)]
    on_rows = np.zeros(len(region.h))
    on_rows[row] = 1.0
    return region.row(row), on_rows, np.zeros(len(region.e))
