"""Spread a study's cases over cores or over a Dask cluster."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import joblib

from coherbound.errors import CacheWarning, CoherboundWarning, InputError
from coherbound.plumbing.cache import caching
from coherbound.plumbing.limits import one_thread
from coherbound.plumbing.progress import progress_of
from coherbound.studies.results.rows import Case, Findings
from coherbound.studies.run.parameters import Run

Task = Callable[[Case, Run], Findings]
_Job = Callable[[], tuple[int, Findings]]


def spread(name: str, task: Task, cases: list[Case], run: Run, done: dict[int, Findings]) -> None:
    """Put `task(case, run)` into `done` under each case's index, as soon as it is finished."""
    # The largest first, so that no core is left alone with one at the end.
    order = sorted(range(len(cases)), key=lambda index: -_size(cases[index]))
    with progress_of(name, len(cases), "case", shown=not run.is_default_quick_run) as advance:
        jobs: list[_Job] = [partial(_one, task, index, cases[index], run) for index in order]
        for index, found in _on_cluster(jobs, run.scheduler) if run.scheduler else _here(jobs, run):
            done[index] = found
            advance()


def _size(case: Case) -> int:
    return int(case.problem.model.n_elements * case.problem.modes.shape[1])


def _one(task: Task, index: int, case: Case, run: Run) -> tuple[int, Findings]:
    # One BLAS thread everywhere, so that no digit depends on the number of workers.
    with one_thread(), caching(run.cache), warnings.catch_warnings():
        # The table's status column already reports these warnings.
        warnings.simplefilter("ignore", CoherboundWarning)
        warnings.simplefilter("default", CacheWarning)
        return index, task(case, run)


def _here(jobs: list[_Job], run: Run) -> Iterator[tuple[int, Findings]]:
    parallel = joblib.Parallel(run.workers, return_as="generator_unordered", batch_size=1)
    yield from parallel(joblib.delayed(job)() for job in jobs)


def _on_cluster(jobs: list[_Job], address: str) -> Iterator[tuple[int, Findings]]:
    """Submit directly; through joblib, a cluster with one thread would be left idle."""
    try:
        import distributed
    except ImportError as error:
        raise InputError('scheduler needs Dask; install the extra "coherbound[dask]".') from error
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}; check it.") from error
    with client:
        futures = [client.submit(job, pure=False, priority=-n) for n, job in enumerate(jobs)]
        for future in dask.as_completed(futures):
            yield future.result()
