"""Marks for the tests that some operating systems cannot run."""

import ctypes
import sys

import pytest
import scipy.linalg  # noqa: F401  loads SciPy's BLAS
from threadpoolctl import threadpool_info


def blas_threads():
    """Return the numbers of threads of the BLAS libraries that can be controlled."""
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no POSIX signals")
needs_dask_clock = pytest.mark.skipif(
    sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"),
    reason="Dask waits for five equal readings of Windows's coarse clock, and Wine's is too fine",
)
needs_blas_control = pytest.mark.skipif(not blas_threads(), reason="Accelerate cannot be limited")
