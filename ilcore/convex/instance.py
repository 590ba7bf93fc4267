"""One convex forward problem as numbers: its functions, context, bounds and scales."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ilcore.convex.functions.compiled import Functions, Linearisation
from ilcore.numerics.matrices import Matrix, NullSpace, independent_rows, row_lengths
from ilcore.support.checks import Array, Indices, Mask
from ilcore.support.threads import Shared, cached_property

# A row binds within this share of the region's size, which counts as at most _LONGEST.
_BINDING_SHARE = 1e-6
_LONGEST = 10.0
# Far from the origin, doubles cannot place a point more finely than this share of its size.
_RESOLUTION = 1e-11
# A constant constraint has no normal; this stands for its length, so that its sign decides.
_SHORTEST_NORMAL = 1e-12


def binding_distance(length: float) -> float:
    """The distance within which a row binds, in a region of this typical length."""
    return _BINDING_SHARE * min(length, _LONGEST)


class Scales(NamedTuple):
    """What sampling the region found.

    Attributes
    ----------
    inside : array
        A point well inside the region.
    length : float
        Half a typical chord.
    term_scale, row_scale : array
        The typical length of the gradient of each term of the objective, and of each inequality.
    samples : array
        Points of the region, as rows.
    """

    inside: Array
    length: float
    term_scale: Array
    row_scale: Array
    samples: Array


class Box(NamedTuple):
    """Bounds that a solver never steps over, which keeps x inside the domain of log x.

    ``lower_row`` and ``upper_row`` give the row behind each bound, and ``is_bound`` marks the
    inequalities that the box implies. ``steepness`` is the slope of each such row, and else 1.
    """

    lower: Array
    upper: Array
    lower_row: Indices
    upper_row: Indices
    is_bound: Mask
    steepness: Array


def implied_box(functions: Functions, context: Array, lower: Array, upper: Array) -> Box:
    """The bounds, tightened by the affine inequalities in one variable."""
    count = functions.inequalities.stop - functions.inequalities.start
    lower_row = count + np.arange(functions.size)
    box = Box(
        lower.copy(),
        upper.copy(),
        lower_row,
        lower_row + len(lower),
        np.zeros(count, bool),
        np.ones(count + 2 * len(lower)),
    )
    if not len(functions.bound_rows):
        return box
    local = functions.linearise(np.zeros(functions.size), context)
    rows, variables = local.normals[functions.bound_rows].nonzero()
    for row, j in zip(functions.bound_rows[rows], variables):
        slope = local.normals[row, j]
        limit = -local.g[row] / slope
        box.is_bound[row] = True
        box.steepness[row] = abs(slope)
        if slope > 0 and limit < box.upper[j]:
            box.upper[j] = limit
            box.upper_row[j] = row
        elif slope < 0 and limit > box.lower[j]:
            box.lower[j] = limit
            box.lower_row[j] = row
    return box


@dataclass(frozen=True, eq=False)
class Instance(Shared):
    """min Σ_j c_j term_j(x) subject to g(x) ≤ 0, h(x) = 0 and ``lower <= x <= upper``.

    x includes the epigraph variables. The *rows* are the inequalities g, then a lower bound for
    every variable, then an upper bound for every variable. An absent bound is infinitely slack.
    """

    functions: Functions
    context: Array
    lower: Array
    upper: Array
    observed: Indices
    scales: Scales

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.functions.size

    @property
    def inequality_count(self) -> int:
        """The number of rows in g."""
        return len(self.scales.row_scale)

    @property
    def length(self) -> float:
        """A typical distance in the region."""
        return self.scales.length

    @cached_property
    def tolerance(self) -> float:
        """The distance within which a row binds."""
        resolution = _RESOLUTION * np.abs(self.scales.inside).max()
        return float(max(binding_distance(self.length), resolution))

    @cached_property
    def fixed(self) -> Mask:
        """The variables whose bounds are equal."""
        return self.lower == self.upper

    @cached_property
    def named_rows(self) -> Indices:
        """The row of each of the problem's ``row_names``."""
        kinks = self.size - self.functions.own_size
        own = np.arange(self.inequality_count) < self.inequality_count - 2 * kinks
        return np.flatnonzero(
            np.concatenate([own, np.isfinite(self.lower), np.isfinite(self.upper)])
        )

    @cached_property
    def can_bind(self) -> Mask:
        """The rows that are present, less the bounds of fixed variables."""
        bounds = [np.isfinite(bound) & ~self.fixed for bound in (self.lower, self.upper)]
        return np.concatenate([np.ones(self.inequality_count, bool), *bounds])

    @cached_property
    def is_affine_row(self) -> Mask:
        """Which rows are affine."""
        is_affine = self.functions.is_affine[self.functions.inequalities]
        return np.append(is_affine, np.ones(2 * self.size, bool))

    def lift(self, z: Array) -> Array:
        """The user's variables, followed by the epigraph variables."""
        return self.functions.lift(z, self.context)

    def linearise(self, x: Array) -> Linearisation:
        """The values and gradients at x."""
        return self.functions.linearise(x, self.context)

    def hessian(self, x: Array, coefficients: Array, duals: Array) -> Matrix:
        """That of the Lagrangian, with these coefficients on the terms and duals on the rows."""
        weights = np.append(coefficients, duals[: self.inequality_count])
        return self.functions.hessian(x, self.context, weights)

    def steepness(self, local: Linearisation) -> Array:
        """The length of each row's gradient."""
        lengths = np.maximum(row_lengths(local.normals), _SHORTEST_NORMAL)
        return np.concatenate([lengths, self.box.steepness[len(lengths) :]])

    def slacks(self, x: Array, local: Linearisation) -> Array:
        """The distance to each row, to first order; negative if it is violated."""
        return np.concatenate([-local.g, x - self.lower, self.upper - x]) / self.steepness(local)

    def violation(self, x: Array, local: Linearisation) -> float:
        """The largest distance by which x misses a row or an equality; NaN outside their domain."""
        misses = np.abs(local.h) / np.maximum(row_lengths(local.equalities), _SHORTEST_NORMAL)
        return float(np.concatenate([-self.slacks(x, local), misses]).max(initial=0))

    def split_rows(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values of the inequalities, of the lower bounds and of the upper bounds."""
        first = self.inequality_count
        return values[:first], values[first : first + self.size], values[first + self.size :]

    @cached_property
    def independent_equalities(self) -> Mask:
        """Equalities that imply the others, if the region is not empty."""
        return independent_rows(self.equalities[:, ~self.fixed])

    @cached_property
    def equalities(self) -> Matrix:
        """The gradients of h."""
        return self.linearise(self.scales.inside).equalities.copy()

    @cached_property
    def hull(self) -> NullSpace:
        """The directions along which the equalities and fixed variables let x move."""
        return NullSpace(self.equalities, self.fixed)

    @cached_property
    def box(self) -> Box:
        """The bounds that a solver never steps over."""
        return implied_box(self.functions, self.context, self.lower, self.upper)

    def within_box(self, x: Array, margin: float = 0.0) -> Array:
        """x moved into the box, and this share of the way across it or of a typical length."""
        room = margin * np.minimum(self.box.upper - self.box.lower, self.length)
        return np.clip(x, self.box.lower + room, self.box.upper - room)

    def on_hull(self, x: Array, margin: float = 0.0) -> Array:
        """A point near x that meets the equalities, for a sample from another instance's region."""
        x = self.within_box(x, margin)
        return self.lift(x - self.hull.correction(self.linearise(x).h))

    def __getstate__(self) -> dict[str, object]:
        # A factorisation does not pickle; it is made again on demand.
        return {name: value for name, value in vars(self).items() if name != "hull"}
