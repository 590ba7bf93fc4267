"""What an object needs to be shared by threads, and still be copied, pickled and forked."""

import functools
import os
import threading
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

from ilcore.support.checks import Record
from ilcore.support.clock import seconds_left

# A thread that waits for a lock looks at the time limit this often, in seconds.
_POLL_SECONDS = 0.05


class Lock:
    """A re-entrant lock. Waiting for it raises OutOfTime at the caller's time limit.

    A copy is a new lock. In a forked child it is free, and ``was_abandoned`` says whether another
    thread held it, and so may have left its work half done.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self.was_abandoned = False
        _LOCKS.add(self)

    def __enter__(self) -> None:
        while not self.acquire():
            seconds_left()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def acquire(self) -> bool:
        """Take the lock if it comes free within a moment."""
        return self._lock.acquire(True, _POLL_SECONDS)

    def release(self) -> None:
        """Give it back."""
        self._lock.release()

    def hold_while_forking(self) -> None:
        """Make every fork wait for this lock, which must last as long as the process does."""
        if hasattr(os, "register_at_fork"):
            lock = self._lock
            os.register_at_fork(
                before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
            )

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Lock, ()

    def _free_after_fork(self) -> None:
        if self._lock.acquire(blocking=False):
            self._lock.release()
        else:
            self._lock = threading.RLock()
            self.was_abandoned = True


_LOCKS: WeakSet[Lock] = WeakSet()


def _free_the_locks() -> None:
    for lock in list(_LOCKS):
        lock._free_after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_the_locks)


class Shared:
    """An object that one thread may pickle while another fills in its cached properties."""

    def __getstate__(self) -> Record:
        return vars(self).copy()


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Without Python 3.11's lock, which all instances share and which a fork can leave held.

        Two threads may both compute the value, and then both get the first one's.
        """

        def __get__(self, instance: object, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))
