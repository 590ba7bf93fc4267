"""How sure IL's answer is: confidence sets for the decision and for θ."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

import ilcore
from ilcore.core.intervals import FEWEST_OBSERVATIONS, mean_box
from ilcore.core.loss import make_loss
from ilcore.core.observations import Observations, as_matrix
from ilcore.core.parameter_set import ParameterSet, range_record
from ilcore.core.problem import Problem
from ilcore.core.results import Fit
from ilcore.core.summaries import Summarised, as_text, shortened
from ilcore.errors import (
    InfeasibleError,
    InputError,
    SkewedNoiseWarning,
    SolverError,
)
from ilcore.linear.nearby import BoxedRegion
from ilcore.linear.problem import LinearProblem
from ilcore.solve import solve_il
from ilcore.support.checks import (
    Array,
    Record,
    Vector,
    as_count,
    as_number,
    as_vector,
    listed,
    warn,
)
from ilcore.support.clock import OutOfTime, start_clock, time_limited, until
from ilcore.support.progress import reporting

# Up to about this skewness, that of exponential noise, the intervals hold their level.
_MOST_SKEW = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty(Summarised):
    """The region is the optimal points from ``lower`` to ``upper``; it holds the latent decision with
    probability at least ``level``. If ``is_empty``, no optimal point is that near the data, which is
    evidence against the model. ``binding_frequency`` is by constraint name, over ``resamples``,
    which are fewer than asked for if the time limit came first. ``parameter_set`` holds the true θ
    whenever the region holds the decision.
    """

    fit: Fit
    level: float
    lower: Array
    upper: Array
    is_empty: bool
    binding_frequency: pd.Series
    resamples: int
    possible_rows: tuple[int, ...] | None = None
    seconds_left: float = math.inf
    progress: bool = True

    @cached_property
    def parameter_set(self) -> ParameterSet:
        """A set that holds the true θ with probability at least ``level``.

        For a linear problem it is the cone of ``possible_rows``: all that can bind in the region, and
        all that bind in the fit. For a convex one it is every θ that has an optimum in the region.
        """
        problem = self.fit.problem
        if isinstance(problem, LinearProblem) and self.possible_rows is not None:
            return problem.objectives_of(self.possible_rows) or self.fit.parameter_set
        if not _is_convex(problem):
            raise InputError(
                f"There is no confidence set for the θ of a {type(problem).__name__}. "
                "fit.parameter_set is about the fitted point alone, and need not hold the true θ."
            )
        from ilcore.convex.confidence.box_set import BoxSet

        return BoxSet(self.fit, self.lower, self.upper)

    @property
    def _has_set(self) -> bool:
        return self.possible_rows is not None or _is_convex(self.fit.problem)

    @cached_property
    def theta_ranges(self) -> pd.DataFrame:
        """The least and the greatest value of each cost in ``parameter_set``.

        They get what was left of the time limit, and any not reached are given as −1 and 1.
        """
        objectives = self.parameter_set
        with until(time.monotonic() + self.seconds_left), reporting("Ranges of θ", self.progress):
            return objectives.ranges()

    def contains(self, z: Vector) -> bool:
        """Whether z, with any latent variables, is in the confidence region."""
        problem = self.fit.problem
        point = as_vector(z, len(problem.variable_names), "z", problem.variable_names)
        seen = problem.observed_part(point)
        rounding = 1e-7 * (self.upper - self.lower) + 1e-9 * (1 + np.abs(seen))
        if (seen < self.lower - rounding).any() or (seen > self.upper + rounding).any():
            return False
        try:
            return problem.parameter_set(point) is not None
        except InfeasibleError:
            return False

    def to_frame(self) -> pd.DataFrame:
        """For each observed variable, IL's value and the region's extent."""
        observed = self.fit.to_frame().loc[list(self.fit.problem.observed_names), ["z"]]
        return observed.assign(lower=self.lower, upper=self.upper)

    def to_text(self) -> str:
        """The summary, the region's extent, and the range of each θ."""
        if not self._has_set:
            return super().to_text()
        ranges = self.theta_ranges.add_prefix("theta ")
        if self.possible_rows is None:
            return f"{super().to_text()}\n\n{as_text(ranges.rename_axis('basis function'))}"
        return f"{self}\n\n{as_text(self.to_frame().join(ranges.rename_axis('variable')))}"

    def to_dict(self) -> Record:
        """As JSON values, by name."""
        content: Record = {"level": self.level, "is_empty": self.is_empty}
        content |= self.to_frame()[["lower", "upper"]].to_dict()
        content["binding_frequency"] = self.binding_frequency.dropna().to_dict()
        if self.possible_rows is not None:
            content["could_bind"] = [self.fit.problem.row_names[i] for i in self.possible_rows]
        if self._has_set:
            content["theta_dimension"] = self.parameter_set.dimension
            content |= range_record(self.theta_ranges)
        return content

    def _title(self) -> str:
        empty = ": empty, so the data does not fit the model" if self.is_empty else ""
        return (
            f"{100 * self.level:g}% confidence region from {self.fit.count:,} observations{empty}"
        )

    def _facts(self) -> dict[str, str]:
        often = self.binding_frequency[self.binding_frequency > 0].nlargest(8)
        shares = ", ".join(f"{name} {share:.0%}" for name, share in often.items())
        facts = {
            "binds in resamples": shares or ("nothing" if self.resamples else "none was drawn")
        }
        if self.possible_rows is not None:
            names = self.fit.problem.row_names
            facts["could bind"] = shortened([names[row] for row in self.possible_rows])
        if self._has_set:
            facts["true θ is in"] = repr(self.parameter_set).replace("Parameter set", "a set")
        return facts

    def __getstate__(self) -> Record:
        # A parameter set can hold a solver, which does not pickle.
        return {name: value for name, value in vars(self).items() if name != "parameter_set"}


