"""The optimality (KKT) conditions of a linear problem: finding their multipliers, and checking them."""

from typing import Any, NamedTuple, cast

import numpy as np

from ilcore.core.parameter_set import ParameterSet, SignedSet
from ilcore.core.problem import Multipliers, Residuals, require_small
from ilcore.errors import SolverError
from ilcore.linear.region import Region
from ilcore.numerics.cones import cone_weights, split_space, without_span
from ilcore.numerics.extremes import magnitude, smallest
from ilcore.support.checks import Array

_STATIONARITY_TOLERANCE = 1e-6
# What is left of a unit row outside the equalities' span is rounding, up to this size.
_ROUNDING = 1e-11
# Up to this many binding rows, a set's own weights are the quickest way to the multipliers.
_MOST_DIRECT_ROWS = 50


class Conditions(NamedTuple):
    """θ = λG + μE with λ ≥ 0, and λ = 0 wherever G z > h.

    The unit rows of G are the problem's first ``constraints`` and then its bounds. ``lengths`` and
    ``equality_lengths`` are what the rows of G and E were divided by.
    """

    region: Region
    G: Any
    h: Array
    E: Any
    constraints: int
    lengths: Array
    equality_lengths: Array

    def aligned(
        self, objectives: ParameterSet | None, z: Array, mean: Array
    ) -> tuple[Array, Multipliers]:
        """Of the objectives for which z is optimal, the one that gives the mean the least cost."""
        if objectives is None:
            raise SolverError("The solver returned a point that is optimal for no objective.")
        if self.region.is_sparse:
            from ilcore.linear.sparse.certificate import aligned_weights

            theta, *on_rows = aligned_weights(cast(Any, self.region), cast(Any, objectives), mean)
            return theta + 0.0, self.as_multipliers(*on_rows)
        is_plain = isinstance(objectives, SignedSet) and not objectives.has_equalities
        if is_plain and len(cast(SignedSet, objectives).generators) <= _MOST_DIRECT_ROWS:
            # The generators are then the rows themselves, and their weights the multipliers.
            live = self.region.live
            rows = live[self._slacks(z)[live] <= self.region.tolerance(z)]
            weights = np.zeros(len(self.h))
            weights[rows] = cast(SignedSet, objectives).minimizing_weights(mean)
            return weights.dot(self.G) + 0.0, self.as_multipliers(weights, np.zeros(len(self.E)))
        theta = objectives.minimizer(mean) + 0.0
        return theta, self.multipliers(z, theta)

    def multipliers(self, z: Array, theta: Array) -> Multipliers:
        """By dense least squares, those that come nearest to proving z optimal for θ."""
        tight = (self._slacks(z) <= self.region.tolerance(z)).nonzero()[0]
        span = self.E
        normals = self.G.take(tight, 0)
        if len(span):
            span = split_space(span)[0]
            normals = without_span(normals, span)
            # Rounding must not turn a row inside the equalities' span into a direction.
            normals[np.abs(normals).max(axis=1, initial=0) < _ROUNDING] = 0.0
        weights = np.zeros(len(self.h))
        weights[tight] = cone_weights(normals, without_span(theta, span))
        shares: Any = np.zeros(0)
        if len(self.E):
            shares = np.linalg.lstsq(self.E.T, theta - weights @ self.G, rcond=_ROUNDING)[0]
        return self.as_multipliers(weights, shares)

    def as_multipliers(self, weights: Array, shares: Array) -> Multipliers:
        """From those of the unit rows of G and E."""
        m = self.constraints
        rows = (weights / self.lengths)[:m]
        return Multipliers(rows, weights[m:] @ self.G[m:], shares / self.equality_lengths)

    def check(self, z: Array, theta: Array, multipliers: Multipliers) -> Residuals:
        """The residuals. Raises SolverError if any is too large."""
        rows, bounds, equalities = multipliers
        m = self.constraints
        weights = np.concatenate([rows * self.lengths[:m], np.maximum(self.G[m:].dot(bounds), 0.0)])
        gradient = weights @ self.G + (equalities * self.equality_lengths) @ self.E
        gap = float(weights.dot(np.abs(self._slacks(z))))
        residuals = Residuals(
            feasibility=self.region.violation(z),
            stationarity=max(magnitude(gradient - theta), -smallest(weights, 0.0)),
            complementarity=gap / max(1, sum(weights.tolist())),
        )
        tolerance = self.region.tolerance(z)
        return require_small(residuals, Residuals(tolerance, _STATIONARITY_TOLERANCE, tolerance))

    def _slacks(self, z: Array) -> Array:
        return self.G.dot(z) - self.h
