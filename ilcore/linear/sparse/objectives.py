r"""The cone of some rows of a sparse region, as a set of signed objectives.

By Moreau's decomposition, a vector's projection on the cone is what its projection on the polar cone
{d : G d ≤ 0, E d = 0} leaves. That is one sparse quadratic program, whose multipliers weight the rows.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from ilcore.core.parameter_set import MEMBERSHIP_TOLERANCE, SignedSet
from ilcore.errors import SolverError
from ilcore.linear.sparse.region import SparseRegion
from ilcore.numerics.cones import RANK_TOLERANCE, length_of
from ilcore.numerics.lp import LinearProgram
from ilcore.numerics.sparse.interior_point import lowest_iterate
from ilcore.numerics.sparse.nearest import nearest_point
from ilcore.numerics.sparse.polyhedron import Inequalities, Polyhedron
from ilcore.numerics.sparse.span import rank
from ilcore.support.checks import Array, Indices, Vector
from ilcore.support.clock import seconds_left
from ilcore.support.threads import cached_property

# The accuracy of the projection of a unit vector.
_TOLERANCE = 1e-10
# A projection that is shorter than this is that accuracy's error.
_LEAST_PROJECTION = 1e-7
# A projection that misses by less than this may only have stalled.
_DOUBTFUL_MISS = 0.02
# A generator's length along the hull takes a solve, so only the likeliest are compared.
_MOST_RAYS_TRIED = 200


class SparseSignedSet(SignedSet):
    """The unit vectors in the cone of the live ``rows``, orthogonal to the equalities."""

    def __init__(self, region: SparseRegion, rows: Indices, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.has_equalities = region.hull_rows.shape[0] > 0
        self.rows = rows
        self._region = region
        self._normals = region.G[rows]

    @cached_property
    def generators(self) -> Array:  # type: ignore[override]
        """As dense rows, which no method here needs."""
        return np.array([self._unit(self._region.row(row)) for row in self.rows.tolist()])

    @cached_property
    def dimension(self) -> int:
        region = self._region
        spanning = sparse.vstack([self._normals, region.hull_rows], format="csr")
        return max(rank(spanning) - region.hull.dimension - 1, 0)

    def contains(self, theta: Vector, tolerance: float = MEMBERSHIP_TOLERANCE) -> bool:
        target = self._without_equalities(self._direction(theta))
        if length_of(target) < RANK_TOLERANCE:
            return False
        target = target / length_of(target)
        cone = self._polar_cone()
        # The linear program over the polar cone soon gives weights, or else a direction that rules them out.
        guess = lowest_iterate(cone, -target)
        weights = self._as_weights(guess.on_rows, guess.on_bounds)
        if length_of(self._combination(*weights) - target) <= tolerance:
            return True
        direction = guess.x / (length_of(guess.x) or 1.0)
        if (
            target @ direction > max(_DOUBTFUL_MISS, tolerance)
            and cone.violation(direction) <= _TOLERANCE
        ):
            return False
        with suppress(SolverError):
            miss = length_of(self._project(target) - target)
            if miss <= tolerance or miss > _DOUBTFUL_MISS:
                return miss <= tolerance
        # Nearly dependent rows need huge weights, which only the simplex method reaches.
        box = np.maximum(cone.lower, -1.0), np.minimum(cone.upper, 1.0)
        steepest = LinearProgram(*cone[:3], *box, presolve=True).minimize(-target)
        # By duality, this is the ℓ1 distance to the cone, which is at least the Euclidean one.
        return steepest is not None and -steepest.value <= tolerance

    def minimizer(self, cost: Array) -> Array:
        return self.best_member(cost)[0]

    def best_member(self, cost: Array) -> tuple[Array, tuple[Array, Array] | None]:
        """The minimiser, and with it the weights of G's and E's rows that make it, if it found them."""
        descent = self._without_equalities(-cost)
        length = length_of(descent)
        if length > RANK_TOLERANCE * length_of(cost):
            descent = descent / length
        scores = self._normals @ descent
        if len(self.rows) > 1 and scores.max() > _LEAST_PROJECTION:
            on_rows, on_equalities = self.weights(descent)
            member = self._combination(on_rows, on_equalities)
            length = length_of(member)
            if length > _LEAST_PROJECTION:
                return member / length, (on_rows / length, on_equalities / length)
        return self._best_ray(scores), None

    def _best_ray(self, scores: Array) -> Array:
        """Where −cost has no projection on the cone, the best member is one of the generators."""
        best = None
        best_score = -np.inf
        for index in np.argsort(-scores, kind="stable")[:_MOST_RAYS_TRIED].tolist():
            # A generator is at most of length 1 along the hull, so its score can only get worse.
            if scores[index] <= best_score:
                break
            seconds_left()
            ray = self._without_equalities(self._region.row(self.rows[index]))
            length = length_of(ray)
            if length > RANK_TOLERANCE and scores[index] / length > best_score:
                best = ray / length
                best_score = scores[index] / length
        if best is None:
            raise SolverError("The rows that bind here are constant on the region.")
        return best

    def weights(self, target: Array) -> tuple[Array, Array]:
        """The weights of all of G's rows, and of E's, that come nearest to a vector of about length 1."""
        around, lengths = self._polar_cone().around(target, np.ones(len(target)))
        nearest = nearest_point(around, _TOLERANCE)
        if nearest is None:
            raise SolverError("A cone was found empty, though it holds the origin.")
        return self._as_weights(nearest.on_rows / lengths, nearest.on_bounds)

    def _polar_cone(self) -> Polyhedron:
        used, polar = self._polar
        return polar.polyhedron(np.zeros(len(used)), np.zeros(len(self._region.e)))

    def _as_weights(self, on_rows: Array, on_bounds: Array) -> tuple[Array, Array]:
        """From the multipliers of the polar cone."""
        used, polar = self._polar
        weights = np.zeros(len(self._region.h))
        weights[used] = polar.multipliers(np.zeros(len(used)), on_rows, on_bounds)
        return weights, -on_rows[len(polar.general) :]

    @cached_property
    def _polar(self) -> tuple[Indices, Inequalities]:
        """Implied equalities stay inequalities here, so that their weights are not negative."""
        region = self._region
        is_used = np.diff(region.G.indptr) > 0
        is_used[region.live] = False
        is_used[self.rows] = True
        return np.flatnonzero(is_used), Inequalities(-region.G[is_used], region.E)

    def _combination(self, on_rows: Array, on_equalities: Array) -> Array:
        return on_rows @ self._region.G + on_equalities @ self._region.E

    def _without_equalities(self, vector: Array) -> Array:
        return self._region.without_equalities(vector)

    def _unit(self, vector: Array) -> Array:
        along = self._without_equalities(vector)
        return along / (length_of(along) or 1.0)

    def _project(self, target: Array) -> Array:
        return self._combination(*self.weights(target))

    def _mix(self, rng: np.random.Generator, size: int) -> Array:
        mixtures = rng.dirichlet(np.ones(len(self.rows)), size) @ self._normals
        return np.array([self._unit(each) for each in mixtures])
