"""The constraints that CVXPY's atoms imply, such as x ≥ 0 for log x.

A solver never steps over a bound, but may step over a constraint and meet NaN there. So a domain
becomes a bound wherever it restricts a single variable.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ilcore.convex.from_cvxpy import atoms
from ilcore.convex.from_cvxpy.atoms import Atom
from ilcore.convex.from_cvxpy.columns import Shape
from ilcore.support.checks import Array, Mask

# The argument that an atom restricts, and its least value.
_RESTRICTIONS = {
    "log": (0, 0.0),
    "log1p": (0, -1.0),
    "entr": (0, 0.0),
    "power": (0, 0.0),
    "quad_over_lin": (1, 0.0),
}


class Domain(NamedTuple):
    """The condition ``argument >= least`` under which an atom is defined."""

    atom_name: str
    argument: ca.SX
    shape: Shape
    least: float


class _Line(NamedTuple):
    """slope · inner + offset."""

    inner: ca.SX
    slope: float
    offset: float


def implied_domain(atom: Atom, columns: list[ca.SX]) -> Domain | None:
    """The domain of an atom with these arguments, unless their signs already ensure it."""
    name = atoms.kind(atom)
    if name in atoms.POWERS:
        if not atoms.needs_nonnegative_base(atom):
            return None
        name = "power"
    if name not in _RESTRICTIONS:
        return None
    index, least = _RESTRICTIONS[name]
    argument = atom.args[index]
    # Under DCP only a power has an argument that is not concave, and its rule deals with that.
    if argument.is_constant() or argument.is_nonneg() or not argument.is_concave():
        return None
    return Domain(name, ca.densify(columns[index]), argument.shape, least)


def absorb_into_bounds(domains: list[Domain], x: ca.SX, lower: Array, upper: Array) -> list[Mask]:
    """Tighten the bounds in place, and return which entries of each domain still need a row."""
    place_of = {entry.element_hash(): place for place, entry in enumerate(x.nonzeros())}
    return [_absorb(domain, place_of, lower, upper) for domain in domains]


def _absorb(domain: Domain, place_of: dict[int, int], lower: Array, upper: Array) -> Mask:
    needs_row = np.empty(domain.argument.numel(), bool)
    for index, entry in enumerate(domain.argument.nonzeros()):
        line = _as_line(entry)
        place = place_of.get(line.inner.element_hash())
        needs_row[index] = place is None and not entry.is_constant()
        if place is None:
            continue
        limit = (domain.least - line.offset) / line.slope
        if line.slope > 0:
            lower[place] = max(lower[place], limit)
        else:
            upper[place] = min(upper[place], limit)
    return needs_row


def _as_line(entry: ca.SX) -> _Line:
    """A scalar, with the outer steps that only scale or shift it taken off."""
    line = _Line(entry, 1.0, 0.0)
    while True:
        step = _last_step(line.inner)
        if step is None:
            return line
        line = _Line(step.inner, line.slope * step.slope, line.offset + line.slope * step.offset)


def _last_step(entry: ca.SX) -> _Line | None:
    """The last operation of a scalar, if it scales or shifts by a number."""
    operation = entry.op()
    if operation == ca.OP_NEG:
        return _Line(entry.dep(0), -1.0, 0.0)
    if operation == ca.OP_TWICE:
        return _Line(entry.dep(0), 2.0, 0.0)
    if operation not in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV):
        return None
    left = entry.dep(0)
    right = entry.dep(1)
    if right.is_constant():
        number = float(right)
        if operation in (ca.OP_ADD, ca.OP_SUB):
            return _Line(left, 1.0, number if operation == ca.OP_ADD else -number)
        return _Line(left, number if operation == ca.OP_MUL else 1 / number, 0.0)
    if left.is_constant() and operation != ca.OP_DIV:
        number = float(left)
        if operation == ca.OP_MUL:
            return _Line(right, number, 0.0)
        return _Line(right, 1.0 if operation == ca.OP_ADD else -1.0, number)
    return None
