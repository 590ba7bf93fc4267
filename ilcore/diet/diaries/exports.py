"""What other programs' exports need before they are read: their own titles, and rows that don't count."""

import io
import re
from dataclasses import replace

import pandas as pd

from ilcore.errors import InputError
from ilcore.io.tables import Source, Table, fold, read_bytes

_CDC_TITLE = re.compile(r"DR[12]I([A-Z0-9]+)", re.IGNORECASE)
_AS_IN_ASA24 = {"FDCD": "FoodCode", "GRMS": "FoodAmt", "CHOL": "CHOLE", "VD": "VITD"}
_BROKEN_OFF = "5"


def usual_titles(header: list[str]) -> list[str]:
    """CDC's column names as ASA24 has them, and Lose It's "Name" as "food"."""
    titles = [(found[1] if (found := _CDC_TITLE.fullmatch(t)) else t) for t in header]
    titles = [_AS_IN_ASA24.get(title.upper(), title) for title in titles]
    folded = [fold(title) for title in titles]
    if {"name", "quantity", "units"} <= set(folded) and not any("food" in t for t in folded):
        titles[folded.index("name")] = "food"
    return titles


def as_table_file(source: Source) -> Source:
    """The file itself or, for CDC's SAS transport format, its columns as CSV."""
    name, content = read_bytes(source)
    if not content.startswith(b"HEADER RECORD*******LIBRARY"):
        return name, content
    try:
        records = pd.read_sas(io.BytesIO(content), format="xport")
    except (ValueError, EOFError) as error:
        raise InputError(f"{name} is not a SAS transport file that can be read: {error}") from None
    return name, records.round(6).to_csv(index=False).encode()


def without_void_rows(table: Table) -> tuple[Table, list[str]]:
    """Less rows that are marked deleted or are exercise, and recalls that were broken off, with notes."""
    notes = []
    if (column := table.find("Deleted")) is not None:
        table = table.where(fold(text) not in ("1", "true", "yes") for text in table.texts(column))
    if (column := table.find("Type")) is not None:
        table = table.where(fold(text) != "exercise" for text in table.texts(column))
    if (column := table.find("RecallStatus")) is not None:
        is_broken = [text == _BROKEN_OFF for text in table.texts(column)]
        if any(is_broken):
            first = table.lines[is_broken.index(True)]
            notes.append(
                f"A recall that was broken off, from row {first}, is not counted as a day."
            )
        table = table.where(not each for each in is_broken)
    if not table.rows:
        raise InputError(f"{table.name} has only deleted rows, or recalls that were broken off.")
    return table, notes


def with_usual_titles(table: Table) -> Table:
    """The table under :func:`usual_titles`."""
    return replace(table, header=usual_titles(table.header))
