"""Serial correlation, rounding and one-sided noise, when each observation has a problem of its own."""

from collections.abc import Sequence

import numpy as np

from ilcore.core.noise.allowance import CORRELATION, ONE_SIDED, ROUNDING, Noise
from ilcore.core.noise.one_sided import Walls
from ilcore.core.noise.rounding import rounding_steps
from ilcore.core.noise.serial import effective_counts
from ilcore.support.checks import Array

# The chance of taking centred noise for one-sided.
_FALSE_ALARM = 0.02
# Uniform noise on one side has a mean of √3 standard deviations, and half-normal noise less.
_MOST_BIAS = 3**0.5
# Residuals this small beside the data are the solver's own error.
_EXACT = 1e-6
# Some θ may fit this many distinct rounded rows exactly. More than that were not rounded.
_MOST_FITTED_BY_CHANCE = 3


def history_noise(X: Array, walls: Sequence[Walls], independent: bool) -> Noise:
    """From the observations, and each one's inequalities at its fitted decision."""
    residuals = X - np.array([each.point for each in walls])
    residuals[np.abs(residuals) <= _EXACT * np.abs(X).max()] = 0.0
    sizes = np.sqrt(np.square(residuals).mean(axis=0))
    found = []

    cells = np.full(X.shape[1], float(len(X)))
    counts, is_plain = (cells, False) if independent else effective_counts(residuals)
    if is_plain and (counts < cells).any():
        found.append(CORRELATION)
    # Noise of over half a step spreads the rounding errors evenly, and they then have no bias.
    steps = rounding_steps(X)
    steps[sizes > steps / 2] = 0.0
    is_chance_fit = len(np.unique(X, axis=0)) <= _MOST_FITTED_BY_CHANCE
    steps[sizes == 0] = np.minimum(steps[sizes == 0], 1.0) if is_chance_fit else 0.0
    if steps.any():
        found.append(ROUNDING)
    bias = np.zeros(len(sizes))
    if _is_one_sided(residuals, walls, np.minimum(steps / 2, sizes / 4)):
        bias = _MOST_BIAS * sizes
        found.append(ONE_SIDED)
    return Noise(cells, counts, steps, bias, bias, tuple(found))


def _is_one_sided(residuals: Array, walls: Sequence[Walls], rounding: Array) -> bool:
    """A sign test: where a row binds in the fit, centred noise breaks it half of the time."""
    inside, outside = np.zeros((2, len(walls[0].slacks)))
    for residual, each in zip(residuals, walls):
        binds = each.slacks <= _EXACT * (1 + np.abs(each.point).max())
        slacks = each.normals @ residual
        allowed = abs(each.normals) @ rounding
        inside += binds & (slacks > allowed)
        outside += binds & (slacks < -allowed)
    if not outside.any():
        return bool(0.5 ** inside.sum() < _FALSE_ALARM)
    tested = np.count_nonzero(inside + outside)
    return bool(0.5 ** inside[outside == 0].max(initial=0) < _FALSE_ALARM / tested)
