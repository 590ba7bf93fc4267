"""``learn`` compares whole decisions, so skipping an empty cell leaves its row out."""

from typing import TypeVar

import numpy as np

from ilcore.core.observations import Missing, Observations, as_matrix, missing_rule, with_missing
from ilcore.core.summaries import shortened
from ilcore.errors import InputError
from ilcore.learning.situations import Situations
from ilcore.support.checks import Array, warn

Some = TypeVar("Some", bound=Situations)


def as_decisions(X: Observations, names: tuple[str, ...], missing: Missing, purpose: str) -> Array:
    """A new K×n array, which has NaN only if empty cells are to be skipped."""
    values = with_missing(X, names, missing)
    if missing_rule(X, missing) == "skip" and isinstance(values, np.ndarray):
        return values.copy()
    return as_matrix(values, names, purpose).copy()


def complete_rows(X: Array, situations: Some) -> tuple[Array, Some]:
    """The decisions with no empty cell, and their situations."""
    if len(X) != len(situations):
        raise InputError(f"There are {len(X)} decisions, but {len(situations)} situations.")
    is_complete = ~np.isnan(X).any(axis=1)
    if is_complete.all():
        return X, situations
    if not is_complete.any():
        raise InputError(
            "Every decision has an empty cell, and whole decisions are needed. If empty cells mean "
            "0, pass missing='zero' (--missing zero)."
        )
    labels = [situations.label(k) for k in np.flatnonzero(~is_complete).tolist()]
    warn(
        f"{len(labels):,} of {len(X):,} rows have an empty cell, and are left out, since whole "
        f"decisions are needed: {shortened(labels, 3)}.",
        UserWarning,
    )
    return X[is_complete], situations.only(np.flatnonzero(is_complete).tolist())
