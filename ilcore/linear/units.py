"""Signs that a model and its data are in the wrong units, or in units too far apart."""

from collections.abc import Sequence

import numpy as np

from ilcore.errors import InputError
from ilcore.support.checks import Array

# Data that misses a row by this many times the row's size, or its own, is likely in other units.
_FAR = 8.0
# From about this share of a row's length, a coefficient is lost in the solvers' tolerances.
_FAINT = 3e-7


def far_row(rows: Array, sides: Array, misses: Array, sizes: Array) -> int | None:
    """The row that the data, of these ``sizes``, misses most, if it misses some by far."""
    if not sides.any():
        return None
    row_size = np.maximum(np.abs(sides), np.median(np.abs(sides[sides != 0])))
    is_far = misses > _FAR * np.minimum(row_size, np.linalg.norm(sizes) or np.inf)
    # Noise in large terms that nearly cancel is no sign of a wrong unit.
    far = np.flatnonzero(is_far & (misses > np.abs(rows) @ sizes / 2))
    return int(far[misses[far].argmax()]) if len(far) else None


def require_comparable(rows: Array, sizes: Array, tolerance: float, names: Sequence[str]) -> None:
    """Refuse a variable that matters to its rows, and yet is all but invisible in each of them."""
    shares = np.abs(rows[np.count_nonzero(rows, axis=1) > 1])
    most, terms = shares.max(axis=0, initial=0), shares * sizes
    totals = terms.sum(axis=1, keepdims=True)
    # A row whose whole value is near the tolerance loses far larger shares.
    is_lost = most < np.where(totals < 1e3 * tolerance, 1e-3, _FAINT)
    if len(lost := np.argwhere(is_lost & (terms > 1e-3 * totals))):
        row, large = lost[0].tolist()
        small = int(shares[row].argmax())
        raise InputError(
            f"The variables' scales are too far apart for a reliable answer: {names[large]!r} is "
            f"about {sizes[large]:.1e} and {names[small]!r} about {sizes[small]:.1e}, with "
            f"coefficients {shares[row, small] / shares[row, large]:.0e} times apart. Change their units."
        )
