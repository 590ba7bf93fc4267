"""Lloyd's method for k-means, with centres that are optimal points."""

from collections.abc import Iterator

import numpy as np

from ilcore.inference.centres import Centres
from ilcore.support.checks import Array, Indices

_MOST_ROUNDS = 100


def centres_of(centres: Centres, rows: Indices, labels: Indices) -> Array:
    return np.array([centres.centre(rows[labels == label]) for label in np.unique(labels)])


def random_starts(
    centres: Centres, rows: Indices, count: int, starts: int, rng: np.random.Generator
) -> Iterator[Array]:
    """k-means++, with each chosen observation moved to its nearest optimal point."""
    for _ in range(starts):
        chances, points = np.ones(len(rows)), list[Array]()
        while len(points) < count and chances.any():
            if centres.is_late():
                return
            row = rng.choice(rows, 1, p=chances / chances.sum())
            gaps = centres.distances(rows, centres.X[row])[:, 0]
            chances = np.minimum(chances, gaps) if points else gaps
            points.append(centres.centre(row))
        yield np.array(points)


def alternate(
    centres: Centres, rows: Indices, points: Array, count: int
) -> tuple[float, Indices, Array]:
    """Lloyd's method from these points: D, the labels and the points at which it ends."""
    labels, refills = np.zeros(0, np.intp), count
    for _ in range(_MOST_ROUNDS):
        gaps = centres.distances(rows, points)
        # Points that differ only by rounding are one point, and must not share out its rows.
        nearest = (gaps <= gaps.min(axis=1, keepdims=True) * (1 + 1e-9)).argmax(axis=1)
        used, nearest = np.unique(nearest, return_inverse=True)
        points, least = points[used], gaps.min(axis=1)
        is_settled, labels = np.array_equal(nearest, labels), nearest
        if centres.is_late():
            break
        extra = None
        if len(points) < count and refills:
            extra = _another_point(centres, rows, least)
        if extra is not None:
            points = np.vstack([points, extra])
            refills -= 1
        elif is_settled:
            break
        else:
            points = centres_of(centres, rows, labels)
    return float(least.sum()), labels, points


def _another_point(centres: Centres, rows: Indices, least: Array) -> Array | None:
    """An optimal point that is nearer to some observation than its group's is."""
    order = np.argsort(-least, kind="stable")
    for index in order[np.unique(np.geomspace(1, len(order), 20).astype(int)) - 1]:
        if centres.is_late():
            break
        point = centres.centre(rows[[index]])
        if centres.distances(rows[[index]], point[None])[0, 0] < least[index] * (1 - 1e-4) - 1e-12:
            return point
    return None
