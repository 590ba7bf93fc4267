"""How sure IL's answer is: a confidence region for the decision, and how often each constraint binds."""

import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t

from ilcore.core.engine import start_clock
from ilcore.core.observations import Observations, as_matrix
from ilcore.core.problem import Problem
from ilcore.core.results import Fit, Summarised
from ilcore.errors import InfeasibleError, InputError, MixedObservationsWarning
from ilcore.linear.problem import LinearProblem
from ilcore.numerics.lp import LinearProgram
from ilcore.solve import solve_il
from ilcore.support.checks import Array, Vector, as_count, as_number, as_vector

FEWEST_OBSERVATIONS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty(Summarised):
    """The region is the optimal points from ``lower`` to ``upper``; it holds the latent decision with
    probability at least ``level``. If ``is_empty``, no optimal point is that near the data, which is
    evidence against the model. ``binding_frequency`` is by constraint name, over ``resamples``,
    which are fewer than asked for if the time limit came first.
    """

    fit: Fit
    level: float
    lower: Array
    upper: Array
    is_empty: bool
    binding_frequency: pd.Series
    resamples: int

    def contains(self, z: Vector) -> bool:
        """Whether z is in the confidence region."""
        problem = self.fit.problem
        point = as_vector(z, len(self.lower), "z", problem.variable_names)
        rounding = 1e-7 * (self.upper - self.lower) + 1e-9 * (1 + np.abs(point))
        if (point < self.lower - rounding).any() or (point > self.upper + rounding).any():
            return False
        try:
            return problem.parameter_set(point) is not None
        except InfeasibleError:
            return False

    def to_frame(self) -> pd.DataFrame:
        """For each variable, IL's value and the region's extent."""
        return self.fit.to_frame()[["z"]].assign(lower=self.lower, upper=self.upper)

    def _title(self) -> str:
        empty = ": empty, so the data does not fit the model" if self.is_empty else ""
        return (
            f"{100 * self.level:g}% confidence region from {self.fit.count:,} observations{empty}"
        )

    def _facts(self) -> dict[str, str]:
        often = self.binding_frequency[self.binding_frequency > 0].nlargest(8)
        return {
            "binds in resamples": ", ".join(f"{name} {share:.0%}" for name, share in often.items())
            or "nothing"
        }


def uncertainty(
    X: Observations,
    problem: Problem,
    level: float = 0.95,
    resamples: int = 200,
    seed: int = 0,
    **options: Any,
) -> Uncertainty:
    """IL with its uncertainty, for observations x^k = z₀ + noise. ``options`` go to :func:`solve_il`.

    The mean of the observations estimates z₀, so Student intervals for its n coordinates, each at level
    1 − (1 − level)/n, hold z₀ together with at least that probability. The region is the optimal points
    among them. This asks nothing of the geometry, so it is as valid at a vertex as on a face, where
    resampling z itself is not. It is exact for normal noise; skewed noise needs many observations.

    Binding frequencies come from IL on bootstrap resamples. They describe stability, and are not
    probabilities that a constraint binds at z₀.
    """
    if not 0 < as_number(level, "level", 0, 1) < 1:
        raise InputError("level must be strictly between 0 and 1, such as 0.95.")
    _, deadline = start_clock(options.get("time_limit"))
    fit = solve_il(X, problem, **options)
    data = as_matrix(X, problem.variable_names, "uncertainty")
    count, size = data.shape
    if count < FEWEST_OBSERVATIONS:
        raise InputError(
            f"A confidence region needs at least {FEWEST_OBSERVATIONS} observations, and there are {count}."
        )
    half = (
        t.ppf(1 - (1 - level) / (2 * size), count - 1) * data.std(axis=0, ddof=1) / np.sqrt(count)
    )
    lower, upper, is_empty = fit.mean - half, fit.mean + half, False
    if isinstance(problem, LinearProblem):
        lower, upper, is_empty = _tightened(problem, lower, upper)

    is_signed = isinstance(problem, LinearProblem) and problem.theta == "signed"
    if not is_signed and fit.status != "time_limit":
        # Here only part of the boundary is optimal, so ask how far the nearest optimal point is.
        nearest = (
            fit if fit.loss == "l2" and np.ptp(fit.weights) == 0 else solve_il(fit.mean, problem)
        )
        is_empty |= bool(np.linalg.norm(nearest.z - fit.mean) > np.linalg.norm(half) + 1e-5)

    rng, binds, done = np.random.default_rng(seed), np.zeros(len(problem.row_names)), 0
    with warnings.catch_warnings(action="ignore", category=MixedObservationsWarning):
        while done < as_count(resamples, "resamples") and (left := deadline - time.monotonic()) > 0:
            options["time_limit"] = left
            refit = solve_il(data[rng.integers(count, size=count)], problem, **options)
            if refit.status != "time_limit":
                binds[list(refit.binding_rows)] += 1
                done += 1
    frequency = pd.Series(
        binds / done if done else np.nan, list(problem.row_names), name="binding_frequency"
    )
    return Uncertainty(fit, level, lower, upper, is_empty, frequency, done)


def _tightened(problem: LinearProblem, lower: Array, upper: Array) -> tuple[Array, Array, bool]:
    """The extent of the box's feasible part, and whether that misses the region's boundary."""
    room = problem.region.tolerance(upper)
    ceiling = np.append(np.full(len(problem.h), np.inf), problem.e)
    program = LinearProgram(
        np.vstack([problem.G, problem.E]),
        np.append(problem.h, problem.e),
        ceiling,
        lower - room,
        upper + room,
    )

    def least(cost: Array) -> float:
        best = program.minimize(cost)
        return np.inf if best is None else best.value

    if not any(least(problem.G[row]) <= problem.h[row] + room for row in problem.region.live):
        return lower, upper, True
    ends = np.array([[least(axis), -least(-axis)] for axis in np.eye(len(lower))])
    return np.clip(ends[:, 0], lower, upper), np.clip(ends[:, 1], lower, upper), False
