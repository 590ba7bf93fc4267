"""A progress bar that a loop deep inside a solver can advance, without being handed it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

# Shorter work shows no bar.
_QUIET_SECONDS = 2

_BAR: ContextVar[tqdm | None] = ContextVar("bar", default=None)


@contextmanager
def reporting(stage: str, shown: bool, total: int | None = None) -> Iterator[tqdm]:
    """A bar on standard error. Without a ``total``, it counts the calls of :func:`tick`."""
    bar = tqdm(None, stage, total, leave=False, disable=not shown, delay=_QUIET_SECONDS, miniters=0)
    token = _BAR.set(bar)
    try:
        yield bar
    finally:
        _BAR.reset(token)
        bar.close()


def tick() -> None:
    """Note that one step of a search is done."""
    bar = _BAR.get()
    if bar is not None:
        bar.update(0 if bar.total else 1)
