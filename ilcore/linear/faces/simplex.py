"""A compiled dual simplex method for a sum of convex piecewise-linear costs, one for each variable.

The first n variables are the decision's, with a corner at each of K sorted observations. The rest are
the values of the rows, which cost nothing. Corners 0 and K + 1 are at ∓inf, and every corner is clipped
to the variable's bounds. A nonbasic variable sits at a corner. A basic one has the slope of the piece
after its corner, and the method ends when it lies on that piece too.
"""

from typing import NamedTuple

import numpy as np

from ilcore.linear.faces.kernels import FLAT, compiled
from ilcore.support.checks import Array, Indices


class Costs(NamedTuple):
    """``points`` and ``values`` are n × (K + 2). ``ends`` has each cost at its two bounds.

    Where cells are missing, ``counts`` has each variable's number of observations, and its row of
    ``points`` is filled up with +inf.
    """

    points: Array
    values: Array
    weights: Array
    ends: Array
    tolerance: float
    counts: Indices = np.zeros(0, np.int64)


class Bases(NamedTuple):
    """Simplex bases by level, so that a child starts from its parent's."""

    table: Array  # basic values = table @ nonbasic values
    order: Indices  # the n nonbasic variables, then the basic ones
    corner: Indices  # by variable, as are the rest
    price: Array
    lower: Array
    upper: Array
    value: Array
    rate: Array  # working memory: how fast each price moves in a step


def make_bases(levels: int, rows: Array, lower: Array, upper: Array, count: int | Indices) -> Bases:
    """Level 0 has every variable of the decision at its median, where all prices are 0."""
    height, size = rows.shape
    order, corner = np.zeros((2, levels, size + height), dtype=np.int64)
    price, low, high, value = np.zeros((4, levels, size + height))
    table = np.empty((levels, height, size))
    table[0], order[0], low[0], high[0] = rows, np.arange(size + height), lower, upper
    corner[0, :size] = (count + 1) // 2
    return Bases(table, order, corner, price, low, high, value, np.zeros(size + 1))


@compiled
def copy_basis(bases: Bases, source: int, target: int) -> None:
    """Plain loops, since slices cost more than the copying at this size."""
    for i in range(bases.table.shape[1]):
        for j in range(bases.table.shape[2]):
            bases.table[target, i, j] = bases.table[source, i, j]
    for v in range(bases.order.shape[1]):
        bases.order[target, v], bases.corner[target, v] = (
            bases.order[source, v],
            bases.corner[source, v],
        )
        bases.lower[target, v], bases.upper[target, v] = (
            bases.lower[source, v],
            bases.upper[source, v],
        )
        bases.price[target, v] = bases.price[source, v]


