"""Where the project's own files are, and how any file is written."""

import os
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ilcore.errors import InputError
from ilcore.support.checks import Record

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the notebooks and tables inside the package; a checkout has them beside it.
IS_CHECKOUT = not (PACKAGE / "_bundled").is_dir()
ROOT = PACKAGE.parent if IS_CHECKOUT else PACKAGE / "_bundled"
DATA = ROOT / "data"
NOTEBOOKS = ROOT / "notebooks"
MAX_FILE_BYTES = 100 * 2**20

FileName = str | os.PathLike[str]


def project_toml(name: str) -> Record:
    """One of the project's TOML files in ``data/``."""
    return tomllib.loads((DATA / f"{name}.toml").read_text(encoding="utf-8"))


def cache_folder() -> Path:
    """Where downloads and finished work are kept: ``ILCORE_CACHE``, or the user's cache."""
    import pooch

    return Path(os.environ.get("ILCORE_CACHE") or pooch.os_cache("ilcore"))


@contextmanager
def atomic_path(path: FileName) -> Iterator[Path]:
    """A scratch path that replaces ``path`` only if the block finishes."""
    target = Path(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from None
    try:
        yield scratch
        if target.is_dir():
            raise InputError(f"Cannot write {target}: it is a folder.")
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: FileName, text: str) -> None:
    """Write UTF-8 text, all of it or none."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
