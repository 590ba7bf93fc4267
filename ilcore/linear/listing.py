"""A linear model as modelling tools list it: named rows, each with two sides."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ilcore.errors import InputError
from ilcore.support.checks import Array, Record, listed

MAX_VARIABLES, MAX_ROWS = 1_000, 10_000
_PLAIN_COMPONENTS = "Var Constraint Objective Param Set RangeSet SetOf Expression Block Suffix"


class Listing(NamedTuple):
    """``low ≤ matrix @ x ≤ high`` and ``lower ≤ x ≤ upper``, with infinity for an absent side."""

    variables: list[str]
    rows: list[str]
    matrix: Array
    low: Array
    high: Array
    lower: Array
    upper: Array
    objective: Array | None
    integer: NDArray[np.bool_]

    def arguments(self) -> Record:
        """Those of ``LinearProblem``. A ≤ row is negated, and a range becomes two rows."""
        if not self.variables:
            raise InputError("The model has no variables.")
        equal, sides = self.low == self.high, np.column_stack([self.low, -self.high])
        present = np.isfinite(sides) & ~equal[:, None]
        rows, ends = np.nonzero(present)
        suffixes = np.where(present.all(axis=1)[rows], np.array([".lower", ".upper"])[ends], "")
        return {
            "A": (1 - 2 * ends)[:, None] * self.matrix[rows] + 0.0,
            "b": sides[present],
            "A_eq": self.matrix[equal],
            "b_eq": self.low[equal],
            "variable_names": self.variables,
            "constraint_names": [self.rows[row] + end for row, end in zip(rows, suffixes)],
            "equality_names": list(compress(self.rows, equal)),
            "integer": self.integer,
            "negated": ends == 1,
        } | {"lower": self.lower, "upper": self.upper, "objective": self.objective}


def require_within_limits(variables: int, rows: int) -> None:
    """Refuse a problem whose dense geometry would take too long."""
    if variables > MAX_VARIABLES or rows > MAX_ROWS:
        raise InputError(
            f"The problem has {variables:,} variables and {rows:,} rows; "
            f"ilcore takes up to {MAX_VARIABLES:,} and {MAX_ROWS:,}."
        )


def list_pyomo(model: Any) -> Listing:
    """The active constraints of a concrete Pyomo model. Fixed variables count as constants."""
    import pyomo.environ as pyo
    from pyomo.repn import generate_standard_repn

    if not isinstance(model, pyo.Block) or not model.is_constructed():
        raise InputError("from_pyomo needs a ConcreteModel, or an instance of an abstract one.")
    for part in model.component_objects(active=True):
        kind = part.ctype.__name__
        if kind not in (*_PLAIN_COMPONENTS.split(), "BuildAction", "BuildCheck"):
            raise InputError(f"{part.name!r} is a {kind}, which is not a linear constraint.")
    variables, constraints, objectives = (
        list(model.component_data_objects(kind, active=True))
        for kind in (pyo.Var, pyo.Constraint, pyo.Objective)
    )
    variables = [each for each in variables if not each.fixed]
    require_within_limits(len(variables), len(constraints))
    if odd := [each.name for each in variables if not (each.is_continuous() or each.is_integer())]:
        raise InputError(f"The variables {listed(odd)} are not continuous, and not integer either.")
    integer = np.array([each.is_integer() for each in variables], bool)
    position = {id(each): index for index, each in enumerate(variables)}

    def linear(name: str, expression: pyo.Expression) -> Array:
        """The coefficients, and then the constant."""
        terms, row = generate_standard_repn(expression, quadratic=False), np.zeros(len(variables))
        if not terms.is_linear():
            raise InputError(f"{name!r} is nonlinear. Use ConvexProblem for a convex model.")
        for variable, coefficient in zip(terms.linear_vars, terms.linear_coefs):
            if id(variable) not in position:
                raise InputError(
                    f"{name!r} uses {variable.name!r}, which is not in an active block of the model."
                )
            row[position[id(variable)]] += coefficient
        return np.append(row, float(terms.constant))

    def limits(parts: list[pyo.Component]) -> tuple[Array, Array]:
        lower = [-np.inf if each.lb is None else each.lb for each in parts]
        return np.array(lower), np.array([np.inf if each.ub is None else each.ub for each in parts])

    rows = np.reshape([linear(c.name, c.body) for c in constraints], (-1, len(variables) + 1))
    low, high = limits(constraints) - rows[:, -1]
    aims = [each for each in objectives if each.polynomial_degree() in (0, 1)]
    cost = int(aims[0].sense) * linear(aims[0].name, aims[0].expr)[:-1] if len(aims) == 1 else None
    columns, names = ([each.name for each in parts] for parts in (variables, constraints))
    return Listing(columns, names, rows[:, :-1], low, high, *limits(variables), cost, integer)
