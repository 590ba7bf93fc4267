"""The part of a polyhedron that lies in a box: its extent, and the rows that bind in it."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from ilcore.linear.region import Region
from ilcore.numerics.lp import LinearProgram
from ilcore.support.checks import Array
from ilcore.support.clock import OutOfTime


class BoxedRegion:
    """Out of time, its answers err on the large side, so that a confidence set stays valid."""

    def __init__(self, region: Region, lower: Array, upper: Array) -> None:
        self.region, self.lower, self.upper = region, lower, upper
        self._room = region.tolerance(np.append(lower, upper))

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
                if (best := self._program.minimize(G[row])) is None:
                    return ()
                binds |= G @ best.x - h <= self._room
                if not binds[row]:
                    ruled_out.append(row)
        return tuple(np.setdiff1d(possible, ruled_out).tolist())

    def extent(self) -> tuple[Array, Array]:
        """The smallest box around it."""
        ends = np.array([self.lower, self.upper])
        with suppress(OutOfTime):
            for j, axis in enumerate(np.eye(len(self.lower))):
                for end, sign in enumerate((1, -1)):
                    if best := self._program.minimize(sign * axis):
                        ends[end, j] = np.clip(best.x[j], self.lower[j], self.upper[j])
        return ends[0], ends[1]
