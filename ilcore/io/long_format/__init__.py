"""Tables in long format, with a row for each value: (date, variable, value)."""

from ilcore.io.long_format.detection import LongLayout, find_long_layout
from ilcore.io.long_format.pivot import PivotedTable, pivot

__all__ = ["LongLayout", "PivotedTable", "find_long_layout", "pivot"]
