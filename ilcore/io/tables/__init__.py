"""Read users' tables, however they were saved. Diaries, exports and observations all come this way."""

from ilcore.io.tables.grid import Source, read_bytes, read_text
from ilcore.io.tables.table import Table, fold, read_table

__all__ = ["Source", "Table", "fold", "read_bytes", "read_table", "read_text"]
