"""The normal cone of a convex problem at a point, and the multipliers that it offers."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ilcore.convex.forward.optimum import Objective, Optimum, residuals_at
from ilcore.convex.forward.solver import residual_limits
from ilcore.convex.functions.compiled import Linearisation
from ilcore.convex.functions.kinks import APEX_RADIUS
from ilcore.convex.instance import Instance
from ilcore.errors import InfeasibleError
from ilcore.numerics.cones import cone_weights, split_space, unit_rows
from ilcore.numerics.lp import LinearProgram
from ilcore.numerics.matrices import (
    Matrix,
    NullSpace,
    as_dense,
    normalise_rows,
    row_lengths,
    stack_rows,
)
from ilcore.support.checks import Array, Indices

# Unit normals count as dependent within this angle, which is above the error of a solver's optimum.
_RANK_TOLERANCE = 1e-7
# At an apex, a gradient changes by this share of itself within the binding tolerance.
_APEX_TURN = 1e-2
# An interior point stays up to this many binding tolerances from a row whose multiplier is tiny.
_WEAKLY_ACTIVE = 100.0


class Geometry(NamedTuple):
    """A point is optimal for the coefficients c if ``gradients @ c`` is a nonnegative combination of
    the inward unit ``normals`` that bind there, plus any combination of the ``equalities``."""

    gradients: Array
    normals: Matrix
    equalities: Matrix

    def tangential(self) -> Array:
        """The part of the gradients that no multiplier can balance, in some orthonormal basis."""
        rows = stack_rows(self.normals, self.equalities)
        if isinstance(rows, np.ndarray):
            return split_space(rows, _RANK_TOLERANCE)[1] @ self.gradients
        return NullSpace(rows, np.zeros(rows.shape[1], bool)).project(self.gradients)

    def facets(self) -> Array | None:
        """Rows r with r·c ≥ 0 that, with a zero tangential part, make the point optimal.

        It is None if the normals are sparse or dependent, since the multipliers are then not unique.
        """
        if not isinstance(self.normals, np.ndarray):
            return None
        along = split_space(as_dense(self.equalities))[1]
        normals = self.normals @ along.T
        if len(split_space(normals, _RANK_TOLERANCE)[0]) < len(normals):
            return None
        dual_basis = unit_rows(np.linalg.pinv(normals).T.astype(float))[0]
        return dual_basis @ along @ self.gradients

    def balance(self, gradient: Array) -> tuple[Array, Array]:
        """The weights on the normals, and on the equalities, that come nearest to this gradient."""
        count = self.normals.shape[0]
        if isinstance(self.normals, np.ndarray):
            equalities = as_dense(self.equalities)
            along = split_space(equalities)[1]
            on_normals = cone_weights(self.normals @ along.T, along @ gradient)
            rest = gradient - on_normals @ self.normals
            return on_normals, np.linalg.lstsq(equalities.T, rest, rcond=None)[0].astype(float)
        # Columns are the weights, and then the residual's positive and negative parts.
        rows = stack_rows(self.normals, self.equalities)
        identity = sparse.eye_array(len(gradient))
        kinds = [count, self.equalities.shape[0], 2 * len(gradient)]
        program = LinearProgram(
            sparse.hstack([rows.T, identity, -identity]),
            gradient,
            gradient,
            np.repeat([0, -np.inf, 0], kinds),
        )
        best = program.minimize(np.repeat([0.0, 0.0, 1.0], kinds))
        assert best is not None  # the residual can make up any gradient
        return np.maximum(best.x[:count], 0), best.x[count : rows.shape[0]]

    def residual(self, gradient: Array) -> float:
        """The largest entry of this gradient that the multipliers leave unbalanced."""
        on_normals, on_equalities = self.balance(gradient)
        balanced = self.normals.T @ on_normals + self.equalities.T @ on_equalities
        return float(np.abs(gradient - balanced).max(initial=0))


def geometry_at(instance: Instance, z: Array, where: str = "This point") -> Geometry:
    """Raises InfeasibleError if z is outside the region, or no objective has a gradient there."""
    x = instance.lift(z)
    local = instance.linearise(x)
    if not instance.violation(x, local) <= instance.tolerance:
        raise InfeasibleError(f"{where} is outside the feasible region.")
    if not np.isfinite(local.gradients).all():
        raise InfeasibleError(f"{where} is not optimal: a basis function has no gradient there.")
    geometry = _geometry(instance, x, local)[0]
    apex = apex_directions(instance, x)
    return geometry._replace(equalities=stack_rows(geometry.equalities, apex))


def apex_directions(instance: Instance, z: Array) -> Array:
    """Unit rows along which a term's gradient swings round at z, as a 2-norm's does at its apex.

    Counting them as equalities gives an outer bound on the objectives for which z is optimal.
    """
    if not instance.functions.has_apex:
        return np.zeros((0, instance.size))
    hessian = instance.hessian(instance.lift(z), 1 / instance.scales.term_scale, np.zeros(0))
    least = _APEX_TURN / max(instance.tolerance, APEX_RADIUS)
    sharp = np.flatnonzero(row_lengths(hessian) > least)
    block = np.nan_to_num(as_dense(hessian[sharp][:, sharp]))
    curvatures, turn = np.linalg.eigh(block)
    directions = np.zeros(((curvatures > least).sum(), instance.size))
    directions[:, sharp] = turn.T[curvatures > least]
    return directions


def _geometry(
    instance: Instance, x: Array, local: Linearisation, reach: float = 1.0
) -> tuple[Geometry, Indices]:
    """The geometry, whose last equalities are the fixed variables, and the row of each normal."""
    binds = (instance.slacks(x, local) <= reach * instance.tolerance) & instance.can_bind
    rows, at_lower, at_upper = instance.split_rows(binds)
    size = instance.size
    axes = np.eye(size) if instance.functions.is_dense else sparse.eye_array(size, format="csr")
    normals = stack_rows(-normalise_rows(local.normals[rows])[0], axes[at_lower], -axes[at_upper])
    equalities = stack_rows(normalise_rows(local.equalities)[0], axes[instance.fixed])
    return Geometry(local.gradients, normals, equalities), np.flatnonzero(binds)


def with_multipliers(instance: Instance, objective: Objective, z: Array) -> Optimum:
    """z with the multipliers that prove it optimal, or come nearest to doing so."""
    x = instance.lift(z)
    local = instance.linearise(x)
    if not local.is_defined():
        return Optimum(x, np.zeros(len(instance.can_bind)), np.zeros(len(local.h)))

    def verifies(point: Optimum) -> bool:
        residuals = residuals_at(instance, objective, point, local)
        return bool(np.all(np.array(residuals) <= residual_limits(instance)))

    on_binding = _balanced(instance, objective, x, local, 1.0)
    if verifies(on_binding):
        return on_binding
    on_near = _balanced(instance, objective, x, local, _WEAKLY_ACTIVE)
    return on_near if verifies(on_near) else on_binding


def _balanced(
    instance: Instance, objective: Objective, x: Array, local: Linearisation, reach: float
) -> Optimum:
    """x with multipliers on the rows that are within ``reach`` binding tolerances of it."""
    duals = np.zeros(len(instance.can_bind))
    geometry, rows = _geometry(instance, x, local, reach)
    on_normals, on_equalities = geometry.balance(objective.gradient(x, local) / objective.size)
    duals[rows] = on_normals / instance.steepness(local)[rows]
    on_fixed = on_equalities[len(local.h) :]
    _, on_lower, on_upper = instance.split_rows(duals)
    on_lower[instance.fixed] = np.maximum(on_fixed, 0)
    on_upper[instance.fixed] = np.maximum(-on_fixed, 0)
    equality_duals = -on_equalities[: len(local.h)] / normalise_rows(local.equalities)[1]
    return Optimum(x, objective.size * duals, objective.size * equality_duals)
