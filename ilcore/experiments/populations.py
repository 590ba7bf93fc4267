"""Simulated populations and histories, and the plain ways to split a population."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from ilcore.core.problem import Problem
from ilcore.inference.centres import Centres
from ilcore.inference.groups import solve_groups
from ilcore.support.checks import Array, Indices, lookup

SHAPES = ("Gaussian", "heavy tails", "skewed", "uniform", "rounded")
METHODS = ("solve_groups", "k-means, then IL", "Gaussian mixture, then IL")
_WARM_UP = 200


def draw_noise(
    rng: np.random.Generator,
    size: tuple[int, int],
    shape: str = "Gaussian",
    correlation: float = 0.0,
) -> Array:
    """Noise of mean 0 and variance about 1, with this correlation from one row to the next.

    Heavy tails are Student's with 3 degrees of freedom, and skewed noise is exponential.
    """
    lookup(shape, SHAPES, "shape of noise")
    longer = (size[0] + _WARM_UP, size[1])
    if shape == "heavy tails":
        shocks = rng.standard_t(3, longer) / np.sqrt(3)
    elif shape == "skewed":
        shocks = rng.exponential(size=longer) - 1
    elif shape == "uniform":
        shocks = rng.uniform(-np.sqrt(3), np.sqrt(3), longer)
    else:
        shocks = rng.normal(size=longer)
    noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks, axis=0)[_WARM_UP:]
    return noise.round() if shape == "rounded" else noise


def split_by(
    method: str, X: Array, problem: Problem, groups: int, seed: int = 0
) -> tuple[Indices, Array]:
    """The labels and decisions that one of ``METHODS`` gives."""
    if lookup(method, METHODS, "method") == 0:
        found = solve_groups(X, problem, groups, seed=seed)
        return found.labels, found.decisions.to_numpy()
    kind = KMeans if method == METHODS[1] else GaussianMixture
    with threadpool_limits(1):
        labels = kind(groups, n_init=5, random_state=seed).fit_predict(X)
    labels = np.unique(labels, return_inverse=True)[1]
    fits = Centres(X, problem, method, "l2", None, "auto", None).fits(labels)
    return labels, np.array([fit.z for fit in fits])


def matched_error(points: Array, truth: Array) -> float:
    """The mean distance between decisions and true ones, paired off as well as they can be."""
    gaps = np.linalg.norm(points[:, None] - truth, axis=2)
    return float(gaps[linear_sum_assignment(gaps)].mean())
