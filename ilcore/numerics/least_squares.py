"""Nonnegative least squares that looks at the clock, which SciPy's methods cannot.

It is the active-set method of Lawson and Hanson, *Solving Least Squares Problems*, chapter 23, with
a QR factorisation that is updated as generators enter and leave.
"""

import numpy as np
import scipy

from ilcore.support.checks import Array
from ilcore.support.clock import seconds_left

# A generator enters if the residual's product with it is this large, both at length 1.
_LEAST_SLOPE = 1e-12
# A generator is dependent on the active ones if less than this share of it is outside their span.
_LEAST_PIVOT = 1e-10
# The method nearly always ends within three steps for each generator.
_MOST_STEPS_EACH = 10


def nonnegative_least_squares(generators: Array, target: Array) -> Array:
    """The λ ≥ 0 that minimises ‖λ @ generators − target‖. Raises OutOfTime."""
    count, size = generators.shape
    lengths = np.linalg.norm(generators, axis=1)
    least_slopes = _LEAST_SLOPE * lengths * np.linalg.norm(target)
    factors = _Factors(size)
    weights = np.zeros(count)
    # Generators that are active, or that failed to improve on the present weights.
    is_barred = np.zeros(count, bool)
    slopes = generators @ target
    for _ in range(_MOST_STEPS_EACH * count):
        seconds_left()
        gains = np.where(is_barred, 0.0, slopes - least_slopes)
        entering = int(gains.argmax())
        if gains[entering] <= 0 or len(factors.active) == size:
            break
        is_barred[entering] = True
        factors.add(entering, generators[entering])
        is_independent = factors.last_pivot > _LEAST_PIVOT * lengths[entering]
        if not is_independent or factors.solve(target)[-1] <= 0:
            factors.drop(len(factors.active) - 1)
            continue
        _move_to_optimum(factors, weights, target)
        is_barred = weights > 0
        slopes = generators @ (target - weights @ generators)
    return weights


def _move_to_optimum(factors: "_Factors", weights: Array, target: Array) -> None:
    """Toward the active generators' least-squares weights, dropping those that reach 0 on the way."""
    trial = factors.solve(target)
    while (trial <= 0).any():
        present = weights[factors.active]
        falling = np.flatnonzero(trial <= 0)
        shares = present[falling] / (present[falling] - trial[falling])
        present += shares.min() * (trial - present)
        present[falling[shares.argmin()]] = 0.0
        weights[factors.active] = np.maximum(present, 0.0)
        for position in np.flatnonzero(present <= 0)[::-1].tolist():
            factors.drop(position)
        trial = factors.solve(target)
    weights[factors.active] = trial


class _Factors:
    """Q and R of the matrix whose columns are the ``active`` generators."""

    def __init__(self, size: int) -> None:
        self.active: list[int] = []
        self._Q = np.eye(size, order="F")
        self._R = np.zeros((size, 0))

    @property
    def last_pivot(self) -> float:
        last = len(self.active) - 1
        return abs(self._R[last, last])

    def add(self, index: int, generator: Array) -> None:
        place = len(self.active)
        self._Q, self._R = scipy.linalg.qr_insert(
            self._Q, self._R, generator.copy(), place, "col", overwrite_qru=True, check_finite=False
        )
        self.active.append(index)

    def drop(self, position: int) -> None:
        self._Q, self._R = scipy.linalg.qr_delete(
            self._Q, self._R, position, 1, "col", overwrite_qr=True, check_finite=False
        )
        del self.active[position]

    def solve(self, target: Array) -> Array:
        count = len(self.active)
        if count == 0:
            return np.zeros(0)
        rotated = target @ self._Q[:, :count]
        return scipy.linalg.solve_triangular(self._R[:count], rotated, check_finite=False)
