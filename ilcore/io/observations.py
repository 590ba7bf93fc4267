"""Observed decisions from a spreadsheet."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ilcore.core.problem import Problem
from ilcore.errors import InputError
from ilcore.io.tables.grid import Source
from ilcore.io.tables.table import Table, fold, read_table
from ilcore.support.checks import listed


def read_observations(source: Source, problem: Problem, decimal: str | None = None) -> pd.DataFrame:
    """A row for each decision in a CSV or xlsx file, with the variables' columns in their order.

    Columns are matched by name; other columns are ignored.
    """
    names = problem.variable_names
    expected = f"the variables {listed(names, 4)}"
    table = read_table(source, lambda header: len(match_columns(names, header)), expected, decimal)
    table.refuse_summaries()
    return variable_columns(table, names)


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
