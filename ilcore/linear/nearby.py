"""The part of a polyhedron that lies in a box: its extent, and the rows that bind in it."""

from contextlib import suppress

import numpy as np

from ilcore.linear.region import Region
from ilcore.numerics.lp import LinearProgram
from ilcore.support.checks import Array
from ilcore.support.clock import OutOfTime
from ilcore.support.threads import cached_property


class BoxedRegion:
    """Out of time, its answers err on the large side, so that a confidence set stays valid."""

    def __init__(self, region: Region, lower: Array, upper: Array) -> None:
        self.region, self.lower, self.upper = region, lower, upper
        self._room = region.tolerance(np.append(lower, upper))
        # The smallest box around the points found so far.
        self._least, self._most = np.full(len(lower), np.inf), np.full(len(lower), -np.inf)

    @cached_property
    def _program(self) -> LinearProgram:
        return self.region.program(self.lower - self._room, self.upper + self._room)

    def binding_rows(self) -> tuple[int, ...]:
        """The rows that bind at some point of it."""
        G, h, live = self.region.G, self.region.h, self.region.live
        least = np.maximum(G[live], 0) @ self.lower + np.minimum(G[live], 0) @ self.upper
        possible = live[least - h[live] <= self._room * (1 + np.abs(G[live]).sum(axis=1))]
        binds, ruled_out = np.zeros(len(G), bool), []
        with suppress(OutOfTime):
            for row in possible.tolist():
                if binds[row]:
                    continue
                if (x := self._lowest(G[row])) is None:
                    return ()
                binds |= G @ x - h <= self._room
                if not binds[row]:
                    ruled_out.append(row)
        return tuple(sorted(set(possible.tolist()).difference(ruled_out)))

    def extent(self) -> tuple[Array, Array]:
        """The smallest box around it."""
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
