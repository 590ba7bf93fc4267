"""Confidence sets, against closed forms and by their coverage."""

import numpy as np
import pytest
from problems import square
from scipy import stats

import ilcore
from ilcore import InputError


def test_the_region_is_students_intervals_on_the_boundary():
    X = np.random.default_rng(0).normal([0, 2], 0.3, (10, 2))
    region = ilcore.uncertainty(X, square(), 0.9)
    expected = stats.ttest_1samp(X[:, 1], 0).confidence_interval(0.95)
    assert (region.lower[1], region.upper[1], region.lower[0]) == pytest.approx((*expected, 0))
    assert (
        region.contains([0, 2]) and not region.contains([0.01, 2]) and not region.contains([0, 3])
    )
    assert region.binding_frequency.to_dict() == {"left": 1, "bottom": 0, "right": 0, "top": 0}
    assert (
        not region.is_empty
        and ilcore.uncertainty(X + np.array([2, 0]), square(), resamples=0).is_empty
    )
    assert ilcore.uncertainty([[0, 0]] * 5, square(), resamples=1).contains([0, 0])
    top = X[:, ::-1] + np.array([0, 4])
    assert ilcore.uncertainty(top, square(theta="nonnegative"), resamples=0).is_empty
    assert ilcore.uncertainty(X, square(), resamples=10**9, time_limit=0).resamples == 0
    with pytest.raises(InputError, match="at least 5 observations"):
        ilcore.uncertainty(X[:4], square())


def test_two_equally_near_edges_each_bind_half_the_time():
    X = np.random.default_rng(0).normal(1, 0.3, (15, 2))
    frequency = ilcore.uncertainty(
        np.vstack([X, X[:, ::-1]]), square(), resamples=400
    ).binding_frequency
    assert frequency[["left", "bottom"]].tolist() == pytest.approx([0.5, 0.5], abs=0.08)
