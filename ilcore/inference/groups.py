"""Several decisions behind one set of observations: k-means whose centres are optimal points."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from ilcore.core.engine import Solver
from ilcore.core.loss import LossName
from ilcore.core.observations import Observations, as_matrix
from ilcore.core.problem import Problem
from ilcore.core.summaries import shortened, shown
from ilcore.errors import InputError
from ilcore.inference.centres import Centres, distances, scale_of
from ilcore.inference.parts import NOISE_NOT_ASSESSED, Parts, relation
from ilcore.inference.valleys import (
    MOST_GROUPS,
    all_separate,
    find_clusters,
    independent_rows,
    k_means,
    without_rounding,
)
from ilcore.linear.problem import LinearProblem
from ilcore.support.checks import Array, Indices, Record, Vector, as_count
from ilcore.support.clock import time_limited

FEWEST_TO_CHOOSE = 10
_MOST_GIVEN = 100
# Starts are compared on this many rows, and the best goes on with all of them.
_SAMPLE = 5_000
_MOST_ROUNDS = 100
# Two clusters are two groups if this share of their rows are nearest to their own cluster's optimal point.
_LEAST_KEPT = 0.8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Groups(Parts):
    """Each observation's group in ``labels``, largest group first, and each group's IL fit in ``fits``.

    ``status`` is "local", since a better split may exist, or "time_limit". ``separate`` says whether
    the observations thin out between each two groups. ``clusters`` is how many such clusters were
    found, and None if the number of groups was given.
    """

    kind, part = "groups", "group"
    separate: bool
    clusters: int | None = None

    @cached_property
    def objectives(self) -> pd.DataFrame:
        """For each two groups, whether one objective explains both.

        It is "shared" if one makes both decisions optimal, "possible" if one could within the noise
        (at 99% for each group), and otherwise "different".
        """
        table = np.full((len(self), len(self)), "shared", object)
        for a, b in combinations(range(len(self)), 2):
            table[a, b] = table[b, a] = relation(self.fits[a], self.fits[b])
        return pd.DataFrame(table).rename_axis("group")

    @property
    def shared(self) -> list[tuple[int, int]]:
        """The pairs of groups whose decisions differ, though one objective makes both optimal."""
        return self._pairs("shared")

    def assign(self, X: Observations) -> Indices:
        """The group of each new observation: that of the nearest decision."""
        rows = as_matrix(X, self.problem.variable_names, "assign")
        points = np.array([fit.z for fit in self.fits])
        return distances(rows, points, **self._measure()).argmin(axis=1)

    predict = assign

    def to_dict(self) -> Record:
        pairs = {"shared_objective": self.shared, "possibly_shared": self._pairs("possible")}
        return self._own() | pairs

    def _pairs(self, kind: str) -> list[tuple[int, int]]:
        return [(a, b) for a, b in np.argwhere(self.objectives == kind).tolist() if a < b]

    def _own(self) -> Record:
        return {"separate": self.separate, "clusters": self.clusters}

    def _title(self) -> str:
        return f"{len(self)} group(s) in {len(self.X):,} observations: {self.status}"

    def _facts(self) -> dict[str, str]:
        facts = {
            "distance": f"{shown(self.distance)} ({self.fits[0].loss})",
            "groups": self._basis(),
        }
        if len(self) > 1:
            for kind, label in (("shared", "share an objective"), ("possible", "may share one")):
                facts[label] = shortened([f"{a} and {b}" for a, b in self._pairs(kind)]) or "no two"
            if not isinstance(self.problem, LinearProblem):
                facts["may share one"] = NOISE_NOT_ASSESSED
        return facts

    def _basis(self) -> str:
        if self.clusters is not None and self.clusters > len(self):
            return (
                f"the observations form {self.clusters} clusters, but some are nearest to the same "
                "optimal point, within the noise. The model may lack a constraint."
            )
        if len(self) == 1:
            if self.status == "time_limit":
                return "the time limit came before any split was found"
            return (
                "one, as asked"
                if self.clusters is None
                else "no clear gap divides the observations"
            )
        if not self.separate:
            return "not all have a clear gap between them, so the split may be arbitrary"
        limit = (
            f"; no more than {MOST_GROUPS} are looked for" if self.clusters == MOST_GROUPS else ""
        )
        return f"the observations thin out between each two{limit}"


@time_limited
def solve_groups(
    X: Observations,
    problem: Problem,
    groups: int | None = None,
    *,
    loss: LossName = "l2",
    weights: Vector | None = None,
    solver: Solver = "auto",
    seed: int = 0,
    starts: int = 4,
    time_limit: float | None = None,
) -> Groups:
    r"""Split the observations into groups, each with one optimal decision behind it.

    .. math:: \min_{z_1, \dots, z_G \text{ optimal for some } \theta}\ \sum_k \min_g d(x^k, z_g)

    It alternates between giving each observation to its nearest decision and solving IL for each group.

    Parameters
    ----------
    X : array or DataFrame, K × n
        The observations.
    problem : LinearProblem or ConvexProblem
        The constraints, which all groups have in common.
    groups : int, optional
        G, up to 100. By default it is the number of clusters with a dip in density between each two, up
        to 20, which takes at least 10 observations.
    loss, weights, solver, time_limit
        As in :func:`solve_il`.
    seed : int
        The same seed gives the same answer.
    starts : int
        How many random starts follow the one from plain k-means.

    Returns
    -------
    Groups

    Examples
    --------
    >>> square = LinearProblem([[1, 0], [0, 1], [-1, 0], [0, -1]], [0, 0, -4, -4])
    >>> X = np.random.default_rng(0).normal([[0, 1]] * 60 + [[0, 3]] * 30, 0.1)
    >>> found = solve_groups(X, square)
    >>> found.decisions.round(1).to_numpy().tolist(), found.shared
    ([[0.0, 1.0], [0.0, 3.0]], [(0, 1)])

    References
    ----------
    S. Lloyd, "Least squares quantization in PCM", IEEE Transactions on Information Theory, 1982.
    """
    count = None if groups is None else as_count(groups, "groups", 1)
    rng, starts = np.random.default_rng(as_count(seed, "seed")), as_count(starts, "starts")
    centres = Centres(X, problem, "solve_groups", loss, weights, solver, time_limit)
    everything = np.arange(len(centres.X))
    _require_enough(centres.X, count)
    sample = _sample(centres.X, count or 1, rng)
    # Here Euclidean distance weighs the variables as the loss does.
    scale = scale_of(centres.weights, loss)
    drawn = centres.X[sample] - centres.X[sample[0]]
    counted = independent_rows(drawn)
    space = without_rounding(drawn[counted], rng) * scale
    start_seed = int(rng.integers(2**31))

    clusters = None
    if count is None:
        rows, first = sample[counted], find_clusters(space, start_seed, centres.is_late)
        clusters, first = int(first.max()) + 1, _told_apart(centres, rows, first)
    else:
        rows, first = sample, k_means(drawn * scale, count, start_seed, 10)
    wanted = count or int(first.max()) + 1
    ends = [_alternate(centres, sample, _centres_of(centres, rows, first), wanted)]
    for points in _random_starts(centres, sample, wanted, starts if wanted > 1 else 0, rng):
        end = _alternate(centres, sample, points, wanted)
        # Cutting a long cluster in two can lower D by more than setting a small one apart does.
        if count is not None or (len(end[2]) == wanted and all_separate(space, end[1][counted])):
            ends.append(end)
    _, labels, points = min(ends, key=lambda end: (-len(end[2]), end[0]))
    if len(sample) < len(everything):
        _, labels, points = _alternate(centres, everything, points, wanted)
    if count is not None and len(points) < count and not centres.was_cut_short:
        raise InputError(
            f"The observations are nearest to only {len(points)} distinct optimal point(s), so they "
            f"cannot form {count} groups. Ask for fewer, or check the constraints."
        )
    labels = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]
    fits = centres.fits(labels)
    return Groups(
        X=centres.X,
        labels=labels,
        fits=fits,
        status="time_limit" if centres.was_cut_short else "local",
        separate=all_separate(space, labels[sample[counted]]),
        clusters=clusters,
    )


def _require_enough(X: Array, count: int | None) -> None:
    if count is None:
        if len(X) < FEWEST_TO_CHOOSE:
            raise InputError(
                f"Choosing the number of groups takes at least {FEWEST_TO_CHOOSE} observations, and "
                f"there are {len(X)}. Give the number of groups."
            )
    elif count > (distinct := len(_distinct_rows(X, count))):
        raise InputError(
            f"{count} groups need as many distinct observations, and there are {distinct}."
        )
    elif count > _MOST_GIVEN:
        raise InputError(f"groups may be at most {_MOST_GIVEN}, not {count}.")


def _distinct_rows(X: Array, enough: int) -> Indices:
    """The first of each distinct row, or at least enough of them."""
    rows = np.unique(X[:_SAMPLE], axis=0, return_index=True)[1]
    return rows if len(rows) >= enough else np.unique(X, axis=0, return_index=True)[1]


def _sample(X: Array, count: int, rng: np.random.Generator) -> Indices:
    if len(X) <= _SAMPLE:
        return np.arange(len(X))
    return np.union1d(rng.choice(len(X), _SAMPLE, replace=False), _distinct_rows(X, count)[:count])


def _centres_of(centres: Centres, rows: Indices, labels: Indices) -> Array:
    return np.array([centres.centre(rows[labels == label]) for label in np.unique(labels)])


def _told_apart(centres: Centres, rows: Indices, labels: Indices) -> Indices:
    """These clusters, with any two joined whose optimal points differ only within the noise."""
    for a, b in combinations(range(labels.max() + 1), 2):
        parts = rows[labels == a], rows[labels == b]
        points = np.array([centres.centre(part) for part in parts])
        kept = [
            (centres.distances(part, points).argmin(axis=1) == own).mean()
            for own, part in enumerate(parts)
        ]
        if np.mean(kept) < _LEAST_KEPT:
            joined = np.unique(np.where(labels == b, a, labels), return_inverse=True)[1]
            return _told_apart(centres, rows, joined)
    return labels


def _random_starts(
    centres: Centres, rows: Indices, count: int, starts: int, rng: np.random.Generator
) -> Iterator[Array]:
    """k-means++, with each chosen observation moved to its nearest optimal point."""
    for _ in range(starts):
        chances, points = np.ones(len(rows)), list[Array]()
        while len(points) < count and chances.any():
            if centres.is_late():
                return
            row = rng.choice(rows, 1, p=chances / chances.sum())
            gaps = centres.distances(rows, centres.X[row])[:, 0]
            chances = np.minimum(chances, gaps) if points else gaps
            points.append(centres.centre(row))
        yield np.array(points)


def _alternate(
    centres: Centres, rows: Indices, points: Array, count: int
) -> tuple[float, Indices, Array]:
    """Lloyd's method from these points: D, the labels and the points at which it ends."""
    labels, refills = np.zeros(0, np.intp), count
    for _ in range(_MOST_ROUNDS):
        gaps = centres.distances(rows, points)
        # Points that differ only by rounding are one point, and must not share out its rows.
        nearest = (gaps <= gaps.min(axis=1, keepdims=True) * (1 + 1e-9)).argmax(axis=1)
        used, nearest = np.unique(nearest, return_inverse=True)
        points, least = points[used], gaps.min(axis=1)
        is_settled, labels = np.array_equal(nearest, labels), nearest
        if centres.is_late():
            break
        if (
            len(points) < count
            and refills
            and (extra := _another_point(centres, rows, least)) is not None
        ):
            points, refills = np.vstack([points, extra]), refills - 1
        elif is_settled:
            break
        else:
            points = _centres_of(centres, rows, labels)
    return float(least.sum()), labels, points


def _another_point(centres: Centres, rows: Indices, least: Array) -> Array | None:
    """An optimal point that is nearer to some observation than its group's is."""
    order = np.argsort(-least, kind="stable")
    for index in order[np.unique(np.geomspace(1, len(order), 20).astype(int)) - 1]:
        if centres.is_late():
            break
        point = centres.centre(rows[[index]])
        if centres.distances(rows[[index]], point[None])[0, 0] < least[index] * (1 - 1e-4) - 1e-12:
            return point
    return None
