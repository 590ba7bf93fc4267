"""A table's numbers under a rule for its empty cells: refuse them, skip them, or read them as 0."""

import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from ilcore.core.observations import Missing
from ilcore.errors import InputError
from ilcore.io.row_dates import is_date
from ilcore.io.tables.grid import Cell
from ilcore.io.tables.table import Table
from ilcore.io.tables.values import is_number
from ilcore.support.checks import Array, listed, lookup, warn

# People leave a blank or a dash for "none". The words say that a value is unknown, which is not 0.
_BLANKS = frozenset({"", "-", "–", "—", "−", "--"})
_UNKNOWN = frozenset({"na", "n/a", "#n/a", "n.a.", "nan", "null", "<na>"})
_NO_BOUND = re.compile(r"[+-]?(inf|infinity|∞)|none", re.IGNORECASE)
ZERO_OPTION = "--missing zero (missing='zero' in Python)"
SKIP_OPTION = "--missing skip (missing='skip' in Python)"


def require_rule(missing: Missing) -> None:
    """Raise unless this is a rule for empty cells, or None."""
    if missing is not None:
        lookup(missing, ("skip", "zero"), "rule for missing cells")


def is_empty(cell: Cell) -> bool:
    """Whether the cell is blank, a dash, or a word such as NA."""
    return isinstance(cell, str) and (cell in _BLANKS or cell.casefold() in _UNKNOWN)


def read_numbers(
    table: Table,
    columns: Sequence[int],
    missing: Missing,
    no_bound: dict[int, float] | None = None,
    can_skip: bool = True,
) -> Array:
    """The numbers in these columns, with NaN for a cell that is skipped.

    ``no_bound`` gives what a word such as "inf" means in each column of bounds.
    """
    infinite = no_bound or {}

    def read(row: int, column: int, cell: Cell) -> float:
        if is_empty(cell):
            return 0.0 if missing == "zero" and cell in _BLANKS else math.nan
        if column in infinite and _NO_BOUND.fullmatch(str(cell)):
            return infinite[column]
        return table.number(row, column, cell)

    values = np.empty((len(table.rows), len(columns)))
    for row, cells in enumerate(table.rows):
        values[row] = [read(row, column, cells[column]) for column in columns]
    if np.isnan(values).any() and not (missing == "skip" and can_skip):
        raise _refusal(table, columns, np.isnan(values), missing, can_skip)
    return values


def _refusal(
    table: Table, columns: Sequence[int], empty: np.ndarray, missing: Missing, can_skip: bool
) -> InputError:
    row = int(empty.any(axis=1).argmax())
    column = min(columns[index] for index in np.flatnonzero(empty[row]).tolist())
    cell = table.rows[row][column]
    fault = "the cell is empty" + (f" ({cell!r})." if cell else ".")
    count = f"In all, {empty.sum():,} cell(s) are empty."
    advice = f"Give {SKIP_OPTION} to use what is there, or {ZERO_OPTION} to read them as 0."
    if not can_skip:
        advice = (
            "A situation needs all its values, so --missing skip cannot help. Fill them in, "
            f"or give {ZERO_OPTION} to read them as 0."
        )
    if missing == "zero":
        fault = f"{cell!r} says that the value is unknown, and not that it is 0."
        count = f"In all, {empty.sum():,} cell(s) say so."
        advice = "Write the values" + (f", or give {SKIP_OPTION}." if can_skip else ".")
    return table.error(row, column, f"{fault} {count} {advice}")


def records_for_zero(table: Table, columns: Collection[int]) -> Table:
    """The rows that are records when blanks are 0, with a warning about those that are all blank.

    A blank line or a footnote would otherwise pass for a decision of zeros.
    """
    is_blank = [all(cells[column] == "" for column in columns) for cells in table.rows]
    last_filled = max((row for row, blank in enumerate(is_blank) if not blank), default=-1)
    passed_over = list(table.blank_lines)
    zeros = []
    keep = [True] * len(table.rows)
    for row in np.flatnonzero(is_blank).tolist():
        cells = table.rows[row]
        is_labelled = any(is_number(cell) or is_date(cell) for cell in cells)
        if row > last_filled and any(cells) and not is_labelled:
            keep[row] = False
            passed_over.append(table.lines[row])
        else:
            zeros.append(table.lines[row])
    if zeros:
        warn(
            f"{table.name}: {len(zeros):,} row(s) have no value at all, and are read as zeros: "
            f"{listed(zeros, 6)}. Remove any that is not a record.",
            UserWarning,
        )
    if passed_over:
        warn(
            f"{table.name}: blank rows are passed over, and are not read as zeros: "
            f"{listed(passed_over, 6)}. Write a 0 in any that is a record.",
            UserWarning,
        )
    if not any(keep):
        raise InputError(f"{table.name} has no numbers under its header.")
    return table if all(keep) else table.where(keep)
