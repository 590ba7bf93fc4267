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
# This share of the values may have been written down more exactly than the rest.
_MOST_STRAYS = 0.1
# Identical rows with more steps than this in their last digit may be round numbers of another unit.
_FEWEST_DIGITS_STEPS = 500
_MULTIPLES = np.arange(5, 101)
# With at least this many rows for each distinct value, the values lie on a grid.
_ROWS_PER_VALUE = 3
# Arithmetic on floats leaves errors of up to this share of a column's largest value.
_FLOAT_ERROR = 1e-12


def resolution(X: Array) -> Array:
    """For each column, the difference below which two values count as equal. NaN is a missing cell."""
    return _FLOAT_ERROR * np.nanmax(np.abs(X), axis=0)


def rounding_steps(X: Array) -> Array:
    """For each column, the coarsest step of which nearly all its values are multiples; 0 if there is none.

    A constant column shows little of its step, and takes it from the rest of the table.
    """
    spread = np.nanmax(X, axis=0) - np.nanmin(X, axis=0)
    varies = spread > resolution(X)
    steps = np.zeros(X.shape[1])
    if not varies.any():
        steps[:] = _common_step(np.nanmax(X, axis=0))
        return steps
    steps[varies] = np.maximum(_round_step(X[:, varies], _ROUND_STEPS), _lattice_step(X[:, varies]))
    finest = steps[varies].min()
    if finest > 0 and not varies.all():
        steps[~varies] = np.maximum(np.minimum(_round_step(X[:, ~varies], (1.0,)), 1.0), finest)
    return steps


def _common_step(row: Array) -> float:
    """The step of a table whose rows are all the same."""
    largest = np.abs(row).max()
    step = float(_round_step(row[:, None], _PLAINEST_STEPS)[0])
    if 0 < step < largest / _FEWEST_DIGITS_STEPS:
        return max(step, _converted_step(row, step))
    # Nobody rounds every value to either 0 or the step itself, unless they count whole things.
    if step >= largest and step != 1:
        return step / 10 if step > 1 else step / 5
    return step


def _converted_step(row: Array, precision: float) -> float:
    """The largest step of which the values are multiples to within their last digit, as pounds are in kilograms."""
    steps = np.abs(row).max() / _MULTIPLES
    multiples = row / steps[:, None]
    misses = np.abs(multiples - np.rint(multiples)).max(axis=1) * steps
    return float(steps[misses <= precision].max(initial=0))


def _is_multiple(X: Array, steps: Array | float, most_strays: Array | float = 0.0) -> Mask:
    multiples = X / steps
    strays = np.count_nonzero(np.abs(multiples - np.rint(multiples)) > _OFF_GRID, axis=0)
    return strays <= most_strays * np.count_nonzero(np.nan_to_num(X), axis=0)


def _round_step(X: Array, leading_digits: tuple[float, ...]) -> Array:
    largest = np.nanmax(np.abs(X), axis=0)
    steps = np.zeros(X.shape[1])
    undecided = np.flatnonzero(largest > 0)
    for digit in range(_DIGITS):
        for leading in leading_digits:
            step = leading * 10.0 ** (np.floor(np.log10(largest[undecided])) - digit)
            # A few 6s among many 5s are no sign of a step of 5, so only decimal places have strays.
            is_decimal_place = (leading == 1) & (step <= 1)
            fits = _is_multiple(X[:, undecided], step, _MOST_STRAYS * is_decimal_place)
            steps[undecided[fits]] = step[fits]
            undecided = undecided[~fits]
    return steps


def _lattice_step(X: Array) -> Array:
    """A step such as a dozen, or a whole unit after a change of units: the least gap, if values repeat."""
    gaps = np.diff(np.sort(X, axis=0), axis=0)
    is_repeat = gaps <= resolution(X)
    least = np.nanmin(np.where(is_repeat, np.inf, gaps), axis=0)
    repeats = np.count_nonzero(is_repeat, axis=0)
    is_coarse = repeats >= (1 - 1 / _ROWS_PER_VALUE) * np.count_nonzero(~np.isnan(X), axis=0)
    # A variable that is mostly 0, and otherwise unrounded, repeats as often.
    is_coarse &= np.count_nonzero(X == 0, axis=0) <= repeats / 2
    return np.where(is_coarse | ((repeats > 0) & _is_multiple(X, least)), least, 0.0)
