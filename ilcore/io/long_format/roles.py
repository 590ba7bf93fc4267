"""Which column of a long table holds the values, and which say what record a value belongs to.

Titles decide where they are familiar. Otherwise the cells do: a key repeats once for each name,
and a unit is the same wherever its name is.
"""

import re
from collections.abc import Callable, Collection, Hashable, Sequence
from itertools import pairwise

from ilcore.errors import InputError
from ilcore.io.empty_cells import is_empty
from ilcore.io.row_dates import PERIOD_TITLE, is_date
from ilcore.io.tables.grid import Cell
from ilcore.io.tables.table import Table, fold
from ilcore.io.tables.values import is_number
from ilcore.support.checks import listed

_VALUE_TITLE = re.compile(
    r"values?|val|amount|quantity|qty|wert|menge|anzahl|valeur|quantité|valor|cantidad|valore|waarde"
)
_DATE_TITLE = re.compile(rf"date|datum|fecha|{PERIOD_TITLE.pattern}")
_KEY_TITLE = re.compile(r"id|situation|scenario|observation|obs|run|case|site|person|shift")
_COUNTER_TITLE = re.compile(r"|index|row|no|line|unnamed \d+")
_CODE_TITLE = re.compile(r"code|sku|\b(id|no|nr|number|ean|upc)\b|nummer")
_REMARK_TITLE = re.compile(
    r"units?|uom|comments?|notes?|remarks?|description|einheit|kommentar|bemerkung|unité|unidad"
)
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]* ?[^\W\d_]{1,8}\.?")
# A further key must start records that are at least this full. A remark on one row starts a sparse one.
_LEAST_FULLNESS = 0.75
# It is a key all the same if it tells apart more than this share of the rows, as in a sparse table.
_MANY_ROWS = 1 / 3


def is_key_title(title: str) -> bool:
    """Whether a column with this title labels records."""
    return any(each.fullmatch(fold(title)) for each in (_DATE_TITLE, _KEY_TITLE))


