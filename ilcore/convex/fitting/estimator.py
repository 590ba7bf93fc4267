"""One θ, and an optimal decision in each of several problems, nearest to the observations.

IL is the case of one problem, and ICO that of one for each observation. The Gauss–Newton method
needs the observed part of each optimum to be unique. Where the objective is flat, the KKT program
runs too; for linear problems it runs alone.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ilcore.convex.fitting.misfit import Misfit, NoOptimum, Trial
from ilcore.convex.fitting.multistart import Multistart
from ilcore.convex.instance import Instance
from ilcore.convex.ipopt import Ipopt
from ilcore.convex.kkt import KKTProgram, Point, Rules
from ilcore.convex.lists import instances_of, smooth_forms, space_of
from ilcore.convex.problem import ConvexProblem
from ilcore.convex.scaling import scaled_for_data
from ilcore.convex.smooth import MOST_SMOOTH_VARIABLES
from ilcore.convex.starts import descents, finish, forward_starts, nearest_found, verifies
from ilcore.convex.weights import WeightSpace
from ilcore.core.goals import Found
from ilcore.core.loss import Loss
from ilcore.errors import InfeasibleError, InputError, SolverError
from ilcore.numerics.matrices import (
    add_diagonal,
    is_finite,
    normalise_rows,
    row_lengths,
    solve_saddle_point,
)
from ilcore.support.checks import Array
from ilcore.support.clock import OutOfTime
from ilcore.support.threads import cached_property

MAX_UNKNOWNS = 200_000
# The Jacobian of all the optima with respect to θ is dense: 400 MB at this many entries.
MAX_JACOBIAN_ENTRIES = 50_000_000
# The KKT program needs third derivatives of curved terms, which take minutes at a few hundred variables,
# or at a few dozen in dense expressions.
_MOST_CURVED_KKT_VARIABLES = 60
_MOST_CURVED_KKT_OPERATIONS = 1_500
# A direction is flat if its curvature is below this share of the largest.
_FLAT_CURVATURE = 1e-8
# A lower bound counts as reached within this share of D.
_AT_BOUND = 1e-5
# The tie-breaking pull is taken off again if that raises D by less than this share.
_PULL_BIAS = 1e-3


class Estimator:
    """The search for given problems, each with the loss of its observations.

    Parameters
    ----------
    problems : LinearProblems or ConvexProblems
        With the same basis.
    space : WeightSpace, optional
        A narrower Θ than the problems' own. The KKT program is then not used.
    breaks_ties : bool
        Whether, of several optima, the one nearest to the data counts.
    """

    def __init__(
        self,
        problems: Sequence[Any],
        losses: Sequence[Loss],
        settings: Ipopt,
        deadline: float,
        space: WeightSpace | None = None,
        breaks_ties: bool = True,
    ) -> None:
        self.problems = problems
        self.losses = losses
        self.settings = settings
        self.deadline = deadline
        self.multistart: Multistart | None = None
        self.uses_kkt = True
        if not isinstance(problems[0], ConvexProblem):
            return
        instances = instances_of(problems)
        centres = [loss.centre for loss in losses]
        self.space = scaled_for_data(space or space_of(problems), instances, centres)
        _require_jacobian_fits(instances, self.space)
        is_flat = has_flat_objective(instances, self.space)
        functions = instances[0].functions
        is_affine = bool(functions.is_affine[functions.terms].all())
        most = MOST_SMOOTH_VARIABLES if is_affine else _MOST_CURVED_KKT_VARIABLES
        unknowns = sum(instance.size + instance.can_bind.sum() for instance in instances)
        is_small = functions.size <= most and unknowns <= MAX_UNKNOWNS
        self.uses_kkt = is_flat and is_small and space is None
        if self.uses_kkt and not is_affine:
            operations = problems[0].formulation.given.expand().n_instructions()
            self.uses_kkt = operations <= _MOST_CURVED_KKT_OPERATIONS
        if not (self.uses_kkt and is_affine):
            misfit = Misfit(instances, losses, self.space, settings, is_flat and breaks_ties)
            self.multistart = Multistart(misfit, deadline)

    @cached_property
    def program(self) -> KKTProgram:
        """The KKT program of all the problems."""
        return KKTProgram(smooth_forms(self.problems), self.losses, self.settings)

    @cached_property
    def forward_starts(self) -> list[Point]:
        """Forward optima of seeded θ, for the KKT program to start from."""
        return forward_starts(self.program, self.settings, self.deadline)

    @property
    def is_late(self) -> bool:
        """Whether the deadline has passed."""
        return time.monotonic() > self.deadline

    def fit(self, starts: int | None = None) -> Found:
        """The best point over the starts."""
        ends = self.gauss_newton_ends(starts, 0.0)
        if self.uses_kkt and not (self.is_late and ends):
            chosen = self.forward_starts[: starts or self.settings.starts]
            ends += self.kkt_ends(chosen, self.program.no_rules, self.verifies)
            if self.is_late and not any(ends):
                ends = [finish(self.program, point, self.verifies) for point in chosen[:1]]
        found = self.best(ends)
        if found is None:
            raise self.failure()
        return found

    def gauss_newton_ends(self, starts: int | None, bound: float) -> list[Point | None]:
        """Where the Gauss–Newton method ends from each start, until one attains the ``bound``."""
        if self.multistart is None:
            return []
        misfit = self.multistart.misfit
        enough = bound * (1 + _AT_BOUND) + misfit.exact_fit
        ends = []
        for trial in self.multistart.descents(starts):
            ends.append(trial)
            if trial.excess <= enough:
                break
        ends.sort(key=lambda trial: trial.excess)
        if ends:
            ends[0] = self.multistart.polished(self.multistart.hopped(ends))
        return [self.as_point(trial) for trial in ends]

    def kkt_ends(
        self, starts: Sequence[Point], rules: Rules, accepts: Callable[[Point], bool]
    ) -> list[Point | None]:
        """Where the KKT program ends from each of these starts; None where it fails."""
        ends: list[Point | None] = []
        with suppress(OutOfTime):
            for end in descents(self.program, starts, rules, self.deadline):
                ends.append(end and finish(self.program, end, accepts))
        return ends

    def as_point(self, trial: Trial) -> Point:
        """A trial's θ and decisions, without the slight bias that breaking ties leaves."""
        assert self.multistart is not None
        misfit = self.multistart.misfit
        if misfit.breaks_ties:
            with suppress(NoOptimum, OutOfTime):
                plain = replace(misfit, breaks_ties=False).evaluate(
                    trial.theta, trial, self.deadline
                )
                if plain.excess <= trial.excess * (1 + _PULL_BIAS) + misfit.resolution:
                    trial = plain
        size = len(self.problems[0].variable_names)
        return Point(trial.theta, np.array([optimum.x[:size] for optimum in trial.optima]))

    def excess(self, z: Array) -> float:
        """D of a decision for each problem, less its floor."""
        observed = self.problems[0].observed_part(z)
        return sum(loss.excess(point) for loss, point in zip(self.losses, observed))

    def best(self, ends: Sequence[Point | None]) -> Found | None:
        """The nearest of these points, and how many of them agree on its distance."""
        first = self.problems[0]
        size = len(first.variable_names)
        ends = [end and end._replace(z=end.z[:, :size]) for end in ends]
        is_convex = isinstance(first, ConvexProblem)
        tolerance = first.instance.tolerance if is_convex else self.program.problems[0].tolerance
        return nearest_found(ends, self.excess, self.losses[0], tolerance)

    def verifies(self, point: Point) -> bool:
        """Whether every decision is optimal for θ in its problem."""
        return verifies(self.problems, point)

    def failure(self) -> Exception:
        """What to raise when no start gave a point."""
        failure = self.multistart.failure if self.multistart else None
        self._require_feasible(failure)
        if self.is_late:
            return OutOfTime()
        status = failure.status if failure else self.program.failure
        return SolverError(
            f"IPOPT failed from every start; the last ended with {status}. "
            "Check that some θ has an optimum, or pass solver=ilcore.Ipopt(verbose=True)."
        )

    def _require_feasible(self, failure: NoOptimum | None) -> None:
        if not isinstance(self.problems[0], ConvexProblem):
            return
        if failure is None:
            suspects = range(len(self.problems))
        else:
            suspects = range(failure.block, failure.block + failure.is_infeasible)
        for block in suspects:
            if self.is_late:
                return
            try:
                self.problems[block].require_feasible()
            except InfeasibleError as error:
                raise InfeasibleSituation(block, error) from None


