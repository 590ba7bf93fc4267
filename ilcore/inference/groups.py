"""Several decisions behind one set of observations: k-means whose centres are optimal points."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from ilcore.core.engine import Solver
from ilcore.core.loss import LossName
from ilcore.core.observations import Missing, Observations, as_matrix
from ilcore.core.problem import Problem
from ilcore.core.summaries import shortened, shown
from ilcore.errors import InputError
from ilcore.inference.centres import Centres, distances, scale_of
from ilcore.inference.filling import filled_from_neighbours
from ilcore.inference.holds import plan_starts
from ilcore.inference.lloyd import alternate, centres_of, random_starts
from ilcore.inference.parts import NOISE_NOT_ASSESSED, Parts, relation
from ilcore.inference.scales import nearest_cluster, within_spread
from ilcore.inference.valleys import (
    MOST_GROUPS,
    SMALLEST_GROUP,
    all_separate,
    find_clusters,
    independent_rows,
    k_means,
    without_rounding,
)
from ilcore.linear.problem import LinearProblem
from ilcore.support.checks import Array, Indices, Record, Vector, as_count
from ilcore.support.clock import time_limited
from ilcore.support.threads import cached_property

FEWEST_TO_CHOOSE = 10
_MOST_GIVEN = 100
# Starts are compared on this many rows, and the best goes on with all of them.
_SAMPLE = 5_000
# Two clusters are two groups if this share of their rows are nearest to their own cluster's optimal point.
_LEAST_KEPT = 0.8
# The nearest decisions stand for the clusters if they put this share of the rows alike.
_SAME_SPLIT = 0.95
# Spreads within this factor of each other differ by little more than their sampling error.
_ALIKE_SPREADS = 1.5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Groups(Parts):
    """Each observation's group in ``labels``, largest group first, and each group's IL fit in ``fits``.

    ``status`` is "local", since a better split may exist, or "time_limit". ``separate`` says whether
    the observations thin out between each two groups. ``clusters`` is how many such clusters were
    found, and None if the number of groups was given. If ``by_cluster``, the loss's own distance would
    mix the clusters up, so each observation is with its nearest cluster and not its nearest decision.
    """

    kind, part = "groups", "group"
    separate: bool
    clusters: int | None = None
    by_cluster: bool = False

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
        """The group of each new observation: that of the nearest decision, or cluster if ``by_cluster``."""
        rows = as_matrix(X, self.problem.variable_names, "assign")
        if self.by_cluster:
            known = filled_from_neighbours(self.X) if np.isnan(self.X).any() else self.X
            return nearest_cluster(rows, known, self.labels)
        points = np.array([fit.z for fit in self.fits])
        return distances(rows, points, **self._measure()).argmin(axis=1)

    predict = assign

    def to_dict(self) -> Record:
        pairs = {"shared_objective": self.shared, "possibly_shared": self._pairs("possible")}
        return self._own() | pairs

    def _pairs(self, kind: str) -> list[tuple[int, int]]:
        return [(a, b) for a, b in np.argwhere(self.objectives == kind).tolist() if a < b]

    def _own(self) -> Record:
        return {"separate": self.separate, "clusters": self.clusters, "by_cluster": self.by_cluster}

    def _title(self) -> str:
        return f"{len(self)} group(s) in {len(self.X):,} observations: {self.status}"

    def _facts(self) -> dict[str, str]:
        facts = {
            "distance": f"{shown(self.distance)} ({self.fits[0].loss})",
            "groups": self._basis(),
        }
        if self.by_cluster:
            facts["labels"] = (
                "by the nearest cluster, since the nearest decision would mix the clusters up. The "
                "variables may be on unlike scales: see weights."
            )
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
    missing: Missing = None,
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
        to 20, which takes at least 10 observations. It does not depend on the variables' units.
    loss, weights, solver, time_limit, missing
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
    centres = Centres(
        X,
        problem,
        "solve_groups",
        loss,
        weights,
        solver,
        time_limit,
        missing,
        filled_from_neighbours,
    )
    _require_enough(centres.X, count)
    sample = _Sample(centres, count or 1, rng)
    start_seed = int(rng.integers(2**31))

    clusters = None
    by_cluster = False
    if count is None:
        found = find_clusters(sample.space, start_seed, centres.is_late)
        clusters = int(found.max()) + 1
        first = _told_apart(_in_units_of_noise(centres, sample, found), sample.counted, found)
        labels = _nearest_decisions(centres, sample, sample.counted, first, starts, rng)
        is_same = (
            labels.max() == first.max() and _agreement(labels[sample.counted], first) >= _SAME_SPLIT
        )
        by_cluster = not is_same
        if by_cluster:
            labels = nearest_cluster(centres.X, centres.X[sample.counted], first)
            labels = np.unique(labels, return_inverse=True)[1]
    else:
        scale = scale_of(centres.weights, loss)
        first = k_means(sample.drawn * scale, count, start_seed, 10)
        labels = _nearest_decisions(centres, sample, sample.rows, first, starts, rng, count)
        if labels.max() + 1 < count and not centres.was_cut_short:
            raise InputError(
                f"The observations are nearest to only {labels.max() + 1} distinct optimal point(s), so "
                f"they cannot form {count} groups. Ask for fewer, or check the constraints."
            )
    labels = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]
    fits = centres.fits(labels)
    return Groups(
        X=centres.cells,
        labels=labels,
        fits=fits,
        status="time_limit" if centres.was_cut_short else "local",
        separate=clusters is not None or sample.is_separate(labels),
        clusters=clusters,
        by_cluster=by_cluster,
    )


class _Sample:
    """The ``rows`` on which splits are compared, and the ``counted`` ones that are evidence of clusters.

    ``drawn`` has the first as offsets from one of them. ``space`` has the second, spread over their
    rounding steps.
    """

    def __init__(self, centres: Centres, count: int, rng: np.random.Generator) -> None:
        X = centres.X
        self.rows = _sample(X, count, rng)
        self.drawn = X[self.rows] - X[self.rows[0]]
        is_new_plan = np.zeros(len(X), bool)
        is_new_plan[plan_starts(X)] = True
        plans = np.flatnonzero(is_new_plan[self.rows])
        if len(plans) < SMALLEST_GROUP:
            plans = np.arange(len(self.rows))
        # A stand-in is a copy of a neighbour's value, and copies pass for clusters.
        is_whole = ~np.isnan(centres.cells[self.rows[plans]]).any(axis=1)
        if is_whole.sum() >= FEWEST_TO_CHOOSE:
            plans = plans[is_whole]
        counted = plans[independent_rows(self.drawn[plans])]
        self.counted = self.rows[counted]
        self.space = without_rounding(self.drawn[counted], rng)
        self._scale = scale_of(centres.weights, centres.loss)

    def is_separate(self, labels: Indices) -> bool:
        """Whether the observations thin out between each two groups, given every row's label."""
        return all_separate(self.space * self._scale, labels[self.counted])


