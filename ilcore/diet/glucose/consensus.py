"""The figures that clinicians read off a glucose monitor (Battelino and others, Diabetes Care, 2019)."""

import numpy as np
import pandas as pd

from ilcore.errors import InputError

RANGES = (
    "very low (< 54)",
    "low (54–69)",
    "in range (70–180)",
    "high (181–250)",
    "very high (> 250)",
)
PERCENTILES = (5, 25, 50, 75, 95)


def glucose_summary(readings: pd.Series) -> pd.Series:
    """Time in the five ranges, GMI, the coefficient of variation and the time worn.

    GMI is 3.31 + 0.02392 × the mean. The time worn runs from the first reading to the last. The
    consensus asks for 14 days, worn for 70% of them.

    Parameters
    ----------
    readings : Series
        In mg/dL by time, as from :func:`read_glucose`.

    Returns
    -------
    Series

    Examples
    --------
    >>> times = pd.date_range("2026-03-01", periods=4, freq="5min")
    >>> float(glucose_summary(pd.Series([60, 100, 180, 260], times))["% in range (70–180)"])
    50.0

    References
    ----------
    Battelino and others, Diabetes Care, 2019, for the ranges. Bergenstal and others, 2018, for GMI.
    """
    if readings.index.nunique() < 2:
        raise InputError("A summary of glucose needs readings at two times or more.")
    gaps = readings.index.unique().sort_values().to_series().diff().dropna()
    step = gaps.median()
    # A reading that comes a minute late is no gap in wear.
    worn, span = gaps.where(gaps < 1.5 * step, step).sum() + step, gaps.sum() + step
    places = np.digitize(readings.round(), [54, 70, 181, 251])
    shares = np.bincount(places, minlength=len(RANGES)) / len(readings)
    figures = {"days": span / pd.Timedelta(days=1), "% of time worn": 100 * worn / span}
    figures |= {"mean (mg/dL)": readings.mean(), "GMI (%)": 3.31 + 0.02392 * readings.mean()}
    figures["coefficient of variation (%)"] = 100 * readings.std() / readings.mean()
    return pd.Series(figures | {f"% {name}": 100 * share for name, share in zip(RANGES, shares)})


def glucose_profile(readings: pd.Series) -> pd.DataFrame:
    """The ambulatory profile: five percentiles of the readings in each hour of the day.

    Parameters
    ----------
    readings : Series
        As in :func:`glucose_summary`.

    Returns
    -------
    DataFrame
        A row for each hour, which is NaN if it has no reading.

    Examples
    --------
    >>> mornings = pd.date_range("2026-03-01 08:00", periods=3, freq="D")
    >>> float(glucose_profile(pd.Series([90, 130, 100], mornings)).at[8, 50])
    100.0
    """
    by_hour = readings.groupby(readings.index.hour.rename("hour"))
    return pd.DataFrame({level: by_hour.quantile(level / 100) for level in PERCENTILES}).reindex(
        range(24)
    )
