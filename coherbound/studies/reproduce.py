"""`coherbound reproduce`: run the notebooks with papermill."""

import io
import logging
import re
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from coherbound.errors import CoherboundError, InputError, check_choice, warn
from coherbound.studies import fig3
from coherbound.studies.folder import EARLIER
from coherbound.studies.notebooks import (
    notebook_bytes,
    notebook_paths,
    read_notebook,
    without_lesson,
)
from coherbound.studies.parameters import Run

# As in the studies. BLAS threads wait by spinning, so beside busy workers a lesson's cell took
# nine times as long with two threads as with one.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


def reproduce(
    parameters: dict[str, Any], only: Sequence[str] | None = None, lessons: bool = True
) -> None:
    """Run the notebooks whose numbers are in `only`, or all, in turn into the output folder."""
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
    # A kernel's death is reported once, in our own words.
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    start = time.monotonic()
    for path in chosen:
        own = {name: shared[name] for name in shared if name in accepted[path]}
        _execute(path, own, run, lessons)
    print(f"Results are in {run.folder.path} after {time.monotonic() - start:.0f} s.")
    if (run.folder.path / EARLIER).is_dir():
        print(f"Earlier runs are in {run.folder.path / EARLIER}.")


def _chosen(only: Sequence[str] | None) -> list[Path]:
    paths = {path.name[:2]: path for path in notebook_paths()}
    numbers = sorted({Path(word).name.partition("_")[0].zfill(2) for word in only or paths})
    if not set(numbers) <= set(paths):
        raise InputError(
            f"--only takes the notebooks' numbers, 1 to 6; got {' '.join(only or ())}."
        )
    return [paths[number] for number in numbers]


class _ThisInterpreter(AsyncKernelManager):
    """Starts a kernel of the running interpreter, since the user's "python3" may be another one."""

    def __init__(self, **options: Any) -> None:
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
        assert self.kernel_spec is not None
        self.kernel_spec.env |= _ONE_THREAD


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


def _execute(path: Path, parameters: dict[str, Any], run: Run, lessons: bool) -> None:
    start = time.monotonic()
    print(f"{path.stem}: running", file=sys.stderr)
    try:
        with TemporaryDirectory() as folder:
            source = path
            if not lessons:
                source = Path(folder, path.name)
                source.write_bytes(notebook_bytes(without_lesson(read_notebook(path))))
            notebook = papermill.execute_notebook(
                _literal(source),
                output_path=None,
                parameters=parameters,
                kernel_name="python3",
                kernel_manager_class=_ThisInterpreter,
                extra_arguments=["--log-level=CRITICAL"],  # the log would repeat the warnings
                progress_bar=False,
                stderr_file=_Relay(),
            )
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
    run.folder.write(f"notebooks/{path.name}", notebook_bytes(notebook))
    print(f"{path.stem}: done in {time.monotonic() - start:.0f} s", file=sys.stderr)
