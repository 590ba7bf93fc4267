"""A table of situations: what changed in each, and the decision taken if there was one."""

import re
from collections.abc import Iterable

import pandas as pd

from ilcore.errors import InputError
from ilcore.io.observations import match_columns, variable_columns
from ilcore.io.tables import Source, Table, fold, read_table
from ilcore.io.tables.values import number_readings
from ilcore.learning.situations import LabelledProblems
from ilcore.linear.changes import side_names
from ilcore.linear.problem import LinearProblem
from ilcore.support.checks import listed, lookup

_LABEL = re.compile(
    r"|id|index|row|no|date|time|day|week|month|quarter|year|period|situation|scenario|unnamed \d+"
)
_NO_BOUND = re.compile(r"[+-]?(inf|infinity|∞)|none", re.IGNORECASE)


def read_history(
    source: Source, problem: LinearProblem, ignore: Iterable[str] = (), decimal: str | None = None
) -> tuple[pd.DataFrame, list[LinearProblem]]:
    r"""Past decisions, and the problem that each was taken in.

    Parameters
    ----------
    source : path, or (name, bytes)
        A CSV or xlsx file with a column for each variable, and one for each side that changes, named as
        in :meth:`LinearProblem.vary`.
    problem : LinearProblem
        The model whose sides change.
    ignore : names
        Columns to pass over. Text, dates and counters such as ``week`` always are. Any other column is
        an error, since it may be a mistyped side.
    decimal : "." or ",", optional
        Needed only if the file leaves it open.

    Returns
    -------
    (DataFrame, list of LinearProblem)
        The first two arguments of :func:`learn`.

    Examples
    --------
    >>> import ilcore
    >>> problem = ilcore.LinearProblem([[1]], [0], constraint_names=["need"])
    >>> X, past = read_history(("past.csv", b"need,x0\n3,3\n5,5"), problem)
    >>> X["x0"].tolist(), past[1].b.tolist()
    ([3.0, 5.0], [5.0])
    """
    table = _read(source, problem, decimal)
    problems = _problems(table, problem, ignore)
    return variable_columns(table, problem.variable_names), problems


def read_situations(
    source: Source, problem: LinearProblem, ignore: Iterable[str] = (), decimal: str | None = None
) -> list[LinearProblem]:
    """New situations, to predict the decisions in.

    Parameters
    ----------
    source : path, or (name, bytes)
        A table like that of :func:`read_history`, which needs no decisions.
    problem, ignore, decimal
        As in :func:`read_history`.

    Returns
    -------
    list of LinearProblem

    Examples
    --------
    >>> problem = LinearProblem([[1, 2]], [4], lower=0, constraint_names=["demand"])
    >>> days = read_situations(("next.csv", b"demand\\n6\\n9\\n"), problem)
    >>> [day.b.tolist() for day in days]
    [[6.0], [9.0]]
    """
    return _problems(_read(source, problem, decimal), problem, ignore)


def _sides(problem: LinearProblem) -> list[str]:
    return side_names((*problem.constraint_names, *problem.equality_names), problem.variable_names)


def _read(source: Source, problem: LinearProblem, decimal: str | None) -> Table:
    names = list(dict.fromkeys([*problem.variable_names, *_sides(problem)]))
    expected = f"the model's names, such as {listed(names[:2] + _sides(problem)[:2])}"
    table = read_table(source, lambda header: len(match_columns(names, header)), expected, decimal)
    table.refuse_summaries()
    return table


def _problems(table: Table, problem: LinearProblem, ignore: Iterable[str]) -> LabelledProblems:
    sides, variables = _sides(problem), problem.variable_names
    names = list(dict.fromkeys([*variables, *sides]))
    columns = match_columns(names, table.header)
    passed_over = {fold(name) for name in ([ignore] if isinstance(ignore, str) else ignore)}
    matched = {index for found in columns.values() for index in found}
    for index, title in enumerate(table.header):
        is_label = _LABEL.fullmatch(fold(title)) or fold(title) in passed_over
        if (
            index not in matched
            and not is_label
            and any(number_readings(row[index]) for row in table.rows)
        ):
            try:
                lookup(title, names, "column")
            except InputError as error:
                raise InputError(
                    f"{table.name}: {error} To pass over it, ignore it by name."
                ) from None
    changes = {}
    for name in (name for name in sides if name in columns and fold(name) not in passed_over):
        if name in variables or len(columns[name]) > 1:
            raise InputError(f"{table.name}: {name!r} names more than one thing. Rename one.")
        changes[name] = [
            _value(table, row, columns[name][0], name) for row in range(len(table.rows))
        ]
    problems = LabelledProblems(problem.vary(changes) if changes else [problem] * len(table.rows))
    problems.labels = [f"row {line} of {table.name}" for line in table.lines]
    return problems


def _value(table: Table, row: int, column: int, name: str) -> float:
    cell = table.rows[row][column]
    if name.endswith((".lower", ".upper")) and _NO_BOUND.fullmatch(str(cell)):
        return float("-inf" if name.endswith(".lower") else "inf")
    return table.number(row, column, cell)
