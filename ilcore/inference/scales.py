"""Coordinates in which clusters look the same whatever the variables' units."""

import numpy as np
from scipy.spatial.distance import cdist

from ilcore.support.checks import Array, Indices

# Most of the smallest tenth of all gaps between two values lie within clusters.
_GAP_QUANTILE = 0.1
_MOST_PAIRS = 20_000
# A variable that is mostly one value has no such gaps, and must not outweigh all the others.
_LEAST_SHARE_OF_SPREAD = 0.01
# The correlations are shrunk toward 0 as if by this many rows for each variable.
_SHRINKAGE_ROWS = 4


def standardised(X: Array) -> Array:
    """Each column over a low quantile of its pairwise gaps, as in Rousseeuw and Croux's Qn (1993).

    Unlike the standard deviation, that does not grow with the distance between clusters.
    """
    count = len(X)
    if count**2 <= 2 * _MOST_PAIRS:
        first, second = np.triu_indices(count, 1)
    else:
        first, second = np.random.default_rng(0).integers(count, size=(2, _MOST_PAIRS))
    if not len(first):
        return X
    scales = [
        max(
            np.quantile(np.abs(column[first] - column[second]), _GAP_QUANTILE),
            _LEAST_SHARE_OF_SPREAD * column.std(),
        )
        for column in X.T
    ]
    return X / np.where(np.array(scales) > 0, scales, 1.0)


def cluster_means(X: Array, labels: Indices) -> Array:
    """A row for each label."""
    return np.array([X[labels == label].mean(axis=0) for label in range(labels.max() + 1)])


def within_spread(X: Array, labels: Indices) -> Array:
    """Each variable's standard deviation about its cluster's mean, and never 0."""
    spread = (X - cluster_means(X, labels)[labels]).std(axis=0)
    spread = np.maximum(spread, _LEAST_SHARE_OF_SPREAD * X.std(axis=0))
    return np.where(spread > 0, spread, 1.0)


def whitening(X: Array, labels: Indices) -> Array:
    """The matrix W for which Euclidean distance in ``X @ W`` is Mahalanobis's within the clusters."""
    spread = within_spread(X, labels)
    scores = (X - cluster_means(X, labels)[labels]) / spread
    count, size = X.shape
    prior = _SHRINKAGE_ROWS * size
    variances, axes = np.linalg.eigh((scores.T @ scores + prior * np.eye(size)) / (count + prior))
    return axes / np.sqrt(variances) / spread[:, None]


def nearest_cluster(rows: Array, X: Array, labels: Indices) -> Indices:
    """For each of ``rows``, the cluster of ``X`` whose mean is nearest in Mahalanobis distance."""
    matrix = whitening(X, labels)
    return cdist(rows @ matrix, cluster_means(X, labels) @ matrix).argmin(axis=1)
