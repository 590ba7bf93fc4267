"""Rough counts that refuse a model far past the limits, without the seconds that parsing it would take.

Each count errs low, and the parsers make the exact check.
"""

import re
from itertools import islice

from ilcore.io.model_files.draft import RANGE_PREFIXES, Draft
from ilcore.linear.listing import MAX_ROWS, MAX_VARIABLES

# Room for what a rough count takes for a row or a variable, such as the objective and constants.
_MARGIN = 1.05
_LP_COMMENT = re.compile(r"\\.*")
_LP_BOUNDS = re.compile(r"^[ \t]*bounds?\b", re.IGNORECASE | re.MULTILINE)
_LP_ROW = re.compile(r"[<>=].*")
_LP_TERM = re.compile(r" [+-] (?:[\d.]{1,30} )?([A-Za-z_]\S*)")
_MPS_ROW = re.compile(r"^ {1,3}[LGE] ", re.MULTILINE)
_MPS_COLUMNS = re.compile(r"^COLUMNS", re.IGNORECASE | re.MULTILINE)
_MPS_HEADING = re.compile(r"^[A-Za-z]", re.MULTILINE)
_MPS_COLUMN = re.compile(r"^[ \t]{1,8}(\S+)", re.MULTILINE)


def refuse_huge_lp(name: str, text: str) -> None:
    """Count the lines that hold a relation, and the names that follow a sign."""
    if len(text) <= MAX_ROWS:
        return
    text = _LP_COMMENT.sub("", text)
    bounds = _LP_BOUNDS.search(text)
    end = bounds.start() if bounds else len(text)
    _count_rows(name, text, _LP_ROW, end)
    _count_variables(name, text, _LP_TERM, 0, end)


def refuse_huge_mps(name: str, text: str) -> None:
    """Count the lines of ROWS, and the first words of COLUMNS."""
    columns = _MPS_COLUMNS.search(text) if len(text) > MAX_ROWS else None
    if columns is None:
        return
    _count_rows(name, text, _MPS_ROW, columns.start())
    following = _MPS_HEADING.search(text, columns.end())
    end = following.start() if following else len(text)
    _count_variables(name, text, _MPS_COLUMN, columns.end(), end)


def _count_rows(name: str, text: str, row: re.Pattern[str], end: int) -> None:
    beyond = next(islice(row.finditer(text, 0, end), int(_MARGIN * MAX_ROWS), None), None)
    if beyond:
        raise Draft(name).too_large(text.count("\n", 0, beyond.start()) + 1, "rows")


def _count_variables(name: str, text: str, variable: re.Pattern[str], start: int, end: int) -> None:
    seen = set()
    for match in variable.finditer(text, start, end):
        if not match[1].startswith(RANGE_PREFIXES):
            seen.add(match[1])
        if len(seen) > _MARGIN * MAX_VARIABLES:
            raise Draft(name).too_large(text.count("\n", 0, match.start()) + 1, "variables")
