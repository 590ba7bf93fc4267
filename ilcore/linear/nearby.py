"""The part of a polyhedron that lies in a box: its extent, and the rows that bind in it."""

from contextlib import suppress
from typing import Any

import numpy as np

from ilcore.linear.listing import is_large
from ilcore.linear.region import Region
from ilcore.numerics.lp import LinearProgram
from ilcore.support.checks import Array
from ilcore.support.clock import OutOfTime
from ilcore.support.threads import cached_property


class BoxedRegion:
    """Out of time, its answers err on the large side, so that a confidence set stays valid.

    So do those for a large problem, where each row is compared with the box alone.
    """

    def __init__(self, region: Region, lower: Array, upper: Array) -> None:
        self.region, self.lower, self.upper = region, lower, upper
        self._room = region.tolerance(np.append(lower, upper))
        # The smallest box around the points found so far.
        self._least, self._most = np.full(len(lower), np.inf), np.full(len(lower), -np.inf)

    @cached_property
    def _program(self) -> LinearProgram:
        return self.region.program(self.lower - self._room, self.upper + self._room)

    @property
    def _is_large(self) -> bool:
        return is_large(len(self.lower), len(self.region.h) - 2 * len(self.lower))

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        """The box, cut to the bounds of a large region."""
        if not self._is_large:
            return self.lower, self.upper
        bounds = self._polyhedron
        return np.clip(self.lower, bounds.lower, bounds.upper), np.clip(
            self.upper, bounds.lower, bounds.upper
        )

    @cached_property
    def _polyhedron(self) -> Any:
        region: Any = self.region
        return region.inequalities.polyhedron(region.h, region.e)

    def _is_plainly_empty(self) -> bool:
        """Whether the whole box misses one row or one bound."""
        rows, row_lower, row_upper, lower, upper = self._polyhedron
        middle = rows @ sum(self._box) / 2
        reach = abs(rows) @ ((self._box[1] - self._box[0]) / 2 + self._room) + self._room
        misses_row = (middle + reach < row_lower) | (middle - reach > row_upper)
        misses_bound = (self.upper + self._room < lower) | (self.lower - self._room > upper)
        return bool(misses_row.any() or misses_bound.any())

    def binding_rows(self) -> tuple[int, ...]:
        """The rows that bind at some point of it."""
        G, h, live = self.region.G, self.region.h, self.region.live
        lower, upper = self._box
        rows = G[live]
        sizes = abs(rows)
        least = (rows + sizes) @ lower / 2 + (rows - sizes) @ upper / 2
        possible = live[least - h[live] <= self._room * (1 + sizes.sum(axis=1))]
        if self._is_large:
            return () if self._is_plainly_empty() else tuple(np.sort(possible).tolist())
        binds = np.zeros(len(h), bool)
        ruled_out = []
        with suppress(OutOfTime):
            for row in possible.tolist():
                if binds[row]:
                    continue
                x = self._lowest(self.region.row(row))
                if x is None:
                    return ()
                binds |= G @ x - h <= self._room
                if not binds[row]:
                    ruled_out.append(row)
        return tuple(sorted(set(possible.tolist()).difference(ruled_out)))

    def extent(self) -> tuple[Array, Array]:
        """The smallest box around it."""
        if self._is_large:
            return self._box
        lower, upper = self.lower.copy(), self.upper.copy()
        with suppress(OutOfTime):
            for j, axis in enumerate(np.eye(len(lower))):
                # A side that some point has reached stays where it is.
                if self._least[j] > lower[j] and (x := self._lowest(axis)) is not None:
                    lower[j] = min(max(x[j], lower[j]), self.upper[j])
                if self._most[j] < upper[j] and (x := self._lowest(-axis)) is not None:
                    upper[j] = min(max(x[j], self.lower[j]), upper[j])
        return lower, upper

    def _lowest(self, cost: Array) -> Array | None:
        if (best := self._program.minimize(cost)) is None:
            return None
        self._least, self._most = np.minimum(self._least, best.x), np.maximum(self._most, best.x)
        return best.x
