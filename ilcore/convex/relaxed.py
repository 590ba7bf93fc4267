"""R-ICO's relaxed KKT conditions: as a program, as a check, and as a set of objectives."""

import time
from collections.abc import Sequence

import casadi as ca
import numpy as np

from ilcore.convex.common_set import constant_objectives
from ilcore.convex.ipopt import Ipopt, Program
from ilcore.convex.kkt import (
    Builder,
    Point,
    absolute_values,
    coordinates_of,
    distance_term,
    exclude_constant_objectives,
)
from ilcore.convex.smooth import Smooth
from ilcore.core.loss import Loss
from ilcore.core.parameter_set import ParameterSet, spanning_members
from ilcore.core.problem import Residuals
from ilcore.numerics.cones import cone_weights, unit_rows
from ilcore.support.checks import Array, Record, Vector
from ilcore.support.clock import OutOfTime, seconds_left
from ilcore.support.threads import cached_property

# Setting IPOPT up cannot be stopped. It takes about this long for each entry of a decision's Hessian.
_SETUP_SECONDS_PER_ENTRY = 2e-5


class Relaxation:
    """g(z) ≤ ε, ‖∇f + Σ λ_i ∇g_i‖ ≤ ε and, if ``complementarity``, −Σ λ_i g_i(z) ≤ ε."""

    def __init__(self, problems: Sequence[Smooth], epsilon: float, complementarity: bool) -> None:
        self.problems, self.epsilon, self.complementarity = problems, epsilon, complementarity
        self.limit = epsilon * (1 + 1e-4) + 1e-7

    def duals(self, problem: Smooth, z: Array, theta: Array) -> Array:
        """The λ ≥ 0 that leaves the least stationarity residual within the allowed gap."""
        _, gradients, g, normals = problem.evaluate(z)
        inward, lengths = unit_rows(-normals @ problem.directions.T)
        target = problem.directions @ gradients @ problem.space.coefficients(theta)
        duals = cone_weights(inward, target) / lengths
        if not self.complementarity or -duals @ g <= self.epsilon:
            return duals
        # The gap's limit binds, and enters the least squares as one heavy row.
        heavy = 1e2 * np.linalg.norm(target) / self.epsilon
        augmented, norms = unit_rows(np.column_stack([inward, -heavy * g / lengths]))
        duals = cone_weights(augmented, np.append(target, heavy * self.epsilon)) / norms / lengths
        return duals * min(1.0, self.epsilon / max(float(-duals @ g), 1e-300))

    def residuals(self, problem: Smooth, z: Array, theta: Array, duals: Array) -> Residuals:
        """The three quantities that ε bounds."""
        _, gradients, g, normals = problem.evaluate(z)
        gradient = gradients @ problem.space.coefficients(theta) + duals @ normals
        stationarity = np.linalg.norm(problem.directions @ gradient)
        gap = max(float(-duals @ g), 0.0) if self.complementarity else 0.0
        return Residuals(float(g.max(initial=0)), float(stationarity), float(gap))

    def holds(self, point: Point) -> bool:
        """Whether every decision meets the conditions for this θ."""
        return all(
            np.isfinite(problem.evaluate(z)[1]).all()
            and max(self.residuals(problem, z, point.theta, self.duals(problem, z, point.theta)))
            <= self.limit
            for problem, z in zip(self.problems, point.z)
        )


def _has_time_to_set_up(problems: Sequence[Smooth]) -> bool:
    entries = sum(len(problem.directions) ** 2 for problem in problems if not problem.is_linear)
    try:
        return entries * _SETUP_SECONDS_PER_ENTRY <= seconds_left()
    except OutOfTime:
        return False


