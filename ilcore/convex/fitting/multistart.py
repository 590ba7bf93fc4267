"""Starting points for the Gauss–Newton method, and its runs from each."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ilcore.convex.fitting.gauss_newton import COARSE, FINE, FINEST, descend, step_metric
from ilcore.convex.fitting.misfit import Misfit, NoOptimum, Trial
from ilcore.convex.kkt import Rules
from ilcore.convex.starts import AGREEMENT
from ilcore.convex.weights import seeded_thetas
from ilcore.support.checks import Array
from ilcore.support.clock import OutOfTime
from ilcore.support.threads import cached_property

# Past this many variables over all the problems, a start takes seconds, and fewer are run.
_LARGE = 1_000
_SMALL = 50
_LARGE_SHARE = 4
# D varies by far more than this share from one sample to the next, so only a small fit goes further.
_LARGE_TOLERANCE = 1e-5
# Seeded θ that are tried for each one that is descended from.
_SEEDS_PER_START = 3
_AGREEING_SHARE = 3 / 8
# The pull of the smoothed start, in multiples of the objective's own curvature.
_PULL = 10.0
# Optima that are nearer than this, in typical lengths, make the same start.
_SAME_POINT = 1e-3
# The random steps of basin hopping, relative to θ.
_HOP_SIZES = (1.0, 0.3, 0.1, 0.03, 0.01)
_HOPS_OF_A_SIZE = 3


class Multistart:
    """Descents from a θ that is fitted to the KKT residuals, and from the best of some seeded θ.

    Attributes
    ----------
    failure : NoOptimum or None
        The last forward solve that failed at a start.
    """

    def __init__(self, misfit: Misfit, deadline: float) -> None:
        self.misfit = misfit
        self.deadline = deadline
        self.failure: NoOptimum | None = None
        is_large = sum(instance.size for instance in misfit.instances) > _LARGE
        starts = misfit.settings.starts
        self.count = min(starts, max(2, starts // _LARGE_SHARE)) if is_large else starts
        self._is_small = misfit.instances[0].size <= _SMALL and not is_large
        is_costly = len(misfit.instances) > 1 or not self._is_small
        # One small problem is cheap enough for every start. Otherwise agreement ends the search.
        self._enough = max(2, round(_AGREEING_SHARE * starts)) if is_costly else self.count
        self._tried = self.count if is_costly else _SEEDS_PER_START * self.count
        self._seeds = iter(
            seeded_thetas(misfit.space, _SEEDS_PER_START * starts, misfit.settings.seed)
        )

    def descents(self, count: int | None = None) -> Iterator[Trial]:
        """Where each start ends, until enough of them agree or time is up."""
        excesses: list[float] = []
        for start in islice(self._starts(), count or self.count):
            end = self.descend(start, to_beat=min(excesses, default=np.inf))
            yield end
            excesses.append(end.excess)
            agreeing = sum(excess <= min(excesses) * (1 + AGREEMENT) for excess in excesses)
            if agreeing >= self._enough or time.monotonic() > self.deadline:
                return

    def descend(self, start: Trial, rules: Rules | None = None, to_beat: float = np.inf) -> Trial:
        """Where this start ends, or where it is plain that it will not reach the excess ``to_beat``."""
        tolerance = FINE if self._is_small else _LARGE_TOLERANCE
        return descend(self.misfit, start, self.deadline, rules, tolerance, to_beat)

    def hopped(self, ends: list[Trial]) -> Trial:
        """The best end, or a better minimum near it if the starts disagree (basin hopping).

        D is rugged where noise is large and many rows are close to binding.
        """
        best = min(ends, key=lambda end: end.excess)
        agree = all(end.excess <= best.excess * (1 + AGREEMENT) for end in ends)
        if agree or not self._is_small or best.excess <= self.misfit.exact_fit:
            return best
        space = self.misfit.space
        rng = np.random.default_rng(self.misfit.settings.seed)
        for size in np.repeat(_HOP_SIZES, _HOPS_OF_A_SIZE):
            step = size * step_metric(space, best.theta) * rng.normal(size=space.size)
            for theta in (best.theta + step, best.theta - step):
                probe = self.evaluate(space.admissible(theta), best)
                if probe is not None and probe.excess < best.excess * (1 - AGREEMENT):
                    best = self.descend(probe)
        return best

    def polished(self, end: Trial) -> Trial:
        """The end of a descent to full accuracy, which far from the data takes many more steps."""
        return descend(self.misfit, end, self.deadline, tolerance=FINEST) if self._is_small else end

    def evaluate(self, theta: Array, near: Trial | None = None) -> Trial | None:
        """The optima of this θ, if it has any and time allows."""
        try:
            return self.misfit.evaluate(theta, near, self.deadline)
        except (NoOptimum, OutOfTime):
            return None

    def _starts(self) -> Iterator[Trial]:
        if self.first is None:
            return
        if self.smoothed is not None:
            yield self.smoothed
        yield from self.seeded

    def _next_seeded(self, deadline: float, near: Trial | None = None) -> Trial | None:
        """The optima of the next seeded θ that has any."""
        for theta in self._seeds:
            try:
                return self.misfit.evaluate(theta, near, deadline, may_give_up=True)
            except NoOptimum as failure:
                self.failure = failure
                if failure.is_infeasible:
                    break
        return None

    @cached_property
    def first(self) -> Trial | None:
        """The middle of Θ, or the first seeded θ with optima. It may run into overtime."""
        return self._next_seeded(np.inf)

    @cached_property
    def seeded(self) -> list[Trial]:
        """The seeded θ, nearest the data first, and those with the same optima as another last."""
        trials = [] if self.first is None else [self.first]
        near = None if self.misfit.instances[0].size <= _SMALL else self.smoothed
        with suppress(OutOfTime):
            while len(trials) < self._tried:
                trial = self._next_seeded(self.deadline, near)
                if trial is None:
                    break
                trials.append(trial)
        trials.sort(key=lambda trial: trial.excess)
        same = _SAME_POINT * self.misfit.instances[0].length

        def is_repeat(index: int) -> bool:
            gaps = (np.abs(trials[index].fitted - other.fitted).max() for other in trials[:index])
            return any(gap < same for gap in gaps)

        return [trials[index] for index in sorted(range(len(trials)), key=is_repeat)]

    @cached_property
    def smoothed(self) -> Trial | None:
        """The θ under which a proximal step from each observation moves it least.

        That step is the KKT residual (Keshavarz, Wang and Boyd, 2011) over the strength of the pull.
        Unlike D it has no plateaus, such as where a variable sits at a bound for all nearby θ. It
        would vanish as the objective goes flat, so the curved terms keep their first weights at least.
        """
        first = self.first
        assert first is not None
        misfit = self.misfit
        space = misfit.space
        functions = misfit.instances[0].functions
        is_curved = ~functions.is_affine[: space.size]
        if is_curved.any() and not space.has_scale:
            floors = np.where(is_curved, first.theta, space.lower)
            space = replace(space, lower=floors, alpha=0.0, has_scale=True)
        pulled = replace(misfit, space=space, pull=_PULL * self._curvature(first))
        # Half of the time is kept for the descent on D itself.
        halfway = (time.monotonic() + self.deadline) / 2
        try:
            start = pulled.evaluate(first.theta, first, halfway)
            end = descend(pulled, start, halfway, tolerance=COARSE)
            theta = misfit.space.without_constant(misfit.space.admissible(end.theta))
            return misfit.evaluate(theta, end, self.deadline)
        except (NoOptimum, OutOfTime):
            return None

    def _curvature(self, trial: Trial) -> float:
        """The Lagrangian's mean curvature along the observed variables, or a typical one if it has none."""
        instance = self.misfit.instances[0]
        objective = self.misfit.objective(0, trial.theta)
        optimum = trial.optima[0]
        hessian = instance.hessian(optimum.x, objective.coefficients, optimum.duals)
        diagonal = hessian.diagonal()[instance.observed]
        usable = diagonal[np.isfinite(diagonal) & (diagonal > 0)]
        return float(np.median(usable)) if len(usable) else objective.size / instance.length
