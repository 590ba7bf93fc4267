"""How many clusters there are: two count as separate only if the density dips between them.

The test assumes no shape for the noise beyond one mode, so long tails and skew make no clusters.
"""

import warnings
from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import betainc
from threadpoolctl import ThreadpoolController

from ilcore.inference.scales import standardised, whitening
from ilcore.support.checks import Array, Indices

SMALLEST_GROUP = 3
MOST_GROUPS = 20
_LEVEL = 0.02
# Wedges cut from one flat cloud thin out towards each other too, but not to this share of their density.
_SHALLOWEST = 0.4
# The search gives up after this many more pieces have shown no more clusters.
_PATIENCE = 3
_MOST_COPIES = 7
# A mixture tries up to this many more components than there are clusters so far.
_MIXTURE_PATIENCE = 3
# A mixture is free to turn its cut, and each is one more chance to split a single cloud.
_FIRST_MIXTURE_LEVEL = _LEVEL / 10
_MIXTURE_STARTS = 2
_MIXTURE_ROWS = 1_000
# With fewer rows for each coordinate of a mean, a mixture can find a gap in pure noise.
_ROWS_PER_PARAMETER = 8


def independent_rows(X: Array) -> Indices:
    """All rows but the copies, as in a resample, that would pass for clusters of their own.

    Where rows repeat often, they are decisions taken again, and all of them count.
    """
    _, first, kinds, repeats = np.unique(X, True, True, True, axis=0)
    is_frequent = repeats[kinds.ravel()] > (_MOST_COPIES if len(first) > len(X) / 3 else 0)
    return np.union1d(first, np.flatnonzero(is_frequent))


def without_rounding(X: Array, rng: np.random.Generator) -> Array:
    """Each value moved at random within its rounding step, since rounding leaves gaps of its own."""
    steps = np.array([_rounding_step(column) for column in X.T])
    return X + rng.uniform(-0.5, 0.5, X.shape) * np.maximum(steps, 1e-9 * np.ptp(X, axis=0))


def _rounding_step(column: Array) -> float:
    gaps = np.diff(np.unique(column))
    if not 0 < len(gaps) < len(column) - 1:
        return 0.0
    if np.isclose(gaps, gaps.min(), atol=0).sum() >= max(2, len(gaps) / 2):
        return float(gaps.min())
    steps = (10.0**-digits for digits in range(7))
    return next(
        (s for s in steps if np.allclose(gaps / s, np.maximum(np.round(gaps / s), 1), 0, 1e-6)), 0.0
    )


def are_separate(first: Array, second: Array, level: float = _LEVEL) -> bool:
    """Whether the points thin out between the two sets, along the line that joins their means."""
    if min(len(first), len(second)) < SMALLEST_GROUP:
        return False
    positions = np.append(-_positions(first, second), _positions(second, first))
    order = positions.argsort()
    # A valley counts only if the two sets lie on its two sides.
    strays = (order[: len(first)] >= len(first)).sum()
    is_sorted = strays <= min(len(first), len(second)) / 4
    return bool(is_sorted) and _valley_chance(positions[order], len(first)) < level


def _positions(own: Array, other: Array) -> Array:
    """How far each point is on its own side. It is left out of the means, which it would pull its way."""
    means, opposite = (own.sum(axis=0) - own) / (len(own) - 1), other.mean(axis=0)
    axes = means - opposite
    lengths = np.maximum(np.linalg.norm(axes, axis=1), 1e-300)
    return ((own - (means + opposite) / 2) * axes).sum(axis=1) / lengths


