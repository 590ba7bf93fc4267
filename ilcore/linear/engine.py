"""Choose and run a solver for linear IL, GIL and MGIL."""

import math
import time
from contextlib import suppress
from typing import Any, cast

import numpy as np

from ilcore.core.engine import Engine, Solver
from ilcore.core.goals import Found, Goal
from ilcore.core.loss import Loss
from ilcore.core.observations import Observations
from ilcore.core.problem import Multipliers
from ilcore.errors import InputError, SolverError
from ilcore.linear.patterns import Patterns, Undecided
from ilcore.linear.problem import LinearProblem
from ilcore.support.checks import Array
from ilcore.support.clock import OutOfTime, excused_seconds, until

_FALLBACK = {"l2": "scip", "l1": "highs"}


def choose_solver(solver: Solver, loss: str, theta: str) -> str:
    """The solver that "auto" stands for, or the named one if it can be used."""
    if not isinstance(solver, str):
        raise InputError(f"A linear model takes a solver's name, not {solver!r}.")
    searchable = theta == "signed"
    if solver == "auto":
        return "faces" if searchable else _FALLBACK[loss]
    if solver != "faces":
        from ilcore.linear.adapter import require_solver

        require_solver(solver)
    elif not searchable:
        raise InputError("solver='faces' needs signed θ. Use solver='auto'.")
    return solver


class LinearEngine(Engine):
    """Exact solves of a linear problem."""

    solves = LinearProblem
    problem: LinearProblem

    def __init__(
        self, problem: LinearProblem, loss: Loss, solver: Solver, X: Observations | None = None
    ) -> None:
        super().__init__(problem, loss, choose_solver(solver, loss.name, problem.theta), X)
        self._automatic = solver == "auto"
        if self.solver != "faces":
            problem.require_small(
                f"solver={solver!r}" if problem.theta == "signed" else "theta='nonnegative'"
            )
        self.patterns = Patterns(problem, loss)
        self.tolerance = problem.region.tolerance(loss.mean)
        is_far = self.tolerance > 10 * problem.region.tolerance(problem.region.inside)
        nearest = None
        if is_far and not problem.is_large:
            nearest = self.patterns.projector.project(())
        if nearest is not None:
            # The answer may be far smaller than the data, and it is there that rows bind.
            self.tolerance = problem.region.tolerance(nearest)
            self._draw_in(nearest)

    def _draw_in(self, nearest: Array) -> None:
        """From very far off, all points of a region are equally near to within rounding.

        Nearer data in the same direction tells them apart, and changes the best D by under 1e-10 of it.
        """
        region, away = self.problem.region, np.abs(self.loss.centre - nearest).max() / 1e6
        size = np.abs(nearest).max()
        for row in region.live.tolist():
            if (size := max(size, region.width(row))) > away:
                return
        self.patterns = Patterns(self.problem, self.loss.drawn_in(nearest, 1e4 * size or 1.0))

    def can_bind(self, rows: tuple[int, ...]) -> tuple[int, ...]:
        live = set(self.problem.region.live.tolist()) if rows else ()
        return tuple(row for row in rows if row in live)

    def search(self, goal: Goal) -> Found | None:
        found = self._search(goal)
        must_exist = (
            goal == Goal() and self.problem.theta == "signed" and len(self.problem.region.live)
        )
        if found is None and must_exist:
            raise SolverError(
                "Rounding hid the region's boundary. Put the variables on like scales."
            )
        if found and self.patterns.loss is not self.loss:
            excess = self.loss.excess(found.z)
            return found._replace(excess=excess, bound=excess * found.bound / found.excess)
        return found

    def _search(self, goal: Goal) -> Found | None:
        if self.solver == "faces":
            with suppress(Undecided):
                return self._by_faces(self.patterns, goal)
            self.solver = _FALLBACK[self.loss.name]
        elif self._automatic and self.problem.theta != "signed" and self.loss.name == "l1":
            # No nonnegative θ does better than the best signed one, which may itself have one.
            with suppress(Undecided, OutOfTime):
                halfway = (time.monotonic() + self.deadline) / 2
                found = self._by_faces(
                    Patterns(self.problem, self.patterns.loss, True), goal, halfway
                )
                if found is None or (
                    found.status == "optimal" and self.patterns.meets(found.z, goal)
                ):
                    return found
        from ilcore.linear.mip import search as search_by_mip

        return search_by_mip(self.patterns, goal, self.solver, self.deadline, self._automatic)

    def _by_faces(
        self, patterns: Patterns, goal: Goal, deadline: float | None = None
    ) -> Found | None:
        if not len(patterns.region.live):
            return None
        if patterns.region.is_sparse:
            from ilcore.linear.sparse.search import SparseSearch

            return SparseSearch(cast(Any, patterns.projector), goal).run(self.deadline)
        if goal == Goal() and self.loss.name == "l2":
            with suppress(Undecided):
                return patterns.nearest_boundary()
        from ilcore.linear.faces.search import search

        excused = excused_seconds()
        try:
            return search(patterns, goal, self.deadline if deadline is None else deadline)
        finally:
            self.deadline += excused_seconds() - excused

    def certify(self, found: Found) -> tuple[Array, Multipliers]:
        # In a sparse region, aligning θ takes as long as finding z did, so it keeps to the limit.
        with until(self.deadline if self.problem.region.is_sparse else math.inf):
            return self.problem.aligned_objective(found.z, self.loss.mean)
