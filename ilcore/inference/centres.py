"""IL on many subsets of one set of observations, under one clock."""

import copy
import hashlib
import time
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ilcore.core.engine import Engine, Solver, engine_kind
from ilcore.core.loss import LossName, make_loss
from ilcore.core.noise.allowance import sample_of
from ilcore.core.observations import Missing, Observations, as_cells
from ilcore.core.problem import Problem, warn_if_far
from ilcore.core.results import Fit
from ilcore.core.search import fit_il, search_il
from ilcore.inference.filling import filled_in_time
from ilcore.support.checks import Array, Indices, Vector
from ilcore.support.clock import excused_seconds, start_clock

# The rest of a time limit is kept for the fits that are returned.
_SEARCH_SHARE = 0.7


def distances(X: Array, points: Array, loss: str, weights: Array) -> Array:
    """The loss of each observation (rows) at each point (columns)."""
    return cdist(X, points, "sqeuclidean" if loss == "l2" else "cityblock", w=weights)


def scale_of(weights: Array, loss: str) -> Array:
    """What to multiply each variable by, so that the loss has no weights."""
    return weights ** (0.5 if loss == "l2" else 1)


class Centres:
    """The checked observations ``X``, and the optimal point nearest to any of their subsets.

    ``cells`` has NaN where a cell is skipped, and ``X`` has a stand-in from ``fill`` there.
    """

    def __init__(
        self,
        X: Observations,
        problem: Problem,
        purpose: str,
        loss: LossName,
        weights: Vector | None,
        solver: Solver,
        time_limit: float | None,
        missing: Missing = None,
        fill: Callable[[Array], Array] = filled_in_time,
    ) -> None:
        started, self.deadline = start_clock(time_limit)
        self._search_ends = started + _SEARCH_SHARE * (self.deadline - started)
        self._excused = excused_seconds()
        self._kind, self._solver = engine_kind(problem), solver
        problem.require_all_observed(purpose)
        problem.require_small(purpose)
        self.cells = as_cells(X, problem.variable_names, missing, purpose)
        self.X = fill(self.cells) if np.isnan(self.cells).any() else self.cells
        whole = make_loss(self.X, problem.variable_names, loss, weights)
        warn_if_far(problem, whole.mean, whole.scatter / whole.count)
        self.problem, self.loss, self.weights = problem, loss, whole.weights
        self.was_cut_short = False
        self._known: dict[bytes, Array] = {}

    def is_late(self) -> bool:
        """Whether the search must stop now, which it then does."""
        self.was_cut_short = (
            self.was_cut_short or time.monotonic() > self._search_ends + self._delay()
        )
        return self.was_cut_short

    def with_weights(self, weights: Array) -> "Centres":
        """The same observations and clock, under other weights."""
        other = copy.copy(self)
        other.weights = weights
        other._known = {}
        return other

    def centre(self, rows: Indices) -> Array:
        """IL's point for these rows, as quickly as it can be had."""
        key = hashlib.blake2b(rows.tobytes()).digest()
        if key not in self._known:
            engine = self._engine(self.X[rows])
            engine.thorough = False
            self._known[key] = search_il(engine).z
        return self._known[key]

    def fits(self, labels: Indices) -> tuple[Fit, ...]:
        """IL's verified answer for the rows of each label."""
        parts = np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1])
        fits = tuple(self._fit(rows) for rows in parts)
        self.was_cut_short |= any(fit.status == "time_limit" for fit in fits)
        return fits

    def distances(self, rows: Indices, points: Array) -> Array:
        """The loss of each of these rows at each point."""
        return distances(self.X[rows], points, self.loss, self.weights)

    def _delay(self) -> float:
        """The seconds that went to compiling, which do not count against the limit."""
        return excused_seconds() - self._excused

    def _fit(self, rows: Indices) -> Fit:
        cells = self.cells[rows]
        # A variable that this part never shows takes one stand-in, too few for any claim about θ.
        is_unseen = np.isnan(cells).all(axis=0)
        cells[0, is_unseen] = self.X[rows[0], is_unseen]
        engine = self._engine(cells)
        engine.X = self.X[rows]
        engine.sample = sample_of(cells)
        return fit_il(engine)

    def _engine(self, X: Array) -> Engine:
        loss = make_loss(X, self.problem.variable_names, self.loss, self.weights, skips=True)
        engine = self._kind(self.problem, loss, self._solver, X)
        engine.deadline = self.deadline + self._delay()
        return engine
