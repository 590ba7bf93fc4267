"""Observed decisions from a spreadsheet."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import date

import numpy as np
import pandas as pd

from ilcore.core.problem import Problem
from ilcore.errors import InputError
from ilcore.inference.dates import first_out_of_order
from ilcore.io.tables.grid import Cell, Source
from ilcore.io.tables.table import Table, fold, read_table
from ilcore.io.tables.values import date_readings, number_readings
from ilcore.support.checks import listed

_PERIODS = ("time", "day", "week", "month", "year", "period")


def read_observations(
    source: Source,
    problem: Problem,
    decimal: str | None = None,
    *,
    dates: str | bool = False,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """The decisions in a CSV or xlsx file.

    Parameters
    ----------
    source : path, or (name, bytes)
        A row for each decision. Columns are matched to variables by name, and others are ignored.
    problem : LinearProblem or ConvexProblem
        Gives the variables' names.
    decimal : "." or ",", optional
        Needed only if the file leaves it open.
    dates : str or bool
        The column of dates or numbers that becomes the index, for :func:`find_changes`. They must rise
        strictly. True takes a column with a name such as "date" or "week", if there is one.
    day_first : bool, optional
        Needed only if every date could have either the day or the month first.

    Returns
    -------
    DataFrame
        The variables' columns, in their order.

    Examples
    --------
    >>> from ilcore import LinearProblem
    >>> problem = LinearProblem([[1, 1]], [4], variable_names=["tables", "chairs"])
    >>> read_observations(("weeks.csv", b"week;chairs;tables\\n1;2,5;3\\n"), problem).to_dict("records")
    [{'tables': 3.0, 'chairs': 2.5}]
    """
    names = problem.observed_names
    expected = f"the variables {listed(names, 4)}"
    table = read_table(source, lambda header: len(match_columns(names, header)), expected, decimal)
    table.refuse_summaries()
    X = variable_columns(table, names)
    if dates is not False and (column := _date_column(table, dates, names)) is not None:
        X.index = _dates(table, column, day_first)
    return X


def _date_column(table: Table, wanted: str | bool, variables: Sequence[str]) -> int | None:
    if isinstance(wanted, str):
        if (column := table.find(wanted)) is None:
            raise InputError(
                f"{table.name} has no column {wanted!r}. Its columns are {listed(table.header)}."
            )
        return column
    taken = {found[0] for found in match_columns(variables, table.header).values()}
    spare = [column for column in range(len(table.header)) if column not in taken]
    titles = {column: fold(table.header[column]).split() for column in spare}
    dated = [c for c in spare if _is_date(table.rows[0][c]) and _is_date(table.rows[-1][c])]
    named = [c for c in spare if {"date", "datetime", "timestamp"}.intersection(titles[c])]
    if found := [c for c in named if c in dated] or dated or named:
        return found[0]
    # Weekdays, or weeks that start again each year, name the rows without ordering them.
    counts = [c for c in spare if " ".join(titles[c]) in _PERIODS]
    if len(counts) == 1 and all(number_readings(row[counts[0]]) for row in table.rows):
        return counts[0]
    return None


def _is_date(cell: Cell) -> bool:
    written = isinstance(cell, str) and re.search(r"(^|\D)\d{4}(\D|$)|\d+[-./]\d+[-./]\d+", cell)
    return isinstance(cell, date) or bool(
        written and not number_readings(cell) and date_readings(cell)
    )


def _dates(table: Table, column: int, day_first: bool | None) -> pd.Index:
    cells = [row[column] for row in table.rows]
    is_named = "date" in fold(table.header[column]).split()
    if all(map(number_readings, cells)) and not (is_named and all(map(date_readings, cells))):
        dates = pd.Index(table.numbers(column))
    else:
        dates = pd.DatetimeIndex(table.dates(column, day_first, order_matters=False))
        if day_first is None and first_out_of_order(dates) is None:
            dates = _only_ordered_reading(table, column, dates)
    if fault := first_out_of_order(dates):
        raise table.error(fault[0], column, fault[1])
    return dates.rename(table.header[column])


def _only_ordered_reading(table: Table, column: int, dates: pd.Index) -> pd.Index:
    """These dates, unless swapping day and month gives others that are in order too."""
    for day_first in (True, False):
        try:
            other = pd.DatetimeIndex(table.dates(column, day_first))
        except InputError:
            break
        if not other.equals(dates) and first_out_of_order(other) is None:
            raise table.error(
                0,
                column,
                "the day or the month could be first. Say which (--day-first or --month-first).",
            )
    return dates


def variable_columns(table: Table, names: Sequence[str]) -> pd.DataFrame:
    """The numbers under these names, in their order."""
    columns = match_columns(names, table.header)
    if missing := [name for name in names if name not in columns]:
        raise InputError(
            f"{table.name} has no column for {listed(missing)}. Its columns are {listed(table.header)}."
        )
    if repeated := [name for name, found in columns.items() if len(found) > 1]:
        raise InputError(f"{table.name} has more than one column for {listed(repeated)}.")
    return pd.DataFrame(
        np.column_stack([table.numbers(columns[name][0]) for name in names]), columns=list(names)
    )


def match_columns(names: Sequence[str], header: Sequence[str]) -> dict[str, list[int]]:
    """Exact names first. Case, then punctuation, is ignored only where no two variables differ by it."""
    found: dict[str, list[int]] = {}
    spellings: tuple[Callable[[str], str], ...] = (str, str.casefold, fold)
    for spelling in spellings:
        alike, positions = Counter(map(spelling, names)), dict[str, list[int]]()
        for index, title in enumerate(header):
            positions.setdefault(spelling(title), []).append(index)
        for name in names:
            key = spelling(name)
            if key and alike[key] == 1 and key in positions:
                found.setdefault(name, positions[key])
    return found
