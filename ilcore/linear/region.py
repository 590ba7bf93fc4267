"""The shape of a polyhedron: its affine hull, the rows that can bind, and how far each reaches."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np

from ilcore.errors import InfeasibleError, SolverError
from ilcore.numerics.cones import RANK_TOLERANCE, solve_equalities, split_space, unit_rows
from ilcore.numerics.lp import LinearProgram
from ilcore.numerics.nearest import shortest_point
from ilcore.support.checks import Array, Indices, listed


class Region:
    """{x : G x ≥ h, E x = e}, with unit rows.

    ``equalities`` and ``directions`` are orthonormal bases across and along its affine hull,
    implied equalities included, and ``inside`` is in its relative interior. ``live`` lists the
    rows whose slack varies over the hull. Their order depends on the geometry alone, so that
    ties break the same way however the caller ordered or scaled the rows.
    """

    live: Indices

    def __init__(self, G: Array, h: Array, E: Array, e: Array, names: Sequence[str]) -> None:
        self.G, self.h, self.E, self.e, self._names = G, h, E, e, names
        self._unit = min(1.0, float(np.abs(np.concatenate([h, e])).max(initial=0)) or 1.0)
        self._widths: dict[int, float] = {}
        implied: list[int] = []
        while new := self._find_interior(implied):
            implied += new
        self.equalities = split_space(self._hull_rows(implied))[0]
        self.live = self.live[np.lexsort((h[self.live], *G[self.live].round(9).T))]

    def tolerance(self, z: Array) -> float:
        """The distance within which a row binds at z: 1e-7, plus rounding at z's size."""
        return 1e-7 * self._unit + 1e-12 * float(np.abs(z).max())

    def in_order(self, rows: Iterable[int]) -> list[int]:
        """The live ones among these rows, in the order of ``live``."""
        chosen = set(rows)
        return [row for row in self.live.tolist() if row in chosen]

    def minimize(self, cost: Array) -> Array | None:
        """A vertex with the least ``cost @ x``; None if that is unbounded."""
        best = self._program.minimize(cost, warm=False)
        if best is None:
            raise SolverError("HiGHS found no point in a region that has one.")
        return best.x + 0.0 if np.isfinite(best.value) else None

    def width(self, row: int) -> float:
        """The largest slack of this row over the region, which can be infinite."""
        if row not in self._widths:
            x = self.minimize(-self.G[row])
            self._widths[row] = np.inf if x is None else float(self.G[row] @ x - self.h[row])
        return self._widths[row]

    @cached_property
    def _program(self) -> LinearProgram:
        upper = np.append(np.full(len(self.h), np.inf), self.e)
        return LinearProgram(np.vstack([self.G, self.E]), np.append(self.h, self.e), upper)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_program"}

    def _hull_rows(self, implied: list[int]) -> Array:
        return np.concatenate([self.E, self.G[implied]]) if implied else self.E

    def _find_interior(self, implied: list[int]) -> list[int]:
        """Look for a point strictly inside; return the rows that this shows to be equalities."""
        rows, sides = self._hull_rows(implied), np.concatenate([self.e, self.h[implied]])
        origin, self.directions = solve_equalities(rows, sides)
        along, needed = self.G @ self.directions.T, self.h - self.G @ origin
        varies = np.einsum("ij,ij->i", along, along) > RANK_TOLERANCE**2
        self.live = np.flatnonzero(varies)
        tolerance = self.tolerance(origin)
        misses = np.concatenate([np.abs(rows @ origin - sides), needed[~varies]])
        if misses.max(initial=0) > tolerance:
            self._raise_conflict()

        along, needed = along[varies], needed[varies]
        unit, lengths = unit_rows(along)
        step = shortest_point(unit, (needed + 1e-4 * self._unit) / lengths, tolerance / 10)
        if step is None:
            # Maximise the least slack. At zero, the duals mark rows that cannot all be slack.
            matrix = np.column_stack([along, -np.ones(len(along))])
            margin = np.append(np.zeros(along.shape[1]), 1.0)
            upper = np.where(margin > 0, self._unit, np.inf)
            best = LinearProgram(matrix, needed, upper=upper).minimize(-margin)
            assert best is not None  # a negative margin is always feasible
            step = best.x[:-1]
            tolerance = self.tolerance(origin + step @ self.directions)
            if best.x[-1] < -tolerance / 2:
                self._raise_conflict()
            if best.x[-1] <= tolerance / 2:
                return self.live[best.row_duals > 1e-3 * best.row_duals.max()].tolist()
        self.inside = origin + step @ self.directions
        return []

    def _raise_conflict(self) -> NoReturn:
        """The duals of a vertex that minimises the worst violation mark a minimal conflict."""
        rows = np.vstack([self.G, self.E, -self.E])
        program = LinearProgram(
            np.column_stack([rows, np.ones(len(rows))]),
            np.concatenate([self.h, self.e, -self.e]),
            lower=np.append(np.full(rows.shape[1], -np.inf), 0.0),
        )
        best = program.minimize(np.append(np.zeros(rows.shape[1]), 1.0))
        assert best is not None  # a large violation is always feasible
        names = [*self._names, *self._names[len(self.G) :]]
        conflict = list(dict.fromkeys(names[i] for i in np.flatnonzero(best.row_duals > 1e-9)))
        raise InfeasibleError(
            f"The feasible region is empty: these constraints conflict: {listed(conflict, 40)}.",
            conflict,
        )