def _valley_chance(points: Array, split: int) -> float:
    """The chance of so thin a stretch near the split, between two denser ones, with only one mode.

    The worst case is a flat density. There, k gaps take a Beta(k, m) share of themselves and m others.
    """
    sizes, best = (split, len(points) - split), 1.0
    cores = [_core(points[:split]), _core(points[split:])]
    smaller = min(sizes)
    for gaps in 2 ** np.arange(max(1, int(np.log2(smaller)))):
        starts = np.arange(split - 1 - smaller // 3, split + 1 + smaller // 3 - gaps)
        if not len(starts):
            break
        width = (points[starts + gaps] - points[starts]).max()
        chances = [betainc(count, gaps, span / (span + width or 1.0)) for count, span in cores]
        if all(gaps * span < _SHALLOWEST * count * width for count, span in cores):
            # Each place near the split is a chance, and k-means has tried many splits of a large set.
            best = min(best, max(chances) * max(1.0, len(starts) / gaps) * max(1.0, smaller / 8))
    return float(best)


def _core(points: Array) -> tuple[int, float]:
    """The number of gaps in the middle of these points, and its width."""
    trimmed = len(points) // 8
    return len(points) - 1 - 2 * trimmed, float(points[-1 - trimmed] - points[trimmed])


def all_separate(X: Array, labels: Indices) -> bool:
    """Whether there is a valley between each two groups."""
    parts = [X[labels == label] for label in np.unique(labels)]
    return all(are_separate(*pair) for pair in combinations(parts, 2))


def k_means(X: Array, count: int, seed: int, starts: int = 3) -> Indices:
    """The labels of plain k-means."""
    kind, threads = _scikit_learn()
    # It warns of repeated points, which are no fault here. On so few rows, threads only slow it down.
    with warnings.catch_warnings(action="ignore"), threads.limit(limits=1):
        return kind(count, n_init=starts, random_state=seed).fit_predict(X).astype(np.intp)


@cache
def _scikit_learn() -> tuple[Any, ThreadpoolController]:
    from sklearn.cluster import KMeans

    return KMeans, ThreadpoolController()


def find_clusters(X: Array, seed: int, is_late: Callable[[], bool]) -> Indices:
    """Labels of the most clusters with valleys between them all, whatever the variables' units.

    k-means proposes round clusters, and then those that are round in their own covariance. A Gaussian
    mixture proposes slanted ones.
    """
    space = standardised(X)
    best = _most_clusters(space, seed, is_late)
    if best.max():
        rounder = _most_clusters(space @ whitening(space, best), seed, is_late)
        best = max(best, rounder, key=np.max)
    pieces = best.max() + 2
    while pieces <= min(best.max() + _MIXTURE_PATIENCE + 1, MOST_GROUPS) and not is_late():
        if len(X) < _ROWS_PER_PARAMETER * pieces * X.shape[1]:
            break
        labels = _mixture(space, pieces, seed)
        level = _LEVEL if best.max() else _FIRST_MIXTURE_LEVEL
        labels = _joined(space @ whitening(space, labels), labels, level)
        if labels.max() > best.max():
            best = labels
        pieces += 1
    return best


def _mixture(X: Array, count: int, seed: int) -> Indices:
    """The labels of a Gaussian mixture whose components share their covariance."""
    from sklearn.mixture import GaussianMixture

    mixture = GaussianMixture(
        count, covariance_type="tied", n_init=_MIXTURE_STARTS, random_state=seed
    )
    # A mixture that has not converged is still a proposal.
    with warnings.catch_warnings(action="ignore"), _scikit_learn()[1].limit(limits=1):
        labels = mixture.fit(X[:: 1 + len(X) // _MIXTURE_ROWS]).predict(X)
    return np.unique(labels, return_inverse=True)[1]


def _most_clusters(X: Array, seed: int, is_late: Callable[[], bool]) -> Indices:
    """k-means cuts the data into more and more pieces, and pieces with no valley between them are joined."""
    best, gained_at = np.zeros(len(X), np.intp), 1
    for pieces in range(2, min(len(X) // SMALLEST_GROUP, MOST_GROUPS + _PATIENCE) + 1):
        if (
            pieces > gained_at + _PATIENCE + best.max() + 2
            or best.max() + 1 >= MOST_GROUPS
            or is_late()
        ):
            break
        labels = _joined(X, k_means(X, pieces, seed))
        if best.max() < labels.max() < MOST_GROUPS:
            best, gained_at = labels, pieces
    return best


def _joined(X: Array, labels: Indices, level: float = _LEVEL) -> Indices:
    parts = {label: np.flatnonzero(labels == label) for label in np.unique(labels).tolist()}
    apart: set[tuple[int, int]] = set()
    while len(parts) > 1:
        means = {label: X[rows].mean(axis=0) for label, rows in parts.items()}
        pairs = set(combinations(sorted(parts), 2)) - apart
        for a, b in sorted(pairs, key=lambda p: (((means[p[0]] - means[p[1]]) ** 2).sum(), p)):
            if not are_separate(X[parts[a]], X[parts[b]], level):
                parts[max(parts) + 1] = np.append(parts[a], parts[b])
                del parts[a], parts[b]
                break
            apart.add((a, b))
        else:
            break
    for label, rows in enumerate(parts.values()):
        labels[rows] = label
    return labels
