"""Stand-ins for missing cells, used only to split the rows. Each part is fitted on its own cells."""

import numpy as np

from ilcore.support.checks import Array

# Neighbours are sought among at most this many rows.
_MOST_DONORS = 2_000


def filled_in_time(X: Array) -> Array:
    """Each missing cell as the nearer in time of its column's values, so that a step stays sharp."""
    filled = X.copy()
    for column in filled.T:
        is_missing = np.isnan(column)
        known = np.flatnonzero(~is_missing)
        nearest = np.interp(np.flatnonzero(is_missing), known, np.arange(len(known)))
        column[is_missing] = column[known[np.rint(nearest).astype(int)]]
    return filled


def filled_from_neighbours(X: Array) -> Array:
    """Each missing cell as that of the nearest row that has it. A mean would fill the gaps between groups."""
    from sklearn.impute import KNNImputer

    spread = np.nanstd(X, axis=0)
    spread[spread == 0] = 1.0
    scores = X / spread
    donors = scores[:: 1 + len(X) // _MOST_DONORS]
    if np.isnan(donors).all(axis=0).any():
        donors = scores
    guesses = KNNImputer(n_neighbors=1).fit(donors).transform(scores) * spread
    # A row with no cell at all has no neighbour, and joins the one before it.
    guesses[np.isnan(X).all(axis=1)] = np.nan
    return filled_in_time(np.where(np.isnan(X), guesses, X))
