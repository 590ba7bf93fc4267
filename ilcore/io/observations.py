"""Observed decisions from a spreadsheet."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ilcore.core.observations import Missing
from ilcore.core.problem import Problem
from ilcore.errors import InputError
from ilcore.io.empty_cells import ZERO_OPTION, read_numbers, records_for_zero, require_rule
from ilcore.io.long_format import PivotedTable
from ilcore.io.model_tables import read_model_table
from ilcore.io.names import Names
from ilcore.io.row_dates import dated_rows
from ilcore.io.tables.grid import Source
from ilcore.io.tables.table import Table
from ilcore.support.checks import Array, listed, warn

# A sum of fewer values than this may be a coincidence.
_FEWEST_SUMMED = 3
# A total is written to about six figures.
_SUM_ROUNDING = 1e-6


def read_observations(
    source: Source,
    problem: Problem,
    decimal: str | None = None,
    *,
    dates: str | bool = False,
    day_first: bool | None = None,
    sheet: str | None = None,
    missing: Missing = None,
) -> pd.DataFrame:
    """The decisions in a CSV, xlsx or Parquet file.

    Parameters
    ----------
    source : path, or (name, bytes)
        A row for each decision. Columns are matched to variables by name, and others are ignored.
        Or long format, such as (date, variable, value), with a row for each value.
    problem : LinearProblem or ConvexProblem
        Gives the variables' names.
    decimal : "." or ",", optional
        Needed only if the file leaves it open.
    dates : str or bool
        The column of dates or numbers that becomes the index, for :func:`find_changes`. They must rise
        or fall strictly, and the rows come back oldest first. True takes a column of dates, or one
        with a name such as "week", if there is one.
    day_first : bool, optional
        Needed only if every date could have either the day or the month first.
    sheet : str, optional
        The sheet of a workbook to read. It is needed if several could be meant.
    missing : "skip" or "zero", optional
        "skip" gives NaN for an empty cell, and marks the table so that fits use the other cells.
        "zero" reads blanks, dashes and absent columns as 0. By default, an empty cell is an error.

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
    require_rule(missing)
    variables = problem.observed_names
    names = Names(variables)
    expected = f"the variables {listed(variables, 4)}"
    table = read_model_table(source, names, set(variables), expected, decimal, sheet)
    columns = variable_places(table, names.columns(table.header), variables, missing)
    if missing == "zero":
        table = records_for_zero(table, columns.values())
    values = read_numbers(table, list(columns.values()), missing)
    is_seen = np.count_nonzero(~np.isnan(values), axis=1) > 0
    if not is_seen.any():
        raise InputError(f"{table.name} has no numbers under {listed(variables, 4)}.")
    if not is_seen.all():
        table = table.where(is_seen)
    _refuse_total(table, values[is_seen])
    X = as_decisions(values[is_seen], list(columns), variables, missing)
    if dates is not False:
        is_long = isinstance(table, PivotedTable)
        dated = dated_rows(table, dates, set(columns.values()), day_first, any_order=is_long)
        if dated:
            X = X.iloc[dated[0]].set_axis(dated[1])
    return X


def _refuse_total(table: Table, values: Array) -> None:
    """A last row of column sums need not be labelled as one."""
    others = values[:-1]
    has_terms = np.count_nonzero(np.nan_to_num(others), axis=0).max() >= _FEWEST_SUMMED
    if has_terms and np.allclose(values[-1], np.nansum(others, axis=0), rtol=_SUM_ROUNDING, atol=0):
        raise InputError(
            f"{table.name}, row {table.lines[-1]} is the total of the rows above it, not a record. Remove it."
        )


def variable_places(
    table: Table, columns: dict[str, list[int]], variables: Sequence[str], missing: Missing
) -> dict[str, int]:
    """The column of each variable. Some may have none, if empty cells are 0."""
    places = {name: columns[name][0] for name in variables if name in columns}
    absent = [name for name in variables if name not in places]
    if isinstance(table, PivotedTable):
        lack = f"{table.name} has no row for {listed(absent)}."
        has = f"Its names are {listed([*table.header[table.label_count :], *table.unknown])}."
    else:
        lack = f"{table.name} has no column for {listed(absent)}."
        has = f"Its columns are {listed(table.header)}."
    if not places:
        raise InputError(f"{lack} {has}")
    if absent and missing != "zero":
        raise InputError(f"{lack} {has} If what is absent is 0, give {ZERO_OPTION}.")
    if absent:
        # A mistyped title looks just the same.
        warn(f"{lack} What is absent is read as 0.", UserWarning)
    if missing is not None and isinstance(table, PivotedTable):
        table.warn_of_unknown_names()
    repeated = [name for name in places if len(columns[name]) > 1]
    if repeated:
        raise InputError(f"{table.name} has more than one column for {listed(repeated)}.")
    return places


def as_decisions(
    values: Array, present: Sequence[str], variables: Sequence[str], missing: Missing
) -> pd.DataFrame:
    """A column for each variable, with 0 for those not ``present``, marked if cells may be skipped."""
    whole = np.zeros((len(values), len(variables)))
    whole[:, pd.Index(variables).get_indexer(pd.Index(present))] = values
    X = pd.DataFrame(whole, columns=list(variables))
    if missing == "skip":
        X.attrs["missing"] = "skip"
    return X


def variable_columns(table: Table, names: Sequence[str]) -> pd.DataFrame:
    """The numbers under these names, in their order."""
    columns = variable_places(table, match_columns(names, table.header), names, None)
    return as_decisions(read_numbers(table, list(columns.values()), None), names, names, None)


def match_columns(names: Sequence[str], header: Sequence[str]) -> dict[str, list[int]]:
    """Exact names first. Case, then punctuation, is ignored only where no two variables differ by it."""
    return Names(names).columns(header)
