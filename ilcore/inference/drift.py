r"""Whether slow noise could have made the steps that were found in a series.

The noise is a first-order autoregression under white noise. Its Gaussian likelihood is Whittle's, on
the cosine transform, and is maximised over a grid of both parameters, with and without the steps.
The steps stand if some of them raise twice the log-likelihood by more than a search over every place
would by chance.

The test looks at the slowest combinations of the variables (Wiskott and Sejnowski, "Slow Feature
Analysis", 2002), since that is where both a step and a drift show.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.fft import dct
from scipy.linalg import eigh

from ilcore.support.checks import Array

_CORRELATIONS = (0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98)
# The autoregression's share of the variance.
_SLOW_SHARES = (0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0)
_COMBINATIONS = 2
# A longer series is averaged in blocks, and one with more steps is judged by its first ones.
_MOST_ROWS = 2_000
_MOST_STEPS = 20
_MOST_VARIABLES = 50
# Residuals are clipped at this many times their upper quartile, so that an outlier hides no step.
_CLIP = 3.0
# What a step must add to twice the log-likelihood is log K plus these. They are set on simulated
# steady series, for which see docs/groups-and-changes.md.
_FIRST_STEP = 5.0
_FURTHER_STEP = 6.0


def steps_beat_drift(X: Array, points: Sequence[int], level: float) -> bool:
    """Whether the changes at these rows are too sharp for steady noise, at about this significance level."""
    series, steps = _prepared(X, points)
    count = len(series)
    spectra = _spectra(count)
    regressors = dct(steps, axis=0, norm="ortho")[1:]
    first = math.log(count) - 2 * math.log(level) + _FIRST_STEP
    further = math.log(count) + _FURTHER_STEP
    for values in dct(_slowest(series), axis=0, norm="ortho")[1:].T:
        gains = _gains(values, regressors, spectra)
        if (gains > first + further * np.arange(len(gains))).any():
            return True
    return False


def slow_noise_evidence(X: Array) -> float:
    """Twice the log-likelihood that slow noise adds to white noise, in a series without changes."""
    series, steps = _prepared(X, [])
    spectra = _spectra(len(series))
    evidence = 0.0
    for values in dct(_slowest(series), axis=0, norm="ortho")[1:].T:
        deviances = _deviances(values, steps[1:], spectra)[0]
        evidence = max(evidence, deviances[0] - deviances.min())
    return evidence


def _prepared(X: Array, points: Sequence[int]) -> tuple[Array, Array]:
    """The series without outliers, and a column for each step."""
    if len(points) > _MOST_STEPS:
        X = X[: points[_MOST_STEPS]]
        points = points[:_MOST_STEPS]
    stretches = np.split(X, points)
    levels = np.vstack([np.broadcast_to(np.median(each, axis=0), each.shape) for each in stretches])
    reach = _CLIP * np.quantile(np.abs(X - levels), 0.75, axis=0)
    series = levels + np.clip(X - levels, -reach, np.where(reach > 0, reach, np.inf))

    width = math.ceil(len(X) / _MOST_ROWS)
    blocks = len(X) // width
    series = series[: blocks * width].reshape(blocks, width, -1).mean(axis=1)
    ends = width * np.arange(1, blocks + 1)[:, None]
    return series, np.clip((ends - np.asarray(points)) / width, 0, 1)


def _slowest(series: Array) -> Array:
    """The combinations with the most variance for their change from one row to the next."""
    series = series - series.mean(axis=0)
    jumps = np.diff(series, axis=0)
    sizes = np.sqrt(np.square(jumps).mean(axis=0))
    sizes[sizes == 0] = 1.0
    kept = np.argsort(-series.var(axis=0) / sizes**2)[:_MOST_VARIABLES]
    series = series[:, kept] / sizes[kept]
    jumps = jumps[:, kept] / sizes[kept]
    size = len(kept)
    # Shrinkage keeps a short series from finding a slow combination in pure noise.
    roughness = jumps.T @ jumps / len(jumps) + (0.01 + 4 * size / len(jumps)) * np.eye(size)
    return series @ eigh(series.T @ series, roughness)[1][:, -_COMBINATIONS:]


@lru_cache(maxsize=8)
def _spectra(count: int) -> Array:
    """A row for each noise model, white noise first, at the frequencies of the cosine transform."""
    cosines = np.cos(np.pi * np.arange(1, count) / count)
    rows = [np.ones(count - 1)]
    for rho in _CORRELATIONS:
        slow = (1 - rho**2) / (1 - 2 * rho * cosines + rho**2)
        rows += [share * slow + 1 - share for share in _SLOW_SHARES]
    return np.array(rows)


def _gains(values: Array, regressors: Array, spectra: Array) -> Array:
    """Twice the log-likelihood that the best one, two and more steps add."""
    least = _deviances(values, regressors, spectra).min(axis=1)
    return least[0] - least[1:]


def _deviances(values: Array, regressors: Array, spectra: Array) -> Array:
    """−2 log L of each noise model (columns) with no step, and as steps are added greedily (rows)."""
    columns = np.column_stack([regressors, values])
    # Sweeping a step out of these cross products is its generalised least-squares fit.
    products = (columns.T / spectra[:, None, :]) @ columns
    least_left = 1e-12 * products[:, -1, -1] + 1e-300
    constants = np.log(spectra).sum(axis=1)

    def deviance(squares: Array) -> Array:
        return len(values) * np.log(np.maximum(squares.T, least_left)) + constants

    rows = [deviance(products[:, -1, -1])]
    unused = list(range(regressors.shape[1]))
    while unused:
        pivots = np.maximum(products[:, unused, unused], 1e-12)
        trials = deviance(products[:, -1, -1:] - products[:, unused, -1] ** 2 / pivots)
        best = int(trials.min(axis=1).argmin())
        rows.append(trials[best])
        swept = products[:, :, unused.pop(best)]
        products = products - swept[:, :, None] * swept[:, None, :] / pivots[:, best, None, None]
    return np.array(rows)
