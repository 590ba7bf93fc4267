"""A table found in a file, with errors that name the row and the cell."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from ilcore.errors import InputError
from ilcore.io.tables.grid import HEADER_WITHIN_ROWS, Cell, Grid, Source, grids, read_bytes
from ilcore.io.tables.sheets import undecided, wanted_grids, warn_of_unread
from ilcore.io.tables.values import date_readings, number_readings
from ilcore.support.checks import Array, listed, lookup
from ilcore.support.threads import cached_property

_SUMMARY = re.compile(r"(\w+ ?)?totals?:?|sum|mean|average", re.IGNORECASE)
# Plain numbers, less those such as 1.234 whose point could separate thousands.
_PLAIN = re.compile(r"-?(?![1-9]\d{0,2}\.\d{3}$)\d{1,200}(\.\d+)?([eE][+-]?\d\d?)?", re.ASCII)


def fold(text: object) -> str:
    """Text without its case, spacing and punctuation: the form in which names are compared."""
    return _folded(str(text))


@lru_cache(maxsize=4096)
def _folded(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))


@lru_cache(maxsize=4096)
def _squeezed(title: str) -> str:
    return fold(title).replace(" ", "")


def is_summary(cell: Cell) -> bool:
    """Whether the cell labels a total or an average."""
    return isinstance(cell, str) and cell[:1].isalpha() and bool(_SUMMARY.fullmatch(cell))


@dataclass(frozen=True)
class Table:
    """``rows`` are as wide as ``header``; ``lines`` are their numbers in the file.

    ``blank_lines`` has the first line of each blank gap between the rows.
    """

    name: str
    header: list[str]
    rows: list[list[Cell]]
    lines: list[int]
    separator: str = ""
    decimal: str | None = None
    blank_lines: list[int] = field(default_factory=list)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that is there."""
        folded = self._titles
        for name in map(_squeezed, names):
            if folded.count(name) > 1:
                raise InputError(
                    f"{self.name} has two columns called {self.header[folded.index(name)]!r}."
                )
            if name in folded:
                return folded.index(name)
        return None

    @cached_property
    def _titles(self) -> list[str]:
        return [_squeezed(title) for title in self.header]

    def where(self, keep: Iterable[bool]) -> Self:
        """Only some rows."""
        kept = [index for index, wanted in enumerate(keep) if wanted]
        rows, lines = [self.rows[i] for i in kept], [self.lines[i] for i in kept]
        return replace(self, rows=rows, lines=lines, decimal=self._mark)

    def error(self, row: int, column: int, problem: str) -> InputError:
        """An error about one cell."""
        return InputError(f"{self.name}, {self.place(row, column)}: {problem}")

    def place(self, row: int, column: int) -> str:
        """Where a cell stands in the file."""
        return f"row {self.lines[row]}, column {self.header[column]!r}"

    def refuse_summaries(self) -> None:
        """Raise if a row is a total or an average, which would count as one more record."""
        for line, cells in zip(self.lines, self.rows):
            for cell in cells:
                if is_summary(cell):
                    raise InputError(
                        f"{self.name}, row {line} is a summary ({cell!r}), not a record. Remove it."
                    )

    def texts(self, column: int) -> list[str]:
        """The cells as text, with whole numbers free of the ".0" that spreadsheets add."""
        return [re.sub(r"^(\d+)[.,]0+$", r"\1", str(row[column])) for row in self.rows]

    def numbers(self, column: int, empty: float | None = None) -> Array:
        """The cells as numbers. An empty one is an error unless ``empty`` stands in for it."""
        return np.array(
            [self.number(row, column, cells[column], empty) for row, cells in enumerate(self.rows)]
        )

    def number(self, row: int, column: int, cell: Cell, empty: float | None = None) -> float:
        """One cell, or a part of it, as a number."""
        if isinstance(cell, str) and _PLAIN.fullmatch(cell):
            return float(cell)
        if cell == "" and empty is not None:
            return empty
        readings = number_readings(cell)
        if not readings:
            problem = "the cell is empty." if cell == "" else f"{cell!r} is not a number."
            if str(cell).startswith("="):
                problem += " Open and save the workbook to calculate it."
            raise self.error(row, column, problem)
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        # Only where commas are free to be decimal marks is a bare 1.234 in doubt.
        mark = self._mark or ("." if "." in cell and self.separator != ";" else None)
        if mark is None:
            doubt = f"{cell!r} could be {readings['.']:g} or {readings[',']:g}."
            raise self.error(row, column, f"{doubt} Say which mark is the decimal one (--decimal).")
        return readings[mark]

    @property
    def decimal_mark(self) -> str | None:
        """The mark that was given, or that the numbers show, for a table made from this one."""
        return self._mark

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark, if some number in the table can be read in one way only."""
        if self.decimal:
            return self.decimal
        for cells in self.rows:
            for cell in cells:
                if isinstance(cell, str) and ("," in cell or "." in cell):
                    readings = number_readings(cell.rstrip("abcdefghijklmnopqrstuvwxyz "))
                    if len(readings) == 1:
                        return next(iter(readings))
        return None

    def dates(
        self, column: int, day_first: bool | None = None, order_matters: bool = True
    ) -> list[datetime]:
        """The cells as moments. If 01/02 could be either, that is an error where ``order_matters``."""
        cells = [row[column] for row in self.rows]
        readings = {cell: date_readings(cell) for cell in set(cells)}
        orders = [True, False] if day_first is None else [day_first]
        for row, cell in enumerate(cells):
            orders = [order for order in orders if order in readings[cell]]
            if not orders:
                swapped = "has its day and month the other way round"
                fault = f"{cell!r} {swapped if readings[cell] else 'is not a date'}."
                raise self.error(row, column, "the cell is empty." if cell == "" else fault)
        options = [[readings[cell][order] for cell in cells] for order in orders]
        if order_matters and options[0] != options[-1]:
            row = next(
                i for i, pair in enumerate(zip(options[0], options[-1])) if pair[0] != pair[1]
            )
            raise self.error(
                row, column, f"{cells[row]!r} could have the day or the month first. Set day_first."
            )
        return min(options, key=lambda moments: max(moments) - min(moments))


class Header(NamedTuple):
    """The row of a grid that is most like a header. A ``rating`` of 0 means that none is."""

    rating: int
    line: int
    titles: list[str]


def read_table(
    source: Source,
    score: Callable[[Sequence[str]], int],
    expected: str,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The table in a CSV, xlsx or Parquet file. Its header is the early row that ``score`` rates highest.

    Titles above the header, empty rows, comments and repeats of the header are passed over.
    """
    name, content = read_bytes(source)
    every = grids(name, content)
    options = wanted_grids(name, every, sheet)
    headers = [best_header(grid, score) for grid in options]
    ratings = [header.rating for header in headers]
    best = best_grid(name, options, ratings, expected)
    if options[best].is_sheet and sheet is None:
        tied = [grid.label for grid, rating in zip(options, ratings) if rating == ratings[best]]
        if len(tied) > 1:
            raise undecided(name, tied)
        warn_of_unread(name, options[best], every)
    return table_under(name, options[best], headers[best], decimal)


