"""Notice observations that plainly come from more than one decision, where IL does not apply."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ilcore.core.observations import Centroid, as_matrix
from ilcore.errors import MixedObservationsWarning
from ilcore.support.checks import Array, warn

_FEWEST, _MOST = 8, 400
_QUANTILES = 41
_SMALLEST_SHARE = 0.15
_FALSE_ALARM = 1e-4


def warn_if_mixed(X: Any, count: int, names: Sequence[str]) -> None:
    """Warn if a sample of the observations falls into groups with an empty stretch between them."""
    if count < _FEWEST or isinstance(X, Centroid):
        return
    if count > _MOST and not isinstance(X, dict):
        chosen = np.random.default_rng(0).choice(count, _MOST, replace=False)
        X = getattr(X, "iloc", X)[chosen] if hasattr(X, "shape") else [X[k] for k in chosen]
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
    centred = X - X.mean(axis=0)
    spread = centred.std(axis=0)
    varies = spread > 1e-9 * (1e-3 + np.abs(X).max(axis=0))
    if not varies.any():
        return 0.0
    centred, spread, is_whole = centred[:, varies], spread[varies], bool(np.all(X.round() == X))
    for scale in (np.ones(len(spread)), spread):
        axis = np.linalg.svd(centred / scale, full_matrices=False)[2][0] / scale
        positions = np.sort(centred @ axis)
        size = min(len(X), _QUANTILES)
        points = positions[np.linspace(0, len(X) - 1, size).round().astype(int)]
        side = max(2, round(_SMALLEST_SHARE * size))
        gaps = np.diff(points)[side - 1 : size - side]
        # Rounding to whole numbers leaves gaps of its own.
        if is_whole and gaps.max() <= 1.001 * np.abs(axis).max():
            continue
        if len(gaps) * (1 - gaps.max() / np.ptp(points)) ** (size - 2) < _FALSE_ALARM:
            below = float((positions <= points[side - 1 + gaps.argmax()] + gaps.max() / 2).mean())
            return min(below, 1 - below)
    return 0.0
