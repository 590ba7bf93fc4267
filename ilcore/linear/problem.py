"""The linear forward problem."""

import copy
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any, Self, TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ilcore.core.noise.one_sided import Walls
from ilcore.core.parameter_set import NonnegativeSet, ParameterSet, SignedSet
from ilcore.core.problem import Multipliers, Problem, Residuals, require_small
from ilcore.errors import InfeasibleError, InputError, SolverError
from ilcore.linear.changes import INFINITE_BOUND, Changes, changed_sides, named_sides
from ilcore.linear.forward import Forward
from ilcore.linear.listing import MAX_ROWS as MAX_ROWS
from ilcore.linear.listing import MAX_VARIABLES as MAX_VARIABLES
from ilcore.linear.listing import list_pyomo, require_within_limits
from ilcore.linear.nearby import BoxedRegion
from ilcore.linear.region import Region
from ilcore.linear.units import far_row, require_comparable
from ilcore.numerics.cones import cone_weights, length_of, split_space, unit_rows, without_span
from ilcore.numerics.extremes import magnitude, smallest
from ilcore.support.checks import (
    Array,
    Mask,
    Record,
    Selection,
    Vector,
    as_floats,
    as_mask,
    as_names,
    as_vector,
    by_name,
    listed,
    lookup,
    require_finite,
)
from ilcore.support.text import Printable, printable
from ilcore.support.threads import Shared, cached_property

_STATIONARITY_TOLERANCE = 1e-6
_NUMBERS = ("A", "b", "lower", "upper", "A_eq", "b_eq", "objective")
_SAVED = (*_NUMBERS, "variable_names", "constraint_names", "equality_names", "theta")

_MARKS = ("integer", "negated")

Matrix: TypeAlias = "ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix"
Bounds = Vector | Sequence[float | None] | None


