"""The step to which each variable's observations were rounded."""

import numpy as np

from ilcore.support.checks import Array, Mask

# The steps that people round to, times a power of ten, largest first.
_ROUND_STEPS = (5.0, 2.5, 2.0, 1.0)
# One value is a multiple of 2 or 2.5 too often to show anything.
_PLAINEST_STEPS = (5.0, 1.0)
# Finer steps than this many digits of a column's largest value are not looked for.
_DIGITS = 6
# A value is a multiple of a step within this share of the step, which allows for 32-bit floats.
_OFF_GRID = 1e-3


def rounding_steps(X: Array) -> Array:
    """For each column, the coarsest step of which all its values are multiples; 0 if there is none.

    A constant column shows little of its step, and takes it from the rest of the table.
    """
    largest = np.nanmax(np.abs(X), axis=0)
    varies = np.nanmax(X, axis=0) - np.nanmin(X, axis=0) > 1e-12 * largest
    steps = np.zeros(X.shape[1])
    if not varies.any():
        steps[:] = _common_step(np.nanmax(X, axis=0))
        return steps
    steps[varies] = np.maximum(_round_step(X[:, varies], _ROUND_STEPS), _lattice_step(X[:, varies]))
    finest = steps[varies].min()
    if finest > 0 and not varies.all():
        constants = X[:, ~varies]
        own = np.minimum(_round_step(constants, (1.0,)), 1.0)
        steps[~varies] = np.where(_is_multiple(constants, finest), np.maximum(own, finest), own)
    return steps


def _common_step(row: Array) -> float:
    """The step of a table whose rows are all the same."""
    largest = np.abs(row).max()
    step = float(_round_step(row[:, None], _PLAINEST_STEPS)[0])
    # Nobody rounds every value to either 0 or the step itself, unless they count whole things.
    if step >= largest and step != 1:
        return step / 10 if step > 1 else step / 5
    return step


def _is_multiple(X: Array, steps: Array | float) -> Mask:
    multiples = X / steps
    return np.nanmax(np.abs(multiples - np.rint(multiples)), axis=0) <= _OFF_GRID


def _round_step(X: Array, leading_digits: tuple[float, ...]) -> Array:
    largest = np.nanmax(np.abs(X), axis=0)
    steps = np.zeros(X.shape[1])
    undecided = np.flatnonzero(largest > 0)
    for digit in range(_DIGITS):
        for leading in leading_digits:
            step = leading * 10.0 ** (np.floor(np.log10(largest[undecided])) - digit)
            fits = _is_multiple(X[:, undecided], step)
            steps[undecided[fits]] = step[fits]
            undecided = undecided[~fits]
    return steps


def _lattice_step(X: Array) -> Array:
    """A step such as a dozen, or a whole unit after a change of units: the least gap, if values repeat."""
    gaps = np.diff(np.sort(X, axis=0), axis=0)
    is_repeat = gaps <= 1e-12 * np.nanmax(np.abs(X), axis=0)
    least = np.nanmin(np.where(is_repeat, np.inf, gaps), axis=0)
    return np.where(is_repeat.any(axis=0) & _is_multiple(X, least), least, 0.0)
