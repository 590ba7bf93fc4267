"""Where the project's own files are, and how any file is written."""

import errno
import os
import shutil
import stat
import sys
import tempfile
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
# The disk is full, or the user's share of it, or the file is as large as it may be.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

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
    """A scratch path that replaces ``path`` only if the block finishes.

    An existing file keeps its mode, and a link stays a link. A pipe or a device is written into.
    Raises InputError if the file cannot be written, as on a full disk.
    """
    target = Path(path)
    with _reported(target):
        existing = _status(target)
    if existing is None or (stat.S_ISREG(existing.st_mode) and _descriptor_of(existing) is None):
        writing = _replacing(target, existing)
    elif stat.S_ISDIR(existing.st_mode):
        raise InputError(f"Cannot write {target}: it is a folder.")
    else:
        writing = _copying_into(target, _descriptor_of(existing))
    try:
        with writing as scratch:
            yield scratch
    except OSError as error:
        # Any other error of the block need not be about this file.
        if error.errno not in NO_ROOM:
            raise
        raise InputError(f"Cannot write {target}: {error.strerror}.") from None


@contextmanager
def _reported(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from None


def _status(target: Path) -> os.stat_result | None:
    try:
        return target.stat()
    except FileNotFoundError:
        return None


def _descriptor_of(status: os.stat_result) -> int | None:
    """1 or 2 if this file is the process's own output, as /dev/stdout is."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if status.st_ino and os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None


@contextmanager
def _replacing(target: Path, existing: os.stat_result | None) -> Iterator[Path]:
    real = Path(os.path.realpath(target))
    scratch = real.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    # Renaming needs no right to the old file, so its protection would be passed over.
    if existing is not None and not os.access(real, os.W_OK):
        raise InputError(f"Cannot write {target}: it is read-only.")
    try:
        with _reported(target):
            real.parent.mkdir(parents=True, exist_ok=True)
            # What replaces a file is private until it is whole.
            scratch.touch(0o666 if existing is None else 0o600)
        yield scratch
        with _reported(target):
            if existing is not None:
                _take_permissions(scratch, existing)
            scratch.replace(real)
    finally:
        with suppress(OSError):
            scratch.unlink()


def _take_permissions(scratch: Path, existing: os.stat_result) -> None:
    if hasattr(os, "chown"):
        # Any member of a group may give a file to it, and only root may give one to another user.
        with suppress(OSError):
            os.chown(scratch, -1, existing.st_gid)
            os.chown(scratch, existing.st_uid, -1)
    # Some file systems have no modes.
    with suppress(PermissionError):
        scratch.chmod(stat.S_IMODE(existing.st_mode))


@contextmanager
def _copying_into(target: Path, descriptor: int | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, f"partial{target.suffix}")
        scratch.touch()
        yield scratch
        with _reported(target):
            if descriptor is not None and sys.stdout is not None:
                sys.stdout.flush()
            # Opening the process's own output again would erase what it has printed to a file.
            place = target if descriptor is None else os.dup(descriptor)
            with scratch.open("rb") as source, open(place, "wb") as sink:
                shutil.copyfileobj(source, sink)


def write_text(path: FileName, text: str) -> None:
    """Write UTF-8 text, all of it or none."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
