"""Spread a study's cases over cores or over a Dask cluster, through joblib."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import joblib

from coherbound.cache import caching
from coherbound.errors import CoherboundWarning, InputError
from coherbound.limits import one_thread
from coherbound.studies.findings import Case, Findings
from coherbound.studies.parameters import Run

Task = Callable[[Case, Run], Findings]

_REPORT_EVERY = 10  # seconds


def compute(name: str, task: Task, cases: list[Case], run: Run) -> list[Findings]:
    """Return `task(case, run)` for each case, in their order, with progress on standard error."""
    # The largest first, so that no core is left alone with one at the end.
    order = sorted(range(len(cases)), key=lambda index: -_size(cases[index]))
    done: dict[int, Findings] = {}
    start = reported = time.monotonic()
    with _backend(run) as workers:
        parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        for index, found in parallel(joblib.delayed(_one)(task, i, cases[i], run) for i in order):
            done[index] = found
            if run.preset == "paper" and time.monotonic() > reported + _REPORT_EVERY:
                reported = time.monotonic()
                line = f"  {name}: {len(done)} of {len(cases)} after {reported - start:.0f} s"
                print(line, file=sys.stderr, flush=True)
    return [done[index] for index in range(len(cases))]


def _size(case: Case) -> int:
    return int(case.problem.model.n_elements * case.problem.modes.shape[1])


def _one(task: Task, index: int, case: Case, run: Run) -> tuple[int, Findings]:
    # One BLAS thread everywhere, so that no digit depends on the number of workers.
    with one_thread(), caching(run.cache), warnings.catch_warnings():
        warnings.simplefilter("ignore", CoherboundWarning)  # the status column has them
        return index, task(case, run)


@contextmanager
def _backend(run: Run) -> Iterator[int]:
    """Set joblib up, and yield the number of workers to ask it for."""
    if run.scheduler is None:
        yield run.workers
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('scheduler needs Dask; install the extra "coherbound[dask]".') from error
    try:
        client = Client(run.scheduler, timeout=10)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {run.scheduler}; check it.") from error
    with client, joblib.parallel_config(backend="dask"):
        yield -1
