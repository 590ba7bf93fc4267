"""Which member of the parameter set a fit reports as its θ."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ilcore.convex.functions.graph import run
from ilcore.convex.kkt import Point
from ilcore.convex.lists import common_set, space_of
from ilcore.convex.problem import ConvexProblem
from ilcore.convex.starts import verifies
from ilcore.convex.weights import WeightSpace
from ilcore.errors import InfeasibleError, PoorFitWarning, SolverError
from ilcore.support.checks import Array, warn
from ilcore.support.clock import OutOfTime

# An objective whose curved terms have less than this share of its gradient is going flat.
_LEAST_CURVED_SHARE = 0.05
# The default α, and the share of the gradient at which an anchor that is held there matters.
_TINY_ALPHA = 1e-6
_TELLING_SHARE = 0.01


def reported_theta(problems: Sequence[Any], point: Point, X: Sequence[Array]) -> Array:
    """The paper's observation-aligned θ where that is meaningful, and else the fitted one.

    ``X`` has the observations of each problem as rows. The aligned θ gives them the least cost,
    which a constant part would decide by itself. It also needs the paper's own Θ, and is passed
    over if it would take the curvature out of the objective.
    """
    first = problems[0]
    theta = point.theta
    if isinstance(first, ConvexProblem):
        space = space_of(problems)
        warn_if_anchored(space, theta, first.parameter_names)
        has_equalities = first.instance.hull.dimension < first.instance.size
        shortest = space.without_constant(theta)
        if shortest is not theta and verifies(problems, point._replace(theta=shortest)):
            theta = shortest
        if (has_equalities and len(space.constant)) or space.has_scale or space.signed.any():
            return theta
    with suppress(InfeasibleError, SolverError, OutOfTime):
        objectives = common_set(problems, point.z)
        if objectives.is_empty or objectives.dimension == 0:
            return theta
        # Equal linear costs are constant on a row that binds at every point, as on an equality.
        least_share = min(_LEAST_CURVED_SHARE, _curved_share(first, theta))
        if 0 < least_share < _LEAST_CURVED_SHARE:
            is_affine = first.formulation.functions.is_affine[: len(theta)]
            chosen = objectives.minimizer(1.0 * is_affine)
        else:
            chosen = objectives.minimizer(_total_basis(problems, point.z, X))
        if _curved_share(first, chosen) >= least_share and verifies(
            problems, point._replace(theta=chosen)
        ):
            return chosen
    return theta


def warn_if_anchored(space: WeightSpace, theta: Array, names: Sequence[str]) -> None:
    """A tiny α is meant to change nothing, but it does where the anchor is far steeper than the rest."""
    weights = np.abs(space.scaled(theta))
    is_held = 0 < space.alpha <= _TINY_ALPHA and theta[space.anchor] <= 1.001 * space.alpha
    if is_held and weights[space.anchor] > _TELLING_SHARE * weights.sum():
        warn(
            f"The weight of {names[space.anchor]!r} is held at its least value, alpha = {space.alpha:g}. "
            "That function is so much steeper than the others that this shapes the fit. Pass alpha=0 "
            "to ConvexProblem, or rescale the basis.",
            PoorFitWarning,
        )


def _curved_share(problem: Any, theta: Array) -> float:
    if not isinstance(problem, ConvexProblem):
        return 0.0
    weights = problem.space.scaled(theta)
    is_affine = problem.formulation.functions.is_affine[: len(theta)]
    return float(weights[~is_affine].sum() / weights.sum())


def _total_basis(problems: Sequence[Any], z: Array, X: Sequence[Array]) -> Array:
    """The sum of φ over the observations in its domain. Latent variables take their fitted values."""
    if not isinstance(problems[0], ConvexProblem):
        return np.vstack(X).sum(axis=0)
    size = len(problems[0].parameter_names)
    values = []
    for problem, fitted, rows in zip(problems, z, X):
        given = problem.formulation.given
        points = np.tile(fitted, (len(rows), 1))
        points[:, problem.formulation.observed] = rows
        basis = np.array([run(given, point, problem.context)[0][:size] for point in points])
        defined = basis[np.isfinite(basis).all(axis=1)]
        values.append(
            defined.sum(axis=0) if len(defined) else run(given, fitted, problem.context)[0][:size]
        )
    return np.sum(values, axis=0)
