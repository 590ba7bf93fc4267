"""Observed decisions: matching them to variables, and their streaming summary."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ilcore.errors import InputError
from ilcore.numerics.extremes import largest
from ilcore.support.checks import (
    Array,
    Indices,
    Mask,
    as_floats,
    as_names,
    listed,
    lookup,
    require_finite,
    warn,
)

# Blocks of this many numbers stay in the processor's cache, so the data is read once.
_BLOCK_SIZE = 32_768


class Centroid:
    """All that squared loss needs of K observations, in memory that does not grow with K.

    ``mean`` is x̄ and ``scatter[j]`` is Σ_k (x_kj − x̄_j)². Both are updated by the pairwise
    formula of Chan, Golub and LeVeque, which stays accurate far from the origin.

    >>> monday = Centroid([[1.0, 2.0], [3.0, 2.0]])
    >>> week = monday.merge(Centroid().update([5.0, 8.0]))
    >>> week.count, week.mean.tolist(), week.scatter.tolist()
    (3, [3.0, 4.0], [8.0, 24.0])
    """

    def __init__(self, X: "Observations | None" = None) -> None:
        self.count = 0
        self.mean: Array = np.zeros(0)
        self.scatter: Array = np.zeros(0)
        self.names: tuple[str, ...] | None = None
        if X is not None:
            self.update(X)

    def update(self, X: "Observations") -> Self:
        """Add one observation or many, in place. Bad input leaves the summary as it was."""
        batch = X if isinstance(X, Centroid) else _summarise(*_table(X))
        if self.count == 0:
            self.names = batch.names
        elif batch.count:
            batch = batch.aligned(self.names, self.mean.size)
        self._absorb(batch.count, batch.mean, batch.scatter)
        return self

    def merge(self, other: "Centroid") -> "Centroid":
        """A new summary of both sets of observations; also written ``a + b``."""
        return Centroid(self).update(other)

    __add__ = merge

    def aligned(self, names: Sequence[str] | None, size: int) -> "Centroid":
        """The same summary with its columns in the order of ``names``."""
        columns = _match_columns(self.names, self.mean.size, names, size)
        result = Centroid()
        result.count, result.names = self.count, tuple(names) if names else None
        result.mean, result.scatter = self.mean.take(columns), self.scatter.take(columns)
        return result

    def _absorb(self, count: int, mean: Array, scatter: Array) -> None:
        if self.count == 0:
            self.mean, self.scatter = mean.copy(), scatter.copy()
        elif count:
            shift, share = mean - self.mean, count / (self.count + count)
            self.scatter = self.scatter + scatter + shift**2 * self.count * share
            self.mean = self.mean + shift * share
        self.count += count

    def __repr__(self) -> str:
        return f"Centroid(count={self.count}, mean={np.array2string(self.mean, precision=4)})"


Observations = ArrayLike | Mapping[str, ArrayLike] | Centroid
# What to do with empty cells: refuse them, fit on the other cells, or read them as 0.
Missing = Literal["skip", "zero"] | None


def as_centroid(X: Observations, names: Sequence[str]) -> Centroid:
    """The summary of ``X``, with columns in the variables' order."""
    centroid = X if isinstance(X, Centroid) else _summarise(*_table(X, names))
    if centroid.count == 0:
        raise InputError("There are no observations.")
    return centroid.aligned(names, len(names))


def as_matrix(X: Observations, names: Sequence[str], purpose: str) -> Array:
    """``X`` as a finite K×n array, with columns in the variables' order."""
    if isinstance(X, Centroid):
        raise InputError(f"{purpose} needs the observations themselves, not a Centroid.")
    values, columns = _table(X, names)
    if len(values) == 0:
        raise InputError("There are no observations.")
    _require_complete(values, columns)
    return values.take(_match_columns(columns, values.shape[1], names, len(names)), 1)


def some_rows(X: Any, chosen: Indices, names: Sequence[str]) -> Observations:
    """The observations at these positions."""
    if isinstance(X, dict):
        return as_matrix(X, names, "")[chosen]
    return getattr(X, "iloc", X)[chosen] if hasattr(X, "shape") else [X[k] for k in chosen]


def with_missing(X: Observations, names: Sequence[str], missing: Missing) -> Observations:
    """``X`` as it is, or else as an array in the variables' order that follows the ``missing`` rule.

    Under "skip" an empty cell is NaN. Under "zero" it is 0, and so is a column that a table lacks.
    """
    missing = missing_rule(X, missing)
    if missing is None or isinstance(X, Centroid):
        return X
    values, columns = _table(X, names, allows_absent=missing == "zero")
    if len(values) == 0:
        raise InputError("There are no observations.")
    values = values.take(_match_columns(columns, values.shape[1], names, len(names)), 1)
    is_empty = np.isnan(values)
    _require_complete(np.where(is_empty, 0.0, values), names)
    if missing == "zero":
        return np.where(is_empty, 0.0, values)
    unseen = [names[j] for j in np.flatnonzero(is_empty.all(axis=0)).tolist()]
    if unseen:
        raise InputError(
            f"Every cell of {listed(unseen)} is empty, so there is nothing to fit it to. "
            "If empty cells mean 0, pass missing='zero' (--missing zero)."
        )
    return values


