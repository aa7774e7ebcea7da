"""A time limit that reaches into a solve."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

_DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The deadline has passed, and the work in hand is given up."""


def now() -> float:
    """Return the clock's reading in seconds."""
    return time.monotonic()


@contextmanager
def until(moment: float) -> Iterator[None]:
    """Let `check` raise within a `with` block, once the clock is past `moment`."""
    token = _DEADLINE.set(moment)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def lifted() -> AbstractContextManager[None]:
    """Return a context in which there is no deadline, for work that has to finish."""
    return until(math.inf)


def check() -> None:
    """Raise `OutOfTime` if there is a deadline, and it has passed."""
    if (moment := _DEADLINE.get()) < math.inf and now() > moment:
        raise OutOfTime
