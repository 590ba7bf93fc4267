"""Whether a grid is in long format: one of its columns holds the model's names."""

from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ilcore.errors import InputError
from ilcore.io.empty_cells import is_empty
from ilcore.io.names import Names
from ilcore.io.tables.grid import HEADER_WITHIN_ROWS, Cell, Grid
from ilcore.io.tables.table import Header
from ilcore.io.tables.values import is_number

# A long table has a few columns. Searching a far wider one for names would only waste time.
_MOST_COLUMNS = 200


class LongLayout(NamedTuple):
    """The ``column`` of names, and how many rows each name has in it."""

    header: Header
    column: int
    counts: Counter[str]


def find_long_layout(
    grid: Grid, names: Names, needed: Collection[str], wide: Header
) -> LongLayout | None:
    """None unless a column has ``needed`` names that the best ``wide`` header lacks."""
    titled = names.columns(wide.titles)
    is_record = any(is_number(title) for title in wide.titles)
    if len(wide.titles) > _MOST_COLUMNS or (not is_record and all(n in titled for n in needed)):
        return None
    counts: dict[int, Counter[str]] = defaultdict(Counter)
    numbers: Counter[int] = Counter()
    first_line: dict[int, int] = {}
    valued: set[int] = set()
    found: dict[str, str | None] = {}
    width = 0
    height = 0
    # The wrong separator can make one cell of a whole file.
    with suppress(InputError):
        for line, cells in grid.rows():
            if not 2 <= len(cells) <= _MOST_COLUMNS:
                continue
            numeric = [column for column, cell in enumerate(cells) if is_number(cell)]
            if line > wide.line:
                numbers.update(numeric)
                height += 1
            for column, cell in enumerate(cells):
                if column in numeric or not isinstance(cell, str):
                    continue
                if cell not in found:
                    found[cell] = names.find(cell)
                name = found[cell]
                if name is not None:
                    counts[column][name] += 1
                    first_line.setdefault(column, line)
                    width = max(width, len(cells))
                    if numeric:
                        valued.add(column)
    # A name with numbers under it is a title.
    columns = [column for column in sorted(valued) if numbers[column] <= counts[column].total() / 2]
    if not columns:
        return None
    column = max(columns, key=lambda each: (len(counts[each]), counts[each].total()))
    if first_line[column] > wide.line and wide.rating:
        # Under a header with some of the names, a column of remarks may mention the others.
        has_more = any(name in needed and name not in titled for name in counts[column])
        if not has_more or counts[column].total() <= height / 2:
            return None
    return LongLayout(_header(grid, column, first_line[column], width), column, counts[column])


def _header(grid: Grid, column: int, first_line: int, width: int) -> Header:
    """The fullest row of titles above the first name. A file may also have none."""
    best = Header(0, 0, [f"column {number}" for number in range(1, width + 1)])
    for line, cells in islice(grid.rows(), HEADER_WITHIN_ROWS):
        if line >= first_line:
            break
        filled = [cell for cell in cells if cell != ""]
        is_comment = bool(filled) and str(filled[0]).startswith("# ")
        if len(cells) <= column or is_comment or not all(map(_is_title, filled)):
            continue
        if len(filled) >= max(best.rating, 2):
            best = Header(len(filled), line, [str(cell) for cell in cells])
    if best.rating:
        return best
    # With no titles, the table starts at the first row that has a cell in the column of names.
    for line, cells in grid.rows():
        if line >= first_line or (len(cells) > max(column, 1) and cells[column] != ""):
            return best._replace(line=line - 1)
    return best


def _is_title(cell: Cell) -> bool:
    # Pandas titles an unnamed series "0".
    if cell == "0":
        return True
    return isinstance(cell, str) and not (cell[0].isdigit() or is_number(cell) or is_empty(cell))
