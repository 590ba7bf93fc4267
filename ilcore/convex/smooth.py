"""A forward problem as smooth functions with their natural scales: what IPOPT is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from ilcore.convex.ipopt import Answer, Ipopt, Program
from ilcore.linear.problem import LinearProblem
from ilcore.numerics.cones import unit_rows
from ilcore.support.checks import Array, Mask

Given = TypeVar("Given")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Smooth:
    """min θ·φ(x) subject to g(x) ≤ 0, on the affine set ``inside + y·directions``.

    ``function`` maps x to φ, its gradients (n×p), g and its gradients (n×m). ``length``,
    ``basis_scale`` and ``constraint_scale`` are typical of distances and of those gradients.
    The rows marked ``is_bound`` are also ``lower`` and ``upper``. Θ is given by q, the anchor and α.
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

    @property
    def tolerance(self) -> float:
        """The distance within which a constraint binds."""
        return 1e-6 * min(self.length, 10.0)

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
        theta = theta if self.signed else np.maximum(theta, 0)
        return theta / np.linalg.norm(theta, self.q)

    def admissible(self, theta: Array) -> Array:
        """θ at norm 1, with the anchor raised to α if it was below."""
        theta = self.normalised(theta)
        if self.signed or theta[self.anchor] >= self.alpha:
            return theta
        theta[self.anchor] = 0.0
        room = 1.0 if np.isinf(self.q) else (1 - self.alpha**self.q) ** (1 / self.q)
        theta = room * self.normalised(theta) if theta.any() else theta
        theta[self.anchor] = self.alpha
        return theta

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
        weights = theta * self.basis_scale
        answer = self._forward(
            p=weights / np.abs(weights).sum(), lbx=self.box[0], ubx=self.box[1], lbg=-np.inf, ubg=0
        )
        return answer._replace(x=self.point(answer.x))


def for_each(problems: Sequence[Given], work: Callable[[Given], Result]) -> list[Result]:
    """``work`` on each problem, done once for a problem that several observations share."""
    results = {problem: work(problem) for problem in dict.fromkeys(problems)}
    return [results[problem] for problem in problems]
