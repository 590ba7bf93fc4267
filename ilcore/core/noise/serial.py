"""The effective sample size of rows that follow each other closely.

The mean of K correlated rows varies as that of K / f independent ones. The factor f is the larger of
two estimates: (1 + ρ) / (1 − ρ) at an upper estimate of the lag-1 autocorrelation ρ, and the power at
the lowest frequencies, which shows a slow drift that white noise hides from ρ.
"""

import math
from statistics import NormalDist

import numpy as np

from ilcore.core.noise.rounding import resolution
from ilcore.support.checks import Array

# The chance that each of the three tests takes independent rows for correlated ones.
_FALSE_ALARM = 0.015
# A short series seldom proves its correlation, so it is suspected at a level of this over its length.
_SUSPICION = 8.0
_MOST_SUSPICION = 0.3
# Student's intervals from fewer effective observations than this would say nothing at all.
_FEWEST_EFFECTIVE = 3
_MOST_CORRELATION = 0.98
# The slowest cosine waves, whose mean power estimates the long-run variance.
_WAVES = 4
_FEWEST_FOR_WAVES = 20
# A mean of four squares is below a third of its expectation in one sample of seven.
_WAVE_MARGIN = 3.0


def effective_counts(X: Array) -> tuple[Array, bool]:
    """For each column, how many independent rows its cells are worth; and whether correlation is plain.

    It is the number of cells itself, unless there is a sign of serial correlation. NaN is a missing cell.
    """
    counts = np.count_nonzero(~np.isnan(X), axis=0).astype(float)
    centred = _centred(X)
    squares = np.square(centred).sum(axis=0)
    varies = squares > counts * np.square(resolution(X))
    if not varies.any():
        return counts, False
    scores = centred[:, varies] / np.sqrt(squares[varies])
    factors, is_plain = _inflation(scores, counts[varies])
    effective = counts.copy()
    effective[varies] = np.floor(counts[varies] / factors)
    return np.clip(effective, np.minimum(counts, _FEWEST_EFFECTIVE), counts), is_plain


def _centred(X: Array) -> Array:
    """Each column's deviations from its mean, with the gaps closed and zeros at the end."""
    is_missing = np.isnan(X)
    if not is_missing.any():
        return X - X.mean(axis=0)
    order = np.argsort(is_missing, axis=0, kind="stable")
    return np.nan_to_num(np.take_along_axis(X - np.nanmean(X, axis=0), order, axis=0))


def _inflation(scores: Array, counts: Array) -> tuple[Array, bool]:
    """The factor f of each column, which has unit length, and whether a test finds correlation."""
    size = scores.shape[1]
    sample = (scores[1:] * scores[:-1]).sum(axis=0)
    # Subtracting the mean biases the sample's autocorrelation down (Marriott and Pope, 1954).
    rho = sample + (1 + 4 * np.maximum(sample, 0)) / counts
    error = 1 / np.sqrt(counts)
    power = _low_frequency_power(scores) * counts

    z_scores = (sample + 1 / counts) / error
    pooled = z_scores.sum() / math.sqrt(size)
    is_plain = bool(
        z_scores.max() > _normal_quantile(_FALSE_ALARM / size)
        or pooled > _normal_quantile(_FALSE_ALARM)
        or _power_p_value(power.max()) < _FALSE_ALARM / size
    )
    suspicion = min(_SUSPICION / len(scores), _MOST_SUSPICION)
    if not is_plain and pooled <= _normal_quantile(suspicion):
        return np.ones(size), False
    # A short column can look independent by chance, so it gets at least the columns' mean.
    upper = np.clip(np.maximum(rho, rho.mean()) + error, 0, _MOST_CORRELATION)
    return np.maximum((1 + upper) / (1 - upper), _WAVE_MARGIN * power), is_plain


def _low_frequency_power(scores: Array) -> Array:
    """The share of each column's sum of squares in one of the slowest waves, on average."""
    count = len(scores)
    if count < _FEWEST_FOR_WAVES:
        return np.zeros(scores.shape[1])
    phases = np.pi * (np.arange(count) + 0.5) / count
    waves = math.sqrt(2 / count) * np.cos(np.outer(np.arange(1, _WAVES + 1), phases))
    return np.square(waves @ scores).mean(axis=0)


def _power_p_value(power: float) -> float:
    """Under independence, the power is χ² with four degrees of freedom, over four."""
    half = _WAVES * power / 2
    return math.exp(-half) * (1 + half)


def _normal_quantile(tail: float) -> float:
    return -NormalDist().inv_cdf(tail)
