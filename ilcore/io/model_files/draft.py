"""A model as a parser collects it: sparse, by name, and with the line of each part."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import copysign, inf

import numpy as np

from ilcore.errors import InputError
from ilcore.linear.listing import MAX_ROWS, MAX_VARIABLES, Listing, matrix_of, require_within_limits

# Solvers write "no limit" as a number at least this large.
INFINITE = 1e20
RANGE_PREFIXES = ("Rg", "MPS_Rg", "~r_")
# Room for the objective's row and for the writers' constants, which do not count in the end.
_SPARE = 3


class Fault(InputError):
    """A refusal at one line of a model file."""

    line = 0


@dataclass
class Column:
    """A variable. A bound is None until the file states it."""

    line: int
    lower: float | None = None
    upper: float | None = None
    integer: bool = False

    @property
    def bounds(self) -> tuple[float, float]:
        """With the defaults of both formats."""
        return 0.0 if self.lower is None else self.lower, inf if self.upper is None else self.upper


@dataclass
class Row:
    """``low ≤ Σ coefficient × variable ≤ high``."""

    line: int
    terms: dict[str, float] = field(default_factory=dict)
    low: float = -inf
    high: float = inf


class Draft:
    """What has been read so far of the file ``name``."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.columns: dict[str, Column] = {}
        self.rows: dict[str, Row] = {}
        self.objective: dict[str, float] = {}
        self.maximise = False
        self.notes: list[str] = []
        self._possible_ranges = 0

    def fault(self, line: int, message: str) -> Fault:
        """The error to raise for this line."""
        error = Fault(f"{self.name}, line {line}: {message}")
        error.line = line
        return error

    def note(self, line: int, message: str) -> None:
        """Keep a warning, to be given if the whole file is read."""
        self.notes.append(f"{self.name}, line {line}: {message}")

    def column(self, name: str, line: int) -> Column:
        """The variable of this name, which is added at its first mention."""
        if name not in self.columns:
            self.columns[name] = Column(line)
            if name.startswith(RANGE_PREFIXES) and self._possible_ranges < MAX_ROWS:
                self._possible_ranges += 1
            if len(self.columns) - self._possible_ranges > MAX_VARIABLES + _SPARE:
                raise self.too_large(line, "variables")
        return self.columns[name]

    def add_row(self, name: str, row: Row) -> None:
        """Add a row under a name that no other has."""
        if name in self.rows:
            first = self.rows[name].line
            raise self.fault(row.line, f"line {first} already has a row called {shown(name)}.")
        self.rows[name] = row
        if len(self.rows) > MAX_ROWS + _SPARE:
            raise self.too_large(row.line, "rows")

    def listing(self) -> Listing:
        """The model as a matrix, with the objective to be minimised."""
        require_within_limits(len(self.columns), len(self.rows))
        position = {name: index for index, name in enumerate(self.columns)}
        terms = []
        for name, row in self.rows.items():
            if not (row.low < inf and row.high > -inf):
                raise self.fault(row.line, f"no finite value satisfies the row {shown(name)}.")
            terms.append({position[each]: value for each, value in row.terms.items()})
        objective = np.array([self.objective.get(name, 0.0) for name in self.columns])
        bounds = np.reshape([column.bounds for column in self.columns.values()], (-1, 2))
        return Listing(
            variables=list(self.columns),
            rows=list(self.rows),
            matrix=matrix_of(terms, len(self.columns)),
            low=np.array([row.low for row in self.rows.values()]),
            high=np.array([row.high for row in self.rows.values()]),
            lower=bounds[:, 0],
            upper=bounds[:, 1],
            objective=0.0 - objective if self.maximise else objective,
            integer=np.array([column.integer for column in self.columns.values()], bool),
        )

    def too_large(self, line: int, what: str) -> Fault:
        """The error for a model that is past the limits at this line."""
        return self.fault(
            line,
            f"there are too many {what}. "
            f"Of variables and rows, ilcore takes up to {MAX_VARIABLES:,} and {MAX_ROWS:,}.",
        )


def as_limit(value: float) -> float:
    """A bound or a row's side, with infinity for the numbers that stand for it."""
    return copysign(inf, value) if abs(value) >= INFINITE else value


def shown(text: str) -> str:
    """Part of a file, quoted for a message."""
    return repr(text if len(text) <= 80 else f"{text[:80]}…")


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, one at a time, so that a huge file is refused early."""
    number, start = 1, 0
    for match in re.finditer(r"\S.*", text):
        number += text.count("\n", start, match.start())
        start = match.start()
        yield number, text[text.rfind("\n", 0, start) + 1 : match.end()]
