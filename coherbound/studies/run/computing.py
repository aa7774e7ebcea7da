"""Run a study, and write its table, its certificates and its record."""

from __future__ import annotations

import json
import platform
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from coherbound.errors import InputError, Stopped, check_choice, warn
from coherbound.model import Model
from coherbound.plumbing import kernel, storage
from coherbound.plumbing.cache import code_version
from coherbound.plumbing.limits import one_thread
from coherbound.plumbing.version import __version__
from coherbound.studies import fig2, fig3, fits, ladder, table1
from coherbound.studies.results.folder import Folder
from coherbound.studies.results.rows import Findings
from coherbound.studies.results.summaries import OPTIONAL, RECORD_VERSION, SOURCES, summary_files
from coherbound.studies.results.text import read_tidy, tidy, to_csv
from coherbound.studies.run import scheduling
from coherbound.studies.run.parameters import Run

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
        inside the run's folder, and `verify` checks that like any other.

    Examples
    --------
    >>> table = compute("fig2", Run.from_parameters(models="free", sizes=4, output_dir=folder))
    >>> table["series"].unique().tolist()[:4], (folder / "fig2.csv").exists()
    (['SDR', 'scaled SCB', 'ES', 'CD'], True)
    """
    check_choice("study", study, STUDIES)
    kernel.refuse_after_stop()
    cases, task = STUDIES[study]
    with run.folder.locked("written"):  # a folder that cannot be written fails before the work
        _warn_if_replacing(study, run)
    with one_thread():  # fixing the unused elements is a solve too
        listed = cases(run)
    done: dict[int, Findings] = {}
    try:
        scheduling.spread(study, task, listed, run, done)
    except KeyboardInterrupt:
        raise Stopped(_keep_finished(study, done, len(listed), run)) from None
    table = _write_study(study, done, run)
    # If two studies end together, the summaries written last must have seen both new tables.
    with run.folder.locked("summaries"):
        _refresh_summaries(run.folder, study, table)
    return table


def _write_study(study: str, done: dict[int, Findings], run: Run) -> pd.DataFrame:
    findings = [done[index] for index in sorted(done)]
    table = tidy(pd.DataFrame([row for found in findings for row in found.rows]))
    run.folder.write(f"certificates/{study}.npz", storage.to_bytes(_evidence(findings)))
    run.folder.write(f"{study}.csv", to_csv(table))
    record = json.dumps(_record(run, len(table)), indent=1, ensure_ascii=False)
    run.folder.write(f"records/{study}.json", record + "\n")
    return table


def _keep_finished(study: str, done: dict[int, Findings], total: int, run: Run) -> str:
    """Write the finished cases apart, so that they replace no complete study, and say where."""
    if not done:
        return f"No case of {study} was finished."
    apart = Folder(run.folder.path / "interrupted")
    _write_study(study, done, replace(run, folder=apart))
    return f"The finished cases of {study}, {len(done)} of {total}, are in {apart.path.resolve()}."


def model_hash(model: Model) -> str:
    """Return a hash of the model's numbers, whatever it is called."""
    return storage.digest([model.bordered(), *model.load_pair(), model.n_inputs])


def matrices_key(model: str, source: str, target: str) -> str:
    """Return the key under which a case's coherency matrices are stored."""
    return json.dumps([model, source, target])


def _evidence(findings: list[Findings]) -> dict[str, Any]:
    matrices, evidence = {}, {}
    for found in findings:
        case, problem = found.case, found.case.problem
        key = matrices_key(problem.model.label, case.input, case.target)
        matrices[key] = problem.c_in, problem._target
        evidence.update(found.evidence)
    return {"matrices": matrices, "evidence": evidence}


def _store_model(model: Model, folder: Folder) -> str:
    """Store the model's very bits, since another machine would read a file to other last digits."""
    name = f"models/{storage.digest(model)[:16]}.npz"
    return folder.write(name, storage.to_bytes(model)).relative_to(folder.path).as_posix()


def _parameters(run: Run) -> dict[str, Any]:
    names = "seed", "solver", "output_port", "max_nodes", "proof_seconds"
    return {
        "sizes": {model.label: run.sizes_for(model) for model in run.models},
        "inputs": list(run.inputs),
        "transformations": ["->".join(pair) for pair in run.transformations],
        **{name: getattr(run, name) for name in names},
    }


def _warn_if_replacing(study: str, run: Run) -> None:
    """Say what is about to be lost, if the folder holds this study for other parameters."""
    record = run.folder.records().get(study)
    if record is None:
        return
    before: dict[str, Any] = {}
    edited: list[str] = []
    with suppress(KeyError, TypeError, AttributeError):  # `verify` reports a damaged record
        before = {"preset": record["preset"]} | record["parameters"]
        hashes = {label: entry["sha256"] for label, entry in record["models"].items()}
        edited = [m.label for m in run.models if hashes.get(m.label) not in (None, model_hash(m))]
    now = {"preset": run.preset} | _parameters(run)
    changes = [
        f"{name} {before[name]}, now {now[name]}" if name in now else f"{name} have changed"
        for name in before
        if before[name] != now.get(name)
    ]
    changes += [f"the numbers of {label} have changed" for label in edited]
    if changes:
        warn(
            f"This run replaces {study} in {run.folder.path}, which had other parameters "
            f"({'; '.join(changes)}). To keep both, give each run its own output_dir."
        )


def _record(run: Run, rows: int) -> dict[str, Any]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "cvxpy", "scs")}
    return {
        "format": RECORD_VERSION,
        "preset": run.preset,
        "rows": rows,
        "parameters": _parameters(run),
        "models": {
            model.label: {
                "source": Path(source).name,
                "file": _store_model(model, run.folder),
                "sha256": model_hash(model),
            }
            for source, model in zip(run.sources, run.models, strict=True)
        },
        "versions": {
            "coherbound": __version__,
            "code": code_version(),
            "python": platform.python_version(),
            **libraries,
        },
    }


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
