"""One time limit for a whole call, which the small solvers deep inside it can see."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from typing import ParamSpec, TypeVar, cast

from ilcore.errors import SolverError
from ilcore.support.checks import as_number

# Past the limit, this many seconds more go to finding a first point, so that there is an answer.
OVERTIME = 1.0
# A longer pause between two looks at the clock is a library loading, and is not charged in full.
_LONGEST_STEP = 0.25
NO_POINT_IN_TIME = "The time limit was reached before any point was found. Raise time_limit."

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


class OutOfTime(Exception):
    """The time limit came before any point was found, or shown not to exist."""


class Timed:
    """A result that knows whether its call had a time limit, so that its summary can be quick too."""

    _had_time_limit = False


@dataclass
class _Clock:
    charged_until: float  # the deadline, and after that the last look at the clock
    overtime: float
    outer: "_Clock | None" = None


_CLOCK: ContextVar[_Clock | None] = ContextVar("clock", default=None)
_EXCUSED: ContextVar[float] = ContextVar("excused", default=0.0)


def start_clock(time_limit: float | None) -> tuple[float, float]:
    """Now, and the deadline."""
    now = time.monotonic()
    return now, math.inf if time_limit is None else now + as_number(time_limit, "time_limit")


@contextmanager
def until(deadline: float, overtime: float = OVERTIME) -> Iterator[None]:
    """Inside the block, :func:`seconds_left` counts down to this deadline."""
    token = _CLOCK.set(_Clock(deadline, overtime, _CLOCK.get()))
    try:
        yield
    finally:
        _CLOCK.reset(token)


def seconds_left() -> float:
    """How long the next piece of work may take. Raises OutOfTime once the overtime is spent."""
    clock = _CLOCK.get()
    if clock is None or clock.charged_until == math.inf:
        return math.inf
    ahead = clock.charged_until - time.monotonic()
    if ahead > 0:
        return ahead + clock.overtime
    clock.overtime -= min(-ahead, _LONGEST_STEP)
    clock.charged_until -= ahead
    if clock.overtime <= 0:
        raise OutOfTime
    return clock.overtime


def is_limited() -> bool:
    """Whether a time limit is running."""
    clock = _CLOCK.get()
    return clock is not None and clock.charged_until < math.inf


def excuse(seconds: float) -> None:
    """Put off every running limit by this much, for work such as compiling that is done only once."""
    _EXCUSED.set(_EXCUSED.get() + seconds)
    clock = _CLOCK.get()
    while clock is not None:
        clock.charged_until += seconds
        clock = clock.outer


def excused_seconds() -> float:
    """This thread's total so far. Whoever holds a deadline as a number adds the growth of this."""
    return _EXCUSED.get()


def time_limited(call: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Hold all of a public call to its ``time_limit`` argument."""

    @wraps(call)
    def limited(*args: Arguments.args, **options: Arguments.kwargs) -> Answer:
        try:
            with until(start_clock(cast(float | None, options.get("time_limit")))[1]):
                answer = call(*args, **options)
                if isinstance(answer, Timed) and is_limited():
                    vars(answer)["_had_time_limit"] = True
                return answer
        except OutOfTime:
            raise SolverError(NO_POINT_IN_TIME) from None

    return limited
