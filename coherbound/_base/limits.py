"""What this machine can take: memory, and how many threads small matrices deserve."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import scipy.linalg  # noqa: F401  SciPy's BLAS must be loaded before the controller looks for it.
from threadpoolctl import ThreadpoolController

from coherbound.errors import TooLargeError

_LONGEST = 3600  # seconds
_ROOT = Path("/")
_LOCK = threading.Lock()
_LIMITS: list[Any] = []


@cache
def machine_memory() -> int:
    """Return the bytes of memory that this machine, container or batch job has."""
    return min([int(psutil.virtual_memory().total), *_group_limits(_ROOT)])


def _group_limits(root: Path) -> Iterator[int]:
    """Yield the limits of this process's control group and of all above it, version 1 or 2."""
    try:
        entries = [
            line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()
        ]
    except OSError:
        return
    for _, controllers, group in entries:
        if not controllers:  # version 2
            mount = "sys/fs/cgroup"
            name = "memory.max"
        elif "memory" in controllers.split(","):
            mount = "sys/fs/cgroup/memory"
            name = "memory.limit_in_bytes"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # outside a container's view, or "max"
                yield int((root / mount / folder / name).read_text())


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse `what` before it starts if its estimate of `needed` bytes does not fit."""
    if needed > (left := _left_under_ulimit()):
        raise TooLargeError(
            f"{what} needs about {_gigabytes(needed)} and this process's limit (ulimit) leaves "
            f"{_gigabytes(left)}; raise that limit, or {remedy}."
        )
    if needed > machine_memory():
        raise TooLargeError(
            f"{what} needs about {_gigabytes(needed)} and this machine has "
            f"{_gigabytes(machine_memory())}; {remedy}."
        )


def require_time(seconds: float, what: str, remedy: str) -> None:
    """Refuse `what` before it starts if its estimate of `seconds` is over an hour."""
    if seconds > _LONGEST:
        raise TooLargeError(f"{what} would take about {seconds / 3600:.2g} hours; {remedy}.")


def _left_under_ulimit() -> float:
    """Return the bytes that `ulimit -v` and `ulimit -d` still allow this process."""
    left = np.inf
    if sys.platform != "win32":
        import resource

        for kind, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left = min(left, limit - getattr(psutil.Process().memory_info(), used, 0))
    return left


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.0f} GB" if size >= 1e10 else f"{max(size, 0) / 1e9:.2g} GB"


@cache
def keep_freed_memory() -> None:
    """Stop the C library from handing the solver's temporaries back to the system.

    Fetching their pages again at each step took a third of Eq. (23)'s time. glibc keeps blocks up
    to the size of the largest that it has seen freed, so we show it one; elsewhere this is idle.
    """
    np.empty(30 * 2**20, np.uint8)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, which makes results independent of the number of cores.

    It is also faster at the paper's sizes, where NumPy's and SciPy's thread pools fight. Apple's
    Accelerate cannot be limited in this way.
    """
    # The limit is process-wide, so only the last of several Python threads may lift it.
    with _LOCK:
        _LIMITS.append(None if _LIMITS else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LOCK:
            if (limit := _LIMITS.pop()) is not None:
                limit.restore_original_limits()
