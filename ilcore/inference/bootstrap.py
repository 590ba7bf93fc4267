"""IL again on resamples of the observations, by the circular block bootstrap (Politis and Romano, 1992)."""

import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

import ilcore
from ilcore.core.engine import make_engine
from ilcore.core.loss import make_loss
from ilcore.core.noise.allowance import CORRELATION, Noise
from ilcore.core.problem import Problem
from ilcore.core.results import Fit
from ilcore.core.search import search_il
from ilcore.errors import SolverError
from ilcore.linear.problem import LinearProblem
from ilcore.solve import solve_il
from ilcore.support.checks import Array, Record
from ilcore.support.clock import OutOfTime


def resampled_bindings(
    fit: Fit, X: Array, noise: Noise, seed: int, deadline: float, options: Record
) -> Iterator[Sequence[int]]:
    """The rows that bind in the fit to one resample after another, until the deadline."""
    rng = np.random.default_rng(seed)
    binding_rows = _resample_fitter(fit, deadline, options)
    count = len(X)
    # Rows that are serially correlated are drawn in blocks, each worth one independent row.
    length = math.ceil(count / noise.counts.min()) if CORRELATION in noise.found else 1
    while time.monotonic() < deadline:
        starts = rng.integers(count, size=math.ceil(count / length))
        resample = X[(starts[:, None] + np.arange(length)).ravel()[:count] % count]
        is_unseen = np.isnan(resample).all(axis=0)
        resample[0, is_unseen] = fit.mean[is_unseen]
        binding = binding_rows(resample)
        if binding is None:
            return
        yield binding


def is_convex(problem: Problem) -> bool:
    """Asked so that a linear problem does not load CasADi."""
    return not isinstance(problem, LinearProblem) and isinstance(problem, ilcore.ConvexProblem)


def _resample_fitter(
    fit: Fit, deadline: float, options: Record
) -> Callable[[Array], Sequence[int] | None]:
    """From a resample to the rows that bind in its fit; None if time runs out."""
    problem = fit.problem

    def from_scratch(X: Array) -> Sequence[int] | None:
        # Only the point is needed, and proving it optimal can take as long as finding it.
        settings: Record = {"loss": "l2", "weights": None, "solver": "auto"} | options
        settings["time_limit"] = max(deadline - time.monotonic(), 0.0)
        with warnings.catch_warnings(action="ignore", category=UserWarning), suppress(OutOfTime):
            found = search_il(make_engine(X, problem, **settings))
            return None if found.status == "time_limit" else problem.binding_rows(found.z)
        return None

    if not problem.row_names:
        return lambda X: ()
    if not is_convex(problem):
        return from_scratch
    from ilcore.convex.confidence.resampling import Refitter

    refitter = Refitter(fit, options.get("solver", "auto"))

    def from_the_fit(X: Array) -> Sequence[int] | None:
        loss = make_loss(
            X, problem.observed_names, options.get("loss", "l2"), options.get("weights"), skips=True
        )
        with suppress(OutOfTime):
            return refitter.binding_rows(loss, deadline)
        return None

    return from_the_fit if refitter.applies else from_scratch


def refit(X: Array, problem: Problem, deadline: float, options: Record) -> Fit | None:
    """IL again, without the warnings already given; None if time runs out."""
    options = options | {"time_limit": deadline - time.monotonic()}
    if options["time_limit"] <= 0:
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fit = solve_il(X, problem, **options)
    except SolverError:
        if time.monotonic() < deadline:
            raise
        return None
    return None if fit.status == "time_limit" else fit
