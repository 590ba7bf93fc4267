"""From a file's bytes to rows of cells: compression, encodings, separators, workbooks and Parquet."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ilcore.errors import InputError
from ilcore.io.tables import parquet
from ilcore.support.files import MAX_FILE_BYTES, FileName

# A workbook's XML is some ten times the size of its cells, and far slower to read.
MAX_WORKBOOK_BYTES = 200 * 2**20
HEADER_WITHIN_ROWS = 60

Cell = Any  # text, or whatever openpyxl gives
Row = tuple[int, list[Cell]]
Source = FileName | tuple[str, bytes]
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


class Grid(NamedTuple):
    """One way to read a file: a sheet, or a separator. ``rows`` yields numbered rows.

    Blank lines are left out. A Parquet file has none: its titles are row 0, and the rest are records.
    """

    label: str
    is_sheet: bool
    rows: Callable[[], Iterator[Row]]
    is_hidden: bool = False


def read_bytes(source: Source) -> tuple[str, bytes]:
    """The name and content of a path, or of an upload given as (name, bytes), unzipped if gzipped."""
    if isinstance(source, tuple):
        name, content = source
    else:
        name = Path(source).name
        try:
            with Path(source).expanduser().open("rb") as file:
                too_large = Path(source).expanduser().stat().st_size > MAX_FILE_BYTES
                content = file.read(0 if too_large else MAX_FILE_BYTES + 1)
        except OSError as error:
            raise InputError(f"Cannot read {source}: {error.strerror}.") from None
        _require_small(name, too_large)
    if content[:2] == b"\x1f\x8b":
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name} is a damaged gzip file: {error}.") from None
    _require_small(name, len(content) > MAX_FILE_BYTES)
    if not content.strip():
        raise InputError(f"{name} is empty.")
    return name, content


def read_text(source: Source) -> tuple[str, str]:
    """The name and the text of a file, with plain line ends."""
    name, content = read_bytes(source)
    return name, _decode(name, content)


def is_workbook(content: bytes) -> bool:
    """Whether these bytes start as an xlsx file does."""
    return content[:4] == b"PK\x03\x04"


def grids(name: str, content: bytes) -> list[Grid]:
    """Every sheet of a workbook, a Parquet file's table, or the text under each likely separator."""
    if is_workbook(content):
        return _sheets(name, content)
    # A text file may start with these letters too, but has no zero bytes.
    if content.startswith(parquet.MAGIC) and b"\x00" in content:
        records = parquet.parquet_rows(name, content)
        return [Grid("", False, lambda: enumerate(records))]
    if content[:4] == b"\xd0\xcf\x11\xe0":
        raise InputError(
            f"{name} is an old or password-protected workbook. Save it as xlsx or CSV."
        )
    text = _decode(name, content)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    return [_delimited(name, text, mark) for mark in (declared[1] if declared else ",;\t| ")]


def _require_small(name: str, too_large: bool, limit: int = MAX_FILE_BYTES) -> None:
    if too_large:
        raise InputError(f"{name} holds more than {limit // 2**20} MB, the most that ilcore reads.")


def _decode(name: str, content: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and content[:400].count(0) > len(content[:400]) // 4:
        encodings = [
            "utf-16-le" if content[1:400:2].count(0) > content[:400:2].count(0) else "utf-16-be"
        ]
    for encoding in encodings or ("utf-8", "cp1252", "latin-1"):
        try:
            text = content.decode(encoding).rstrip("\x00")
        except UnicodeDecodeError:
            continue
        if "\x00" not in text:
            text = text.rstrip("\x1a") if text.isascii() else text.translate(_INVISIBLE)
            return re.sub(r"\r+\n?", "\n", text)
    raise InputError(f"{name} is not a text file, an xlsx workbook or a Parquet file.")


def _delimited(name: str, text: str, separator: str) -> Grid:
    def rows() -> Iterator[Row]:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if any(cells := [cell.strip() for cell in cells]):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{name}, row {line}: {error}. Is a quotation mark unclosed?"
            ) from None

    return Grid(separator, False, rows)


def _sheets(name: str, content: bytes) -> list[Grid]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        _require_small(name, unpacked > MAX_WORKBOOK_BYTES, MAX_WORKBOOK_BYTES)
        with warnings.catch_warnings(action="ignore"):
            book, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=cached)
                for cached in (True, False)
            )
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} is not an xlsx workbook that can be read: {error}.") from None

    def grid(sheet: Any, written: Any) -> Grid:
        def rows() -> Iterator[Row]:
            # Many programs record a sheet's size wrongly.
            sheet.reset_dimensions()
            written.reset_dimensions()
            typed, seen = written.iter_rows(values_only=True), 0
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                if None in values:
                    # A formula that was never calculated must not pass for an empty cell.
                    as_typed, seen = next(islice(typed, number - seen - 1, None)), number
                    values = [
                        formula if value is None else value
                        for value, formula in zip(values, as_typed)
                    ]
                cells = [_tidy(value) for value in values]
                if any(cell != "" for cell in cells):
                    yield number, cells

        return Grid(sheet.title, True, rows, sheet.sheet_state != "visible")

    pairs = zip(book.worksheets, formulas.worksheets)
    return [grid(sheet, written) for sheet, written in pairs]


def _tidy(value: Cell) -> Cell:
    if isinstance(value, str):
        return value.translate(_INVISIBLE).strip()
    return "" if value is None else value
