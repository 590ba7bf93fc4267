"""Convex IL, GIL and MGIL: local solves over binding patterns."""

import math
from contextlib import suppress

import numpy as np

from ilcore.convex.fitting.choice import reported_theta
from ilcore.convex.fitting.estimator import Estimator
from ilcore.convex.fitting.misfit import Trial
from ilcore.convex.fitting.patterns import (
    Pattern,
    Relaxation,
    all_patterns,
    nearest_pattern,
    neighbours,
    pattern_count,
    relax,
    rules_of,
)
from ilcore.convex.ipopt import as_settings
from ilcore.convex.kkt import Point, Rules
from ilcore.convex.problem import ConvexProblem
from ilcore.convex.starts import nearly_stationary
from ilcore.core.engine import Engine, Solver
from ilcore.core.goals import Found, Goal, OutOfTime
from ilcore.core.loss import Loss
from ilcore.core.observations import Centroid, Observations, as_matrix
from ilcore.core.problem import Multipliers
from ilcore.errors import InfeasibleError, SolverError
from ilcore.support.checks import Array
from ilcore.support.threads import cached_property

# A goal with more patterns than this gets a heuristic search, of so many patterns.
MAX_PATTERNS = 2_000
_HEURISTIC_PATTERNS = 80
# The Gauss–Newton method tries each pattern from this many starts.
_STARTS_PER_PATTERN = 3
# The mean of the basis, which the aligned θ needs, is taken over at most this many observations.
_MOST_AVERAGED = 20_000


