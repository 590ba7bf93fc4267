"""The dates of an ordered history."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ilcore.core.observations import Observations
from ilcore.errors import InputError
from ilcore.support.checks import Record


def shown_date(date: object) -> str:
    """Without a time of midnight, or the ".0" of a whole number."""
    return str(date).removesuffix(" 00:00:00").removesuffix(".0")


def dates_of(X: Observations, dates: Any, variables: Sequence[str]) -> pd.Index | None:
    """The dates that are given or named, or else those that come with the observations."""
    table = X if isinstance(X, pd.DataFrame | dict) else {}
    if dates is None:
        if isinstance(X, pd.DataFrame | pd.Series) and isinstance(
            X.index, pd.DatetimeIndex | pd.PeriodIndex
        ):
            return as_dates(X.index)
        named = [key for key in table if str(key).casefold() == "date" and key not in variables]
        return as_dates(table[named[0]]) if named else None
    if not isinstance(dates, str):
        return as_dates(dates)
    if dates not in table:
        raise InputError(f"The observations have no column {dates!r} to take the dates from.")
    return as_dates(table[dates])


def as_dates(values: Any) -> pd.Index:
    """Dates or numbers that rise strictly."""
    try:
        dates = pd.Index(values)
        if isinstance(dates, pd.PeriodIndex):
            dates = dates.to_timestamp()
        if not pd.api.types.is_numeric_dtype(dates):
            # Other spellings leave the order of day and month open.
            dates = pd.to_datetime(dates, format="ISO8601", utc=_has_zones(dates))
    except (ValueError, TypeError):
        raise InputError(
            "The dates must be numbers, dates, or text such as 2024-03-31. Convert other text with "
            "pandas.to_datetime, or read the file with read_observations."
        ) from None
    if dates.hasnans:
        raise InputError(f"Row {dates.isna().argmax()} has no date.")
    if fault := first_out_of_order(dates):
        raise InputError(f"Row {fault[0]}: {fault[1]}")
    return dates


def _has_zones(dates: pd.Index) -> bool:
    """Whether text has offsets from UTC, which summer time makes differ."""
    return dates.inferred_type == "string" and bool(
        dates.str.contains(r":\d\d(?:\.\d+)?[+-]\d").any()
    )


def first_out_of_order(dates: pd.Index) -> tuple[int, str] | None:
    """The first row whose date is not after the one before, and what is wrong with it."""
    if not (faults := np.flatnonzero(dates[1:] <= dates[:-1]).tolist()):
        return None
    row = faults[0] + 1
    this, last = shown_date(dates[row]), shown_date(dates[row - 1])
    if this == last:
        return row, f"the date {this} is repeated. Keep one row for each date, or add the time."
    return (
        row,
        f"the dates are out of order: {this} comes after {last}. Sort the rows, oldest first.",
    )


def dates_record(dates: pd.Index) -> Record:
    """What a saved result keeps of them."""
    is_time, zone = isinstance(dates, pd.DatetimeIndex), getattr(dates, "tz", None)
    values = [moment.isoformat() for moment in dates] if is_time else dates.tolist()
    return {"values": values, "zone": zone and str(zone), "name": dates.name and str(dates.name)}


def dates_from_record(record: Record) -> pd.Index:
    """The inverse of :func:`dates_record`. Dates in a zone that has no name come back in UTC."""
    dates = as_dates(record["values"]).rename(record["name"])
    if record["zone"]:
        with suppress(LookupError, ValueError):
            return dates.tz_convert(record["zone"])
    return dates
