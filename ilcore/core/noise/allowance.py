"""The confidence box for the decision, widened for what the rows show of their noise."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ilcore.core.intervals import mean_box
from ilcore.core.noise.one_sided import Walls, one_sided_reach
from ilcore.core.noise.rounding import rounding_steps
from ilcore.core.noise.serial import effective_counts
from ilcore.core.observations import Centroid, Missing, as_matrix, some_rows
from ilcore.support.checks import Array, Indices, Record

CORRELATION = "serial correlation"
ROUNDING = "rounding"
ONE_SIDED = "one-sided noise"

# Of a longer table, evenly spaced runs of rows are looked at, which keep its autocorrelation.
_MOST_ROWS = 2_000
_MOST_CELLS = 2_000_000
_RUNS = 10
# Rounding is allowed for once half a step is this share of the mean's standard error.
_TELLING_ROUNDING = 0.25
# One-sided noise is named only if fewer variables than this would keep to one side by chance.
_MOST_BY_CHANCE = 0.1


class Noise(NamedTuple):
    """What a confidence box allows for, by observed variable.

    Attributes
    ----------
    cells : array
        The number of observed values.
    counts : array
        The effective sample size: how many independent values they are worth.
    steps : array
        The step of the rounding, or 0.
    below, above : array
        How far from the mean one-sided noise may have left the decision, or 0.
    found : tuple of str
        Which of "serial correlation", "rounding" and "one-sided noise" the rows show.
    """

    cells: Array
    counts: Array
    steps: Array
    below: Array
    above: Array
    found: tuple[str, ...] = ()

    def box(
        self, mean: Array, variance: Array, level: float, skewness: Array | float | None = 0.0
    ) -> tuple[Array, Array]:
        """Simultaneous intervals for the decision, from the observations' mean and variance."""
        lower, upper = mean_box(
            mean, variance * self.cells, self.cells, level, skewness, self.counts
        )
        lower = np.minimum(lower, mean - self.below) - self.steps / 2
        upper = np.maximum(upper, mean + self.above) + self.steps / 2
        return lower, upper

    def __str__(self) -> str:
        details = {
            CORRELATION: f"as few as {self.counts.min():,.0f} effective observations",
            ROUNDING: f"in steps of up to {self.steps.max():.3g}",
            ONE_SIDED: "the observations keep to the feasible side",
        }
        parts = [f"{kind} ({details[kind]})" for kind in self.found]
        if CORRELATION not in self.found and (self.counts < self.cells).any():
            parts.append("some dependence between rows, which so short a table cannot rule out")
        return ", ".join(parts) or "independent, centred noise: the rows show nothing else"

    @staticmethod
    def independent(count: int, size: int) -> "Noise":
        """No allowance at all."""
        return Noise(*np.full((2, size), float(count)), *np.zeros((3, size)))

    @staticmethod
    def from_record(record: Record) -> "Noise":
        """The inverse of ``_asdict``, after JSON."""
        arrays = [np.array(record[key], float) for key in Noise._fields[:-1]]
        return Noise._make([*arrays, tuple(record["found"])])


class Sample(NamedTuple):
    """Some ``rows`` of the observations in their order, and each column's number of cells in all of them."""

    rows: Array
    counts: Array


def sampled_rows(count: int, size: int) -> Indices | None:
    """The positions of the rows that are looked at; None for all of them."""
    length = max(min(_MOST_ROWS, _MOST_CELLS // size) // _RUNS, _RUNS)
    if count <= length * _RUNS:
        return None
    starts = np.linspace(0, count - length, _RUNS).astype(np.intp)
    return (starts[:, None] + np.arange(length)).ravel()


def sample_of(X: Array) -> Sample:
    """A copy of the rows that are looked at."""
    chosen = sampled_rows(*X.shape)
    rows = X.copy() if chosen is None else X[chosen]
    counts = np.count_nonzero(~np.isnan(X), axis=0)
    if np.isnan(rows).all(axis=0).any():
        return Sample(X.copy(), counts)
    return Sample(rows, counts)


def take_sample(X: Any, count: int, names: Sequence[str], rule: Missing) -> Sample | None:
    """:func:`sample_of` any observations, without a pass over a long table. A Centroid has none."""
    if isinstance(X, Centroid):
        return None
    if rule is not None:
        return sample_of(X)
    chosen = sampled_rows(count, len(names))
    if chosen is not None:
        X = some_rows(X, chosen, names)
    return Sample(as_matrix(X, names, ""), np.full(len(names), count))


def assess_noise(sample: Sample, walls: Walls | None, independent: bool = False) -> Noise:
    """Look for serial correlation, unless the rows are ``independent``, and for rounding and one-sided noise."""
    rows = sample.rows
    counts = sample.counts.astype(float)
    found = []
    if not independent:
        effective, is_plain = effective_counts(rows)
        is_reduced = effective < np.count_nonzero(~np.isnan(rows), axis=0)
        # A drift may be as slow as the table is long, so the rows left out count for nothing.
        counts = np.where(is_reduced, effective, counts)
        if is_plain and is_reduced.any():
            found.append(CORRELATION)

    steps = rounding_steps(rows)
    below, above = np.zeros((2, len(steps)))
    if walls is not None:
        below, above = one_sided_reach(rows, walls, steps, counts)
    standard_errors = np.nanstd(rows, axis=0) / np.sqrt(counts)
    steps = np.where(steps / 2 > _TELLING_ROUNDING * standard_errors, steps, 0.0)
    if steps.any():
        found.append(ROUNDING)
    # Among many variables and few rows, some keep to one side by chance. They are allowed for unnamed.
    if (below.any() or above.any()) and len(steps) * 0.5 ** len(rows) < _MOST_BY_CHANCE:
        found.append(ONE_SIDED)
    return Noise(sample.counts.astype(float), counts, steps, below, above, tuple(found))
