"""What every kind of forward problem offers to the inverse models."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from numbers import Integral
from typing import NamedTuple

import numpy as np

from ilcore.core.noise.one_sided import Walls
from ilcore.core.parameter_set import ParameterSet
from ilcore.errors import FarObservationsWarning, InputError, SolverError
from ilcore.support.checks import FEW_KEYS, Array, Record, Vector, listed, lookup, positions, warn

Constraints = int | str | Iterable[int | str]


class Multipliers(NamedTuple):
    """Lagrange multipliers in the problem's own units.

    For a linear problem, θ = A'·rows + bounds + A_eq'·equalities. ``rows`` is nonnegative;
    ``bounds[j]`` is positive at a lower bound and negative at an upper one. For a convex
    problem, ∇f + Σ_i rows[i]·∇g_i − bounds + Σ_i equalities[i]·∇h_i = 0, and ``rows`` ends with
    two entries for each kink.
    """

    rows: Array
    bounds: Array
    equalities: Array


class Residuals(NamedTuple):
    """How far a point is from the KKT conditions, with constraints at unit scale."""

    feasibility: float
    stationarity: float
    complementarity: float


def require_small(residuals: Residuals, limits: Residuals) -> Residuals:
    """The residuals, unless one is over its limit or NaN."""
    failed = [
        name for name, size, limit in zip(Residuals._fields, residuals, limits) if not size <= limit
    ]
    if failed:
        raise SolverError(f"The point does not verify on {listed(failed)}: {residuals}.")
    return residuals


class Problem(ABC):
    """A forward problem with known constraints and an unknown objective.

    ``row_names`` holds ``constraint_names`` and then the names of the variables' bounds.
    """

    variable_names: tuple[str, ...]
    parameter_names: tuple[str, ...]
    constraint_names: tuple[str, ...]
    row_names: tuple[str, ...]

    @property
    def observed_names(self) -> tuple[str, ...]:
        """The variables that the observations hold. Any others are latent."""
        return self.variable_names

    def observed_part(self, z: Array) -> Array:
        """The observed variables of a decision, or of each row of several."""
        if self.observed_names == self.variable_names:
            return z
        position = {name: j for j, name in enumerate(self.variable_names)}
        return z[..., [position[name] for name in self.observed_names]]

    def require_small(self, purpose: str) -> None:
        """Refuse a problem that is kept sparse for its size, for a method that is dense."""
        return

    def require_all_observed(self, purpose: str) -> None:
        """Refuse latent variables, for a method that compares whole decisions with the data."""
        if self.observed_names != self.variable_names:
            raise InputError(
                f"{purpose} does not take a problem with latent variables: leave out observed."
            )

    @abstractmethod
    def slacks(self, z: Array) -> Array:
        """The distance from z to each inequality of ``row_names``; negative if violated."""

    @abstractmethod
    def binding_rows(self, z: Array) -> tuple[int, ...]:
        """The inequalities that bind at z. Those that hold with equality everywhere never do."""

    @abstractmethod
    def parameter_set(self, z: Vector) -> ParameterSet:
        """Θ*(z), the objectives for which z is optimal."""

    @abstractmethod
    def check_optimal(self, z: Array, theta: Array, multipliers: Multipliers) -> Residuals:
        """The KKT residuals; raises SolverError unless they show z to be optimal for θ."""

    def walls_near(self, z: Array) -> Walls | None:
        """The inequalities on the observed variables, to first order at z; None if they are not known."""
        return None

    def rows_within(self, lower: Array, upper: Array) -> tuple[int, ...] | None:
        """Every inequality that binds at some feasible point of this box; None if that is not known."""
        return None

    def share_objective(self, first: Array, second: Array) -> bool | None:
        """Whether one objective makes both of these points optimal; None if that is not known."""
        return None

    def check_units(self, mean: Array, spread: Array) -> tuple[str, float] | None:
        """A constraint that such data misses by far more than the problem's size, and by how much.

        Raises InputError if the scales are beyond the solvers.
        """
        return None

    def to_record(self) -> Record:
        """What a saved result keeps of the problem."""
        raise InputError(f"The result of a {type(self).__name__} cannot be saved.")

    def rows(self, constraints: Constraints) -> tuple[int, ...]:
        """Positions in ``row_names`` of constraints given by index or name, without repeats."""
        keys = constraints if isinstance(constraints, Iterable) else [constraints]
        keys = [keys] if isinstance(keys, str) else list(keys)
        position = positions(self.row_names) if len(keys) > FEW_KEYS else {}
        rows = (
            position[key] if isinstance(key, str) and key in position else self._row(key)
            for key in keys
        )
        return tuple(dict.fromkeys(rows))

    def _row(self, key: object) -> int:
        if isinstance(key, str):
            return lookup(key, self.row_names, "constraint")
        count = len(self.constraint_names)
        if isinstance(key, bool) or not isinstance(key, Integral) or not 0 <= int(key) < count:
            raise InputError(
                f"Unknown constraint: {key!r}. Give a name, or an index from 0 to {count - 1}."
            )
        return int(key)


def warn_if_far(problem: Problem, mean: Array, variance: Array) -> None:
    """Any data has a nearest optimal point, so nothing else would show a wrong unit."""
    if miss := problem.check_units(mean, np.sqrt(variance)):
        warn(
            f"The observations are far from the feasible region: their mean misses {miss[0]!r} by "
            f"{miss[1]:.3g}. Check the units, and that each column is the right variable.",
            FarObservationsWarning,
        )
