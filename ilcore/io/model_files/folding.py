"""Removes the variables that writers add for ranges, constants and empty sums.

A name alone is not enough: a variable goes only if it is also used as its writer uses it.
"""

import re
from collections import Counter
from math import isfinite

from ilcore.io.model_files.draft import RANGE_PREFIXES, Draft


def fold_helpers(draft: Draft) -> None:
    """Change the draft to the model that its author wrote."""
    uses = Counter(name for row in draft.rows.values() for name in row.terms)
    _fold_constant(draft, "ONE_VAR_CONSTANT", 1, "c_e_ONE_VAR_CONSTANT")  # Pyomo
    _fold_constant(draft, "__dummy", 0, "_dummy")  # PuLP
    if not uses["Constant"]:
        _fold_constant(draft, "Constant", 1)  # Gurobi, in the objective only
    for label, row in draft.rows.items():
        slacks = [name for name in row.terms if uses[name] == 1 and _is_range(draft, label, name)]
        if len(slacks) == 1:
            coefficient = row.terms.pop(slacks[0])
            ends = [row.low - coefficient * end for end in draft.columns.pop(slacks[0]).bounds]
            row.low, row.high = min(ends), max(ends)


def _fold_constant(draft: Draft, name: str, value: float, label: str = "") -> None:
    """Substitute a variable that is held at ``value``, by its bounds or by the row ``label``."""
    if name not in draft.columns:
        return
    lower, upper = draft.columns[name].bounds
    pin = draft.rows.get(label)
    if pin and pin.terms == {name: 1} and pin.low == pin.high == value and lower <= value <= upper:
        del draft.rows[label]
    elif not lower == upper == value:
        return
    del draft.columns[name]
    for row in draft.rows.values():
        shift = value * row.terms.pop(name, 0.0)
        row.low, row.high = row.low - shift, row.high - shift


def _is_range(draft: Draft, label: str, name: str) -> bool:
    """Whether this is the slack with which Gurobi, CPLEX or GLPK makes an equality of a range."""
    if not name.startswith(RANGE_PREFIXES):
        return False
    row, column = draft.rows[label], draft.columns[name]
    return (
        (name in (f"Rg{label}", f"MPS_Rg{label}") or bool(re.fullmatch(r"~r_[0-9]+", name)))
        and row.low == row.high
        and abs(row.terms[name]) == 1
        and not draft.objective.get(name)
        and not column.integer
        and 0 in column.bounds
        and column.bounds[0] <= column.bounds[1]
        and all(map(isfinite, column.bounds))
    )
