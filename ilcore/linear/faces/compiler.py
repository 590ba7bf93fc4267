"""When and how the searches are compiled.

Numba takes ten seconds or more over each search, and Python runs a small one in milliseconds. So
until the machine code is in Numba's cache, small searches are interpreted. Compiling is announced,
and neither it nor the interpreting counts against a time limit.
"""

import hashlib
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numba import njit, typeof
from numba.core import event
from numba.extending import is_jitted

from ilcore.support.checks import Record
from ilcore.support.clock import excuse

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

# After this many seconds of interpreting, a process is likely to repay the compiling.
_MOST_INTERPRETED_SECONDS = 1.5
# Multiplications in one node of a search. Python takes about a tenth of a second over so many.
_MOST_INTERPRETED_WORK = 200_000
_NOTICE = "ilcore: compiling the face search, which takes 10 to 20 seconds"
_STAMP_MARK = "_source_"


def _source_stamp() -> str:
    """A hash of every file with compiled code. Numba itself checks only a function's own file."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    with_code = b"".join(source for source in sources if b"@compiled" in source)
    return _STAMP_MARK + hashlib.sha256(with_code).hexdigest()[:12]


_STAMP = _source_stamp()


def compiled(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Compile with Numba, and keep the code on disk if some cache folder can be written."""
    # Numba names a cache file after the function.
    function.__qualname__ += _STAMP
    options: Record = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:
        return njit(**options)(function)


class _NotCached(Exception):
    """Numba was about to compile, and was only meant to load."""


class _ThreadState(threading.local):
    may_compile = True
    compile_depth = 0
    lock_depth = 0
    locked_at = 0.0


_thread = _ThreadState()
_not_cached: set[Any] = set()
_interpreted_seconds = 0.0


def advance_search(advance: Any, state: tuple[Any, ...], depth: int, nodes: int, work: int) -> int:
    """``advance(*state, depth, nodes)`` for either tree. A node takes ``work`` multiplications."""
    global _interpreted_seconds
    is_ready = not is_jitted(advance) or advance.overloads
    if is_ready or work > _MOST_INTERPRETED_WORK or _load(advance, (*state, depth, nodes)):
        return advance(*state, depth, nodes)
    while _interpreted_seconds < _MOST_INTERPRETED_SECONDS:
        started = time.monotonic()
        with np.errstate(all="ignore"):
            depth = int(interpreted(advance)(*state, depth, 1))
        seconds = time.monotonic() - started
        _interpreted_seconds += seconds
        excuse(seconds)
        nodes -= 1
        if depth < 0 or nodes == 0:
            return depth
    return advance(*state, depth, nodes)


def stop_interpreting() -> None:
    """From now on, compile even the smallest search."""
    global _interpreted_seconds
    _interpreted_seconds = _MOST_INTERPRETED_SECONDS


@cache
def interpreted(function: Any) -> Callable[..., Any]:
    """A compiled function as plain Python, which calls the others as plain Python too."""
    source = function.py_func
    names = dict(source.__globals__)
    for name in source.__code__.co_names:
        if name in names and is_jitted(names[name]):
            names[name] = interpreted(names[name])
    return FunctionType(source.__code__, names)


def _load(function: Any, arguments: tuple[Any, ...]) -> bool:
    """Whether the cache has the function's machine code, which is then in place."""
    if function in _not_cached:
        return False
    _thread.may_compile = False
    try:
        function.compile(tuple(map(typeof, arguments)))
    except _NotCached:
        _not_cached.add(function)
        return False
    finally:
        _thread.may_compile = True
    return True


class _Announcer(event.Listener):
    """Hears of each function that Numba did not find in its cache."""

    def on_start(self, happening: Any) -> None:
        function = happening.data["dispatcher"]
        if not function.py_func.__qualname__.endswith(_STAMP):
            return
        _thread.compile_depth += 1
        if not _thread.may_compile:
            raise _NotCached
        if _thread.compile_depth == 1:
            _announce(function.stats.cache_path)

    def on_end(self, happening: Any) -> None:
        if happening.data["dispatcher"].py_func.__qualname__.endswith(_STAMP):
            _thread.compile_depth -= 1


def _announce(folder: str | None) -> None:
    ending = ", once." if folder else ". Set NUMBA_CACHE_DIR to a writable folder to keep it."
    with suppress(OSError, ValueError):
        if sys.stderr is not None:
            print(_NOTICE + ending, file=sys.stderr, flush=True)
    if folder:
        _remove_stale_code(Path(folder))


def _remove_stale_code(folder: Path) -> None:
    with suppress(OSError):
        for path in folder.glob(f"*{_STAMP_MARK}*.nb[ic]"):
            if _STAMP not in path.name:
                path.unlink()


class _Timekeeper(event.Listener):
    """Excuses the time that a thread spends in Numba's compiler, or waiting for its turn there."""

    def on_start(self, happening: Any) -> None:
        if _thread.lock_depth == 0:
            _thread.locked_at = time.monotonic()
        _thread.lock_depth += 1

    def on_end(self, happening: Any) -> None:
        # Another thread may have been inside the compiler when this listener was registered.
        if _thread.lock_depth == 1:
            excuse(time.monotonic() - _thread.locked_at)
        _thread.lock_depth = max(_thread.lock_depth - 1, 0)


event.register("numba:compile", _Announcer())
event.register("numba:compiler_lock", _Timekeeper())