class LinearProblem(Printable, Shared, Problem):
    r"""A linear forward problem whose costs θ are unknown.

    .. math:: \min\ \theta^\top x \quad \text{s.t. } Ax \ge b, \quad A_{eq} x = b_{eq}, \quad l \le x \le u

    Parameters
    ----------
    A, b : m × n matrix, m numbers
        The inequalities. Labelled pandas input is matched by name.
    lower, upper : one number or n, optional
        None or ±inf is no bound, which is the default. Those of ``x`` are named ``x.lower`` and
        ``x.upper``.
    A_eq, b_eq : optional
        The equalities, which never count as binding.
    variable_names, constraint_names, equality_names : optional
        By default they come from a DataFrame, or are x0, c0, eq0 and so on.
    theta : "signed" or "nonnegative"
        θ has Euclidean norm 1, or is nonnegative with sum 1.
    objective : n numbers, optional
        A known cost vector, kept for comparison only.
    integer : bool, or names, indices or a mask
        Only :func:`learn` and :meth:`solve` take a problem with such variables.
    negated : bool, or names, indices or a mask
        The rows that were written with ≤, so that :meth:`vary` takes their own sides.

    Examples
    --------
    >>> problem = LinearProblem([[1, 2]], [4], lower=0, constraint_names=["demand"])
    >>> problem.row_names
    ('demand', 'x0.lower', 'x1.lower')
    >>> problem.solve([1, 3]).tolist()
    [4.0, 0.0]
    """

    # Which ``sides`` came from a table given to ``vary``; None if the problem was built whole.
    given_sides: Mask | None = None
    is_from_file = False  # whether a reader made it from a row of a table

    def __init__(
        self,
        A: Matrix,
        b: Vector,
        lower: Bounds = None,
        upper: Bounds = None,
        A_eq: "Matrix | None" = None,
        b_eq: Vector | None = None,
        variable_names: Iterable[str] | None = None,
        constraint_names: Iterable[str] | None = None,
        theta: str = "signed",
        equality_names: Iterable[str] | None = None,
        objective: Vector | None = None,
        integer: Selection = False,
        negated: Selection = False,
    ) -> None:
        lookup(theta, ("signed", "nonnegative"), "theta")
        self.theta = theta
        matrix = _matrix(A, "A")
        n = matrix.shape[1]
        labels = _labels(A, 1) if variable_names is None else variable_names
        self.variable_names = self.parameter_names = as_names(labels, n, "x", "variable_names")
        if (A_eq is None) != (b_eq is None):
            raise InputError("A_eq and b_eq must be given together.")
        if A_eq is None or b_eq is None:
            A_eq, b_eq = np.zeros((0, n)), []
        self.constraint_names, self.A, self.b = self._read_rows(A, matrix, b, constraint_names, "")
        equalities = self._read_rows(A_eq, _matrix(A_eq, "A_eq"), b_eq, equality_names, "_eq")
        self.equality_names, self.A_eq, self.b_eq = equalities
        self.lower = as_bound(lower, self.variable_names, "lower", -1)
        self.upper = as_bound(upper, self.variable_names, "upper", 1)
        self.objective = None
        if objective is not None:
            self.objective = as_vector(objective, n, "objective", self.variable_names).copy()
        self.integer = as_mask(integer, self.variable_names, "variable in integer")
        self.negated = as_mask(negated, self.constraint_names, "constraint in negated")
        self.E, self._equality_lengths = unit_rows(self.A_eq)
        self._set_rows()
        self._set_sides()

    def _set_rows(self) -> None:
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        self.row_names = (
            *self.constraint_names,
            *(f"{name}.lower" for name, has in zip(self.variable_names, below) if has),
            *(f"{name}.upper" for name, has in zip(self.variable_names, above) if has),
        )
        # Every inequality, bounds included, as G x ≥ h with unit rows.
        axes = np.eye(len(self.variable_names))
        self.G, self._lengths = unit_rows(np.vstack([self.A, axes[below], -axes[above]]))

    def _set_sides(self) -> None:
        # The geometry is computed once, so the numbers must not change under it.
        for array in (self.A, self.b, self.A_eq, self.b_eq, self.lower, self.upper):
            array.flags.writeable = False
        sides = np.concatenate([self.b, self.lower, -self.upper])
        self.h = sides[np.isfinite(sides)] / self._lengths
        self.e = self.b_eq / self._equality_lengths

    @property
    def sides(self) -> Array:
        """``b``, ``b_eq``, ``lower`` and ``upper``, end to end."""
        return np.concatenate([self.b, self.b_eq, self.lower, self.upper])

    def with_sides(self, sides: Array) -> Self:
        """The problem with other ``sides``. It shares this one's matrices."""
        other = copy.copy(self)
        vars(other).pop("region", None)
        ends = np.cumsum([len(self.b), len(self.b_eq), len(self.lower)])
        other.b, other.b_eq, other.lower, other.upper = np.split(sides.copy(), ends)
        if (np.isfinite(sides) != np.isfinite(self.sides)).any():
            other._set_rows()
        other._set_sides()
        return other

    def vary(self, table: Changes) -> list[Self]:
        """One problem for each row of a table of the right-hand sides and bounds that change.

        A column is named after a constraint, an equality, or a bound such as ``x.upper``. A value is
        the side as the model wrote it: for a ≤ row from a file or Pyomo, the limit itself. Columns
        named after variables are passed over, so a history can be one table.

        >>> problem = LinearProblem([[1, 1]], [4], lower=0, constraint_names=["demand"])
        >>> days = problem.vary({"demand": [5, 9], "x0.upper": [6, 7]})
        >>> [day.solve([1, 3]).round(6).tolist() for day in days]
        [[5.0, 0.0], [7.0, 2.0]]
        """
        signs = np.ones(len(self.sides))
        signs[: len(self.b)][self.negated] = -1
        rows = (*self.constraint_names, *self.equality_names)
        changed = changed_sides(table, signs * self.sides, rows, self.variable_names)
        given = named_sides(table, rows, self.variable_names)
        if self.given_sides is not None:
            given |= self.given_sides
        problems = [self.with_sides(signs * sides + 0.0) for sides in changed]
        for problem in problems:
            problem.given_sides = given
        return problems

    def _read_rows(
        self, table: Matrix, matrix: Array, sides: Vector, names: Iterable[str] | None, suffix: str
    ) -> tuple[tuple[str, ...], Array, Array]:
        """The names, coefficients and sides of A or A_eq. A DataFrame is put in order by its labels."""
        what, size = f"A{suffix}", len(self.variable_names)
        if matrix.shape[1] != size:
            raise InputError(f"{what} has {matrix.shape[1]} columns, but A has {size}.")
        prefix, argument = ("eq", "equality_names") if suffix else ("c", "constraint_names")
        rows = as_names(
            _labels(table, 0) if names is None else names, len(matrix), prefix, argument
        )
        for axis, (kind, wanted) in enumerate([("row", rows), ("column", self.variable_names)]):
            if labels := _labels(table, axis):
                if missing := [name for name in wanted if name not in labels]:
                    raise InputError(f"{what} has no {kind} called {listed(missing)}.")
                matrix = matrix.take([labels.index(name) for name in wanted], axis)
        return rows, matrix, as_vector(sides, len(rows), f"b{suffix}", rows).copy()

    @staticmethod
    def from_pyomo(model: object, theta: str = "signed") -> "LinearProblem":
        """The active linear constraints of a concrete Pyomo model, with their names."""
        return LinearProblem(**list_pyomo(model).arguments(), theta=theta)

    @staticmethod
    def from_record(record: Record) -> "LinearProblem":
        """The inverse of :meth:`to_record`."""
        size = len(record["variable_names"])
        matrices = {key: np.array(record[key], float).reshape(-1, size) for key in ("A", "A_eq")}
        arguments: Record = {key: record[key] for key in _SAVED} | matrices
        return LinearProblem(**arguments | {key: record.get(key, False) for key in _MARKS})

    def to_record(self) -> Record:
        marks = {key: getattr(self, key).tolist() for key in _MARKS if getattr(self, key).any()}
        return {"kind": "linear"} | {key: getattr(self, key) for key in _SAVED} | marks

    @cached_property
    def region(self) -> Region:
        """The geometry of the feasible set; raises InfeasibleError if that is empty."""
        self.require_continuous()
        return Region(self.G, self.h, self.E, self.e, self.row_names + self.equality_names)

    def require_continuous(self) -> None:
        """Refuse integer variables, for a model that rests on the KKT conditions."""
        if self.integer.any():
            raise InputError(
                f"The variables {listed(compress(self.variable_names, self.integer))} are not "
                "continuous, and IL, GIL and MGIL need a convex problem. ilcore.learn takes integers."
            )

    def solve(self, theta: Vector) -> Array:
        """The forward problem: a vertex that minimises θ'x."""
        cost = as_vector(theta, len(self.variable_names), "theta", self.variable_names)
        cost = cost / (magnitude(cost) or 1.0)
        x = Forward().solve(self, cost) if self.integer.any() else self.region.minimize(cost)
        if x is None:
            raise InfeasibleError("This objective has no optimum: it is unbounded below.")
        return x

    def slacks(self, z: Array) -> Array:
        return self.G.dot(z) - self.h

    def binding_rows(self, z: Array) -> tuple[int, ...]:
        return tuple(sorted(self._binding(z)))

    def _binding(self, z: Array) -> list[int]:
        """The binding rows, in the region's own order."""
        live = self.region.live
        return live[self.slacks(z)[live] <= self.region.tolerance(z)].tolist()

    def objectives_of(self, rows: Iterable[int]) -> ParameterSet | None:
        """The objectives that are optimal wherever these rows bind; None if there is none."""
        normals = self.G.take(self.region.in_order(rows), 0)
        if len(normals) == 0:
            return None
        if self.theta == "signed":
            return SignedSet(normals, self.region.equalities, self.variable_names)
        objectives = NonnegativeSet(normals, self.region.equalities, self.variable_names)
        return objectives if objectives.witness else None

    def parameter_set(self, z: Vector) -> ParameterSet:
        point = as_vector(z, len(self.variable_names), "z", self.variable_names)
        if self.region.violation(point) > self.region.tolerance(point):
            raise InfeasibleError("This point is outside the feasible region.")
        objectives = self.objectives_of(self.binding_rows(point))
        if objectives is None:
            raise InfeasibleError(f"No {self.theta} objective makes this point optimal.")
        return objectives

    def walls_near(self, z: Array) -> Walls:
        live = self.region.live
        return Walls(z, self.slacks(z)[live], self.G[live])

    def rows_within(self, lower: Array, upper: Array) -> tuple[int, ...]:
        return BoxedRegion(self.region, lower, upper).binding_rows()

    def share_objective(self, first: Array, second: Array) -> bool:
        common = set(self.binding_rows(first)).intersection(self.binding_rows(second))
        return self.objectives_of(common) is not None

    def check_units(self, mean: Array, spread: Array) -> tuple[str, float] | None:
        self.require_continuous()
        shares, sides, misses = np.abs(self.G), self.h, self.h - self.G.dot(mean)
        if len(self.E):
            shares, sides = np.vstack([shares, np.abs(self.E)]), np.append(sides, self.e)
            misses = np.append(misses, np.abs(self.E @ mean - self.e))
        sizes = np.abs(mean) + spread
        require_comparable(shares, sides, sizes, self.variable_names)
        row = far_row(shares, sides, misses, sizes)
        return None if row is None else ((self.row_names + self.equality_names)[row], misses[row])

    def aligned_objective(self, z: Array, mean: Array) -> tuple[Array, Multipliers]:
        """The θ in Θ*(z) that gives the mean observation the least cost, and its multipliers."""
        rows = self._binding(z)
        objectives = self.objectives_of(rows)
        if objectives is None:
            raise SolverError("The solver returned a point that is optimal for no objective.")
        if isinstance(objectives, SignedSet) and not objectives.has_equalities and len(rows) <= 50:
            # The generators are then the rows themselves, and their weights the multipliers.
            weights = np.zeros(len(self.G))
            weights[rows] = objectives.minimizing_weights(mean)
            return weights.dot(self.G) + 0.0, self._as_multipliers(weights, np.zeros(len(self.E)))
        theta = objectives.minimizer(mean) + 0.0
        return theta, self.multipliers(z, theta)

    def multipliers(self, z: Array, theta: Array) -> Multipliers:
        """Multipliers that prove z optimal for θ, or come nearest to doing so."""
        tight = (self.slacks(z) <= self.region.tolerance(z)).nonzero()[0]
        span, normals = self.E, self.G.take(tight, 0)
        if len(span):
            normals = without_span(normals, span := split_space(span)[0])
            # Rounding must not turn a row inside the equalities' span into a direction.
            normals[np.abs(normals).max(axis=1, initial=0) < 1e-11] = 0.0
        weights = np.zeros(len(self.G))
        weights[tight] = cone_weights(normals, without_span(theta, span))
        shares: Any = self.e
        if len(self.E):
            shares = np.linalg.lstsq(self.E.T, theta - weights @ self.G, rcond=1e-11)[0]
        return self._as_multipliers(weights, shares)

    def _as_multipliers(self, weights: Array, shares: Array) -> Multipliers:
        """From those of the unit rows of G and E."""
        m = len(self.A)
        rows = (weights / self._lengths)[:m]
        return Multipliers(rows, weights[m:].dot(self.G[m:]), shares / self._equality_lengths)

    def check_optimal(self, z: Array, theta: Array, multipliers: Multipliers) -> Residuals:
        rows, bounds, equalities = multipliers
        m = len(self.A)
        weights = np.concatenate(
            [rows * self._lengths[:m], np.maximum(self.G[m:].dot(bounds), 0.0)]
        )
        gradient = weights.dot(self.G) + equalities.dot(self.A_eq)
        residuals = Residuals(
            feasibility=self.region.violation(z),
            stationarity=max(magnitude(gradient - theta), -smallest(weights, 0.0)),
            complementarity=float(weights.dot(np.abs(self.slacks(z))))
            / max(1, sum(weights.tolist())),
        )
        tolerance = self.region.tolerance(z)
        require_small(residuals, Residuals(tolerance, _STATIONARITY_TOLERANCE, tolerance))
        outside_span = length_of(without_span(theta, self.region.equalities)) > 1e-9
        if not outside_span or (self.theta == "nonnegative" and theta.min() < -1e-9):
            raise SolverError("The point does not verify: θ is outside Θ.")
        return residuals

    def __repr__(self) -> str:
        whole = f" ({self.integer.sum()} integer)" if self.integer.any() else ""
        return printable(
            f"LinearProblem({len(self.variable_names)} variables{whole}, {len(self.A)} inequalities, "
            f"{len(self.A_eq)} equalities, {len(self.G) - len(self.A)} bounds, {self.theta} θ)"
        )


