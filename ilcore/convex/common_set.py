"""The objectives for which each of several points is optimal in its own problem."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import sparse

from ilcore.convex.forward.optimum import Objective
from ilcore.convex.forward.solver import solve_forward
from ilcore.convex.geometry import Geometry, apex_directions, geometry_at
from ilcore.convex.instance import Instance
from ilcore.convex.ipopt import Ipopt
from ilcore.convex.smooth import Smooth
from ilcore.convex.weights import LEAST_KNOWN_SHARE, WeightSpace
from ilcore.core.parameter_set import ParameterSet, SignedSet, spanning_members
from ilcore.errors import InfeasibleError, SolverError
from ilcore.numerics.cones import split_space, unit_rows, without_span
from ilcore.numerics.lp import LinearProgram
from ilcore.numerics.matrices import stack_rows
from ilcore.support.checks import Array, Record, Vector
from ilcore.support.threads import Lock, cached_property

# Points from a numerical solver are stationary only to about this, relative to typical gradients.
_MOST_RESIDUAL = 1e-5
# Stationarity may always miss by this, which is the accuracy of the linear programs.
_LEAST_BAND = 1e-9
_LEAST_CURVED_BAND = 1e-8
# Members that are nearer to each other than this, or than so many bands, are one member.
_LEAST_SEPARATION = 1e-4
_BANDS_APART = 300
_SIGN_TOLERANCE = 1e-9
# The known term's weight is told from zero if the band is at most this share of it.
_LEAST_RESOLVED_SHARE = 0.03
_MOST_DINKELBACH_STEPS = 30
_MOST_CUTS = 200
_FACETS_AT_ONCE = 200
# A small program starts afresh each time, so that its ties do not depend on earlier calls.
_MOST_COLD_ROWS = 200
_ROUNDING = 1e-13
# An optimum is at a rounded apex within this many binding tolerances.
_APEX_TOLERANCES = 10


def constant_objectives(problems: Sequence[Smooth]) -> Array:
    """A basis of the scaled weights whose objective is constant in every problem."""
    if not problems[0].is_linear:
        return problems[0].space.constant
    if all(len(each.directions) < len(each.inside) for each in problems):
        return split_space(np.vstack([each.directions for each in problems]))[1]
    return np.zeros((0, len(problems[0].basis_scale)))


def joint_space(problems: Sequence[Smooth]) -> WeightSpace:
    """Θ, with the parts that are constant in every problem."""
    return replace(problems[0].space, constant=constant_objectives(problems))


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


def geometry_of(problem: Smooth | Instance, z: Array, where: str) -> Geometry:
    """The normal cone at z, in either form of a problem."""
    if isinstance(problem, Instance):
        return geometry_at(problem, z, where)
    gradients, normals = local_geometry(problem, z, where)
    return Geometry(gradients, normals, normals[:0])


class CommonSet(ParameterSet):
    """The θ ∈ Θ with ∇f(z^k, θ) in the cone of the binding normals, for every k.

    It is a linear program in the scaled weights w and the multipliers. Stationarity may miss by a
    *band* of twice the least residual that any θ attains, which absorbs the error in the points.
    Extremes are exact for nonnegative θ with q = 1 or a known term. Otherwise they are refined from
    a probed set of vertices. At the apex of a 2-norm only ``contains`` is exact, and the ranges and
    samples are those of a larger set.

    For linear problems, objectives that differ by a constant part count as one. For convex ones
    they count as different, as two θ do that a dependent basis cannot tell apart.
    """

    def __init__(
        self,
        problems: Sequence[Smooth | Instance],
        points: Array,
        names: Sequence[str],
        space: WeightSpace | None = None,
    ) -> None:
        first = problems[0]
        self.names = tuple(names)
        if space is None:
            space = joint_space(cast(list[Smooth], problems))
        self._space = space
        self.has_scale = space.has_scale
        self._is_linear = isinstance(first, Smooth) and first.is_linear
        self._ignored = space.constant if self._is_linear else space.constant[:0]
        self.has_equalities = len(self._ignored) > 0
        self.constant_parts = space.constant_parts[: 0 if self._is_linear else None]
        self._read_conditions(problems, points)
        self._anchor_cuts = [np.ones(len(names)) / len(names) ** (1 - 1 / space.q)]
        self._program: LinearProgram | None = None
        self._lock = Lock()
        self._is_too_far = False
        if space.signed.any():
            # w = 0 has no residual, so the error is read from the directions that nearly fit.
            residuals = np.linalg.svd(self._tangential, compute_uv=False)
            least = residuals[residuals < _MOST_RESIDUAL].max(initial=0)
            self._band = 2 * least + (_LEAST_BAND if self._is_linear else _LEAST_CURVED_BAND)
        else:
            self._band = np.inf
            least = self._solve(np.zeros(len(space.term_scale)), residual_cost=1.0)[1]
            self._band = min(2 * least + _LEAST_BAND, 2 * _MOST_RESIDUAL)
            self._program = None
            self._is_too_far = least > _MOST_RESIDUAL

    def __getstate__(self) -> Record:
        with self._lock:
            growing = {"_anchor_cuts": [*self._anchor_cuts], "_is_imposed": self._is_imposed.copy()}
            return vars(self) | growing | {"_program": None, "_lock": Lock()}

    def _read_conditions(self, problems: Sequence[Smooth | Instance], points: Array) -> None:
        """Each point's conditions on w, without its multipliers wherever those are unique."""
        scale = self._space.term_scale
        tangential = []
        facets = [np.zeros((0, len(scale)))]
        self._degenerate: list[Geometry] = []
        self._at_apex: list[tuple[Instance, Array]] = []
        for k, (problem, z) in enumerate(zip(problems, points)):
            geometry = geometry_of(problem, z, "This point" if len(points) == 1 else f"Point {k}")
            geometry = geometry._replace(gradients=geometry.gradients / scale)
            if isinstance(problem, Instance) and len(apex_directions(problem, z)):
                self._at_apex.append((problem, z))
            tangential.append(geometry.tangential())
            rows = geometry.facets()
            if rows is None:
                self._degenerate.append(geometry)
            else:
                facets.append(rows)
        self._facets = np.vstack(facets)
        self._facets[np.abs(self._facets) < _ROUNDING] = 0.0
        # Of a long history's facets few matter, so they join the program as they are violated.
        self._is_imposed = np.full(len(self._facets), len(self._facets) <= _FACETS_AT_ONCE)
        self._tangential = np.vstack(tangential)
        if len(self._tangential) > len(scale):
            self._tangential = np.linalg.qr(self._tangential, mode="r") / np.sqrt(len(points))

    @cached_property
    def is_empty(self) -> bool:
        """Whether no objective makes all the points optimal."""
        return self._is_too_far or not any(map(self._is_objective, self._spanning))

    @cached_property
    def dimension(self) -> int:
        return len(self._spanning) - 1

    @property
    def centre(self) -> Array:
        """The scaled weights of a member that is well inside the set."""
        return self._spanning.mean(axis=0)

    def contains(self, theta: Vector, tolerance: float = _MOST_RESIDUAL) -> bool:
        space = self._space
        theta = self._vector(theta) if space.has_scale else self._direction(theta)
        if not space.allows(theta, _SIGN_TOLERANCE):
            return False
        weights = space.scaled(theta)
        # A large constant part must not hide the residual of the rest.
        weights = weights / np.abs(without_span(weights, space.constant)).sum()
        residuals = [np.abs(self._tangential @ weights).max(initial=0)]
        residuals.append(-(self._facets @ weights).min(initial=0))
        residuals += [each.residual(each.gradients @ weights) for each in self._degenerate]
        if max(residuals) > tolerance + 2 * self._band:
            return False
        return all(self._is_optimum(instance, z, theta) for instance, z in self._at_apex)

    def _is_optimum(self, instance: Instance, z: Array, theta: Array) -> bool:
        objective = Objective.of(instance, self._space.coefficients(theta))
        optimum = solve_forward(instance, objective, Ipopt())
        miss = np.abs(optimum.x[: len(z)] - z).max()
        return not optimum.failure and miss <= _APEX_TOLERANCES * instance.tolerance

    def minimizer(self, cost: Array) -> Array:
        """The best member. If cost·θ is unbounded below, it is a member that is very far out."""
        best, ray = self._minimize(cost)
        return best if ray is None else best + self._space.unscaled(ray)

    def _extreme(self, cost: Array) -> Array:
        best, ray = self._minimize(cost)
        if ray is None:
            return best
        return np.where(np.abs(ray[:-1]) > _LEAST_SEPARATION, np.copysign(np.inf, ray[:-1]), best)

    def _minimize(self, cost: Array) -> tuple[Array, Array | None]:
        """Dinkelbach's method for cost·θ, a ratio in w, from the best mixture of the known vertices.

        It gives the best θ, and the scaled weights of a ray if cost·θ falls along one for ever.
        """
        space = self._space
        vertices = self._vertices
        best = self._best_mixture(vertices, cost)
        for _ in range(_MOST_DINKELBACH_STEPS):
            if space.has_known_term:
                slope = np.append(cost, -cost @ best) / space.term_scale
            else:
                slope = (cost - (cost @ best) * space.norm_gradient(best)) / space.term_scale
            weights = self._solve(slope)[0]
            if self._is_ray(weights):
                falls = slope[:-1] @ weights[:-1] < -_LEAST_SEPARATION * np.abs(slope[:-1]).max()
                return best, weights if falls else None
            if not self._is_objective(weights):
                break
            vertices = np.vstack([vertices, space.unscaled(weights)])
            better = self._best_mixture(vertices, cost)
            if cost @ better > cost @ best - _LEAST_BAND * np.abs(cost).max():
                break
            best = better
        return space.admissible(best), None

    def _is_ray(self, weights: Array) -> bool:
        """Whether the known term has no weight here, so that θ is at infinity."""
        least = max(LEAST_KNOWN_SHARE, self._band / _LEAST_RESOLVED_SHARE)
        return self._space.has_known_term and weights[-1] < least * np.abs(weights).max()

    def _mix(self, rng: np.random.Generator, size: int) -> Array:
        space = self._space
        corners = self._corners if space.has_known_term else self._vertices
        mixtures = rng.dirichlet(np.full(len(corners), 0.5), size) @ corners
        # With a known term they are mixed as directions, which takes in the rays too.
        as_theta = space.unscaled if space.has_known_term else space.admissible
        return np.array([as_theta(each) for each in mixtures])

    @cached_property
    def _spanning(self) -> Array:
        separation = max(_LEAST_SEPARATION, _BANDS_APART * self._band)
        return spanning_members(lambda cost: self._solve(cost)[0], self._ignored, separation)

    @cached_property
    def _corners(self) -> Array:
        """Extreme scaled weights, found by probing in random directions."""
        shape = (8 * max(self.dimension, 0), len(self._space.term_scale))
        probes = np.random.default_rng(0).normal(size=shape)
        weights = [*self._spanning, *(self._solve(probe)[0] for probe in probes)]
        return np.array([each for each in weights if self._is_objective(each)])

    @cached_property
    def _vertices(self) -> Array:
        finite = [weights for weights in self._corners if not self._is_ray(weights)]
        return np.array([self._space.unscaled(weights) for weights in finite or self._corners])

    def _is_objective(self, weights: Array) -> bool:
        """Whether these weights are more than a constant, and more than the band's own width."""
        varying = np.linalg.norm(without_span(weights, self._space.constant))
        size = 1.0 if self._space.signed.any() else np.linalg.norm(weights)
        return bool(varying > _LEAST_SEPARATION * size)

    def _best_mixture(self, vertices: Array, cost: Array) -> Array:
        """On a cone, cost·θ/‖θ‖ is least at a vertex unless it can be negative."""
        space = self._space
        values = vertices @ cost
        is_polytope = space.has_scale or (space.q == 1 and not space.signed.any())
        if is_polytope or values.min() >= 0:
            return vertices[values.argmin()]
        if space.q == 2:
            return SignedSet(vertices, vertices[:0], self.names).minimizer(cost)
        # Columns are the shares of the vertices, and then bounds on the mixture's absolute values.
        identity = np.eye(space.size)
        norm = identity if np.isinf(space.q) else np.ones((1, space.size))
        blocks = [[vertices.T, -identity], [-vertices.T, -identity], [None, norm]]
        limits = np.repeat([0.0, 1.0], [2 * space.size, len(norm)])
        program = LinearProgram(_block_matrix(blocks), -np.inf, limits, lower=0.0)
        mixture = program.minimize(np.append(values, np.zeros(space.size)))
        assert mixture is not None  # zero is feasible
        return space.normalised(mixture.x[: len(vertices)] @ vertices)

    def _solve(self, cost: Array, residual_cost: float = 0.0) -> tuple[Array, float]:
        """The scaled weights with the least cost, and their residual."""
        with self._lock:
            return self._solve_with_cuts(cost, residual_cost)

    def _solve_with_cuts(self, cost: Array, residual_cost: float) -> tuple[Array, float]:
        """θ[anchor] ≥ α‖θ‖ is not linear in general, so its tangents are added as they fail."""
        space = self._space
        size = len(space.term_scale)
        for _ in range(_MOST_CUTS):
            self._program = self._program or self._build()
            padded = np.zeros(self._program.width)
            padded[:size] = cost / (np.abs(cost).max() or 1.0)
            padded[-1] = residual_cost
            best = self._program.minimize(padded, warm=self._program.height > _MOST_COLD_ROWS)
            if best is None:
                raise SolverError("No admissible objective makes these points optimal.")
            if self._impose_violated(best.x[:size], best.x[-1]):
                continue
            theta = space.unscaled(best.x[:size])
            is_anchored = theta[space.anchor] >= space.alpha * (1 - 1e-6) - 1e-8
            if not space.alpha or not theta.any() or is_anchored:
                break
            cut = space.norm_gradient(theta)
            if any(np.allclose(cut, known, 0, _LEAST_BAND) for known in self._anchor_cuts):
                break  # what is left is within the linear program's tolerance
            self._anchor_cuts.append(cut)
            self._program = None
        assert best is not None
        return best.x[:size], float(best.x[-1])

    def _impose_violated(self, weights: Array, residual: float) -> bool:
        """Add the facets that these weights violate most; False if they violate none."""
        misses = np.where(self._is_imposed, 0, -self._facets @ weights - residual)
        # One for each weight that a facet bears on most, so that they are not all alike.
        violated = np.flatnonzero(misses > _LEAST_BAND)
        violated = violated[np.argsort(-misses[violated], kind="stable")]
        _, firsts = np.unique(np.abs(self._facets[violated]).argmax(axis=1), return_index=True)
        if len(firsts):
            self._is_imposed[violated[firsts]] = True
            self._program = None
        return len(firsts) > 0

    def _build(self) -> LinearProgram:
        """Columns are w, the multipliers of the degenerate points, and the largest residual."""
        space = self._space
        degenerate = self._degenerate
        balanced = np.vstack([self._tangential, *(each.gradients for each in degenerate)])
        generators = sparse.block_diag(
            [
                sparse.csr_array((len(self._tangential), 0)),
                *(sparse.csr_array(stack_rows(*each[1:]).T) for each in degenerate),
            ]
        )
        least_multipliers = [
            np.repeat([0, -np.inf], [each.normals.shape[0], each.equalities.shape[0]])
            for each in degenerate
        ]
        cut, cut_lower, cut_upper = self._normalisation()
        facets = self._facets[self._is_imposed]
        ones = np.ones((len(balanced), 1))
        blocks = [
            [balanced, -generators, ones],
            [-balanced, generators, ones],
            [facets, None, np.ones((len(facets), 1))],
            [cut, None, None],
        ]
        conditions = 2 * len(balanced) + len(facets)
        lower = np.concatenate([space.lower, [0] * space.has_known_term, *least_multipliers, [0]])
        return LinearProgram(
            _block_matrix(blocks),
            np.append(np.zeros(conditions), cut_lower),
            np.append(np.full(conditions, np.inf), cut_upper),
            lower,
            np.append(np.full(len(lower) - 1, np.inf), self._band),
        )

    def _normalisation(self) -> tuple[Array, Array, Array]:
        """Rows and their limits that cut the cone: a box if θ is signed, and the simplex if not."""
        space = self._space
        size = len(space.term_scale)
        if space.signed.any():
            rows = np.vstack([np.eye(size), self._ignored])
            upper = np.append(np.ones(size), np.zeros(len(self._ignored)))
            lower = -upper
        else:
            rows = np.ones((1, size))
            lower = upper = np.ones(1)
        if not space.alpha:
            return rows, lower, upper
        anchor = np.eye(size)[space.anchor] - space.alpha * np.array(self._anchor_cuts)
        return (
            np.vstack([rows, anchor * space.scale[space.anchor] / space.scale]),
            np.append(lower, np.zeros(len(anchor))),
            np.append(upper, np.full(len(anchor), np.inf)),
        )


def _block_matrix(blocks: Sequence[Any]) -> sparse.csr_array:
    parts = [[None if part is None else sparse.csr_array(part) for part in row] for row in blocks]
    return sparse.block_array(parts, format="csr")
