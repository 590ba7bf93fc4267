"""Whether a set of optimal decisions determines θ, and why (sections 2.2 and 2.3, corrected)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ilcore.convex.classical import Problems, match_problems, smooth_forms
from ilcore.convex.common_set import CommonSet, constant_objectives, local_geometry
from ilcore.core.observations import Observations
from ilcore.core.parameter_set import ParameterSet
from ilcore.core.results import Summarised
from ilcore.linear.problem import LinearProblem
from ilcore.numerics.cones import split_space, unit_rows, without_span
from ilcore.support.checks import Array

# Relative to typical gradients: above the error of a solver's optimum, and below real excitation.
_RANK_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class Identifiability(Summarised):
    """``parameter_set`` is the common cone cut by Θ; None, with dimension −1, if that is empty.

    With A_k the basis gradients at z^k and P_k the projection away from its binding normals,
    S = Σ A_k'P_k A_k and M = Σ A_k'(I − P_k)A_k. Every compatible θ is in the kernel of S, so
    ``rank`` is at most p − 1. The rows of ``unseen`` span the rest of that kernel.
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
        """Whether exactly one θ, up to scale, makes all the points optimal."""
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
        Points that are optimal exactly, such as the ``z`` of fits.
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
    points, problems = match_problems(optima, problem, "identifiability")
    forms, first = smooth_forms(problems), problems[0]
    tangent, gram = [], np.zeros(())
    for k, (form, z) in enumerate(zip(forms, points)):
        gradients, normals = local_geometry(form, z, f"Optimum {k}")
        tangent.append(split_space(normals, 1e-7)[1] @ gradients)
        full = form.evaluate(z)[1]
        gram = gram + full.T @ full
    stacked, scale = np.vstack(tangent), forms[0].basis_scale
    seen, kernel = split_space(stacked / scale, _RANK_TOLERANCE * np.sqrt(len(points)))

    common = CommonSet(forms, points, first.parameter_names)
    objectives: ParameterSet | None = None if common.is_empty else common
    if objectives and isinstance(first, LinearProblem) and all(each is first for each in problems):
        # In one polyhedron the cones meet in that of the mean point, whose extremes are exact.
        shared = set.intersection(*(set(first.binding_rows(z)) for z in points))
        objectives = first.objectives_of(shared) or objectives
    constant = constant_objectives(forms)
    known = np.vstack([constant, *([objectives.sample(20).mean(axis=0)] if objectives else [])])
    rest = without_span(unit_rows(kernel / scale)[0], split_space(unit_rows(known)[0])[0])
    unseen = np.linalg.svd(rest)[2][: max(len(kernel) - len(known), 0)] if len(rest) else rest
    dimension = objectives.dimension if objectives else -1
    S = stacked.T @ stacked
    explanation = _explain(dimension, len(seen), len(scale) - len(constant))
    return Identifiability(objectives, dimension, S, gram - S, len(seen), unseen, explanation)


def _explain(dimension: int, rank: int, size: int) -> str:
    if dimension < 0:
        return "θ is not determined: no admissible θ makes all of these points optimal."
    if dimension > 0:
        return (
            f"θ is not determined: a set of dimension {dimension} fits equally well. S has rank {rank}, and "
            f"{size - 1} would fix θ; along the other directions, a change in θ is absorbed by the "
            "multipliers of binding constraints or does not change the gradient."
        )
    if rank >= size - 1:
        return f"θ is unique up to scale: S has rank {size - 1}, so θ spans its kernel."
    return f"θ is unique up to scale: S has rank {rank} only, but sign conditions rule out the rest of its kernel."