class Roles:
    """Works on the rows of ``table``, whose names are ``names``."""

    def __init__(self, table: Table, names: Sequence[str]) -> None:
        self._table = table
        self._names = names
        self._name_count = len(set(names))
        self._names_repeat = self._name_count < len(names)
        self._columns = list(zip(*table.rows))
        self._titles = [fold(title) for title in table.header]

    def value_column(self, spare: Sequence[int], modelled: Collection[int]) -> int:
        """The one column of values. Those that are ``modelled`` are titled with a model's name."""
        titled = [c for c in spare if _VALUE_TITLE.fullmatch(self._titles[c])]
        left = [c for c in spare if self._is_numeric(c)]
        left = [c for c in left if c in titled] or left or titled
        unlikely: list[Callable[[int], bool]] = [
            lambda column: column in modelled,
            lambda column: is_key_title(self._titles[column]),
            lambda column: bool(_COUNTER_TITLE.fullmatch(self._titles[column])),
            lambda column: bool(_REMARK_TITLE.fullmatch(self._titles[column])),
        ]
        # With each name once, the columns may as well be the decisions of a transposed table.
        if self._names_repeat:
            unlikely += [self._is_whole_key, self._is_counter, self._is_crossed, self._is_code]
        for is_unlikely in unlikely:
            if len(left) > 1:
                left = [c for c in left if not is_unlikely(c)] or left
        if len(left) == 1 and not _DATE_TITLE.fullmatch(self._titles[left[0]]):
            return left[0]
        start = f"{self._table.name} has the model's names down a column"
        if len(left) <= 1:
            raise InputError(f"{start}, but no column of values beside them.")
        raise InputError(
            f"{start}, and its values could be in {listed(self._table.header[c] for c in left)}. "
            "Title only the right column 'value', or remove the others. If each column is one "
            "decision, transpose the table."
        )

    def key_columns(self, spare: Sequence[int], modelled: Collection[int]) -> list[int]:
        """The columns that together tell the records apart. There may be none."""
        spare = [c for c in spare if not _REMARK_TITLE.fullmatch(self._titles[c])]
        timed = [c for c in spare if self._is_timed(c)]
        shared = [c for c in spare if self._name_count == 1 or not self._is_distinct(c)]
        usable = [c for c in shared if "" not in self._columns[c] and not self._is_attribute(c)]
        keys = [c for c in timed if c in shared and _DATE_TITLE.fullmatch(self._titles[c])]
        keys += [c for c in usable if _KEY_TITLE.fullmatch(self._titles[c])]
        if not keys:
            keys = [c for c in timed if c in shared][:1]
        while True:
            further = self._further_key(keys, [c for c in usable if c not in keys], modelled)
            if further is None:
                break
            keys.append(further)
        keys = keys or timed[:1]
        for column in keys:
            if "" in self._columns[column]:
                row = self._columns[column].index("")
                raise self._table.error(
                    row, column, "the cell is empty, so the value has no place."
                )
        return sorted(keys)

    def _further_key(
        self, keys: list[int], candidates: list[int], modelled: Collection[int]
    ) -> int | None:
        """The column that tells most of the remaining duplicates apart, as a key would."""
        records, pairs = self._counts(keys)
        if pairs == len(self._names):
            return None
        counts = {column: self._counts([*keys, column]) for column in candidates}
        # A side that is written on each row may be equal in two records, so it is tried last.
        for column in sorted(counts, key=lambda c: (c in modelled, -counts[c][1], counts[c][0])):
            new_records = counts[column][0] - records
            told_apart = counts[column][1] - pairs
            if column in modelled and counts[column][1] < len(self._names):
                continue
            is_full = told_apart >= _LEAST_FULLNESS * new_records * pairs / records
            if told_apart and (is_full or told_apart > _MANY_ROWS * len(self._names)):
                return column
        return None

    def _counts(self, keys: Sequence[int]) -> tuple[int, int]:
        """How many records these keys make, and how many distinct pairs of record and name."""
        labels: list[Hashable] = [()] * len(self._names)
        if keys:
            labels = list(zip(*(self._columns[column] for column in keys)))
        return len(set(labels)), len(set(zip(labels, self._names)))

    def _is_numeric(self, column: int) -> bool:
        """Numbers with a unit count, so that another column is not read in their place."""
        filled = [cell for cell in set(self._columns[column]) if not is_empty(cell)]
        numbers = sum(is_number(cell) or bool(_WITH_UNIT.fullmatch(str(cell))) for cell in filled)
        return bool(filled) and numbers >= len(filled) / 2

    def _is_timed(self, column: int) -> bool:
        cells = self._columns[column]
        if _DATE_TITLE.fullmatch(self._titles[column]):
            return any(cell != "" for cell in cells)
        return is_date(cells[0]) and is_date(cells[-1])

    def _is_distinct(self, column: int) -> bool:
        return len(set(self._columns[column])) == len(self._names)

    def _is_crossed(self, column: int) -> bool:
        """Whether each of its cells occurs with every name."""
        records, pairs = self._counts([column])
        return self._name_count > 1 and pairs == records * self._name_count

    def _is_whole_key(self, column: int) -> bool:
        """Whether each of its cells occurs with every name, and only once."""
        return self._is_crossed(column) and self._counts([column])[1] == len(self._names)

    def _follows_name(self, column: int) -> bool:
        return self._counts([column])[1] == self._name_count

    def _is_code(self, column: int) -> bool:
        """A steady plan follows its name too, so the title must say that this is a product code."""
        return self._follows_name(column) and bool(_CODE_TITLE.search(self._titles[column]))

    def _is_attribute(self, column: int) -> bool:
        """Whether it describes the name, as a unit or a product code does."""
        return self._follows_name(column) and len(set(self._columns[column])) > 1

    def _is_counter(self, column: int) -> bool:
        """Whether it counts the rows or the records, in steps of 1."""
        cells: Sequence[Cell] = self._columns[column]
        if not all(str(cell).isdecimal() for cell in cells):
            return False
        steps = {int(after) - int(before) for before, after in pairwise(cells)}
        return steps in ({1}, {0, 1}, {-1}, {0, -1})