class RelaxedProgram:
    """min Σ_k D_k(z^k) + cost·θ under the relaxed conditions, in the paper's own units."""

    def __init__(self, relaxation: Relaxation, losses: Sequence[Loss], settings: Ipopt) -> None:
        self.relaxation, self.problems = relaxation, relaxation.problems
        self._program: Program | None = None
        if not _has_time_to_set_up(self.problems):
            return
        self._builder = builder = Builder()
        epsilon = relaxation.epsilon
        theta, coefficients = self._objective_weights(is_fit=bool(losses))
        cost = ca.SX.sym("cost", theta.numel())
        objective = ca.dot(cost, theta)
        for k, problem in enumerate(self.problems):
            y = builder.variable("y", len(problem.directions))
            _, gradients, g, normals = problem.function(problem.point(y))
            duals = builder.variable("dual", g.numel(), 0)
            miss = builder.variable("miss", y.numel())
            residual = ca.DM(problem.directions) @ (gradients @ coefficients + normals @ duals)
            builder.require("stationarity", residual - epsilon * miss, 0, 0)
            builder.require("ball", ca.sumsqr(miss), upper=1)
            builder.require("feasibility", g, upper=epsilon + (0 if losses else relaxation.limit))
            if relaxation.complementarity and g.numel():
                builder.require("gap", -ca.dot(duals, g), upper=epsilon)
            if losses:
                objective += distance_term(builder, problem, losses[k], y) / len(losses)
        self._program = Program(builder.nlp(objective, cost), settings, tol=1e-9, max_iter=500)

    def _objective_weights(self, is_fit: bool) -> tuple[ca.SX, ca.SX]:
        """θ in Θ, and the coefficient of each term."""
        builder = self._builder
        space = self.problems[0].space
        most = np.inf if space.has_scale else 1.0
        lower = np.maximum(space.lower, -most)
        if space.alpha:
            lower[space.anchor] = space.alpha
        theta = builder.variable("theta", space.size, lower, most)
        if np.isfinite(space.q) and not space.has_scale:
            sizes = theta**2 if space.q == 2 else absolute_values(theta, space.signed)
            builder.require("norm", ca.sum1(sizes), 1, 1)
        coefficients = ca.vertcat(theta, *[1] * space.has_known_term)
        weights = coefficients * (space.term_scale / space.term_scale.max())
        if self.problems[0].is_linear:
            exclude_constant_objectives(builder, self.problems, weights)
        elif is_fit and len(space.constant):
            # A larger constant part would shrink the rest of θ, and with it every residual.
            builder.require("gauge", ca.DM(space.constant) @ weights)
        return theta, coefficients

    def solve(self, start: Point, cost: Array | None = None) -> Point | None:
        """A local optimum. Given a ``cost``, the decisions stay as they are and only θ moves."""
        try:
            if self._program is None:
                raise OutOfTime
            deadline = time.monotonic() + seconds_left()
        except OutOfTime:
            if cost is None:
                return None
            raise
        places, bounds, space = self._builder.places, self._builder.bounds(), self.problems[0].space
        x, pairs = np.zeros(len(bounds["lbx"])), list(zip(self.problems, start.z))
        x[places["theta"]] = start.theta
        x[places["y"]] = np.concatenate([problem.coordinates(z) for problem, z in pairs])
        x[places["dual"]] = np.concatenate(
            [self.relaxation.duals(p, z, start.theta) for p, z in pairs]
        )
        if np.isinf(space.q) and not space.has_scale:
            largest = np.abs(start.theta).argmax()
            bounds["lbx"][largest] = bounds["ubx"][largest] = np.sign(start.theta[largest])
        if "gauge" in places:
            part = space.constant @ space.scaled(start.theta) / space.term_scale.max()
            bounds["lbg"][places["gauge"]] = bounds["ubg"][places["gauge"]] = part
        if cost is not None:
            bounds["lbx"][places["y"]] = bounds["ubx"][places["y"]] = x[places["y"]]
        answer = self._program(deadline, x0=x, p=0 if cost is None else cost, **bounds)
        # An extreme that was not reached must not pass for a smaller set.
        if cost is not None and not answer.solved and time.monotonic() >= deadline:
            raise OutOfTime
        if not answer.solved:
            return None
        parts = coordinates_of(self.problems, answer.x[places["y"]])
        z = np.array([p.inside + p.length * y @ p.directions for p, y in parts])
        point = Point(space.admissible(answer.x[places["theta"]]), z)
        return point if self.relaxation.holds(point) else None


class RelaxedSet(ParameterSet):
    """The θ ∈ Θ that meet the relaxed conditions at given decisions. Extremes are local."""

    def __init__(self, relaxation: Relaxation, point: Point, names: Sequence[str]) -> None:
        self.names, self._relaxation, self._point = tuple(names), relaxation, point
        self._space = relaxation.problems[0].space
        self.has_scale = self._space.has_scale

    def __getstate__(self) -> Record:
        # CasADi's symbols do not pickle, and the program is rebuilt on demand.
        state = super().__getstate__()
        state.pop("_program", None)
        return state

    @cached_property
    def _program(self) -> RelaxedProgram:
        program = RelaxedProgram(self._relaxation, (), Ipopt())
        # One that there was no time to build must not be kept for later calls.
        if program._program is None:
            raise OutOfTime
        return program

    @cached_property
    def _spanning(self) -> Array:
        problems = self._relaxation.problems
        size = len(self._space.term_scale)
        ignored = constant_objectives(problems) if problems[0].is_linear else np.zeros((0, size))

        def extreme(cost: Array) -> Array:
            return self._space.coefficients(self.minimizer(cost[: len(self.names)]))

        return spanning_members(extreme, ignored, 1e-5)[:, : len(self.names)]

    @cached_property
    def dimension(self) -> int:
        return len(self._spanning) - 1

    def contains(self, theta: Vector, tolerance: float = 1e-9) -> bool:
        given = self._vector(theta) if self.has_scale else self._direction(theta)
        if not (given.any() or self.has_scale) or (given < self._space.lower - tolerance).any():
            return False
        member = self._space.normalised(given)
        in_range = np.allclose(member, self._space.admissible(member), 0, tolerance)
        return in_range and self._relaxation.holds(self._point._replace(theta=member))

    def minimizer(self, cost: Array) -> Array:
        best = self._program.solve(self._point, cost / (np.abs(cost).max() or 1.0))
        return (best or self._point).theta

    def _mix(self, rng: np.random.Generator, size: int) -> Array:
        corners = np.vstack([self._point.theta, self._spanning])
        mixtures = map(self._space.admissible, rng.dirichlet(np.ones(len(corners)), size) @ corners)
        # Normalising can lengthen a mixture's residual past ε.
        return np.array(
            [theta if self.contains(theta) else self._point.theta for theta in mixtures]
        )