class ConvexEngine(Engine):
    """Its work does not depend on the number of observations under squared loss."""

    solves = ConvexProblem
    problem: ConvexProblem
    solver = "ipopt"
    caveat = "The search is local, so more starts may yet find one. "

    def __init__(self, problem: ConvexProblem, loss: Loss, solver: Solver, X: Observations) -> None:
        super().__init__(problem, loss, "ipopt", X)
        self.settings = as_settings(solver)
        self.instance = problem.instance
        self.tolerance = self.instance.tolerance

    @cached_property
    def estimator(self) -> Estimator:
        """Made on first use, since the deadline is set after the engine is."""
        return Estimator([self.problem], [self.loss], self.settings, self.deadline)

    def can_bind(self, rows: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(row for row in rows if self.instance.can_bind[self.instance.named_rows[row]])

    def search(self, goal: Goal) -> Found | None:
        if goal == Goal():
            found: Found | None = self._nearest
        elif pattern_count(goal) <= MAX_PATTERNS:
            found = self._search_all(goal)
        else:
            found = self._search_nearby(goal)
        if not self.estimator.is_late:
            return found
        if found is None:
            raise OutOfTime
        return found._replace(status="time_limit")

    def certify(self, found: Found) -> tuple[Array, Multipliers]:
        assert found.theta is not None
        names = self.problem.observed_names
        X = self.loss.mean[None] if isinstance(self.X, Centroid) else as_matrix(self.X, names, "")
        rows = X[:: 1 + len(X) // _MOST_AVERAGED]
        theta = reported_theta([self.problem], Point(found.theta, found.z[None]), [rows])
        return theta, self.problem.multipliers(found.z, theta)

    @cached_property
    def _nearest(self) -> Found:
        """IL's point."""
        estimator = self.estimator
        rules = rules_of(self.instance, Goal(), ())
        # A first point comes before the bound, which time may not allow.
        first = estimator.multistart.first if estimator.multistart else None
        relaxed = Relaxation(0.0, self.instance.scales.inside)
        if first is None or not estimator.is_late:
            with suppress(OutOfTime):
                relaxed = relax(self.instance, self.loss, rules, self.settings) or relaxed
        ends = estimator.gauss_newton_ends(None if self.thorough else 1, relaxed.bound)
        if estimator.uses_kkt and not (estimator.is_late and ends):
            ends += self._kkt_ends(rules, relaxed.x)
        found = estimator.best(ends)
        if found is None:
            raise estimator.failure()
        return found._replace(z=found.z[0], bound=relaxed.bound)

    def _search_all(self, goal: Goal) -> Found | None:
        """Solve the patterns in order of their lower bounds, until those rule the rest out."""
        relaxed: list[tuple[Relaxation, Pattern]] = []
        is_complete = True
        for pattern in all_patterns(goal):
            if relaxed and self.estimator.is_late:
                is_complete = False
                break
            relaxation = self._relax(goal, pattern)
            if relaxation is not None:
                relaxed.append((relaxation, pattern))
        relaxed.sort(key=lambda entry: entry[0].bound)
        least = relaxed[0][0].bound if relaxed and is_complete else 0.0

        best = self._search_nearby(goal) if len(relaxed) > _HEURISTIC_PATTERNS else None
        for relaxation, pattern in relaxed:
            if best and (relaxation.bound >= best.excess or self.estimator.is_late):
                break
            best = _nearer(best, self._solve_pattern(goal, pattern, relaxation.x))
            if self.estimator.is_late:
                break
        return best and best._replace(bound=least, status="local")

    def _search_nearby(self, goal: Goal) -> Found | None:
        """A local search over patterns, from those nearest to IL's point and to seeded optima."""
        queue = neighbours(goal, self._margins(self._nearest))
        queue += [nearest_pattern(goal, self._trial_margins(trial)) for trial in self._starts]
        tried: set[Pattern] = set()
        best = None
        while queue and len(tried) < _HEURISTIC_PATTERNS and not self.estimator.is_late:
            pattern = queue.pop(0)
            if pattern in tried or not goal.is_met(pattern):
                continue
            tried.add(pattern)
            relaxation = self._relax(goal, pattern)
            if relaxation is None or (best and relaxation.bound >= best.excess):
                continue
            found = self._solve_pattern(goal, pattern, relaxation.x)
            if found and _nearer(best, found) is found:
                best = found
                queue = neighbours(goal, self._margins(found)) + queue
        return best and best._replace(bound=self._nearest.bound, status="heuristic")

    def _relax(self, goal: Goal, pattern: Pattern) -> Relaxation | None:
        return relax(
            self.instance, self.loss, rules_of(self.instance, goal, pattern), self.settings
        )

    def _margins(self, found: Found) -> Array:
        """For each of the problem's rows: its slack, or minus its multiplier if it binds."""
        assert found.theta is not None
        multipliers = self.problem.multipliers(found.z, found.theta)
        rows = multipliers.rows * self.instance.scales.row_scale
        bounds = np.pad(multipliers.bounds, (0, self.instance.size - len(found.z)))
        forces = np.concatenate([rows, bounds, -bounds])[self.instance.named_rows]
        return np.where(forces > 0, -forces, self.problem.slacks(found.z))

    def _trial_margins(self, trial: Trial) -> Array:
        assert self.estimator.multistart is not None
        return self.estimator.multistart.misfit.margins(trial, 0)[self.instance.named_rows]

    @cached_property
    def _starts(self) -> list[Trial]:
        """IL's point, and the optima of the seeded θ."""
        multistart = self.estimator.multistart
        if multistart is None or multistart.first is None:
            return []
        assert self._nearest.theta is not None
        return [multistart.evaluate(self._nearest.theta) or multistart.first, *multistart.seeded]

    def _solve_pattern(self, goal: Goal, pattern: Pattern, nearest: Array) -> Found | None:
        estimator = self.estimator
        rules = rules_of(self.instance, goal, pattern)
        ends: list[Point | None] = []
        if estimator.multistart is not None and self._starts:
            others = sorted(self._starts[1:], key=lambda trial: self._miss(trial, rules))
            for start in [self._starts[0], *others][:_STARTS_PER_PATTERN]:
                point = estimator.as_point(estimator.multistart.descend(start, rules))
                ends.append(point if self._meets(point, rules) else None)
        if estimator.uses_kkt:
            ends += self._kkt_ends(rules, nearest)
        found = estimator.best(ends)
        return found and found._replace(z=found.z[0])

    def _miss(self, trial: Trial, rules: Rules) -> float:
        """How far a forward optimum is from a pattern."""
        assert self.estimator.multistart is not None
        margins = self.estimator.multistart.misfit.margins(trial, 0)
        return float(np.append(margins[rules.on], rules.slack - margins[rules.off]).clip(0).sum())

    def _meets(self, point: Point, rules: Rules) -> bool:
        x = self.instance.lift(point.z[0])
        slacks = self.instance.slacks(x, self.instance.linearise(x))
        binds = (slacks[rules.on] <= self.tolerance).all()
        return bool(binds and (slacks[rules.off] >= rules.slack - self.tolerance).all())

    def _kkt_ends(self, rules: Rules, nearest: Array) -> list[Point | None]:
        """Where the KKT program ends, from forward optima and from the data's projection."""
        estimator = self.estimator
        smooth = self.problem.smooth
        rows = self.instance.can_bind
        own_rules = Rules(rules.on[rows], rules.off[rows], rules.slack)

        def accepts(point: Point) -> bool:
            return self._meets(point, rules) and self._verifies(point)

        # From the projection, lean on the rows that bind there, and then on each near row in turn.
        on = np.flatnonzero(own_rules.on).tolist()
        count = math.ceil(self.settings.starts / 2) if on else self.settings.starts
        slacks = smooth.slacks(nearest)[0]
        order = [row for row in np.argsort(slacks).tolist() if row not in on]
        leaning = [[*on, *np.flatnonzero(slacks <= self.tolerance)], *([*on, row] for row in order)]
        at_data = [
            Point(nearly_stationary(smooth, nearest, each), nearest[None])
            for each in leaning[: (count + 2) // 3]
        ]
        if not self.thorough:
            ends = estimator.kkt_ends(at_data[:1], own_rules, accepts)
            if any(ends):
                return ends
        forward = estimator.forward_starts
        chosen = [at_data[0], *forward[: count - len(at_data)], *at_data[1:]]
        ends = estimator.kkt_ends(chosen, own_rules, accepts)
        if estimator.is_late and not any(ends):
            return [point for point in forward if accepts(point)]
        return ends

    def _verifies(self, point: Point) -> bool:
        z = point.z[0, : len(self.problem.variable_names)]
        try:
            return self.estimator.verifies(point) and bool(self.problem.parameter_set(z))
        except (SolverError, InfeasibleError):
            return False


def _nearer(best: Found | None, other: Found | None) -> Found | None:
    return other if other and (best is None or other.excess < best.excess) else best