class InfeasibleSituation(InfeasibleError):
    """One problem of a list has no feasible point."""

    def __init__(self, block: int, cause: InfeasibleError) -> None:
        super().__init__(f"Problem {block} is infeasible. {cause}", cause.conflict)
        self.block = block
        self.cause = cause


def has_flat_objective(instances: Sequence[Instance], space: WeightSpace) -> bool:
    """Whether the observed part of an optimum can be one of many, judged at the middle of Θ.

    That takes a direction along which neither the objective nor a constraint that may bind is curved.
    """
    instance = instances[len(instances) // 2]
    has_faces = instance.is_affine_row[instance.can_bind].any()
    duals = np.zeros(instance.inequality_count) if has_faces else 1 / instance.scales.row_scale
    point = instance.within_box(instance.scales.inside, margin=0.01)
    hessian = instance.hessian(point, 1 / space.term_scale, duals)
    if not is_finite(hessian):
        return False
    largest = row_lengths(hessian).max()
    free = ~instance.fixed
    rows = normalise_rows(instance.equalities[instance.independent_equalities])[0][:, free]
    # Under a random push on the observed variables, only a flat direction gives way in full.
    push = np.zeros(instance.size)
    push[instance.observed] = np.random.default_rng(0).normal(size=len(instance.observed))
    softened = add_diagonal(hessian / (largest or 1.0), np.full(instance.size, _FLAT_CURVATURE))
    top = _FLAT_CURVATURE * push[free]
    move, _ = solve_saddle_point(softened[free][:, free], rows, top, np.zeros(rows.shape[0]))
    return bool(move @ push[free] > 1e-2)


def _require_jacobian_fits(instances: Sequence[Instance], space: WeightSpace) -> None:
    entries = len(instances) * len(instances[0].observed) * space.size
    if entries > MAX_JACOBIAN_ENTRIES:
        raise InputError(
            f"Problems × observed variables × basis functions comes to {entries:,}, and may be "
            f"{MAX_JACOBIAN_ENTRIES:,}. Use fewer observations."
        )
