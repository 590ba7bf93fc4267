"""A small forward problem in dense, scaled coordinates: what the KKT program and R-ICO are given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from ilcore.convex.forward.optimum import Objective
from ilcore.convex.forward.solver import solve_forward
from ilcore.convex.instance import Instance, binding_distance
from ilcore.convex.ipopt import Answer, Ipopt, Program
from ilcore.convex.weights import WeightSpace
from ilcore.linear.problem import LinearProblem
from ilcore.numerics.cones import split_space, unit_rows
from ilcore.numerics.matrices import as_dense
from ilcore.support.checks import Array, Indices, Mask
from ilcore.support.threads import Shared, cached_property

Given = TypeVar("Given")
Result = TypeVar("Result")

# The equalities are eliminated by a dense basis, whose size is the square of this.
MOST_SMOOTH_VARIABLES = 1_000


@dataclass(frozen=True, eq=False)
class Smooth(Shared):
    """min θ·φ(x) subject to g(x) ≤ 0, on the affine set ``inside + y·directions``.

    ``function`` maps x to φ, its gradients (n×p), g and its gradients (n×m). ``length``,
    ``basis_scale`` and ``constraint_scale`` are typical of distances and of those gradients.
    The rows marked ``is_bound`` are also ``lower`` and ``upper``. Θ is given by q, the anchor and α.
    The form of a convex problem also has its ``instance`` and its own ``weight_space``; φ then
    ends with the known term, and g has the instance's rows that can bind.
    """

    function: ca.Function
    inside: Array
    directions: Array
    length: float
    basis_scale: Array
    constraint_scale: Array
    lower: Array
    upper: Array
    is_bound: Mask
    q: float
    anchor: int = 0
    alpha: float = 0.0
    signed: bool = False
    instance: Instance | None = None
    weight_space: WeightSpace | None = None

    @classmethod
    def of(cls, problem: Any) -> "Smooth":
        """The smooth form of either kind of problem."""
        if not isinstance(problem, LinearProblem):
            return problem.smooth
        region, size = problem.region, len(problem.variable_names)
        x, rows = ca.SX.sym("x", size), np.sort(region.live)
        G, unbounded = problem.G[rows], np.full(size, np.inf)
        normals = ca.SX(ca.sparsify(ca.DM(-G.T)))
        outputs = [x, ca.SX.eye(size), problem.h[rows] - ca.DM(G) @ x, normals]
        widths = [width for row in rows[:8] if np.isfinite(width := region.width(row))]
        return cls(
            function=ca.Function("linear", [x], outputs),
            inside=region.inside,
            directions=region.directions,
            length=float(np.median(widths)) / 2 if widths else 1.0,
            basis_scale=np.ones(size),
            constraint_scale=np.ones(len(rows)),
            lower=-unbounded,
            upper=unbounded,
            is_bound=np.zeros(len(rows), dtype=bool),
            q=2 if problem.theta == "signed" else 1,
            signed=problem.theta == "signed",
        )

    @classmethod
    def of_instance(cls, instance: Instance, space: WeightSpace) -> "Smooth":
        """The smooth form of a convex problem."""
        functions = instance.functions
        size = instance.size
        x = ca.SX.sym("x", size)
        values, jacobian = functions.first(x, instance.context)
        axes = ca.SX.eye(size)
        rows = np.flatnonzero(instance.can_bind).tolist()
        g = ca.vertcat(values[functions.inequalities, 0], instance.lower - x, x - instance.upper)
        normals = ca.vertcat(jacobian[functions.inequalities, :], -axes, axes)
        terms = [values[functions.terms, 0], jacobian[functions.terms, :].T]

        equalities = np.vstack([as_dense(instance.equalities), np.eye(size)[instance.fixed]])
        # Along a hull's directions the bounds are no longer a box, and hold as rows alone.
        has_box = len(equalities) == 0
        is_bound = np.append(instance.box.is_bound, np.ones(2 * size, bool))[rows] & has_box
        return cls(
            function=ca.Function("problem", [x], [*terms, g[rows, 0], normals[rows, :].T]),
            inside=instance.on_hull(instance.scales.inside, margin=0.01),
            directions=split_space(unit_rows(equalities)[0])[1],
            length=instance.length,
            basis_scale=space.term_scale,
            constraint_scale=np.append(instance.scales.row_scale, np.ones(2 * size))[rows],
            lower=np.where(has_box, instance.box.lower, -np.inf),
            upper=np.where(has_box, instance.box.upper, np.inf),
            is_bound=is_bound,
            q=space.q,
            anchor=space.anchor,
            alpha=space.alpha,
            signed=bool(space.signed.any()),
            instance=instance,
            weight_space=space,
        )

    @property
    def is_linear(self) -> bool:
        """Whether it is the form of a LinearProblem."""
        return self.instance is None

    @cached_property
    def space(self) -> WeightSpace:
        """Θ."""
        size = len(self.basis_scale)
        return self.weight_space or WeightSpace(
            lower=np.full(size, -np.inf if self.signed else 0.0),
            upper=np.full(size, np.inf),
            term_scale=self.basis_scale,
            constant=np.zeros((0, size)),
            q=self.q,
            anchor=self.anchor,
            alpha=self.alpha,
        )

    @property
    def observed(self) -> Indices:
        """The variables that the observations hold."""
        return np.arange(len(self.inside)) if self.instance is None else self.instance.observed

    @property
    def tolerance(self) -> float:
        """The distance within which a constraint binds."""
        return binding_distance(self.length) if self.instance is None else self.instance.tolerance

    def evaluate(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """φ, its gradients as columns, g, and its gradients as rows."""
        phi, gradients, g, normals = (part.full() for part in self.function(x))
        return phi.ravel(), gradients, g.ravel(), normals.T

    def slacks(self, x: Array) -> tuple[Array, Array]:
        """The distance to each constraint, to first order, and its inward unit normal."""
        _, _, g, normals = self.evaluate(x)
        inward, lengths = unit_rows(-normals)
        return -g / np.where(normals.any(axis=1), lengths, 1e-12), inward

    def normalised(self, theta: Array) -> Array:
        """θ at norm 1."""
        return self.space.normalised(theta)

    def admissible(self, theta: Array) -> Array:
        """θ at norm 1, with the anchor raised to α if it was below."""
        return self.space.admissible(theta)

    def point(self, y: Array | ca.SX) -> Array | ca.SX:
        """The decision at scaled coordinates ``y``, a vector of numbers or of symbols."""
        directions = self.length * self.directions.T
        if isinstance(y, np.ndarray):
            # Rounding must not take a point on its bound out of a function's domain.
            return np.clip(self.inside + directions @ y, self.lower, self.upper)
        return self.inside + ca.sparsify(ca.DM(directions)) @ y

    def coordinates(self, x: Array) -> Array:
        """The inverse of :meth:`point`."""
        return self.directions @ (x - self.inside) / self.length

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """``lower`` and ``upper`` in scaled coordinates, a hair inside for the same reason."""
        size, shrink = len(self.directions), (1 - 1e-13) / self.length
        lower, upper = ((end - self.inside)[:size] * shrink for end in (self.lower, self.upper))
        return lower, upper

    def scaled(self, y: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
        """φ, g and their gradients at symbols ``y``, each of about unit size."""
        phi, gradients, g, normals = self.function(self.point(y))
        along = ca.sparsify(ca.DM(self.directions))
        return (
            phi / (self.basis_scale * self.length),
            along @ gradients @ ca.diag(1 / self.basis_scale),
            g / (self.constraint_scale * self.length),
            along @ normals @ ca.diag(1 / self.constraint_scale),
        )

    @cached_property
    def _forward(self) -> Program:
        y, weights = ca.SX.sym("y", len(self.directions)), ca.SX.sym("w", len(self.basis_scale))
        phi, _, g, _ = self.scaled(y)
        general = g[np.flatnonzero(~self.is_bound).tolist(), 0]
        nlp = {"x": y, "p": weights, "f": ca.dot(weights, phi), "g": ca.densify(general)}
        return Program(
            nlp, Ipopt(), tol=1e-12, acceptable_tol=1e-9, mu_min=1e-14, diverging_iterates_tol=1e10
        )

    def solve(self, theta: Array) -> Answer:
        """The forward problem; ``x`` is in the problem's own coordinates."""
        if self.instance is not None:
            objective = Objective.of(self.instance, self.space.coefficients(theta))
            optimum = solve_forward(self.instance, objective, Ipopt())
            value = objective.value(optimum.x, self.instance.linearise(optimum.x))
            duals = optimum.duals[self.instance.can_bind]
            return Answer(optimum.x, value, duals, optimum.failure or "Solve_Succeeded")
        weights = theta * self.basis_scale
        answer = self._forward(
            p=weights / np.abs(weights).sum(), lbx=self.box[0], ubx=self.box[1], lbg=-np.inf, ubg=0
        )
        return answer._replace(x=self.point(answer.x))


def for_each(problems: Sequence[Given], work: Callable[[Given], Result]) -> list[Result]:
    """``work`` on each problem, done once for a problem that several observations share."""
    results = {problem: work(problem) for problem in dict.fromkeys(problems)}
    return [results[problem] for problem in problems]
