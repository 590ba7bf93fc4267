"""The extremes of a small array. NumPy finds their position three times as fast as their value."""

import math

import numpy as np

from ilcore.support.checks import Array


def largest(values: Array, otherwise: float = -math.inf) -> float:
    """``values.max(initial=otherwise)``: NaN if any value is."""
    return max(values.item(values.argmax()), otherwise) if values.size else otherwise


def smallest(values: Array, otherwise: float = math.inf) -> float:
    """``values.min(initial=otherwise)``: NaN if any value is."""
    return min(values.item(values.argmin()), otherwise) if values.size else otherwise


def magnitude(values: Array) -> float:
    """The largest absolute value, or 0."""
    return largest(np.abs(values), 0.0)
