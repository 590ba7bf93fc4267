"""Where the level of a series shifts, by rank tests that allow for correlated days.

Moving windows propose many points. The weakest is dropped until each that is left divides two stretches
that differ by more than chance allows, given how many places and lengths could have been tried.
"""

import heapq
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import chdtri, fdtrc, ndtri

from ilcore.core.noise.rounding import resolution
from ilcore.support.checks import Array, Mask

# A test looks this far to each side, which keeps the whole search linear in K.
_REACH = 4_000
# Ranks of so few rows cannot show even a huge shift, so their values are tested too.
_FEW = 40
_MOST_CORRELATION = 0.95
# Scales the count of chances. Set on simulated steady series, for which see docs/groups-and-changes.md.
_CAUTION = 0.5


def varying(X: Array) -> Mask:
    """Which columns differ by more than rounding."""
    return np.ptp(X, axis=0) > resolution(X)


def untied(X: Array, rng: np.random.Generator) -> Array:
    """The same values with ties broken at random: a sort would break them by time, and see a trend."""
    size = np.maximum(np.ptp(X, axis=0), 1e-3 * np.abs(X).max(axis=0))
    return X + 1e-9 * np.where(size > 0, size, 1) * rng.normal(size=X.shape)


def normal_scores(X: Array) -> Array:
    """Each column's values replaced by Gaussian ones of the same ranks."""
    scores = np.empty(X.shape)
    scores[X.argsort(axis=0), np.arange(X.shape[1])] = _quantiles(len(X))[:, None]
    return scores


@lru_cache(maxsize=64)
def _quantiles(count: int) -> Array:
    return ndtri((np.arange(count) + 0.5) / count)


def correlation(stretches: Sequence[Array]) -> Array:
    """Each variable's correlation from one row to the next inside the stretches, erring high."""
    products = squares = np.zeros(stretches[0].shape[1])
    for stretch in stretches:
        scores = normal_scores(stretch)
        products = products + (scores[1:] * scores[:-1]).sum(axis=0)
        squares = squares + (scores**2).sum(axis=0)
    count, each = sum(map(len, stretches)), products / squares
    # Taking out a stretch's mean lowers the estimate by about this much.
    each += (1 + 4 * np.maximum(each, 0)) * len(stretches) / count
    pooled, noise = each.mean(), 1 / count
    own_share = max(0.0, 1 - noise / (each.var() or noise))
    margin = math.sqrt(noise * max(own_share, 1 / len(each)))
    return np.clip(pooled + own_share * (each - pooled) + margin, 0, _MOST_CORRELATION)


def surprise(X: Array, split: int, rho: Array, total: float, shortest: int) -> float:
    """The chance of a difference like that between ``X[:split]`` and the rest, anywhere in a steady series
    of ``total`` rows. It is an estimate that errs high, and may exceed 1."""
    chance = _chance(normal_scores(X), split, rho)
    if len(X) <= _FEW:
        chance = min(chance, 10 * _chance(X, split, rho))
    chance = max(chance, 1e-300)
    length, lengths = split * (len(X) - split) / len(X), math.log2(total / shortest)
    return _CAUTION * chance * (total / length) * lengths * (1 - math.log(min(chance, 1)))


def _chance(X: Array, split: int, rho: Array) -> float:
    """The better of two tests: for a shift in one variable (Student), and in many (Hotelling)."""
    (count, size), before, after = X.shape, X[:split], X[split:]
    means = before.sum(axis=0) / split, after.sum(axis=0) / len(after)
    residuals = np.concatenate([before - means[0], after - means[1]])
    spread = np.sqrt((residuals**2).sum(axis=0) / (count - 2))
    variance = _variance_of_mean(np.array([[split], [len(after)]], float), rho).sum(axis=0)
    shift = (means[1] - means[0]) / spread / np.sqrt(variance)
    chance = size * fdtrc(1, count - 2, (shift**2).max())
    if size > 1 and count >= size + 5:
        residuals /= spread
        related = residuals.T @ residuals / (count - 2) + 0.05 * np.eye(size)
        freedom = count - size - 1
        statistic = shift @ np.linalg.solve(related, shift) * freedom / (size * (count - 2))
        chance = 2 * min(chance, fdtrc(size, freedom, statistic))
    return min(float(chance), 1.0)


def _variance_of_mean(count: Array, rho: Array) -> Array:
    """For a first-order autoregression of variance 1."""
    return ((1 + rho) / (1 - rho) - 2 * rho * (1 - rho**count) / (count * (1 - rho) ** 2)) / count


