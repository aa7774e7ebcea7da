"""What this machine can take: memory, and how many threads small matrices deserve."""

from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path

import psutil
import scipy.linalg  # noqa: F401  SciPy's BLAS must be loaded before the controller looks for it.
from threadpoolctl import ThreadpoolController

from coherbound.errors import TooLargeError

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


@cache
def machine_memory() -> int:
    """Return the bytes of memory that this machine, or this container, has."""
    total = int(psutil.virtual_memory().total)
    try:
        return min(total, int(_CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):
        return total


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse `what` before it starts if its estimate of `needed` bytes does not fit."""
    if needed > machine_memory():
        raise TooLargeError(
            f"{what} needs about {needed / 1e9:,.0f} GB and this machine has "
            f"{machine_memory() / 1e9:,.0f} GB; {remedy}."
        )


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Hold BLAS to one thread, which makes results independent of the number of cores.

    It is also faster at the paper's sizes, where NumPy's and SciPy's thread pools fight.
    """
    limit: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limit
