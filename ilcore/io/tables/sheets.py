"""Which sheet of a workbook is read, so that no other with data is dropped silently."""

from collections.abc import Sequence
from itertools import islice

from ilcore.errors import InputError
from ilcore.io.tables.grid import HEADER_WITHIN_ROWS, Grid
from ilcore.io.tables.values import is_number
from ilcore.support.checks import listed, warn

# A header may be this far down, and its first numbers as far again.
_ROWS_LOOKED_AT = 2 * HEADER_WITHIN_ROWS


def find_sheet(sheet: str, labels: Sequence[str]) -> str | None:
    """The label that this name stands for. Excel tells no two sheets apart by case."""
    if sheet in labels:
        return sheet
    wanted = str(sheet).strip().casefold()
    return next((label for label in labels if label.strip().casefold() == wanted), None)


def wanted_grids(name: str, every: Sequence[Grid], sheet: str | None) -> list[Grid]:
    """The sheet that was named, even if it is hidden, or else all that are visible."""
    if sheet is None:
        return [grid for grid in every if not grid.is_hidden]
    labels = [grid.label for grid in every if grid.is_sheet]
    if not labels:
        raise InputError(f"{name} is not a workbook, so it has no sheet {sheet!r}.")
    label = find_sheet(sheet, labels)
    if label is None:
        raise InputError(f"{name} has no sheet {sheet!r}. Its sheets are {listed(labels)}.")
    return [every[labels.index(label)]]


def has_data(grid: Grid) -> bool:
    """Whether a sheet holds a table, and not only a title or some notes."""
    rows = [cells for _, cells in islice(grid.rows(), _ROWS_LOOKED_AT)]
    for cells in rows[1:]:
        for cell in cells:
            # A date, an amount such as "120 g", or a formula is data too.
            if is_number(cell) or str(cell)[:1].isdigit() or str(cell).startswith("="):
                return True
    return False


def undecided(name: str, labels: Sequence[str], option: str = "--sheet") -> InputError:
    """The error for a workbook in which several sheets could be meant."""
    return InputError(
        f"{name} has such a table on the sheets {listed(labels)}. {how_to_choose(option)}"
    )


def how_to_choose(option: str) -> str:
    """The end of an error about several sheets."""
    return f"Choose one with {option} NAME (sheet= in Python), or join them on one sheet."


def warn_of_unread(name: str, chosen: Grid, every: Sequence[Grid], option: str = "--sheet") -> None:
    """Name the other sheets that hold data."""
    unread = [grid.label for grid in every if grid is not chosen and has_data(grid)]
    if unread:
        warn(
            f"{name}: the sheet {chosen.label!r} is read, and the data on {listed(unread)} is not. "
            f"To choose a sheet, give {option} NAME (sheet= in Python).",
            UserWarning,
        )