@compiled
def solve(bases: Bases, level: int, costs: Costs, cutoff: float) -> float:
    """The least cost; inf once its rising bound passes ``cutoff`` or if there is no point; NaN if stalled."""
    table, order, corner = bases.table[level], bases.order[level], bases.corner[level]
    price, lower, upper, value = (
        bases.price[level],
        bases.lower[level],
        bases.upper[level],
        bases.value[level],
    )
    points, values, weights, ends, tolerance, counts = costs
    (height, size), count, rate = table.shape, points.shape[1] - 2, bases.rate

    def at(v: int, place: int) -> float:
        point = points[v, place] if v < size else (np.inf if place else -np.inf)
        return min(max(point, lower[v]), upper[v])

    def cost_at(v: int, place: int) -> float:
        point = points[v, place]
        return (
            ends[0, v]
            if point <= lower[v]
            else ends[1, v]
            if point >= upper[v]
            else values[v, place]
        )

    def observed(v: int) -> int:
        return counts[v] if len(counts) else count

    def slope(v: int, piece: int) -> float:
        return weights[v] * (2 * piece - observed(v)) if v < size else 0.0

    def last(v: int) -> int:
        return observed(v) + 1 if v < size else 1

    def place_after(v: int, speed: float, step: float) -> int:
        reached = price[v] + speed * step
        place = (reached / weights[v] + observed(v)) / 2 if v < size else np.sign(reached)
        place = int(np.ceil(min(max(place, 0.0), last(v))))
        return max(place, corner[v]) if speed > 0 else min(place, corner[v])

    for _ in range(300 + 30 * (height + size)):
        bound = 0.0
        for j in range(size):
            v = order[j]
            rate[j] = value[v] = at(v, corner[v])
            bound += cost_at(v, corner[v]) if v < size else 0.0
        row, worst, sign = -1, 0.0, 0.0
        for i in range(height):
            total, v = 0.0, order[size + i]
            for j in range(size):
                total += table[i, j] * rate[j]
            value[v], start, end = total, at(v, corner[v]), at(v, corner[v] + 1)
            if v < size:
                near = corner[v] + (corner[v] == 0)
                bound += cost_at(v, near) + price[v] * (total - at(v, near))
            miss = max(start - total, total - end)
            if miss > worst and miss > tolerance + 1e-13 * abs(total):
                row, worst, sign = i, miss, 1.0 if total > end else -1.0
        if bound >= cutoff:
            return np.inf
        if row < 0:
            return max(bound, 0.0)

        # Move the prices until enough variables have passed corners to make up the miss.
        leaving = order[size + row]
        corner[leaving] += sign > 0
        for j in range(size):
            rate[j] = -sign * table[row, j] if abs(table[row, j]) > FLAT else 0.0
        rate[size], step, passed = sign, 0.0, 0
        while True:
            first, soonest = -1, np.inf
            for j in range(size + 1):
                v = order[j] if j < size else leaving
                if rate[j] != 0 and corner[v] != (last(v) if rate[j] > 0 else 0):
                    when = max((slope(v, corner[v] - (rate[j] < 0)) - price[v]) / rate[j], step)
                    # Of ties, the largest entry is the safest pivot.
                    if when < soonest or (when == soonest and abs(rate[j]) > abs(rate[first])):
                        first, soonest = j, when
            if first < 0:
                return np.inf
            v, forward, step = (
                order[first] if first < size else leaving,
                1 if rate[first] > 0 else -1,
                soonest,
            )
            drop = abs(rate[first] * (at(v, corner[v] + forward) - at(v, corner[v])))
            if drop >= worst - tolerance / 2:
                break
            worst, passed = worst - drop, passed + 1
            corner[v] += forward
            if count > 24 and passed % (size + 4) == 0:
                # With many observations, gallop and then bisect, so that a step is flat in K.
                leap, growing = max(step / 8, 1e-3 * weights.min()), True
                for _ in range(90):
                    left = worst
                    for j in range(size + 1):
                        v = order[j] if j < size else leaving
                        if rate[j] != 0:
                            left -= rate[j] * (
                                at(v, place_after(v, rate[j], step + leap)) - at(v, corner[v])
                            )
                    if left > tolerance:
                        step, worst = step + leap, left
                        for j in range(size + 1):
                            v = order[j] if j < size else leaving
                            corner[v] = place_after(v, rate[j], step) if rate[j] != 0 else corner[v]
                    growing = growing and left > tolerance
                    leap = 2 * leap if growing else leap / 2
                    if leap < 0.1 * step / count:
                        break

        for j in range(size + 1):
            price[order[j] if j < size else leaving] += step * rate[j]
        corner[v] -= forward < 0
        price[v] = slope(v, corner[v])
        if first < size:
            pivot(table, row, first)
            order[first], order[size + row] = leaving, v
    return np.nan


@compiled
def pivot(table: Array, row: int, column: int) -> None:
    inverse = 1 / table[row, column]
    table[row, column] = -1.0
    for j in range(table.shape[1]):
        table[row, j] *= -inverse
    for i in range(table.shape[0]):
        factor = table[i, column]
        if i != row and factor != 0:
            table[i, column] = 0.0
            for j in range(table.shape[1]):
                table[i, j] += factor * table[row, j]
