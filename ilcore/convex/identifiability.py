"""Whether a set of optimal decisions determines θ, and why (sections 2.2 and 2.3, corrected)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ilcore.convex.classical import solve_ico
from ilcore.convex.common_set import geometry_of, joint_space
from ilcore.convex.forward.optimum import Objective
from ilcore.convex.forward.sensitivity import Sensitivity
from ilcore.convex.geometry import with_multipliers
from ilcore.convex.lists import (
    Problems,
    as_problems,
    common_set,
    instances_of,
    one_for_each,
    smooth_forms,
    space_of,
)
from ilcore.convex.weights import WeightSpace
from ilcore.core.observations import Observations, as_matrix
from ilcore.core.parameter_set import ParameterSet
from ilcore.core.results import Summarised
from ilcore.errors import InfeasibleError, InputError
from ilcore.linear.problem import LinearProblem
from ilcore.numerics.cones import split_space, unit_rows, without_span
from ilcore.support.checks import Array

# Relative to typical gradients: above the error of a solver's optimum, and below real excitation.
_RANK_TOLERANCE = 1e-5
# Observed values count as those of an optimum within this many binding tolerances.
_COMPLETION_TOLERANCES = 100


@dataclass(frozen=True, eq=False, repr=False)
class Identifiability(Summarised):
    """``parameter_set`` is the common cone cut by Θ; None, with dimension −1, if that is empty.

    With A_k the basis gradients at z^k and P_k the projection away from its binding normals,
    S = Σ A_k'P_k A_k and M = Σ A_k'(I − P_k)A_k. Every compatible θ is in the kernel of S, so
    ``rank`` is at most p − 1. The rows of ``unseen`` span the rest of that kernel. A known term
    is a last column of A_k, and so of S and M.
    """

    parameter_set: ParameterSet | None
    dimension: int
    S: Array
    M: Array
    rank: int
    unseen: Array
    explanation: str

    @property
    def identifiable(self) -> bool:
        """Whether exactly one θ, up to scale if it has none, makes all the points optimal."""
        return self.dimension == 0

    @property
    def S_spectrum(self) -> Array:
        """The eigenvalues of S, ascending."""
        return np.maximum(np.linalg.eigvalsh(self.S), 0)

    @property
    def M_spectrum(self) -> Array:
        """The eigenvalues of M, ascending."""
        return np.maximum(np.linalg.eigvalsh(self.M), 0)

    def to_frame(self) -> pd.DataFrame:
        """The two spectra."""
        return pd.DataFrame({"S": self.S_spectrum, "M": self.M_spectrum}).rename_axis("eigenvalue")

    def _title(self) -> str:
        return self.explanation

    def _facts(self) -> dict[str, str]:
        return {"dimension": str(self.dimension), "rank of S": f"{self.rank} of {len(self.S)}"}


def identifiability(optima: Observations, problem: Problems) -> Identifiability:
    r"""What exact optima reveal of θ: the objectives that explain them all, and why there are no fewer.

    .. math:: \bigcap_k \{\theta \in \Theta : -A(z^k) \theta \in N(z^k)\}

    A(z) has the gradients of the basis, and N(z) is the cone of the outward normals that bind.

    Parameters
    ----------
    optima : array or DataFrame, K × n
        Points that are optimal exactly, such as the ``z`` of fits. If they leave out the latent
        variables, those are filled in by a fit.
    problem : LinearProblem, ConvexProblem or list
        A list has one for each observation, all with the same basis.

    Returns
    -------
    Identifiability

    Examples
    --------
    >>> square = LinearProblem([[1, 0], [0, 1], [-1, 0], [0, -1]], [0, 0, -4, -4])
    >>> identifiability([0, 0], square).dimension, identifiability([[0, 0], [0, 4]], square).dimension
    (1, 0)

    References
    ----------
    Ahmadi, Ganjkhanloo and Ghobadi, "From Non-Identifiability to Goal-Integrated Decision-Making in
    Parametric Inverse Optimization", section 2.3, with rank S = p − 1 in place of S ≻ 0.
    """
    points, problems = _complete_optima(optima, problem)
    first = problems[0]
    is_linear = isinstance(first, LinearProblem)
    forms: Sequence[Any] = smooth_forms(problems) if is_linear else instances_of(problems)
    space = joint_space(forms) if is_linear else space_of(problems)
    parts = []
    gram = np.zeros(())
    for k, (form, z) in enumerate(zip(forms, points)):
        geometry = geometry_of(form, z, f"Optimum {k}")
        parts.append(geometry.tangential())
        gradients = np.eye(len(z)) if is_linear else geometry.gradients
        gram = gram + gradients.T @ gradients
    tangential = np.vstack(parts)
    tolerance = _RANK_TOLERANCE * np.sqrt(len(points))
    seen, kernel = split_space(tangential / space.term_scale, tolerance)

    common = common_set(problems, points)
    objectives: ParameterSet | None = None if common.is_empty else common
    if objectives and is_linear and all(each is first for each in problems):
        # In one polyhedron the cones meet in that of the mean point, whose extremes are exact.
        shared = set.intersection(*(set(first.binding_rows(z)) for z in points))
        objectives = first.objectives_of(shared) or objectives
    dimension = objectives.dimension if objectives else -1
    # A linear problem's constant parts are no part of its θ.
    ignored = space.constant[: None if is_linear else 0]
    explanation = _explain(dimension, len(seen), len(space.term_scale) - len(ignored), space)
    theta = space.unscaled(common.centre) if objectives else None
    if theta is not None and first.observed_names != first.variable_names:
        hidden = _observed_kernel(problems, points, space, theta)
        if len(hidden) > len(kernel):
            dimension += len(hidden) - len(kernel)
            kernel = hidden
            explanation = (
                f"θ is not determined: a set of dimension {dimension} fits equally well, since some "
                "changes in θ move only latent variables. parameter_set holds those variables fixed."
            )
    if objectives and len(objectives.constant_parts):
        explanation += f" Unidentifiable: {objectives.describe_constant_parts()}."
    S = tangential.T @ tangential
    unseen = _unseen(kernel, space, ignored, theta)
    return Identifiability(objectives, dimension, S, gram - S, len(seen), unseen, explanation)


def _complete_optima(optima: Observations, problem: Problems) -> tuple[Array, tuple[Any, ...]]:
    """The optima with all of their variables, and a problem for each."""
    given = as_problems(problem)
    first = given[0]
    try:
        points = as_matrix(optima, first.variable_names, "identifiability")
    except InputError:
        if first.observed_names == first.variable_names:
            raise
        observed = as_matrix(optima, first.observed_names, "identifiability")
        points = solve_ico(observed, problem).z
        miss = np.abs(first.observed_part(points) - observed).max()
        if miss > _COMPLETION_TOLERANCES * first.instance.tolerance:
            raise InfeasibleError(
                f"No θ was found whose optima have these observed values; the nearest miss by {miss:.3g}. "
                "For noisy data, pass the z of a fit."
            ) from None
    return points, one_for_each(len(points), problem, given)


def _observed_kernel(
    problems: Sequence[Any], points: Array, space: WeightSpace, theta: Array
) -> Array:
    """The changes to the scaled weights that, to first order, move no observed variable."""
    observed = []
    for instance, z in zip(instances_of(problems), points):
        objective = Objective.of(instance, space.coefficients(theta))
        optimum = with_multipliers(instance, objective, z)
        rates = Sensitivity(instance, objective, optimum).x
        observed.append(
            rates[instance.observed] * objective.size / (instance.length * space.term_scale)
        )
    return split_space(np.vstack(observed), _RANK_TOLERANCE * np.sqrt(len(points)))[1]


def _unseen(kernel: Array, space: WeightSpace, ignored: Array, theta: Array | None) -> Array:
    """Unit changes to θ that span the kernel, less the objective itself and ``ignored``.

    The constant parts of a convex problem come first.
    """
    constant = space.constant_parts[: 0 if len(ignored) else None]
    rows = unit_rows(kernel / space.term_scale)[0]
    known = [ignored[:, : space.size], constant]
    count = len(kernel) - len(ignored) - len(constant) - (theta is not None)
    if space.has_known_term and theta is not None:
        # Taking off a multiple of the objective leaves the known term's weight at 1.
        rows = rows - rows[:, -1:] * space.coefficients(theta)
    elif theta is not None:
        known.append(theta[None])
    rest = without_span(rows[:, : space.size], split_space(unit_rows(np.vstack(known))[0])[0])
    return np.vstack([constant, np.linalg.svd(rest)[2][: max(count, 0)] if len(rest) else rest])


def _explain(dimension: int, rank: int, size: int, space: WeightSpace) -> str:
    if dimension < 0:
        return "θ is not determined: no admissible θ makes all of these points optimal."
    if dimension > 0:
        return (
            f"θ is not determined: a set of dimension {dimension} fits equally well. S has rank {rank}, and "
            f"{size - 1} would fix θ; along the other directions, a change in θ is absorbed by the "
            "multipliers of binding constraints or does not change the gradient."
        )
    unique = "θ is unique" if space.has_scale else "θ is unique up to scale"
    if rank >= size - 1:
        return f"{unique}: S has rank {size - 1}, so θ spans its kernel."
    return f"{unique}: S has rank {rank} only, but sign conditions rule out the rest of its kernel."
