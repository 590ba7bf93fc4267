"""Test at sampled points that a problem's functions are convex. Sampling can refute that, but not prove it."""

import numpy as np

from ilcore.convex.functions.compiled import Functions
from ilcore.errors import InputError
from ilcore.numerics.matrices import (
    Matrix,
    add_diagonal,
    is_finite,
    is_positive_definite,
    row_lengths,
    stack_rows,
)
from ilcore.support.checks import Array
from ilcore.support.clock import seconds_left

# Rounding may make a convex function look this concave, relative to its curvature and to its slope.
_CURVATURE_ROUNDING = 1e-7
_SLOPE_ROUNDING = 1e-10
_TANGENT_ROUNDING = 1e-8
# Hessians are tested at fewer samples as their number times the variables grows past this.
_HESSIAN_BUDGET = 2_000


def check_convexity(functions: Functions, context: Array, samples: Array) -> Array:
    """Refuse a function that is NaN or not convex; return each one's typical gradient length.

    The functions are the terms of the objective, and then the inequalities.
    """
    points = np.array([functions.lift(sample, context) for sample in samples])
    values = []
    gradients = []
    for point in points:
        local = functions.linearise(point, context)
        values.append(np.append(local.terms, local.g))
        gradients.append(stack_rows(local.normals[:0], local.gradients.T, local.normals))
    steepness = np.array([row_lengths(each) for each in gradients])
    _require_defined(functions, points, np.array(values) + steepness)
    _require_rising_kinks(functions, points, gradients, steepness)
    _require_upward_curvature(functions, context, points, steepness)
    _require_above_tangents(functions, points, np.array(values), gradients)
    scales = typical_lengths(steepness, np.ones(steepness.shape[1]))
    # A term that is flat at every sample is taken to be as steep as the gentlest of the others.
    is_flat = ~steepness[:, functions.terms].any(axis=0)
    terms = scales[functions.terms]
    terms[is_flat] = 1.0 if is_flat.all() else terms[~is_flat].min()
    return scales


def typical_lengths(lengths: Array, otherwise: Array) -> Array:
    """The median of each column's positive entries, or its entry of ``otherwise`` if it has none."""
    if not lengths.size:
        return otherwise
    positive = np.ma.masked_array(lengths, ~(lengths > 0) | np.isinf(lengths))
    return np.ma.median(positive, axis=0).filled(otherwise)


def shown_point(point: Array) -> str:
    """For a message."""
    return f"x = {np.array2string(point, precision=3, threshold=8, separator=', ')}"


def _refuse(functions: Functions, output: int, fault: str, point: Array, advice: str = "") -> None:
    where = shown_point(point[: functions.own_size])
    raise InputError(f"{functions.labels[output]} {fault} at {where}.{advice}")


def _require_defined(functions: Functions, points: Array, values: Array) -> None:
    undefined = np.argwhere(~np.isfinite(values))
    if len(undefined):
        sample, output = undefined[0].tolist()
        advice = " That is inside the region, so add constraints that keep x in its domain."
        _refuse(functions, output, "gives NaN or infinity", points[sample], advice)


def _require_rising_kinks(
    functions: Functions, points: Array, gradients: list[Matrix], steepness: Array
) -> None:
    """An epigraph variable stands for its kink only if every function pushes it down."""
    kinks = functions.size - functions.own_size
    first_row = functions.inequalities.stop - 2 * kinks
    for point, slopes, lengths in zip(points, gradients, steepness):
        outputs, variables = (slopes[:, functions.own_size :] < 0).nonzero()
        for output, variable in zip(outputs.tolist(), variables.tolist()):
            is_own_row = (output - first_row) // 2 == variable
            slope = slopes[output, functions.own_size + variable]
            if not is_own_row and slope < -_SLOPE_ROUNDING * lengths[output]:
                advice = (
                    " Write it so that each fabs or fmax only adds to it: "
                    "for example, fmax(2 * u, -u) or fabs(u) + u**2."
                )
                fault = "is not convex as written: it falls as one of its kinks rises,"
                _refuse(functions, output, fault, point, advice)


def _require_upward_curvature(
    functions: Functions, context: Array, points: Array, steepness: Array
) -> None:
    curved = np.flatnonzero(~functions.is_affine[: functions.inequalities.stop])
    count = max(2, _HESSIAN_BUDGET // max(1, len(curved) * functions.size))
    for output in curved.tolist():
        seconds_left()
        weights = np.zeros(output + 1)
        weights[output] = 1.0
        for point, slope in zip(points[:count], steepness[:, output]):
            hessian = functions.hessian(point, context, weights)
            used = np.flatnonzero(abs(hessian).sum(axis=1))
            if not len(used) or not is_finite(hessian):
                continue
            hessian = hessian[used][:, used]
            shift = _CURVATURE_ROUNDING * row_lengths(hessian).max() + _SLOPE_ROUNDING * slope
            if not is_positive_definite(add_diagonal(hessian, np.full(len(used), shift))):
                _refuse(functions, output, "is not convex: it curves downward", point)


def _require_above_tangents(
    functions: Functions, points: Array, values: Array, gradients: list[Matrix]
) -> None:
    """A bend between two samples shows as one of them below the other's tangent."""
    for point, value, slopes in zip(points, values, gradients):
        rises = (slopes @ (points - point).T).T
        above = values - value - rises
        size = np.abs(values).max(axis=0) + np.abs(above).max(axis=0) + abs(slopes) @ np.abs(point)
        below = np.flatnonzero(above.min(axis=0) < -_TANGENT_ROUNDING * size)
        if len(below):
            _refuse(functions, int(below[0]), "is not convex: it falls below its tangent", point)
