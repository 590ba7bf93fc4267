"""What IL, GIL and an MGIL step ask of a solver, in one form, and what it answers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ilcore.support.checks import Array
from ilcore.support.clock import OutOfTime as OutOfTime


@dataclass(frozen=True)
class Goal:
    """Find the point nearest the data that is optimal for some θ and at which

    - every ``inherited`` constraint binds;
    - ``count`` of the ``relevant`` ones bind: exactly, with the rest at least ``slack`` away,
      if ``slack`` is positive; at least, if it is zero;
    - at least ``min_preferred`` of the ``preferred`` ones, which are all relevant, bind.

    The empty goal is IL.
    """

    inherited: tuple[int, ...] = ()
    relevant: tuple[int, ...] = ()
    count: int = 0
    slack: float = 0.0
    preferred: tuple[int, ...] = ()
    min_preferred: int = 0

    @property
    def exact(self) -> bool:
        """Whether more than ``count`` binding constraints is a failure."""
        return self.slack > 0

    def is_met(self, binding: Iterable[int]) -> bool:
        """Whether these binding constraints give the counts asked for."""
        rows = set(binding)
        count = len(rows.intersection(self.relevant))
        return (
            rows.issuperset(self.inherited)
            and (count == self.count if self.exact else count >= self.count)
            and len(rows.intersection(self.preferred)) >= self.min_preferred
        )


class Found(NamedTuple):
    """A solver's answer. ``excess`` and its lower ``bound`` are D less the loss's floor.

    A local solver adds its θ, and how many of its starts agreed out of how many.
    """

    z: Array
    excess: float
    bound: float
    status: str = "optimal"
    theta: Array | None = None
    starts: tuple[int, int] = (0, 0)