def best_grid(name: str, options: Sequence[Grid], ratings: Sequence[int], expected: str) -> int:
    """The position of the grid with the highest rating, which must be positive."""
    rated = [index for index, rating in enumerate(ratings) if rating > 0]
    if not rated:
        first = next((cells for grid in options for _, cells in islice(grid.rows(), 1)), [])
        raise InputError(
            f"{name} has no header row with {expected}. It starts with {listed(first, 6) or 'nothing'}."
        )
    # Spaces split titles as well as cells, so they are the separator of last resort.
    return max(rated, key=lambda index: (options[index].label != " ", ratings[index]))


def table_under(name: str, grid: Grid, header: Header, decimal: str | None) -> Table:
    """The rows of a grid that lie under its header."""
    if decimal is not None:
        lookup(decimal, (".", ","), "decimal mark")
    titles = header.titles
    table = Table(name, titles, [], [], "" if grid.is_sheet else grid.label, decimal)
    width = len(titles)
    next_line = header.line + 1
    for line, cells in grid.rows():
        if line <= header.line:
            continue
        if table.rows and line > next_line:
            table.blank_lines.append(next_line)
        filled = [cell for cell in cells if cell != ""]
        next_line = line + 1
        if table.separator:
            next_line += "".join(filled).count("\n")
        is_comment = 0 < len(filled) < max(width, 2) and str(filled[0]).startswith("# ")
        if is_comment or cells[:width] == titles:
            continue
        if any(cell != "" for cell in cells[width:]):
            raise InputError(
                f"{name}, row {line} has more cells than the header. Does a value need quotes?"
            )
        table.rows.append(cells[:width] + [""] * (width - len(cells)))
        table.lines.append(line)
    if not table.rows:
        raise InputError(f"{name} has a header but no rows under it.")
    return table


def best_header(grid: Grid, score: Callable[[Sequence[str]], int]) -> Header:
    """The first of the early rows that ``score`` rates highest."""
    best = Header(0, 0, [])
    # The wrong separator can make one cell of a whole file.
    with suppress(InputError):
        for line, cells in islice(grid.rows(), HEADER_WITHIN_ROWS):
            titles = [str(cell) for cell in cells]
            rating = score(titles) if titles and not titles[0].startswith("# ") else 0
            if rating > best.rating:
                best = Header(rating, line, titles)
    return best
