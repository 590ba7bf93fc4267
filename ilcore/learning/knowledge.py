"""What is known of θ before the history is read.

θ has one more entry here, t, and the costs are θ/t. A known value v is then θ_j = v·t, so
every statement is about a cone, whether or not it fixes the costs' scale.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ilcore.errors import InputError
from ilcore.numerics.cones import split_space, unit_rows
from ilcore.support.checks import Array, lookup

Limit: TypeAlias = float | str | Sequence[float | None]
Known: TypeAlias = Mapping[str, Limit] | Iterable[tuple[str, Limit]] | None
_SIGNS = dict.fromkeys(("+", "positive", "nonnegative"), (0.0, math.inf))
_SIGNS |= dict.fromkeys(("-", "negative", "nonpositive"), (-math.inf, 0.0))
# Costs often share a sign, so their common level may be this many times their spread.
_COMMON_LEVEL = 2.0


@dataclass(frozen=True)
class Knowledge:
    """``lower ≤ θ ≤ upper``."""

    lower: Array
    upper: Array

    @property
    def has_scale(self) -> bool:
        """Whether some cost is known in its own units."""
        ends = np.append(self.lower, self.upper)
        return bool(ends[np.isfinite(ends)].any())

    def inequalities(self) -> Array:
        """Rows whose product with (θ, t) is at least 0."""
        scale = np.eye(len(self.lower) + 1)[-1:][: self.has_scale]
        loose = self.lower < self.upper
        return np.vstack([self._rows(self.lower, loose), -self._rows(self.upper, loose), scale])

    def equalities(self) -> Array:
        """Rows whose product with (θ, t) is 0."""
        no_scale = np.eye(len(self.lower) + 1)[-1:][: not self.has_scale]
        return np.vstack([self._rows(self.lower, self.lower == self.upper), no_scale])

    def basis(self, sizes: Array, common: bool, level: Array) -> Array:
        """B such that (θ, t) = u·B with u standard normal is the belief before any decision is seen.

        ``sizes`` are the costs' likely sizes, and every product with a row of ``level`` is 0.
        """
        ends = np.abs(np.array([self.lower, self.upper]) / sizes)
        unit = 1 / np.mean(ends[np.isfinite(ends) & (ends > 0)]) if self.has_scale else 1.0
        # Fixed costs tie t down. A tight belief about t on top of that would count twice.
        is_tied = self.lower[self.lower == self.upper].any()
        spread = np.diag(np.append(sizes, unit * (100 if is_tied else 2)))
        if common:
            spread = np.vstack([spread, np.append(_COMMON_LEVEL * sizes, 0)])
        fixed = np.vstack([self.equalities(), np.pad(level, ((0, 0), (0, 1)))])
        return split_space(unit_rows(fixed @ spread.T)[0])[1] @ spread

    def _rows(self, values: Array, among: np.ndarray) -> Array:
        return np.column_stack([np.eye(len(values)), -values])[among & np.isfinite(values)]


def as_knowledge(known: Known, names: Sequence[str], nonnegative: bool) -> Knowledge:
    """Each entry is a number, a pair of bounds with None for none, or a sign such as "+"."""
    lower, upper = np.full(len(names), 0.0 if nonnegative else -np.inf), np.full(len(names), np.inf)
    said: dict[int, list[str]] = {}
    pairs: Any = known.items() if known is not None and hasattr(known, "items") else known or ()
    try:
        entries = [(key, value) for key, value in pairs]
    except (TypeError, ValueError):
        raise InputError("known must map names of costs to values, such as {'x': 2}.") from None
    for name, limit in entries:
        j, (low, high) = lookup(name, names, "cost in known"), _interval(name, limit)
        lower[j], upper[j] = max(lower[j], low), min(upper[j], high)
        said.setdefault(j, ["nonnegative"] if nonnegative else []).append(_describe(low, high))
        if lower[j] > upper[j]:
            raise InputError(
                f"The known values of {name!r} contradict each other: it is {' and '.join(said[j])}."
            )
    if not (lower.any() or upper.any()):
        raise InputError("known leaves every cost at 0, which is no objective.")
    return Knowledge(lower, upper)


def _interval(name: str, limit: Any) -> tuple[float, float]:
    if isinstance(limit, str) and limit in _SIGNS:
        return _SIGNS[limit]
    pair = list(limit) if isinstance(limit, list | tuple | np.ndarray) else [limit, limit]
    if len(pair) == 2 and limit is not None and all(v is None or isinstance(v, Real) for v in pair):
        low, high = (end if v is None else float(v) for v, end in zip(pair, (-math.inf, math.inf)))
        if low < math.inf and high > -math.inf:
            return low, high
    raise InputError(
        f"known[{name!r}] must be a number, a pair (low, high) with None for no limit, "
        f"or '+' or '-', not {limit!r}."
    )


def _describe(low: float, high: float) -> str:
    ends = [f"at least {low:g}"] if low > -math.inf else []
    ends += [f"at most {high:g}"] if high < math.inf else []
    return f"{low:g}" if low == high else " and ".join(ends)
