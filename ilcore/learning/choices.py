"""A history as comparisons: in each situation, the decision taken against those passed over."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ilcore.learning.neighbours import (
    FAR,
    endless_gain,
    is_feasible,
    nearest_vertex,
    neighbours,
    tolerance,
)
from ilcore.learning.situations import Situations
from ilcore.numerics.cones import unit_rows
from ilcore.support.checks import Array, Indices, Mask

# A decision this many times as far from its vertex as most are is an outlier.
_OUTLYING = 4.0
# A vertex may be this many variances further from a decision than the nearest, and still be its source.
_PLAUSIBLE = 12.0


class Comparisons(NamedTuple):
    """Row i says that ``rows[i] @ θ ≥ 0``: a unit change of the decision would have cost more.

    ``doubt`` is the chance that noise on the decision turned it round. ``moves`` are
    the changes themselves, in the variables' own units.
    """

    rows: Array
    doubt: Array
    situation: Indices
    moves: Array

    def where(self, keep: Mask) -> "Comparisons":
        """Only some of them."""
        return Comparisons._make(part[keep] for part in self)


class Choices:
    """For each past decision, the vertex that it stands for, and changes that were open to it."""

    def __init__(self, X: Array, situations: Situations) -> None:
        self.X, self.situations = X, situations
        sizes = np.abs(X).max(axis=0)
        typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        # Variables of like size are taken to share a unit.
        is_apart = (sizes > 30 * typical) | ((sizes < typical / 30) & (sizes > 0))
        self.units = np.where(is_apart, sizes, typical)
        self.vertices, self.complete = X.copy(), np.zeros(len(X), bool)
        self.moves = [X[:0]] * len(X)
        self.read = np.zeros(len(X), bool)
        self.endless = np.zeros((0, len(situations.names)))
        # The time at which the searches around a decision give up.
        self.stop = math.inf

    def read_situation(self, k: int) -> None:
        """Find its vertex, and that vertex's neighbours."""
        self._settle(k, nearest_vertex(self.situations, k, self.X[k], self.units, self.stop))
        self.read[k] = True

    def challenge(self, k: int, theta: Array) -> bool:
        """Add the decision that θ leads to in situation k. Returns whether it is a new one."""
        cost = self.situations.costs(k, theta)
        if (rival := self.situations.solve(k, cost, warm=True)) is None:
            return self._add_endless(k, endless_gain(self.situations.problems[k], cost)[None])
        return self.offer(k, rival[None])

    def recentre(self, k: int, theta: Array, noise: float) -> None:
        """Compare around θ's own decision, if the noise could as well have come from that."""
        point = self.situations.solve(k, self.situations.costs(k, theta), warm=True)
        if point is None or np.abs(point - self.vertices[k]).max() <= tolerance(point):
            return
        if self._misses(k, point) - self._misses(k, self.vertices[k]) < _PLAUSIBLE * noise**2:
            self._settle(k, point)

    def share(self, k: int, points: Array, theta: Array, most: int) -> None:
        """Offer situation k the cheapest of these points that are feasible in it."""
        points = points[is_feasible(self.situations.problems[k], points)]
        self.offer(k, points[np.argsort(points @ self.situations.costs(k, theta))[:most]])

    def offer(self, k: int, points: Array) -> bool:
        """Take in feasible points: as the vertex if nearer the observation, else as rivals."""
        is_new = False
        for point in points:
            move = point - self.vertices[k]
            if self._misses(k, point) < self._misses(k, self.vertices[k]) * (1 - 1e-9) - 1e-14:
                self._settle(k, point)
                is_new = True
            elif not self.complete[k]:
                gaps = np.abs(np.vstack([move, self.moves[k] - move])).max(axis=1)
                if gaps.min() > tolerance(point):
                    self.moves[k], is_new = np.vstack([self.moves[k], move]), True
        return is_new

    def residuals(self) -> Array:
        """Each decision's distance from its vertex, as a root mean square over the variables."""
        return np.sqrt((((self.X - self.vertices) / self.units) ** 2).mean(axis=1))

    def noise(self) -> float:
        """The residual that most decisions stay within; 0 if they are vertices."""
        usual = float(np.quantile(self.residuals()[self.read], 0.7))
        return usual if usual > 1e-7 else 0.0

    def is_outlier(self) -> Mask:
        """Which decisions are far from every vertex, as the others are not."""
        return self.residuals() > max(_OUTLYING * self.noise(), 0.02)

    def comparisons(self) -> Comparisons:
        """Those of every situation that has been read and is no outlier."""
        usable = np.flatnonzero(self.read & ~self.is_outlier()).tolist()
        errors = (self.X - self.vertices) / self.units
        pooled = max(self.noise(), 1e-7) ** 2
        # Each variable may have its own noise, which a few decisions' worth of the pooled one steadies.
        variances = ((errors[usable] ** 2).sum(axis=0) + 10 * pooled) / (len(usable) + 10)
        parts = []
        for k in usable:
            moves = self.moves[k] / self.units
            own = variances * max(1.0, float((errors[k] ** 2 / variances).mean()))
            odds = (moves * (moves - 2 * errors[k]) / own).sum(axis=1) / 2
            moves = np.where(odds < 0, -1, 1)[:, None] * unit_rows(moves)[0]
            rows = self.situations.in_parameters(k, moves * self.units)
            parts.append((rows, expit(-np.abs(odds)), np.full(len(rows), k), moves))
        found = Comparisons(*(np.concatenate(part) for part in zip(*parts)))
        sizes = np.abs(found.rows).max(axis=1, initial=0)
        return found.where(sizes > 1e-11 * sizes.max(initial=0))

    def _misses(self, k: int, point: Array) -> float:
        return float((((self.X[k] - point) / self.units) ** 2).sum())

    def _settle(self, k: int, vertex: Array) -> None:
        moves, self.complete[k] = neighbours(self.situations.problems[k], vertex, self.stop)
        if self.read[k] and not self.complete[k]:
            earlier = np.vstack([self.moves[k], 0 * vertex]) + self.vertices[k] - vertex
            moves = np.vstack([moves, earlier[np.abs(earlier).max(axis=1) > tolerance(vertex)]])
        self.vertices[k], self.moves[k] = vertex, moves
        is_far = np.linalg.norm(moves, axis=1) >= 0.999 * FAR * (1 + np.abs(vertex).max())
        if is_far.any():
            self._add_endless(k, moves[is_far])

    def _add_endless(self, k: int, rays: Array) -> bool:
        """No cost may fall along these, whatever the noise."""
        rows = unit_rows(self.situations.in_parameters(k, rays))[0]
        is_new = (rows @ self.endless.T).max(axis=1, initial=-1) < 1 - 1e-12
        self.endless = np.vstack([self.endless, rows[is_new & rows.any(axis=1)]])
        return bool(is_new.any())