def _matrix(values: Matrix, what: str) -> Array:
    # A sparse matrix is measured before it is made dense.
    matrix: Any = values if hasattr(values, "toarray") else as_floats(values, what)
    if matrix.ndim == 2:
        require_within_limits(matrix.shape[1], matrix.shape[0])
    matrix = as_floats(matrix, what)
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise InputError(
            f"{what} must be a matrix with one column per variable, but has shape {matrix.shape}."
        )
    return require_finite(matrix, what).copy()


def _labels(table: Any, axis: int) -> list[str] | None:
    """A DataFrame's row or column labels, if they are names."""
    labels = list(table.axes[axis]) if hasattr(table, "columns") else []
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def as_bound(values: Bounds, names: Sequence[str], what: str, side: int) -> Array:
    """The lower (``side`` −1) or upper (+1) bound of each variable, infinite where there is none."""
    size = len(names)
    if (named := by_name(values, names, what)) is not None:
        values = [named.get(name) for name in names]
    entries = np.array(values, dtype=object)
    entries[np.equal(entries, np.array(None))] = side * np.inf
    bound = as_floats(entries, what)
    if bound.shape not in ((), (size,)):
        raise InputError(f"{what} must be one number or {size}, but has shape {bound.shape}.")
    absent = side * bound >= INFINITE_BOUND
    require_finite(np.where(absent, 0.0, bound), what)
    return np.full(size, np.where(absent, side * np.inf, bound))
