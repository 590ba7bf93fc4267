"""Convex IL, GIL and MGIL: local solves over binding patterns."""

import math
import time
from functools import cached_property
from itertools import combinations

import casadi as ca
import numpy as np

from ilcore.convex.ipopt import Program, as_settings
from ilcore.convex.kkt import Builder, KKTProgram, Point, Rules, distance_term
from ilcore.convex.problem import ConvexProblem
from ilcore.convex.starts import (
    best_of,
    descents,
    finish,
    forward_starts,
    nearly_stationary,
    verifies,
)
from ilcore.core.engine import Engine, Solver
from ilcore.core.goals import Found, Goal, OutOfTime
from ilcore.core.loss import Loss
from ilcore.core.observations import Centroid, Observations, as_matrix
from ilcore.core.problem import Multipliers
from ilcore.errors import InfeasibleError, InputError, SolverError
from ilcore.support.checks import Array

MAX_PATTERNS = 2_000


class ConvexEngine(Engine):
    """One KKT program, built once and the same size for any K under squared loss."""

    solves = ConvexProblem
    problem: ConvexProblem
    solver = "ipopt"
    caveat = "The search is local, so more starts may yet find one. "

    def __init__(self, problem: ConvexProblem, loss: Loss, solver: Solver, X: Observations) -> None:
        super().__init__(problem, loss, "ipopt", X)
        self.settings, self.tolerance = as_settings(solver), problem.smooth.tolerance
        self.program = KKTProgram([problem.smooth], [loss], self.settings)

    def search(self, goal: Goal) -> Found | None:
        size = max(goal.count, goal.min_preferred)
        if (count := math.comb(len(goal.relevant), size)) > MAX_PATTERNS:
            raise InputError(
                f"Binding {size} of {len(goal.relevant)} constraints gives {count:,} patterns, and a convex "
                f"problem may have {MAX_PATTERNS:,}. Name fewer relevant constraints, or use MGIL."
            )
        patterns = [(*goal.inherited, *rows) for rows in combinations(goal.relevant, size)]
        relaxed: list[tuple[float, Array, tuple[int, ...]]] = []
        for on in filter(goal.is_met, patterns):
            if relaxed and time.monotonic() > self.deadline:
                break
            if (nearest := self._relax(on)) is not None:
                relaxed.append((*nearest, on))
        relaxed.sort(key=lambda entry: entry[0])
        complete = time.monotonic() <= self.deadline

        best = None
        for bound, z, on in relaxed:
            if best and bound >= best.excess:
                break
            found = self._solve_pattern(goal, on, z)
            best = found if found and (best is None or found.excess < best.excess) else best
            if time.monotonic() > self.deadline:
                break
        if time.monotonic() > self.deadline:
            if best is None:
                raise OutOfTime
            return best._replace(bound=relaxed[0][0] if complete else 0.0, status="time_limit")
        if best is None and goal == Goal():
            raise SolverError(
                f"IPOPT failed from every start; the last ended with {self.program.failure}. "
                "Check that some θ has an optimum, or pass solver=ilcore.Ipopt(verbose=True)."
            )
        return best._replace(bound=relaxed[0][0]) if best else None

    def certify(self, found: Found) -> tuple[Array, Multipliers]:
        assert found.theta is not None
        theta, objectives = found.theta, self.problem.parameter_set(found.z)
        if objectives.dimension > 0:
            aligned = objectives.minimizer(self._mean_basis(found.z))
            theta = aligned if self._verifies(Point(aligned, found.z[None])) else theta
        return theta, self.problem.multipliers(found.z, theta)

    def _solve_pattern(self, goal: Goal, on: tuple[int, ...], nearest: Array) -> Found | None:
        smooth, rows = self.problem.smooth, np.arange(len(self.problem.row_names))
        must_bind = np.isin(rows, on)
        rules = Rules(must_bind, np.isin(rows, goal.relevant) & ~must_bind & goal.exact, goal.slack)

        def accepts(point: Point) -> bool:
            slacks = self.problem.slacks(point.z[0])
            binds = (slacks[rules.on] <= self.tolerance).all()
            clear = (slacks[rules.off] >= goal.slack - self.tolerance).all()
            return bool(binds and clear) and self._verifies(point)

        # Besides forward optima, start at the data, leaning on each of the nearest rows in turn.
        count = self.settings.starts if not on else math.ceil(self.settings.starts / 2)
        order = [row for row in np.argsort(self.problem.slacks(nearest)).tolist() if row not in on]
        leaning = [[*on, *self.problem.binding_rows(nearest)], *([*on, row] for row in order)]
        at_data = [
            Point(nearly_stationary(smooth, nearest, rows), nearest[None])
            for rows in leaning[: (count + 2) // 3]
        ]
        if not self.thorough:
            end = next(descents(self.program, at_data, rules, self.deadline), None)
            if found := best_of(self.program, [end and finish(self.program, end, accepts)]):
                return found._replace(z=found.z[0])
        forward = self._forward_starts
        chosen = [at_data[0], *forward[: count - len(at_data)], *at_data[1:]]
        ends = descents(self.program, chosen, rules, self.deadline)
        found = best_of(self.program, [end and finish(self.program, end, accepts) for end in ends])
        if found is None and time.monotonic() > self.deadline:
            found = best_of(self.program, [point for point in forward if accepts(point)])
            found = found and found._replace(starts=(0, 0))
        return found and found._replace(z=found.z[0])

    @cached_property
    def _forward_starts(self) -> list[Point]:
        return forward_starts(self.program, self.settings, self.deadline)

    def _verifies(self, point: Point) -> bool:
        try:
            return verifies([self.problem], point) and bool(self.problem.parameter_set(point.z[0]))
        except (SolverError, InfeasibleError):
            return False

    @cached_property
    def _projection(self) -> tuple[Program, Builder, list[bool]]:
        smooth, builder = self.problem.smooth, Builder()
        y = builder.variable("y", len(smooth.directions), *smooth.box)
        g = smooth.scaled(y)[2]
        builder.require("feasibility", g, upper=np.where(smooth.is_bound, np.inf, 0))
        objective = distance_term(builder, smooth, self.loss, y)
        is_affine = [ca.is_linear(g[row], y) for row in range(g.numel())]
        return Program(builder.nlp(objective, ca.SX(0, 1)), self.settings), builder, is_affine

    def _relax(self, on: tuple[int, ...]) -> tuple[float, Array] | None:
        """A convex lower bound on a pattern, with its point: bind only the rows that are affine."""
        (program, builder, is_affine), smooth = self._projection, self.problem.smooth
        bounds = builder.bounds()
        bounds["lbg"][[row for row in on if is_affine[row]]] = -1e-9
        answer = program(self.deadline, **bounds)
        if answer.status == "Infeasible_Problem_Detected" and on:
            return None
        if not answer.solved:
            return 0.0, smooth.inside
        z = smooth.point(answer.x[builder.places["y"]])
        return self.loss.excess(z) * (1 - 1e-6), z

    def _mean_basis(self, z: Array) -> Array:
        """The mean of φ over the observations in its domain; for a Centroid, φ at the mean."""
        names = self.problem.variable_names
        X = self.loss.mean[None] if isinstance(self.X, Centroid) else as_matrix(self.X, names, "")
        x = ca.SX.sym("x", len(names))
        basis = ca.Function("basis", [x], [self.problem.smooth.function(x)[0]])
        values = np.vstack(
            [basis(part.T).full().T for part in np.array_split(X, 1 + len(X) // 10_000)]
        )
        defined = values[np.isfinite(values).all(axis=1)]
        return defined.mean(axis=0) if len(defined) else basis(z).full().ravel()
