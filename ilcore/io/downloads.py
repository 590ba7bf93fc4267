"""Find the survey files that the project may not ship, or fetch them into the cache."""

import os
import zipfile
from contextlib import suppress
from pathlib import Path

import pooch
import requests

from ilcore.errors import InputError
from ilcore.support.checks import Record
from ilcore.support.files import atomic_path, cache_folder, project_toml

_TIMEOUT_SECONDS = 20
# A SAS transport file is made of 80-byte cards, and describes each column in 140 bytes.
_CARD, _COLUMN = 80, 140
_COLUMNS_HEADER = 7 * _CARD


class DataUnavailable(InputError):
    """A survey file is neither on this computer nor to be had by download."""


def find_data(name: str) -> Path:
    """The file called ``name`` in ``data/downloads.toml``."""
    return locate(project_toml("downloads")["files"][name])


def locate(entry: Record, timeout: float = _TIMEOUT_SECONDS) -> Path:
    """Look in ``ILCORE_DATA``, then in the cache, then download."""
    cache, own = cache_folder() / "data", os.environ.get("ILCORE_DATA")
    for path in entry["paths"] if own else ():
        if (candidate := Path(own or "").expanduser() / path).is_file():
            return candidate
    target = cache / entry["paths"][-1]
    if target.is_file():
        if _is_intact(target, entry):
            return target
        with suppress(OSError):
            target.unlink()

    missing = f"{entry['paths'][-1]} is not in ILCORE_DATA or the cache"
    if os.environ.get("ILCORE_OFFLINE", "") not in ("", "0"):
        raise DataUnavailable(f"{missing}, and ILCORE_OFFLINE forbids a download.")
    try:
        return _download(entry, target, missing, timeout)
    except DataUnavailable:
        if "mirror" not in entry:
            raise
        mirror = {"url": entry["mirror"], "sha256": entry["mirror_sha256"]}
        return _download(mirror, target, missing, timeout)


def _download(entry: Record, target: Path, missing: str, timeout: float) -> Path:
    with atomic_path(target) as scratch:
        try:
            pooch.HTTPDownloader(timeout=timeout)(entry["url"], str(scratch), None)
        except requests.RequestException as error:
            cause = type(error).__name__
            raise DataUnavailable(f"{missing}, and {entry['url']} failed ({cause}).") from None
        if not _is_intact(scratch, entry):
            raise DataUnavailable(
                f"{missing}, and {entry['url']} sent part of the file, or some other content."
            )
    return target


def _is_intact(path: Path, entry: Record) -> bool:
    if "sha256" in entry:
        return pooch.file_hash(str(path)) == entry["sha256"]
    content = path.read_bytes()
    # CDC answers a moved file with an HTML page and status 200.
    if not content.startswith(entry["starts_with"].encode()):
        return False
    if content.startswith(b"HEADER RECORD*******LIBRARY"):
        return _whole_rows(content) >= entry.get("rows", 1)
    # A workbook is a ZIP archive, which ends with its directory.
    return not content.startswith(b"PK") or zipfile.is_zipfile(path)


def _whole_rows(transport: bytes) -> int:
    """The rows of a SAS transport file, or 0 if it ends inside a header, a card or a row."""
    count = transport[_COLUMNS_HEADER + 54 : _COLUMNS_HEADER + 58]
    rows_header = transport.find(b"HEADER RECORD*******OBS")
    if len(transport) % _CARD or rows_header < 0 or not count.isdigit():
        return 0
    columns = [_COLUMNS_HEADER + _CARD + _COLUMN * column for column in range(int(count))]
    width = sum(int.from_bytes(transport[start + 4 : start + 6], "big") for start in columns)
    if width == 0:
        return 0
    rows, rest = divmod(len(transport) - rows_header - _CARD, width)
    # Blanks fill the last card.
    return rows if rest < _CARD and transport.endswith(b" " * rest) else 0