def as_cells(X: Observations, names: Sequence[str], missing: Missing, purpose: str) -> Array:
    """:func:`as_matrix` under a ``missing`` rule, so that a skipped cell is NaN."""
    if missing_rule(X, missing) is None or isinstance(X, Centroid):
        return as_matrix(X, names, purpose)
    return np.asarray(with_missing(X, names, missing))


def whole_rows(
    X: Observations, names: Sequence[str], missing: Missing, purpose: str
) -> tuple[Array, Mask]:
    """The rows that have every cell, and which those are, for a model with a decision for each row."""
    values = as_cells(X, names, missing, purpose)
    is_whole = np.count_nonzero(np.isnan(values), axis=1) == 0
    if not is_whole.any():
        raise InputError(
            "Every row has an empty cell. solve_il fits such rows, and this model cannot."
        )
    if not is_whole.all():
        warn(
            f"{(~is_whole).sum():,} of the {len(values):,} rows have an empty cell and are left out, "
            "since this model needs whole decisions.",
            UserWarning,
        )
    return values[is_whole], is_whole


def missing_rule(X: Observations, missing: Missing) -> Missing:
    """The rule that is given, or else the one with which a reader marked its table."""
    if missing is None:
        return getattr(X, "attrs", {}).get("missing")
    lookup(missing, ("skip", "zero"), "rule for missing cells")
    return missing


def _table(
    X: Any, wanted: Sequence[str] = (), allows_absent: bool = False
) -> tuple[Array, tuple[str, ...] | None]:
    """The numbers as rows, and the column names if it has any."""
    if isinstance(X, dict):
        import pandas as pd

        X = pd.DataFrame(X) if all(np.ndim(value) for value in X.values()) else pd.Series(X)
    if len(wanted) == 1 and getattr(X, "ndim", 0) == 1 and wanted[0] not in getattr(X, "index", ()):
        # With one variable, a vector can only be a column of observations.
        X = as_floats(X, "The observations")[:, None] if len(X) > 1 else X
    columns = None
    if hasattr(X, "axes"):
        labels: Iterable[object] = X.axes[-1]
        if list(labels) != list(range(X.shape[-1])):
            if allows_absent and X.ndim == 1:
                X = X.to_frame().T
            if allows_absent and set(wanted).intersection(map(str, labels)):
                X = X.assign(**dict.fromkeys(set(wanted).difference(map(str, labels)), np.nan))
                labels = X.axes[-1]
            # Other columns, such as a date or a comment, are no concern of the model.
            if wanted and X.ndim == 2:
                known = set(wanted)
                X = X.loc[:, [str(label) in known for label in labels]]
            columns = as_names(X.axes[-1], X.shape[-1], "", "The observations' header")
            _match_columns(columns, len(columns), wanted, len(wanted) or len(columns), labels)
        X = X.to_numpy(na_value=np.nan) if X.isna().to_numpy().any() else X.to_numpy()
    values = as_floats(X, "The observations")
    if values.ndim not in (1, 2):
        raise InputError(f"The observations must be K×n, but have shape {values.shape}.")
    return (values.reshape(-1, values.shape[-1]) if values.size else values.reshape(0, 0)), columns


def _match_columns(
    have: Sequence[str] | None,
    width: int,
    want: Sequence[str] | None,
    size: int,
    header: Iterable[object] | None = None,
) -> list[int]:
    if have is not None and want:
        position = {name: index for index, name in enumerate(have)}
        if missing := [name for name in want if name not in position]:
            raise InputError(
                f"The observations have no column for {listed(missing)}. "
                f"Their columns are {listed(have if header is None else header)}."
            )
        return [position[name] for name in want]
    if width != size:
        raise InputError(f"The observations have {width} columns, but there are {size} variables.")
    return list(range(size))


def _summarise(values: Array, names: tuple[str, ...] | None) -> Centroid:
    centroid = Centroid()
    centroid.names = names
    step = max(1, _BLOCK_SIZE // max(1, values.shape[1]))
    with np.errstate(invalid="ignore", over="ignore"):
        for start in range(0, len(values), step):
            block = values[start : start + step]
            ones = np.ones(len(block))
            mean = ones.dot(block) / len(block)
            centred = block - mean
            centroid._absorb(len(block), mean, ones.dot(centred * centred))
    # A NaN anywhere reaches the sums, so the data is searched only when there is one.
    if not math.isfinite(largest(centroid.scatter, 0.0)):
        _require_complete(values, names)
        require_finite(centroid.scatter, "The sum of the squared observations")
    return centroid


def _require_complete(values: Array, names: Sequence[str] | None) -> None:
    if np.count_nonzero(np.isfinite(values)) < values.size:
        row, column = np.argwhere(~np.isfinite(values))[0]
        kind = "NaN" if np.isnan(values[row, column]) else "an infinite value"
        where = repr(names[column]) if names else column
        message = f"The observations have {kind} in row {row}, column {where}."
        if np.isnan(values[row, column]):
            message += (
                f" In all, {np.isnan(values).sum():,} cell(s) are empty. Pass missing='skip' to fit "
                "on the other cells, or missing='zero' to read the empty ones as 0."
            )
        raise InputError(message)
