"""Which sheet is the history and which is to be predicted, from the ways people say so."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ilcore.errors import InputError
from ilcore.io.history import sheet_contents
from ilcore.io.tables.sheets import find_sheet
from ilcore.linear.problem import LinearProblem


class SheetChoice(NamedTuple):
    """A sheet of None is left to the reader. ``notes`` tell of each sheet that was not named."""

    history_sheet: str | None
    predict: Path | None
    predict_sheet: str | None
    notes: Sequence[str] = ()


def choose_sheets(
    problem: LinearProblem,
    history: Path,
    predict: Path | None,
    sheets: Sequence[str],
    predict_sheet: str | None,
) -> SheetChoice:
    """What ``--sheet``, once or twice, and ``--predict-sheet`` mean for these files."""
    if len(sheets) + (predict_sheet is not None) > 2:
        raise InputError(
            "Name at most two sheets: the history with --sheet, and the new situations with "
            "--predict-sheet. A history on several sheets must be joined on one."
        )
    history_sheet = sheets[0] if sheets else None
    if len(sheets) == 2:
        predict_sheet = sheets[1]
    if history_sheet is None and predict_sheet is None:
        return SheetChoice(None, predict, None)
    if predict is None and predict_sheet is None:
        return SheetChoice(history_sheet, None, None)

    past = sheet_contents(history, problem)
    variables = set(problem.variable_names)

    def has_decisions(sheet: str) -> bool:
        label = find_sheet(sheet, list(past))
        return label is not None and not variables.isdisjoint(past[label])

    if len(sheets) == 2 and predict is None and all(map(has_decisions, sheets)):
        raise InputError(
            f"The sheets {sheets[0]!r} and {sheets[1]!r} both have decisions, and a history is read "
            "from one. Join them, or name the one to predict with --predict-sheet."
        )
    predict = predict or history
    is_same = predict.resolve() == history.resolve()
    if history_sheet is not None and not has_decisions(history_sheet):
        new = past if is_same else sheet_contents(predict, problem)
        is_only_workbook = bool(new) and not past
        if predict_sheet is None and (is_only_workbook or find_sheet(history_sheet, list(new))):
            predict_sheet = history_sheet
            history_sheet = None
        elif len(sheets) == 2 and has_decisions(sheets[1]):
            history_sheet = sheets[1]
            predict_sheet = sheets[0]

    named = [sheet for sheet in (history_sheet, predict_sheet) if sheet is not None]
    label = find_sheet(named[0], list(past))
    others = [other for other, names in past.items() if names and other != label]
    if not is_same or len(named) == 2 or label is None or len(others) != 1:
        return SheetChoice(history_sheet, predict, predict_sheet)
    reason = f"the sheet {others[0]!r}, the one other table in {history.name}."
    if predict_sheet is None:
        return SheetChoice(history_sheet, predict, others[0], [f"Predicting {reason}"])
    return SheetChoice(others[0], predict, predict_sheet, [f"Learning from {reason}"])