@time_limited
def uncertainty(
    X: Observations,
    problem: Problem | Sequence[Problem],
    level: float = 0.95,
    resamples: int = 200,
    seed: int = 0,
    *,
    symmetric: bool = False,
    progress: bool = True,
    **options: Any,
) -> Any:
    r"""IL with confidence sets for the decision z₀ and for θ, when observations are z₀ plus independent noise.

    .. math:: |z_j - \bar x_j| \le t_{K-1,\ 1 - (1 - \text{level}) / 2n}\ s_j / \sqrt{K}

    The region is the optimal points in that box. The true θ is a combination of the rows that bind
    at z₀, and so of those that can bind in the region. This asks nothing of the geometry, so it is as
    valid at a vertex as on a face. For a convex problem, the set for θ is every θ with an optimum in
    the box.

    Parameters
    ----------
    X : array or DataFrame, K × n
        At least five observations.
    problem : LinearProblem, ConvexProblem or list
        A list has a convex problem for each observation. There is then no one decision, so the
        result has ICO's ``fit``, a ``parameter_set`` and its ``theta_ranges``, and no resamples.
    level : float
        The least probability with which the sets hold the truth.
    resamples, seed : int
        IL is solved again on so many bootstrap resamples. How often a constraint binds in them shows
        stability, and is not the probability that it binds at z₀.
    symmetric : bool
        The box is stretched for skewed noise. True gives Student's own, which is narrower when there
        are few observations.
    progress : bool
        Whether a stage that takes over two seconds shows a bar.
    **options
        These go to :func:`solve_il`.

    Returns
    -------
    Uncertainty

    Examples
    --------
    >>> square = LinearProblem([[1, 0], [0, 1], [-1, 0], [0, -1]], [0, 0, -4, -4])
    >>> X = np.random.default_rng(1).normal([0, 0], 0.1, (50, 2))  # around a corner
    >>> uncertainty(X, square, resamples=0).parameter_set.dimension
    1
    """
    if not 0 < as_number(level, "level", 0, 1) < 1:
        raise InputError("level must be strictly between 0 and 1, such as 0.95.")
    resamples, (_, deadline) = (
        as_count(resamples, "resamples"),
        start_clock(options.get("time_limit")),
    )
    with reporting("Fitting", progress):
        if isinstance(problem, Sequence):
            from ilcore.inference.history_uncertainty import history_uncertainty

            return history_uncertainty(X, problem, level, options)
        fit = solve_il(X, problem, **options)
    data = as_matrix(X, problem.observed_names, "uncertainty")
    if len(data) < FEWEST_OBSERVATIONS:
        raise InputError(
            f"A confidence region needs at least {FEWEST_OBSERVATIONS} observations, and there are {len(data)}."
        )
    skewness = None if symmetric else _skewness(data, problem.observed_names)
    lower, upper = mean_box(fit.mean, len(data) * data.var(axis=0), len(data), level, skewness)

    possible = None
    if isinstance(problem, LinearProblem):
        boxed = BoxedRegion(problem.region, lower, upper)
        rows = boxed.binding_rows()
        possible = tuple(sorted({*rows, *fit.binding_rows}))
        is_empty = not rows or (
            problem.theta != "signed" and _is_beyond(fit, lower, upper, deadline)
        )
        if rows:
            lower, upper = boxed.extent()
    else:
        is_empty = _is_beyond(fit, lower, upper, deadline)

    with reporting("Resampling", progress, resamples) as bar:
        refit = _resample_fitter(fit, deadline, options)
        rng = np.random.default_rng(seed)
        binds = np.zeros(len(problem.row_names))
        done = 0
        while done < resamples and time.monotonic() < deadline:
            binding = refit(data[rng.integers(len(data), size=len(data))])
            if binding is not None:
                binds[list(binding)] += 1
                done += 1
                bar.update()
    frequency = pd.Series(
        binds / (done or np.nan), list(problem.row_names), name="binding_frequency"
    )
    left = max(deadline - time.monotonic(), 0)
    return Uncertainty(
        fit, level, lower, upper, is_empty, frequency, done, possible, left, progress
    )


