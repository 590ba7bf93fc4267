"""The objectives for which each of several points is optimal in its own problem."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ilcore.convex.smooth import Smooth
from ilcore.core.parameter_set import ParameterSet, SignedSet, spanning_members
from ilcore.errors import InfeasibleError, SolverError
from ilcore.numerics.cones import cone_weights, split_space, unit_rows, without_span
from ilcore.numerics.lp import LinearProgram
from ilcore.support.checks import Array, Vector

# Points from a numerical solver are stationary only to about this, relative to typical gradients.
_MOST_RESIDUAL = 1e-5


def constant_objectives(problems: Sequence[Smooth]) -> Array:
    """A basis of the linear objectives that the equalities make constant in every problem."""
    if all(len(each.directions) < len(each.inside) for each in problems):
        return split_space(np.vstack([each.directions for each in problems]))[1]
    return np.zeros((0, len(problems[0].basis_scale)))


def local_geometry(problem: Smooth, z: Array, where: str = "This point") -> tuple[Array, Array]:
    """Along the affine hull at z: the basis gradients (columns) and the binding normals (rows)."""
    slacks, inward = problem.slacks(z)
    has_hull = len(problem.directions) > 0
    off_hull = np.abs(without_span(z - problem.inside, problem.directions)).max() if has_hull else 0
    gradients = problem.evaluate(z)[1]
    if not max(-slacks.min(initial=0), off_hull) <= problem.tolerance:
        raise InfeasibleError(f"{where} is outside the feasible region.")
    if not np.isfinite(gradients).all():
        raise InfeasibleError(f"{where} is not optimal: a basis function has no gradient there.")
    normals = inward[slacks <= problem.tolerance] @ problem.directions.T
    return problem.directions @ gradients, unit_rows(normals)[0]


class CommonSet(ParameterSet):
    """The θ ∈ Θ with ∇f(z^k, θ) in the cone of the binding normals, for every k.

    It is a linear program in the weights w = θ·basis_scale and the multipliers. Stationarity may
    miss by twice the least residual that any θ attains, which absorbs the error in the points.
    Extremes are exact for q = 1; otherwise they are refined from a probed set of vertices.
    """

    def __init__(self, problems: Sequence[Smooth], points: Array, names: Sequence[str]) -> None:
        self.names, self._space = tuple(names), problems[0]
        self._scale, self._constant = problems[0].basis_scale, constant_objectives(problems)
        self.has_equalities = len(self._constant) > 0
        self._blocks = [
            local_geometry(problem, z, "This point" if len(points) == 1 else f"Point {k}")
            for k, (problem, z) in enumerate(zip(problems, points))
        ]
        self._band = 1e-9
        self._anchor_cuts = [np.ones(len(names)) / len(names) ** (1 - 1 / self._space.q)]
        self._program: LinearProgram | None = None
        if not self._space.signed:
            self._band = np.inf
            least = self._solve(np.zeros(len(names)), residual_cost=1.0)[1]
            self._band, self._program = min(2 * least + 1e-9, 2 * _MOST_RESIDUAL), None
            self._too_far = least > _MOST_RESIDUAL

    @property
    def is_empty(self) -> bool:
        """Whether no objective makes all the points optimal."""
        return (not self._space.signed and self._too_far) or self.dimension < 0

    @cached_property
    def dimension(self) -> int:
        return len(self._spanning) - 1

    def contains(self, theta: Vector, tolerance: float = _MOST_RESIDUAL) -> bool:
        direction, space = self._direction(theta), self._space
        if np.linalg.norm(without_span(direction, self._constant)) < 1e-12:
            return False
        least_anchor = space.alpha * np.linalg.norm(direction, space.q) * (1 - 1e-3)
        if not space.signed and (
            direction.min() < -1e-9 or direction[space.anchor] < least_anchor - 1e-9
        ):
            return False
        size = np.abs(direction) @ self._scale
        for gradients, normals in self._blocks:
            gradient = gradients @ direction / size
            residual = np.linalg.norm(gradient - cone_weights(normals, gradient) @ normals)
            if residual > (tolerance + self._band) * np.sqrt(len(gradient)):
                return False
        return True

    def minimizer(self, cost: Array) -> Array:
        """Dinkelbach's method for cost·θ/‖θ‖, from the best mixture of the known vertices."""
        space, vertices = self._space, self._vertices
        best = self._best_mixture(vertices, cost)
        for _ in range(30):
            slope = self._norm_gradient(best)
            vertex = self._solve((cost - (cost @ best) * slope) / self._scale)[0] / self._scale
            if not self._is_objective(vertex):
                break
            vertices = np.vstack([vertices, space.normalised(vertex)])
            better = self._best_mixture(vertices, cost)
            if cost @ better > cost @ best - 1e-10 * np.abs(cost).max():
                break
            best = better
        return space.admissible(best)

    def _mix(self, rng: np.random.Generator, size: int) -> Array:
        mixtures = rng.dirichlet(np.full(len(self._vertices), 0.5), size) @ self._vertices
        return np.array([self._space.admissible(theta) for theta in mixtures])

    @cached_property
    def _spanning(self) -> Array:
        threshold = max(1e-4, 300 * self._band)
        return spanning_members(lambda cost: self._solve(cost)[0], self._constant, threshold)

    @cached_property
    def _vertices(self) -> Array:
        probes = np.random.default_rng(0).normal(size=(8 * max(self.dimension, 0), len(self.names)))
        weights = [*self._spanning, *(self._solve(probe)[0] for probe in probes)]
        return np.array(
            [self._space.normalised(w / self._scale) for w in weights if self._is_objective(w)]
        )

    def _is_objective(self, theta: Array) -> bool:
        length = np.linalg.norm(without_span(theta, self._constant))
        return bool(length > 1e-4 * (1 if self._space.signed else np.linalg.norm(theta)))

    def _best_mixture(self, vertices: Array, cost: Array) -> Array:
        """On a cone, cost·θ/‖θ‖ is least at a vertex unless it can be negative."""
        values, q = vertices @ cost, self._space.q
        if q == 1 or values.min() >= 0:
            return vertices[values.argmin()]
        if q == 2:
            return SignedSet(vertices, vertices[:0], self.names).minimizer(cost)
        mixture = LinearProgram(vertices.T, -np.inf, 1.0, lower=0.0).minimize(values)
        assert mixture is not None  # zero is feasible
        return self._space.normalised(mixture.x @ vertices)

    def _norm_gradient(self, theta: Array) -> Array:
        if np.isinf(self._space.q):
            return np.eye(len(theta))[theta.argmax()]
        return np.ones(len(theta)) if self._space.q == 1 else theta / np.linalg.norm(theta)

    def _solve(self, cost: Array, residual_cost: float = 0.0) -> tuple[Array, float]:
        """The weights with the least cost, and their residual.

        θ[anchor] ≥ α‖θ‖ is not linear for q = 2 or ∞, so its tangents are added as they fail.
        """
        space, size = self._space, len(self.names)
        for _ in range(200):
            self._program = self._program or self._build()
            padded = np.zeros(self._program.width)
            padded[:size], padded[-1] = cost / (np.abs(cost).max() or 1.0), residual_cost
            best = self._program.minimize(padded, warm=False)
            if best is None:
                raise SolverError("No admissible objective makes these points optimal.")
            theta = best.x[:size] / self._scale
            least_anchor = space.alpha * (1 - 1e-6) - 1e-8
            if space.signed or space.normalised(theta)[space.anchor] >= least_anchor:
                break
            cut = self._norm_gradient(theta)
            if any(np.allclose(cut, known, 0, 1e-9) for known in self._anchor_cuts):
                break  # what is left is within the linear program's tolerance
            self._anchor_cuts.append(cut)
            self._program = None
        assert best is not None
        return best.x[:size], float(best.x[-1])

    def _build(self) -> LinearProgram:
        """Columns are w, each point's multipliers, and the largest residual."""
        space, size = self._space, len(self.names)
        gradients = np.vstack([block[0] for block in self._blocks]) / self._scale
        normals = sparse.block_diag([sparse.csr_array(block[1].T) for block in self._blocks])
        ones = np.ones((len(gradients), 1))
        # The cone is cut by a box if θ is signed, and by the simplex if not.
        if space.signed:
            cut = np.vstack([np.eye(size), self._constant])
            upper = np.append(np.ones(size), np.zeros(len(self._constant)))
            lower = -upper
        else:
            anchor = np.eye(size)[space.anchor] - space.alpha * np.array(self._anchor_cuts)
            cut = np.vstack([np.ones(size), anchor * self._scale[space.anchor] / self._scale])
            lower = np.append(1.0, np.zeros(len(anchor)))
            upper = np.append(1.0, np.full(len(anchor), np.inf))
        blocks = [[gradients, -normals, ones], [-gradients, normals, ones], [cut, None, None]]
        parts = [
            [each if each is None else sparse.csr_array(each) for each in row] for row in blocks
        ]
        least_weight, count = -np.inf if space.signed else 0.0, normals.shape[1]
        return LinearProgram(
            sparse.block_array(parts),
            np.append(np.zeros(2 * len(ones)), lower),
            np.append(np.full(2 * len(ones), np.inf), upper),
            np.append(np.full(size, least_weight), np.zeros(count + 1)),
            np.append(np.full(size + count, np.inf), self._band),
        )