def _nearest_decisions(
    centres: Centres,
    sample: _Sample,
    rows: Indices,
    first: Indices,
    starts: int,
    rng: np.random.Generator,
    count: int | None = None,
) -> Indices:
    """Every row's label under the best end of Lloyd's method, from the ``first`` labels of these rows."""
    wanted = count or int(first.max()) + 1
    ends = [alternate(centres, sample.rows, centres_of(centres, rows, first), wanted)]
    for points in random_starts(centres, sample.rows, wanted, starts if wanted > 1 else 0, rng):
        end = alternate(centres, sample.rows, points, wanted)
        labels = np.zeros(len(centres.X), np.intp)
        labels[sample.rows] = end[1]
        # Cutting a long cluster in two can lower D by more than setting a small one apart does.
        if count is not None or (len(end[2]) == wanted and sample.is_separate(labels)):
            ends.append(end)
    _, labels, points = min(ends, key=lambda end: (-len(end[2]), end[0]))
    if len(sample.rows) < len(centres.X):
        labels = alternate(centres, np.arange(len(centres.X)), points, wanted)[1]
    return labels


def _agreement(labels: Indices, others: Indices) -> float:
    """The share of rows that two splits put alike, under the best match of their groups."""
    table = np.zeros((labels.max() + 1, others.max() + 1))
    np.add.at(table, (labels, others), 1)
    return float(table[linear_sum_assignment(table, maximize=True)].sum() / len(labels))


def _in_units_of_noise(centres: Centres, sample: _Sample, labels: Indices) -> Centres:
    """The search with each variable weighted by its spread within the clusters, unless it nearly is."""
    spread = within_spread(sample.space, labels)
    weighted = (spread * scale_of(centres.weights, centres.loss))[np.ptp(sample.space, axis=0) > 0]
    if not labels.any() or weighted.max() <= _ALIKE_SPREADS * weighted.min():
        return centres
    return centres.with_weights((spread.min() / spread) ** (2 if centres.loss == "l2" else 1))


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