def _is_convex(problem: Problem) -> bool:
    """Asked so that a linear problem does not load CasADi."""
    return not isinstance(problem, LinearProblem) and isinstance(problem, ilcore.ConvexProblem)


def _resample_fitter(
    fit: Fit, deadline: float, options: Record
) -> Callable[[Array], Sequence[int] | None]:
    """From a resample to the rows that bind in its fit; None if time runs out."""
    problem = fit.problem

    def from_scratch(X: Array) -> Sequence[int] | None:
        refit = _refit(X, problem, deadline, options)
        return None if refit is None else refit.binding_rows

    if not problem.row_names:
        return lambda X: ()
    if not _is_convex(problem):
        return from_scratch
    from ilcore.convex.confidence.resampling import Refitter

    refitter = Refitter(fit, options.get("solver", "auto"))

    def from_the_fit(X: Array) -> Sequence[int] | None:
        loss = make_loss(X, problem.observed_names, options.get("loss", "l2"), fit.weights)
        with suppress(OutOfTime):
            return refitter.binding_rows(loss, deadline)
        return None

    return from_the_fit if refitter.applies else from_scratch


def _skewness(data: Array, names: Sequence[str]) -> Array:
    """Each variable's, with a warning if one is plainly more than the intervals allow for."""
    centred, spread = data - data.mean(axis=0), data.std(axis=0)
    varies = spread > 1e-12 * np.abs(data).max(axis=0)
    scores = centred / np.where(varies, spread, 1)
    skewness = np.where(varies, (scores * scores**2).mean(axis=0), 0)
    # The mean's own skewness falls as 1/√K, so with enough observations none is too much.
    strong = np.flatnonzero(np.abs(skewness) > max(_MOST_SKEW, np.sqrt(len(data)) / 8))
    chances = scipy.stats.skewtest(data[:, strong]).pvalue if len(strong) else []
    if plain := [
        names[j] for j, chance in zip(strong.tolist(), chances) if chance < 0.01 / len(names)
    ]:
        warn(
            f"The observations of {listed(plain)} are strongly skewed, or have outliers. The "
            "confidence sets may cover less often than stated, until there are more observations.",
            SkewedNoiseWarning,
        )
    return skewness


def _is_beyond(fit: Fit, lower: Array, upper: Array, deadline: float) -> bool:
    """Whether the nearest optimal point is further from the mean than any corner of the box."""
    is_nearest = fit.loss == "l2" and np.ptp(fit.weights) == 0 and fit.status != "time_limit"
    nearest = fit if is_nearest else _refit(fit.mean, fit.problem, deadline, {})
    reach = np.linalg.norm(np.maximum(upper - fit.mean, fit.mean - lower))
    return nearest is not None and bool(
        np.linalg.norm(fit.problem.observed_part(nearest.z) - fit.mean) > reach + 1e-5
    )


def _refit(X: Array, problem: Problem, deadline: float, options: Record) -> Fit | None:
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
