"""From a long table to a wide one, whose errors still name the lines of the file."""

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from ilcore.errors import InputError
from ilcore.io.long_format.roles import Roles, is_key_title
from ilcore.io.names import Names
from ilcore.io.row_dates import is_date
from ilcore.io.tables.grid import Cell
from ilcore.io.tables.table import Table, fold, is_summary
from ilcore.io.tables.values import is_number
from ilcore.support.checks import listed, warn

# A sparse file of a few megabytes can stand for a table that no memory holds.
_MOST_CELLS = 50_000_000


@dataclass(frozen=True)
class PivotedTable(Table):
    """The first ``label_count`` columns label the records, and each of the rest is a model's name.

    ``origins`` maps a record's first line to the line of each of its cells, or 0 where it has none.
    ``unknown`` are the file's names that the model lacks.
    """

    label_count: int = 0
    value_title: str = ""
    origins: dict[int, list[int]] = field(default_factory=dict)
    unknown: Sequence[str] = ()

    def place(self, row: int, column: int) -> str:
        if column < self.label_count:
            return super().place(row, column)
        line = self.origins[self.lines[row]][column]
        if line:
            return f"row {line}, column {self.value_title!r} (for {self.header[column]!r})"
        lack = f"the record that starts at row {self.lines[row]} has no {self.header[column]!r}"
        if self.unknown:
            return f"{lack} (and the model has no {listed(self.unknown, 4)})"
        return lack

    def warn_of_unknown_names(self) -> None:
        """Where absent values are allowed, a mistyped name would pass for one."""
        has_gaps = any(0 in lines[self.label_count :] for lines in self.origins.values())
        if self.unknown and has_gaps:
            warn(
                f"{self.name}: some records lack a value, and the rows for "
                f"{listed(self.unknown, 6)} are passed over, since the model has no such name.",
                UserWarning,
            )


def pivot(table: Table, column: int, names: Names, ignore: Collection[str] = ()) -> PivotedTable:
    """A row for each record, in order of first appearance. ``column`` holds the names.

    ``ignore`` has folded titles of columns that play no part.
    """
    mark = table.decimal_mark
    table = _with_labels_filled_down(table, column)
    spelled = {cell: names.find(str(cell)) for cell in {cells[column] for cells in table.rows}}
    nameless = table.where(cells[column] == "" for cells in table.rows)
    table = table.where(spelled[cells[column]] is not None for cells in table.rows)
    row_names = [spelled[cells[column]] or "" for cells in table.rows]

    spare = [c for c, title in enumerate(table.header) if c != column and fold(title) not in ignore]
    modelled = {c for c in spare if names.find(table.header[c]) is not None}
    roles = Roles(table, row_names)
    value = roles.value_column(spare, modelled)
    spare.remove(value)
    for row, cells in enumerate(nameless.rows):
        if is_number(cells[value]) and not any(map(is_summary, cells)):
            raise nameless.error(row, column, "the cell is empty, so the value has no name.")
    keys = roles.key_columns(spare, modelled)
    records = _records(table, keys, row_names)
    labels = _label_columns(table, records, spare, modelled)

    position = {name: len(labels) + j for j, name in enumerate(dict.fromkeys(row_names))}
    if (max(records) + 1) * len(position) > _MOST_CELLS:
        raise InputError(
            f"{table.name} has {max(records) + 1:,} records of {len(position):,} names, which is "
            f"more than the {_MOST_CELLS:,} cells that ilcore reads."
        )
    rows: list[list[Cell]] = []
    lines: list[int] = []
    origins: dict[int, list[int]] = {}
    for record, name, line, cells in zip(records, row_names, table.lines, table.rows):
        if record == len(rows):
            rows.append([cells[c] for c in labels] + [""] * len(position))
            lines.append(line)
            origins[line] = [0] * len(rows[record])
        origin = origins[lines[record]]
        if origin[position[name]]:
            key = ", ".join(f"{table.header[c]} {cells[c]}".strip() for c in keys)
            raise InputError(
                f"{table.name}, rows {origin[position[name]]} and {line} both give {name!r} for "
                f"{key}. Keep one, add them up, or add a column such as 'id' that tells the records apart."
            )
        origin[position[name]] = line
        rows[record][position[name]] = cells[value]
    return PivotedTable(
        table.name,
        [*(table.header[c] for c in labels), *position],
        rows,
        lines,
        table.separator,
        mark,
        label_count=len(labels),
        value_title=table.header[value],
        origins=origins,
        unknown=sorted(str(cell) for cell, name in spelled.items() if name is None and cell != ""),
    )


def _with_labels_filled_down(table: Table, name_column: int) -> Table:
    """A date that is written once for its block of rows, as in merged cells, is given to them all."""
    rows = table.rows
    for column, title in enumerate(table.header):
        cells = [row[column] for row in rows]
        if column == name_column or cells[0] == "" or "" not in cells:
            continue
        is_label = is_key_title(title) or (is_date(cells[0]) and column < name_column)
        # Where a label is written on each row, a blank is a slip and not a merged cell.
        if not is_label or any(one == other != "" for one, other in pairwise(cells)):
            continue
        rows = [list(row) for row in rows]
        for above, row in pairwise(rows):
            if row[column] == "":
                row[column] = above[column]
    return replace(table, rows=rows)


def _records(table: Table, keys: Sequence[int], names: Sequence[str]) -> list[int]:
    """Each row's record. With no key, a name's nth value belongs to the nth record."""
    if keys:
        numbers: dict[Hashable, int] = {}
        return [
            numbers.setdefault(tuple(cells[c] for c in keys), len(numbers)) for cells in table.rows
        ]
    seen: Counter[str] = Counter()
    records = []
    for name in names:
        records.append(seen[name])
        seen[name] += 1
    ranked = seen.most_common()
    if ranked[0][1] != ranked[-1][1]:
        raise InputError(
            f"{table.name} has {ranked[0][1]} value(s) of {ranked[0][0]!r} and {ranked[-1][1]} of "
            f"{ranked[-1][0]!r}, and none of its columns ({listed(table.header)}) says which go "
            "together. Add one, such as 'date' or 'id'."
        )
    return records


def _label_columns(
    table: Table, records: Sequence[int], spare: Sequence[int], modelled: Collection[int]
) -> list[int]:
    """The columns that are the same throughout each record, as a side of the model must be."""
    labels = []
    for column in spare:
        first: dict[int, Cell] = {}
        for row, (record, cells) in enumerate(zip(records, table.rows)):
            if first.setdefault(record, cells[column]) == cells[column]:
                continue
            if column in modelled:
                fault = f"{cells[column]!r} differs from {first[record]!r} in the same record."
                raise table.error(row, column, fault)
            break
        else:
            labels.append(column)
    return labels
