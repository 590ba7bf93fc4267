"""The span of sparse rows: its dimension, and what is left of a vector outside it."""

import numpy as np
import scipy
from scipy import sparse

from ilcore.numerics.cones import RANK_TOLERANCE
from ilcore.numerics.matrices import as_dense, independent_rows, normalise_rows
from ilcore.numerics.sparse.saddle_point import SaddlePoint
from ilcore.support.checks import Array
from ilcore.support.clock import seconds_left
from ilcore.support.threads import cached_property

# Each regularised solve leaves δ / (δ + s²) of a direction with the singular value s.
_SHIFT = 1e-11
_MOST_SOLVES = 10
_ROUNDING = 1e-14
# A singular value decomposition of this many multiplications takes about a second.
_MOST_DENSE_WORK = 2e9
_MOST_DENSE_ENTRIES = 5e6
_MOST_PEELINGS = 200


class Span:
    """The subspace that these unit rows span. They may be dependent."""

    def __init__(self, rows: sparse.csr_array) -> None:
        self.rows = rows

    @cached_property
    def dimension(self) -> int:
        """The rank of the rows."""
        return rank(self.rows)

    @cached_property
    def _system(self) -> SaddlePoint:
        return SaddlePoint(np.ones(self.rows.shape[1]), self.rows, _SHIFT)

    def split(self, vector: Array) -> tuple[Array, Array]:
        """The part that is orthogonal to the rows, and the weights of the rows that make up the rest."""
        weights = np.zeros(self.rows.shape[0])
        size = np.abs(vector).max()
        for _ in range(_MOST_SOLVES if len(weights) else 0):
            rest, more = self._system.solve(vector, np.zeros(len(weights)))
            change = np.abs(rest - vector).max()
            vector = rest
            weights += more
            if change <= _ROUNDING * size:
                break
        return vector, weights

    def without(self, vector: Array) -> Array:
        """What is left of the vector outside the span."""
        return self.split(vector)[0]


def rank(rows: sparse.csr_array) -> int:
    """The rank of unit rows.

    Rows and columns of one entry are pivots, and most go that way. What remains is measured by its
    singular values or, if it is large, by the pivots of its Gram matrix, which resolve angles of 3e-5.
    """
    core = sparse.csr_array(rows, copy=True)
    core.eliminate_zeros()
    pivots = 0
    for _ in range(_MOST_PEELINGS):
        seconds_left()
        core, by_rows = _without_singleton_rows(core)
        transposed, by_columns = _without_singleton_rows(sparse.csr_array(core.T))
        core = sparse.csr_array(transposed.T)
        pivots += by_rows + by_columns
        if not by_rows + by_columns:
            break
    if not core.nnz:
        return pivots
    core = normalise_rows(core)[0]
    short, long = sorted(core.shape)
    if short * short * long <= _MOST_DENSE_WORK and short * long <= _MOST_DENSE_ENTRIES:
        return pivots + int((scipy.linalg.svdvals(as_dense(core)) > RANK_TOLERANCE).sum())
    if core.shape[0] > core.shape[1]:
        core = sparse.csr_array(core.T)
    return pivots + int(independent_rows(core).sum())


def _without_singleton_rows(rows: sparse.csr_array) -> tuple[sparse.csr_array, int]:
    """The rows of several entries, less each column that some row has alone; and how many those are."""
    counts = np.diff(rows.indptr)
    is_pivot = np.zeros(rows.shape[1], bool)
    is_pivot[rows.indices[rows.indptr[:-1][counts == 1]]] = True
    return rows[counts > 1][:, ~is_pivot], int(is_pivot.sum())
