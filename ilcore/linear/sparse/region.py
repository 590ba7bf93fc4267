"""A polyhedron whose affine hull is kept as sparse rows."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from ilcore.errors import SolverError
from ilcore.linear.interior import relative_interior
from ilcore.linear.region import Region
from ilcore.numerics.cones import split_space
from ilcore.numerics.lp import LinearProgram
from ilcore.numerics.sparse.interior_point import central_point
from ilcore.numerics.sparse.polyhedron import Inequalities
from ilcore.numerics.sparse.span import Span
from ilcore.support.checks import Array
from ilcore.support.threads import cached_property

# Up to this many nonzeros, the simplex method finds the implied equalities within about a second.
_MOST_FOR_SIMPLEX = 10_000
# The model is shrunk until its largest side is this, which the interior-point method still heeds.
_LARGEST_SIDE = 1e4
# A row within this many binding tolerances of the centre may be an implied equality.
_NEAR = 1e3
_CONE_TOLERANCE = 1e-7


class SparseRegion(Region):
    """``live`` also lists any row that is slack by the same amount everywhere, and so never binds.

    Attributes
    ----------
    inside : array
        A point of the region, which for a large one need not be in its relative interior.
    hull : Span
        Of the equalities, implied ones included.
    inequalities : Inequalities
        G and E as solvers take them.
    """

    is_sparse = True

    def _find_hull(self) -> None:
        self.inequalities = Inequalities(self.G, self.E)
        found = None
        if self.G.nnz + self.E.nnz > _MOST_FOR_SIMPLEX:
            with suppress(SolverError):
                found = self._interior_from_centre()
        self.inside, implied = found or self._relative_interior()
        is_implied = np.isin(np.arange(len(self.h)), implied)
        self.hull_rows = sparse.vstack([self.E, self.G[is_implied]], format="csr")
        self.hull = Span(self.hull_rows)
        self.live = np.flatnonzero(~is_implied & (np.diff(self.G.indptr) > 0))

    def _interior_from_centre(self) -> tuple[Array, list[int]] | None:
        """A point of the region, and the rows that are slack nowhere; None if it finds no point.

        An interior-point method leaves most rows slack. Any other is an implied equality unless some
        feasible direction leaves it, which is a far smaller question for the simplex method.
        """
        polyhedron = self.inequalities.polyhedron(self.h, self.e)
        if (polyhedron.lower > polyhedron.upper).any():
            return None
        largest = np.abs(np.append(self.h, self.e)).max(initial=0)
        unit = max(self.unit, largest / _LARGEST_SIDE)
        centre = unit * central_point(polyhedron.times(1 / unit))
        tolerance = self.tolerance(centre)
        if not self.violation(centre) <= tolerance:
            return None
        slacks = self.G @ centre - self.h
        near = np.flatnonzero(slacks <= _NEAR * tolerance)
        if not len(near):
            return centre, []
        cone = relative_interior(
            self.G[near], 0 * self.h[near], self.E, 0 * self.e, _CONE_TOLERANCE
        )
        if cone is None:
            return None
        implied = near[cone[1]]
        # A row that is stuck at some distance belongs to a thin slab, and is no equality.
        return (centre, implied.tolist()) if (slacks[implied] <= tolerance).all() else None

    @cached_property
    def _bases(self) -> tuple[Array, Array]:
        """Only the methods that take up to 1,000 variables ask for these."""
        return split_space(self.hull.rows.toarray())

    @property
    def equalities(self) -> Array:  # type: ignore[override]
        """An orthonormal basis across the hull."""
        return self._bases[0]

    @property
    def directions(self) -> Array:  # type: ignore[override]
        """An orthonormal basis along the hull."""
        return self._bases[1]

    def without_equalities(self, vector: Array) -> Array:
        return self.hull.without(vector)

    def row(self, row: int) -> Array:
        return self.G[[row]].toarray()[0]

    def program(
        self, lower: Array | float = -np.inf, upper: Array | float = np.inf
    ) -> LinearProgram:
        own = self.inequalities.polyhedron(self.h, self.e)
        bounds = np.maximum(own.lower, lower), np.minimum(own.upper, upper)
        return LinearProgram(*own[:3], *bounds, self.unit, presolve=True)
