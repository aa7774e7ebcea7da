"""Run a study on cores or on a Dask cluster, and write its table, certificates and record."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import joblib
import pandas as pd

from coherbound._base import kernel, storage
from coherbound._base.cache import caching
from coherbound._base.interrupts import uninterrupted
from coherbound._base.limits import one_thread
from coherbound._base.progress import progress_of
from coherbound.errors import CacheWarning, CoherboundWarning, InputError, Stopped, check_choice
from coherbound.studies import fig2, fig3, fits, ladder, table1
from coherbound.studies.folder import Folder
from coherbound.studies.parameters import Run
from coherbound.studies.records import matrices_of, record_of
from coherbound.studies.replacing import keeping_earlier_runs
from coherbound.studies.rows import Case, Findings, with_scenarios
from coherbound.studies.summaries import OPTIONAL, SOURCES, summary_files
from coherbound.studies.tables import read_tidy, tidy, to_csv

_Task = Callable[[Case, Run], Findings]
_Job = Callable[[], tuple[int, Findings]]

STUDIES = {
    "fig2": (fig2.points, fig2.paper_point),
    "fig2_tight": (fig2.points, fig2.tight_point),
    "proofs": (fig2.points, fig2.timed_point),
    "table1_bounds": (fig3.panels, table1.fidelity_entry),
    "fig3": (fig3.panels, fig3.paper_panel),
    "fig3_tight": (fig3.panels, fig3.tight_panel),
    "fits": (fits.models, fits.fit_simulated),
    "ladder": (ladder.questions, ladder.climb),
}


def compute(study: str, run: Run) -> pd.DataFrame:
    """Run a study, write it and the summaries that follow from it, and return its tidy table.

    Results for other parameters first move to "earlier" inside the run's folder.

    Parameters
    ----------
    study : str
        The paper's "fig2", "table1_bounds" or "fig3"; or ours: "fig2_tight", "fig3_tight",
        "proofs", which times branch and bound at each point of Fig. 2, and "ladder", which sets
        every relaxation and such a proof side by side at the largest size. Their proofs get
        `run.proof_seconds` if that is positive, and otherwise `run.max_nodes`.
        "fits" fits each model to simulated measurements of itself, as in Sec. VI-A.
    run : Run

    Raises
    ------
    KeyboardInterrupt
        After Ctrl-C or Stop. The cases that were finished are then in the folder "interrupted"
        inside the run's folder, and `coherbound verify` checks that like any other.

    Examples
    --------
    >>> table = compute("fig2", Run.from_parameters(models="free", sizes=4, output_dir=folder))
    >>> table["series"].unique().tolist()[:4], (folder / "fig2.csv").exists()
    (['SDR', 'scaled SCB', 'ES', 'CD'], True)
    """
    check_choice("study", study, STUDIES)
    kernel.refuse_after_stop()
    cases, task = STUDIES[study]
    with one_thread():  # fixing the unused elements is a solve too
        listed = cases(run)
    with run.folder.locked("summaries"):  # a read-only or damaged folder fails before the work
        run.folder.records()
    done: dict[int, Findings] = {}
    try:
        _spread(study, task, listed, run, done)
    except KeyboardInterrupt:
        raise Stopped(_keep_finished(study, done, len(listed), run)) from None
    # If two studies end together, the one that is written last must have seen the other's files.
    # Stop waits for the write, so that a complete study stays in the folder.
    with uninterrupted(), run.folder.locked("summaries"):
        table = _write_study(study, done, run)
        _refresh_summaries(run.folder, study, table)
    return table


def _write_study(study: str, done: dict[int, Findings], run: Run) -> pd.DataFrame:
    findings = [done[index] for index in sorted(done)]
    table = with_scenarios(tidy(pd.DataFrame([row for found in findings for row in found.rows])))
    cases = [found.case for found in findings]
    evidence = {key: backing for found in findings for key, backing in found.evidence.items()}
    certificates = storage.to_bytes({"matrices": matrices_of(cases), "evidence": evidence})
    record = record_of(run, cases, len(table))
    with keeping_earlier_runs(run.folder, study, record):
        run.folder.write(f"certificates/{study}.npz", certificates)
        # The record precedes the table, so that a run that is killed here is known to be another.
        text = json.dumps(record, indent=1, ensure_ascii=False)
        run.folder.write(f"records/{study}.json", text + "\n")
        run.folder.write(f"{study}.csv", to_csv(table))
    return table


def _keep_finished(study: str, done: dict[int, Findings], total: int, run: Run) -> str:
    """Write the finished cases apart, so that they replace no complete study, and say where."""
    if not done:
        return f"No case of {study} was finished."
    apart = Folder(run.folder.path / "interrupted")
    with apart.locked("summaries"):
        _write_study(study, done, replace(run, folder=apart))
    return f"The finished cases of {study}, {len(done)} of {total}, are in {apart.path.resolve()}."


def _refresh_summaries(folder: Folder, study: str, table: pd.DataFrame) -> None:
    studies = {study: table}
    for other in folder.records().keys() - {study}:
        # Another study's damaged table must not lose this one's work; `verify` reports it.
        with suppress(OSError, ValueError, InputError):
            studies[other] = read_tidy(folder.path / f"{other}.csv")
    for name, sources in SOURCES.items():
        if study in (*sources, *OPTIONAL.get(name, ())):
            for file, text in summary_files(name, studies).items():
                folder.write(file, text)


def _spread(name: str, task: _Task, cases: list[Case], run: Run, done: dict[int, Findings]) -> None:
    """Put `task(case, run)` into `done` under each case's index, as soon as it is finished."""
    # The largest first, so that no core is left alone with one at the end.
    order = sorted(range(len(cases)), key=lambda index: -_size(cases[index]))
    with progress_of(name, len(cases), "case", shown=not run.is_default_quick_run) as advance:
        jobs: list[_Job] = [partial(_one, task, index, cases[index], run) for index in order]
        finished = _on_cluster(jobs, run.scheduler) if run.scheduler else _here(jobs, run)
        for index, found in finished:
            done[index] = found
            advance()


def _size(case: Case) -> int:
    return int(case.problem.model.n_elements * case.problem.modes.shape[1])


def _one(task: _Task, index: int, case: Case, run: Run) -> tuple[int, Findings]:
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
