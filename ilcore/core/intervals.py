"""Simultaneous confidence intervals for the mean of the observations, which is the latent decision."""

import math
from functools import lru_cache

import numpy as np

from ilcore.support.checks import Array

FEWEST_OBSERVATIONS = 5
# The true skewness may be this many standard errors beyond the sample's.
_SKEW_ERRORS = 2.5
# Far out in the tail, a unit of skewness stretches Student's quantile by no more than this share.
_MOST_STRETCH = 0.7
# A half width beyond any problem's numbers, which unlike infinity can be multiplied by 0.
_WHOLE_LINE = 1e15


def mean_box(
    mean: Array,
    scatter: Array,
    count: int | Array,
    level: float,
    skewness: Array | float | None = 0.0,
    effective: Array | None = None,
) -> tuple[Array, Array]:
    """Student intervals at Bonferroni's level, each side stretched for the skew that may be there.

    A sample that has missed a long tail looks tight and symmetric, so the stretch is the first
    Cornish–Fisher term (Johnson, 1978) at an upper bound on the skewness. It fades as 1/√K.
    With ``skewness=None`` the noise is known to be symmetric, and nothing is stretched.
    Each variable may have a ``count`` of its own. From one observation, its interval is the whole line.
    Correlated observations are worth only their ``effective`` number.
    """
    tail = (1 - level) / (2 * len(mean))
    worth = np.asarray(count if effective is None else effective, int)
    # An effective size errs low already, so it need not also cost every degree of freedom.
    freedom = np.maximum(worth - 1, np.clip(np.asarray(count, int) - 1, 1, FEWEST_OBSERVATIONS - 1))
    distinct, position = np.unique(freedom, return_inverse=True)
    quantile = np.array([student_quantile(each, tail) for each in distinct.tolist()])[position]
    standard_error = np.sqrt(scatter / count / np.maximum(worth - 1, 1))
    half = np.where(worth > 1, quantile * standard_error, _WHOLE_LINE)
    if skewness is None:
        return mean - half, mean + half
    stretch = np.minimum((2 * quantile**2 + 1) / (6 * quantile * np.sqrt(count)), _MOST_STRETCH)
    doubt = _SKEW_ERRORS * np.sqrt(6 / count)
    below, above = (1 + stretch * np.maximum(doubt + side * skewness, 0) for side in (-1, 1))
    return mean - below * half, mean + above * half


@lru_cache(maxsize=256)
def student_quantile(freedom: int, tail: float) -> float:
    """The t with P(T > t) = ``tail``, below ½. Loading SciPy's would be a quarter of a small command's time."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    ratios, weights = (1 + nodes) / (1 - nodes), 2 * weights / (1 - nodes) ** 2
    scale = (
        math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2) - math.log(freedom * math.pi) / 2
    )
    t = 2.0
    for _ in range(100):
        # Newton's method on the logarithm of the tail, by quadrature in units of its own length.
        length = 2 * (freedom + t**2) / ((freedom + 1) * (t + 1))
        logs = scale - (freedom + 1) / 2 * np.log1p(
            (t + length * np.append(0, ratios)) ** 2 / freedom
        )
        mills = length * float(weights @ np.exp(logs[1:] - logs[0]))
        step = (logs[0] + math.log(mills) - math.log(tail)) * mills
        t = max(t + step, t / 4)
        if abs(step) < 1e-12 * t:
            break
    return float(t)
