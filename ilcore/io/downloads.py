"""Find the survey files that the project may not ship, or fetch them into the cache."""

import os
from pathlib import Path

import pooch
import requests

from ilcore.errors import InputError
from ilcore.support.checks import Record
from ilcore.support.files import atomic_path, cache_folder, project_toml

_TIMEOUT_SECONDS = 20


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
    if target.is_file() and _is_intact(target, entry):
        return target

    missing = f"{entry['paths'][-1]} is not in ILCORE_DATA or the cache"
    if os.environ.get("ILCORE_OFFLINE", "") not in ("", "0"):
        raise DataUnavailable(f"{missing}, and ILCORE_OFFLINE forbids a download.")
    with atomic_path(target) as scratch:
        try:
            pooch.HTTPDownloader(timeout=timeout)(entry["url"], str(scratch), None)
        except requests.RequestException as error:
            cause = type(error).__name__
            raise DataUnavailable(f"{missing}, and {entry['url']} failed ({cause}).") from None
        if not _is_intact(scratch, entry):
            raise DataUnavailable(f"{missing}, and {entry['url']} sent some other content.")
    return target


def _is_intact(path: Path, entry: Record) -> bool:
    if "sha256" in entry:
        return pooch.file_hash(str(path)) == entry["sha256"]
    # CDC answers a moved file with an HTML page and status 200.
    with path.open("rb") as file:
        return file.read(len(entry["starts_with"])) == entry["starts_with"].encode()
