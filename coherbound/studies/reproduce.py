"""`coherbound reproduce`: run the notebooks with papermill."""

import io
import logging
import re
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import joblib
import papermill

from coherbound.errors import CoherboundError, InputError, Stopped, check_choice, warn
from coherbound.plumbing.limits import allow_more_open_files
from coherbound.studies import fig3
from coherbound.studies.folder import EARLIER
from coherbound.studies.kernels import Kernels
from coherbound.studies.notebooks import (
    notebook_bytes,
    notebook_paths,
    read_notebook,
    without_lesson,
)
from coherbound.studies.parameters import Run

_POLL = 0.1  # seconds


def reproduce(
    parameters: dict[str, Any], only: Sequence[str] | None = None, lessons: bool = True
) -> None:
    """Run the notebooks whose numbers are in `only`, or all, into the output folder."""
    accepted = {path: set(papermill.inspect_notebook(_literal(path))) for path in notebook_paths()}
    chosen = _chosen(only)
    for name in parameters:
        check_choice("notebook parameter", name, sorted(set().union(*accepted.values())))
    # Bad values, models and matrices fail here, at once and in one sentence.
    run = Run.from_parameters(**parameters)
    for model in run.models:
        run.input_matrices(model)
    fig3.panels(run)

    shared = {"cache": str(run.cache or run.folder.path / ".cache")} | parameters
    together = run.workers if "workers" in parameters else joblib.cpu_count()
    if run.preset != "paper" and "workers" in parameters:
        shared["workers"] = 1
    # After Ctrl-C, asyncio would print the interrupted cell's whole traceback.
    logging.getLogger("asyncio").setLevel(logging.CRITICAL)
    # A kernel's death is reported once, in our own words.
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    start = time.monotonic()
    allow_more_open_files()  # each kernel takes dozens
    kernels = Kernels()

    def in_turn(paths: list[Path], given: dict[str, Any]) -> None:
        for path in paths:
            own = {name: given[name] for name in given if name in accepted[path]}
            _execute(path, own, kernels, run, lessons)

    lanes = [([path], shared) for path in chosen]
    if run.preset == "paper":
        # Fig. 3 reuses the solves of Table I, so their notebooks run in turn, on all the workers.
        # The others fill the pauses, Fig. 2's with the few workers that its share of work needs.
        synthesis = [path for path in chosen if "transformations" in accepted[path]]
        beside = shared | {"workers": max(1, run.workers // 4)} if synthesis else shared
        lanes = [(synthesis, shared)] if synthesis else []
        lanes += [([path], beside) for path in reversed(chosen) if path not in synthesis]
    try:
        with kernels.offered(one_at_a_time=together == 1 or len(lanes) == 1):
            if together == 1:
                in_turn(chosen, shared)
            else:
                _side_by_side([partial(in_turn, *lane) for lane in lanes], together, kernels)
    except KeyboardInterrupt:
        raise Stopped(
            f"The studies that were finished are in {run.folder.path}; run the same command again "
            "to finish the others."
        ) from None
    print(f"Results are in {run.folder.path} after {time.monotonic() - start:.0f} s.")
    if (run.folder.path / EARLIER).is_dir():
        print(f"Earlier runs are in {run.folder.path / EARLIER}.")


def _side_by_side(jobs: list[Callable[[], None]], together: int, kernels: Kernels) -> None:
    """Run the jobs in threads. After the first failure, or Ctrl-C, stop the others and wait."""
    with ThreadPoolExecutor(together) as pool:
        futures = [pool.submit(job) for job in jobs]
        try:
            running = set(futures)
            while running:
                # With a timeout, since Windows does not interrupt an endless wait.
                done, running = wait(running, _POLL, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            # The kernels are stopped repeatedly, since a thread may be about to start one.
            while not all(future.done() for future in futures):
                kernels.stop()
                time.sleep(_POLL)


def _chosen(only: Sequence[str] | None) -> list[Path]:
    paths = {path.name[:2]: path for path in notebook_paths()}
    numbers = sorted({Path(word).name.partition("_")[0].zfill(2) for word in only or paths})
    if not set(numbers) <= set(paths):
        raise InputError(
            f"--only takes the notebooks' numbers, 1 to 6; got {' '.join(only or ())}."
        )
    return [paths[number] for number in numbers]


class _Relay(io.TextIOBase):
    """Passes a kernel's progress on to the terminal, and its warnings to be said only once."""

    _WARNING = re.compile(r".*(?:Coherbound|Cache)Warning: (.*)\n.*\n?")

    def write(self, text: str) -> int:
        for message in self._WARNING.findall(text):
            warn(message)
        return sys.stderr.write(self._WARNING.sub("", text))


def _literal(path: Path) -> str:
    """Keep papermill from reading braces in a path as a template."""
    return str(path).replace("{", "{{").replace("}", "}}")


def _execute(
    path: Path, parameters: dict[str, Any], kernels: Kernels, run: Run, lessons: bool
) -> None:
    start = time.monotonic()
    sys.stderr.write(f"{path.stem}: running\n")  # one write, since threads share the line
    try:
        with TemporaryDirectory() as folder:
            source = path
            if not lessons:
                source = Path(folder, path.name)
                source.write_bytes(notebook_bytes(without_lesson(read_notebook(path))))
            notebook = _run(source, parameters, kernels)
    except papermill.PapermillExecutionError as error:
        raise CoherboundError(
            f"{path.stem} failed in cell {error.exec_count}: {error.ename}: {error.evalue}"
        ) from error
    except RuntimeError as error:
        raise CoherboundError(
            f"The kernel of {path.stem} stopped ({error}); rerun to resume."
        ) from error
    # papermill swallows Ctrl-C, and returns the notebook with cells still to run.
    if any(cell.metadata.papermill.status != "completed" for cell in notebook.cells):
        raise KeyboardInterrupt
    notebook.metadata.kernelspec.name = "python3"
    run.folder.write(f"notebooks/{path.name}", notebook_bytes(notebook))
    sys.stderr.write(f"{path.stem}: done in {time.monotonic() - start:.0f} s\n")


def _run(path: Path, parameters: dict[str, Any], kernels: Kernels) -> Any:
    options = {"kernel_name": kernels.name, "progress_bar": False, "stderr_file": _Relay()}
    attempt = partial(papermill.execute_notebook, _literal(path), None, parameters, **options)
    try:
        return attempt()
    except RuntimeError as error:
        # Jupyter picks a kernel's ports before the kernel binds them, so one may have been taken.
        if kernels.are_stopped or "before replying to kernel_info" not in str(error):
            raise
        return attempt()
