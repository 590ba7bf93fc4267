"""Stand-ins for missing cells, used only to split the rows. Each part is fitted on its own cells."""

import numpy as np

from ilcore.support.checks import Array

# Neighbours are sought among at most this many rows.
_MOST_DONORS = 2_000


def filled_in_time(X: Array) -> Array:
    """Each missing cell as one of its column's values near in time, drawn at random (hot-deck imputation).

    A cell that is d rows into a gap draws from the d nearest values. A step then stays sharp, and a
    long gap keeps the noise of the rows around it.
    """
    rng = np.random.default_rng(0)
    filled = X.copy()
    for column in filled.T:
        gaps = np.flatnonzero(np.isnan(column))
        known = np.flatnonzero(~np.isnan(column))
        nearest = np.rint(np.interp(gaps, known, np.arange(len(known)))).astype(int)
        depth = known[nearest] - gaps
        beyond = np.where(depth > 0, len(known) - nearest, nearest + 1)
        donors = nearest + np.sign(depth) * rng.integers(np.minimum(np.abs(depth), beyond))
        column[gaps] = column[known[donors]]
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
