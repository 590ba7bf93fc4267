"""Notice observations that plainly come from more than one decision, where IL does not apply."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ilcore.core.observations import Centroid, as_matrix, some_rows
from ilcore.errors import MixedObservationsWarning
from ilcore.numerics.extremes import largest
from ilcore.support.checks import Array, warn

_FEWEST, _MOST = 8, 400
_QUANTILES = 41
_SMALLEST_SHARE = 0.15
_FALSE_ALARM = 1e-4


def warn_if_mixed(X: Any, count: int, names: Sequence[str]) -> None:
    """Warn if a sample of the observations falls into groups with an empty stretch between them."""
    if count < _FEWEST or isinstance(X, Centroid):
        return
    if count > _MOST:
        X = some_rows(X, np.random.default_rng(0).choice(count, _MOST, replace=False), names)
    if share := smaller_group(as_matrix(X, names, "")):
        warn(
            f"The observations form separate groups, with about {share:.0%} of them apart from "
            "the rest. IL assumes one decision behind them all, so its answer may fit neither. "
            "Use solve_groups (ilcore fit --groups), or find_changes (--changes) if the rows are "
            "in order of time.",
            MixedObservationsWarning,
        )


def smaller_group(X: Array) -> float:
    """The share of points on the smaller side of a plain gap along the main axis; 0 if there is none.

    Of all noise with one mode, uniform noise leaves the widest gaps in its bulk. Among k such points,
    a given gap exceeds a share g of their range with probability (1 − g)^(k − 2).
    """
    centred = X - np.ones(len(X)).dot(X) / len(X)
    spread = np.sqrt(np.vecdot(centred.T, centred.T) / len(X))
    varies = (spread > 1e-9 * (1e-3 + np.abs(X).max(axis=0))).nonzero()[0]
    if not len(varies):
        return 0.0
    centred, spread = centred.take(varies, 1), spread[varies]
    size = min(len(X), _QUANTILES)
    side = max(2, round(_SMALLEST_SHARE * size))
    ranks = np.rint(np.arange(size) * ((len(X) - 1) / (size - 1))).astype(int)
    scales = np.array([np.ones(len(spread)), spread])
    main_axes = np.linalg.svd(centred / scales[:, None], full_matrices=False)[2][:, 0]
    for axis in main_axes / scales:
        positions = np.sort(centred.dot(axis))
        points = positions[ranks]
        gaps = (points[1:] - points[:-1])[side - 1 : size - side]
        if len(gaps) * (1 - largest(gaps) / (points[-1] - points[0])) ** (size - 2) < _FALSE_ALARM:
            # Rounding to whole numbers leaves gaps of its own.
            if np.all(X.round() == X) and gaps.max() <= 1.001 * np.abs(axis).max():
                continue
            below = float((positions <= points[side - 1 + gaps.argmax()] + gaps.max() / 2).mean())
            return min(below, 1 - below)
    return 0.0
