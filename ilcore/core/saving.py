"""Write results and their problems as versioned JSON, which ``io/storage.py`` reads back."""

import json
from collections.abc import Sequence

import numpy as np

from ilcore.core.problem import Problem
from ilcore.errors import InputError
from ilcore.support.checks import Array, Record
from ilcore.support.files import MAX_FILE_BYTES, FileName, write_text

# Fits and paths have format 1. Format 2 names its kind of result.
FORMAT, NAMED_FORMAT = 1, 2


def pack_fits(fits: Sequence[Record]) -> Record:
    """Each problem is stored once, and the fits refer to it by position."""
    positions: dict[Problem, int] = {}

    def plain(value: Problem | Array) -> object:
        if isinstance(value, Problem):
            return positions.setdefault(value, len(positions))
        return _listed(value)

    content: Record = {"fits": json.loads(json.dumps(fits, default=plain))}
    # Beside the fits and not in them, so that earlier releases open the file too.
    content["scatters"] = [fit.pop("scatter") for fit in content["fits"]]
    return content | {"problems": [problem.to_record() for problem in positions]}


def write_fits(fits: Sequence[Record], stop_reason: str | None, path: FileName) -> None:
    """Write a fit, or the steps of a path."""
    _write({"ilcore_format": FORMAT, "stop_reason": stop_reason} | pack_fits(fits), path)


def write_json(kind: str, content: Record, path: FileName) -> None:
    """Write another kind of result."""
    _write({"ilcore_format": NAMED_FORMAT, "kind": kind} | content, path)


def _write(content: Record, path: FileName) -> None:
    text = json.dumps(content, default=_listed, allow_nan=False)
    if len(text) >= MAX_FILE_BYTES:
        raise InputError(f"A result over {MAX_FILE_BYTES // 2**20} MB could not be loaded again.")
    write_text(path, text + "\n")


def _listed(value: Array) -> object:
    # JSON has no infinity, so an absent bound is null.
    return np.where(np.isfinite(value), value, np.array(None)).tolist()
