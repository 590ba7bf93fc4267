"""The table of a file that has a model's names, in wide or long format, on whichever sheet."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ilcore.errors import InputError
from ilcore.io.long_format import LongLayout, find_long_layout, pivot
from ilcore.io.names import Names
from ilcore.io.tables.grid import Grid, Source, grids, is_workbook, read_bytes
from ilcore.io.tables.sheets import (
    has_data,
    how_to_choose,
    undecided,
    wanted_grids,
    warn_of_unread,
)
from ilcore.io.tables.table import Header, Table, best_grid, best_header, table_under
from ilcore.support.checks import listed


class _Layout(NamedTuple):
    """How a grid would be read, and the model's ``names`` that it would give."""

    grid: Grid
    header: Header
    long: LongLayout | None
    names: set[str]

    @property
    def is_list(self) -> bool:
        """Whether it names each thing once, as a price list or a glossary does."""
        return self.long is not None and max(self.long.counts.values()) == 1


def read_model_table(
    source: Source,
    names: Names,
    needed: Collection[str],
    expected: str,
    decimal: str | None,
    sheet: str | None,
    ignore: Collection[str] = (),
    for_prediction: bool = False,
) -> Table:
    """A table with a row for each record, and a column for each of the names that the file has.

    A header with all the ``needed`` names is enough to tell that the format is wide.
    """
    name, content = read_bytes(source)
    every = grids(name, content)
    layouts = _layouts(wanted_grids(name, every, sheet), names, needed)
    if len(layouts) > 1 and layouts[0].grid.is_sheet:
        layouts = _tables_among(layouts)
    ratings = [len(layout.names) for layout in layouts]
    chosen = layouts[best_grid(name, [layout.grid for layout in layouts], ratings, expected)]
    if chosen.grid.is_sheet and sheet is None:
        option = "--predict-sheet" if for_prediction else "--sheet"
        # The sheet with most of the names is the history, which is seldom the one to predict.
        if for_prediction and sum(map(bool, ratings)) > 1:
            raise undecided(name, [each.grid.label for each in layouts if each.names], option)
        _refuse_other_tables(name, chosen, layouts)
        warn_of_unread(name, chosen.grid, every, option)
    table = table_under(name, chosen.grid, chosen.header, decimal)
    if chosen.long:
        table = pivot(table, chosen.long.column, names, ignore)
    table.refuse_summaries()
    return table


def names_by_sheet(source: Source, names: Names, needed: Collection[str]) -> dict[str, set[str]]:
    """The model's names in each sheet's table. It is empty if the file is no workbook."""
    name, content = read_bytes(source)
    if not is_workbook(content):
        return {}
    layouts = _layouts(grids(name, content), names, needed)
    tables = {layout.grid.label: layout.names for layout in _tables_among(layouts)}
    return {layout.grid.label: tables.get(layout.grid.label, set()) for layout in layouts}


def _layouts(options: Sequence[Grid], names: Names, needed: Collection[str]) -> list[_Layout]:
    layouts: list[_Layout] = []
    for grid in options:
        # No other separator can do better than one that gives every name.
        if not grid.is_sheet and any(each.names.issuperset(needed) for each in layouts):
            break
        header = best_header(grid, lambda titles: len(names.columns(titles)))
        long = find_long_layout(grid, names, needed, header)
        if long:
            found = {*long.counts, *names.columns(long.header.titles)}
            layouts.append(_Layout(grid, long.header, long, found))
        else:
            layouts.append(_Layout(grid, header, None, set(names.columns(header.titles))))
    return layouts


def _tables_among(sheets: list[_Layout]) -> list[_Layout]:
    """Less those that only mention the names, if any sheet does more."""
    with_data = [sheet for sheet in sheets if sheet.names and has_data(sheet.grid)]
    return [sheet for sheet in with_data if not sheet.is_list] or with_data or sheets


def _refuse_other_tables(name: str, chosen: _Layout, sheets: Sequence[_Layout]) -> None:
    for other in sheets:
        extra = sorted(other.names - chosen.names)
        if extra:
            raise InputError(
                f"{name} has the model's columns on the sheets {chosen.grid.label!r} and "
                f"{other.grid.label!r}, and only the second has {listed(extra, 6)}. "
                f"{how_to_choose('--sheet')}"
            )
    tied = [sheet.grid.label for sheet in sheets if sheet.names == chosen.names]
    if len(tied) > 1:
        raise undecided(name, tied)
