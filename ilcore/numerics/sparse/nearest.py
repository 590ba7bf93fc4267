r"""The point of a sparse polyhedron that is nearest the origin, with its active set exact.

An interior-point method comes near. The method of multipliers then finishes: it minimises

    ½‖x‖² + (σ/2)·dist²(C x − y/σ, [l, u])

by Newton steps with an exact line search, and updates y (Hermans, Themelis and Patrinos, "QPALM",
2022). That needs neither independent rows nor a correct first guess of which ones bind.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ilcore.errors import SolverError
from ilcore.numerics.lp import LinearProgram
from ilcore.numerics.sparse.interior_point import shortest_iterate
from ilcore.numerics.sparse.polyhedron import Polyhedron
from ilcore.numerics.sparse.saddle_point import SaddlePoint
from ilcore.support.checks import Array, Mask
from ilcore.support.clock import seconds_left

# Where the method stalls, a point may miss by this many tolerances.
PASSABLE = 10
# An interior point that misses by less than this share of the first violation is a good start.
_NEARLY_FEASIBLE = 1e-4
_COLD_PENALTY = 1.0
_WARM_PENALTY = 1e6
_LAST_PENALTY = 1e11
_PENALTY_GROWTH = 10.0
# The penalty grows unless an update of the multipliers shrinks the miss to this share.
_LEAST_PROGRESS = 0.1
_MOST_UPDATES = 30
_MOST_STALLS = 2
_MOST_NEWTON_STEPS = 40
# After so many factorisations, a more accurate interior point is the quicker way.
_QUICK_STEPS = 20
_MOST_STEPS = 1_000
_BISECTIONS = 60
# The point and its multipliers must balance to this share of the point's length.
_STATIONARITY = 1e-6
# A duality gap below this share of the objective proves the point optimal.
_GAP = 1e-7
_ROUNDING = 1e-15


class Nearest(NamedTuple):
    """A point x with x = ``rows.T @ on_rows + on_bounds``. A multiplier is positive at a lower limit."""

    x: Array
    on_rows: Array
    on_bounds: Array


def nearest_point(polyhedron: Polyhedron, tolerance: float) -> Nearest | None:
    """The shortest x, verified. It is None only if HiGHS agrees that the polyhedron is empty."""
    if (polyhedron.lower > polyhedron.upper + tolerance).any():
        return None
    polyhedron = polyhedron._replace(upper=np.maximum(polyhedron.lower, polyhedron.upper))
    start = np.clip(0.0, polyhedron.lower, polyhedron.upper)
    miss = polyhedron.violation(start)
    if miss <= tolerance:
        return Nearest(start, np.zeros(len(polyhedron.row_lower)), start)

    unit = max(miss, np.abs(start).max())
    scaled = polyhedron.times(1 / unit)
    method = _MethodOfMultipliers(scaled, tolerance / unit)
    found = None
    for thorough, steps in ((False, _QUICK_STEPS), (True, _MOST_STEPS)):
        iterate = shortest_iterate(scaled, thorough)
        if scaled.violation(iterate.x) > _NEARLY_FEASIBLE:
            if is_empty(polyhedron, unit):
                return None
            break
        multipliers = np.append(iterate.on_rows, iterate.on_bounds)
        found = method.run(iterate.x, multipliers, _WARM_PENALTY, steps)
        if found is not None:
            break
    found = found or method.run(start / unit, np.zeros(len(method.low)), _COLD_PENALTY, _MOST_STEPS)
    if found is not None:
        return Nearest(*(unit * part for part in found))
    if is_empty(polyhedron, unit):
        return None
    raise SolverError("A projection did not converge: the constraints are too ill-conditioned.")


def is_empty(polyhedron: Polyhedron, unit: float) -> bool:
    """By HiGHS, for a polyhedron whose numbers are of about this size."""
    program = LinearProgram(*polyhedron, unit=min(unit, 1.0), presolve=True)
    return program.minimize(np.zeros(len(polyhedron.lower))) is None


class _MethodOfMultipliers:
    """C is the polyhedron's rows above the identity, so that a bound is one more row."""

    def __init__(self, polyhedron: Polyhedron, tolerance: float) -> None:
        self.polyhedron = polyhedron
        self.tolerance = tolerance
        self.height, size = polyhedron.rows.shape
        self.C = sparse.vstack([polyhedron.rows, sparse.eye_array(size)], format="csr")
        self.low = np.append(polyhedron.row_lower, polyhedron.lower)
        self.high = np.append(polyhedron.row_upper, polyhedron.upper)
        self._factored: tuple[float, Mask, SaddlePoint] | None = None
        self._factorisations = 0
        self._budget = 0

    def run(self, x: Array, y: Array, penalty: float, steps: int) -> Nearest | None:
        """From this point and these multipliers; None unless it converges in about so many factorisations."""
        self._factorisations = 0
        self._budget = steps
        last_miss = np.inf
        passable = None
        stalls = 0
        for _ in range(_MOST_UPDATES):
            x, y = self._minimise(x, y, penalty)
            on_rows, on_bounds = np.split(y, [self.height])
            limits = np.where(y > 0, self.low, self.high)
            slacks = np.abs(self.C @ x - limits)[y != 0]
            at_bound = (on_bounds != 0) & (np.abs(x - limits[self.height :]) <= self.tolerance)
            point = np.where(at_bound, limits[self.height :], x)
            violation = self.polyhedron.violation(point)
            miss = max(violation, slacks.max(initial=0))
            is_stalled = miss > _LEAST_PROGRESS * last_miss

            length = np.linalg.norm(x)
            is_balanced = (
                np.linalg.norm(x - self.C.T @ y) <= _STATIONARITY * length + self.tolerance
            )
            if is_balanced and miss <= self.tolerance:
                return Nearest(point, on_rows, on_bounds)
            # Without an interior, multipliers can be huge on rows that only just miss.
            has_no_gap = np.abs(y[y != 0]) @ slacks <= _GAP * length**2
            allowed = PASSABLE * self.tolerance
            if is_balanced and violation <= allowed and (miss <= allowed or has_no_gap):
                passable = Nearest(point, on_rows, on_bounds)
                stalls += is_stalled
                if stalls >= _MOST_STALLS:
                    break
            if self._factorisations >= steps:
                break
            if (is_stalled and miss > self.tolerance) or penalty < _WARM_PENALTY:
                penalty = min(_PENALTY_GROWTH * penalty, _LAST_PENALTY)
            last_miss = miss
        return passable

    def _minimise(self, x: Array, y: Array, penalty: float) -> tuple[Array, Array]:
        """The minimum of the augmented Lagrangian, and the updated multipliers there."""
        # A step is kept apart from x, since the penalty would magnify the rounding of their sum.
        values = self.C @ x
        at_low = y + penalty * (self.low - values)
        at_high = y + penalty * (self.high - values)
        move = np.zeros(len(x))

        def updated(change: Array) -> Array:
            return np.maximum(at_low - change, 0.0) + np.minimum(at_high - change, 0.0)

        change = np.zeros(len(y))
        for _ in range(_MOST_NEWTON_STEPS):
            seconds_left()
            pushes = updated(change)
            is_active = (pushes != 0) | (self.low == self.high)
            step = self._newton_step(self.C.T @ pushes - x - move, is_active, penalty)
            rates = penalty * (self.C @ step)
            after = updated(change + rates)
            is_exact = np.array_equal((after != 0) | (self.low == self.high), is_active)
            length = 1.0
            if not is_exact:
                moving = np.flatnonzero((after != 0) | (pushes != 0))
                ends = (at_low[moving] - change[moving], at_high[moving] - change[moving])
                slope = float((x + move) @ step)
                length = _step_length(slope, float(step @ step), *ends, rates[moving], penalty)
            move += length * step
            change += length * rates
            if is_exact or self._factorisations >= self._budget:
                break
            if np.abs(step).max() <= _ROUNDING * np.abs(x).max():
                break
        return x + move, updated(change)

    def _newton_step(self, descent: Array, is_active: Mask, penalty: float) -> Array:
        known = self._factored
        if known is None or known[0] != penalty or not np.array_equal(known[1], is_active):
            rows, bounds = np.split(is_active, [self.height])
            system = SaddlePoint(1 + penalty * bounds, self.polyhedron.rows[rows], 1 / penalty)
            self._factorisations += 1
            known = self._factored = (penalty, is_active, system)
        return known[2].solve(descent, np.zeros(is_active[: self.height].sum()))[0]


def _step_length(
    slope: float, curvature: float, at_low: Array, at_high: Array, rates: Array, penalty: float
) -> float:
    """Where, up to a full step, the derivative of the augmented Lagrangian is 0. It rises, so bisect."""

    def derivative(length: float) -> float:
        pushes = np.maximum(at_low - length * rates, 0.0) + np.minimum(
            at_high - length * rates, 0.0
        )
        return slope + length * curvature - float(pushes @ rates) / penalty

    short = 0.0
    long = 1.0
    if derivative(long) <= 0:
        return long
    for _ in range(_BISECTIONS):
        middle = (short + long) / 2
        if derivative(middle) <= 0:
            short = middle
        else:
            long = middle
    return long
