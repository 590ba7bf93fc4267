"""Arrays of any shape as CasADi columns, with their entries in column-major order.

CasADi has only matrices, and NumPy's rules for indices, axes and broadcasting are intricate. So
NumPy applies those rules to the *positions* of the entries, and CasADi only gathers the entries.
"""

import math
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from scipy import sparse

from ilcore.errors import InputError
from ilcore.support.checks import Array, Indices

Shape: TypeAlias = tuple[int, ...]
Axis: TypeAlias = int | tuple[int, ...] | None


def flat(value: Any) -> Array:
    """The entries of a number, an array or a sparse matrix."""
    dense = value.toarray() if sparse.issparse(value) else value
    return np.asarray(dense, dtype=float).ravel(order="F")


def constant_column(value: Any) -> ca.SX:
    """Numbers as a column that stores no zeros."""
    if np.iscomplexobj(value):
        raise InputError("The problem has a complex constant, but it must be real.")
    if sparse.issparse(value):
        size = math.prod(value.shape)
        stored = sparse.csc_matrix(value.reshape((size, 1), order="F"), dtype=float)
        stored.sum_duplicates()
        rows = stored.indices
        entries = stored.data
    else:
        dense = flat(value)
        size = len(dense)
        rows = np.flatnonzero(dense)
        entries = dense[rows]
    if np.isnan(entries).any():
        raise InputError("The problem has a constant that is NaN.")
    # CasADi reads lists many times faster than arrays.
    pattern = ca.Sparsity(size, 1, [0, len(rows)], rows.tolist())
    return ca.SX(ca.DM(pattern, entries.tolist()))


def positions(shape: Shape) -> Indices:
    """An array of this shape that holds each entry's place in the column."""
    return np.arange(math.prod(shape)).reshape(shape, order="F")


def gather(column: ca.SX, places: Indices) -> ca.SX:
    """The entries at these places. A negative place stands for a zero."""
    places = np.ravel(places, order="F")
    filled = np.flatnonzero(places >= 0)
    entries = ca.densify(column[places[filled].tolist(), 0])
    if len(filled) == len(places):
        return entries
    return ca.SX(ca.Sparsity(len(places), 1, [0, len(filled)], filled.tolist()), entries)


def broadcast(column: ca.SX, shape: Shape, target: Shape) -> ca.SX:
    """An array repeated to fill the target shape."""
    if column.numel() == math.prod(target):
        return column
    return gather(column, np.broadcast_to(positions(shape), target))


def lane_positions(shape: Shape, axis: Axis) -> Indices:
    """A matrix of places, with a column for each result of a reduction along ``axis``."""
    if axis is None or not shape:
        return positions(shape).reshape((-1, 1), order="F")
    axes = np.atleast_1d(axis).tolist()
    moved = np.moveaxis(positions(shape), axes, range(len(axes)))
    length = math.prod(moved.shape[: len(axes)])
    count = math.prod(moved.shape[len(axes) :])
    return moved.reshape((length, count), order="F")


def lanes(column: ca.SX, shape: Shape, axis: Axis) -> ca.SX:
    """The entries at :func:`lane_positions`, as a matrix."""
    if axis is None:
        return column
    places = lane_positions(shape, axis)
    return ca.reshape(gather(column, places), *places.shape)