def best_split(X: Array, split: int, shortest: int) -> int:
    """The split, near this one in effect, that best tells the two levels apart. Outliers are clipped."""
    levels = np.median(X[:split], axis=0), np.median(X[split:], axis=0)
    residuals = np.vstack([X[:split] - levels[0], X[split:] - levels[1]])
    reach = 3 * np.quantile(np.abs(residuals), 0.75, axis=0)
    X = np.clip(X, np.minimum(*levels) - reach, np.maximum(*levels) + reach)
    X = (X - X.mean(axis=0)) / np.clip(residuals, -reach, reach).std(axis=0)
    means = X[:split].mean(axis=0), X[split:].mean(axis=0)
    residuals = np.vstack([X[:split] - means[0], X[split:] - means[1]])
    doubt = X.shape[1] / len(X)
    related = residuals.T @ residuals / len(X) + (0.05 + 4 * doubt) * np.eye(X.shape[1])
    sums = (X @ np.linalg.solve(related, means[1] - means[0])).cumsum()
    splits = np.arange(shortest, len(X) - shortest + 1)
    return int(splits[(-sums[splits - 1] / np.sqrt(splits * (len(X) - splits))).argmax()])


def find_shifts(
    X: Array, level: float, shortest: int, is_late: Callable[[], bool]
) -> tuple[list[int], Array]:
    """The first rows of new stretches, and the correlation that was allowed for. ``X`` has no ties."""
    points = _proposals(X, shortest)
    while True:
        rho = correlation(np.split(X, points))
        kept = _prune(X, points, rho, level, shortest, is_late)
        is_settled, points = len(kept) == len(points), _dated(X, kept, shortest, is_late)
        if is_settled or is_late():
            return points, rho


def _proposals(X: Array, shortest: int) -> list[int]:
    (count, size), scores = X.shape, normal_scores(X)
    sums = np.vstack([np.zeros(size), scores.cumsum(axis=0)])
    taken, points = np.zeros(count, bool), []
    noise = (np.diff(scores, axis=0) ** 2).mean(axis=0) / 2
    for width in (shortest << k for k in range(int(math.log2(count / shortest)))):
        step = max(1, width // 5)  # each point is dated exactly later
        splits = np.arange(shortest, count - shortest + 1, step)
        left, right = np.minimum(splits, width), np.minimum(count - splits, width)
        before = (sums[splits] - sums[splits - left]) / left[:, None]
        after = (sums[splits + right] - sums[splits]) / right[:, None]
        squares = (after - before) ** 2 * (left * right / (left + right))[:, None]
        # Among many windows, the median shows the noise with its correlation.
        is_fine = count > 100 * width
        squares /= np.median(squares[::3], axis=0) / 0.455 if is_fine else noise
        chance = min(0.01, width / count)
        strength = np.maximum(
            squares.sum(axis=1) / chdtri(size, chance),
            squares.max(axis=1) / chdtri(1, chance / size),
        )
        peaks = np.flatnonzero(
            (strength > 1) & (strength == maximum_filter1d(strength, 2 * (width // step) - 1))
        )
        for point in splits[peaks].tolist():
            if not taken[point]:
                points.append(point)
                taken[point - shortest + 1 : point + shortest] = True
    return sorted(points)


def _around(X: Array, start: int, point: int, end: int) -> tuple[Array, int]:
    start = max(start, point - _REACH)
    return X[start : min(end, point + _REACH)], point - start


def _prune(
    X: Array,
    points: list[int],
    rho: Array,
    level: float,
    shortest: int,
    is_late: Callable[[], bool],
) -> list[int]:
    following = dict(pairwise([0, *points, len(X)]))
    previous = {after: before for before, after in following.items()}
    chances: dict[int, float] = {}
    weakest: list[tuple[float, int]] = []
    waiting = list(points)
    while (waiting or weakest) and not is_late():
        if waiting:
            point = waiting.pop()
            rows = _around(X, previous[point], point, following[point])
            chances[point] = surprise(*rows, rho, len(X), shortest)
            if chances[point] > level:
                heapq.heappush(weakest, (-chances[point], point))
            continue
        chance, point = heapq.heappop(weakest)
        if chances.get(point) == -chance:
            before, after = previous[point], following[point]
            following[before], previous[after] = after, before
            del chances[point]
            waiting = [each for each in (before, after) if each in chances]
    return sorted(point for point, chance in chances.items() if chance <= level)


def _dated(X: Array, points: list[int], shortest: int, is_late: Callable[[], bool]) -> list[int]:
    ends = [0, *points, len(X)]
    for index in range(1, len(ends) - 1):
        if is_late():
            break
        rows, split = _around(X, *ends[index - 1 : index + 2])
        ends[index] += best_split(rows, split, shortest) - split
    return ends[1:-1]
