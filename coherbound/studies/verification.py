"""Recheck a results folder without solving anything: its models, rows and summaries.

Each row is checked against its evidence in `row_checks`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from coherbound._base import storage
from coherbound.errors import InputError, listed
from coherbound.io.models import load_model
from coherbound.model import Model
from coherbound.model.environments import SCENES
from coherbound.studies.computing import STUDIES
from coherbound.studies.folder import OUT_OF_DATE, Folder
from coherbound.studies.records import matrices_key, model_hash
from coherbound.studies.row_checks import (
    CaseChecker,
    Evidence,
    Fault,
    rebuilt_problem,
)
from coherbound.studies.rows import CASE
from coherbound.studies.summaries import OPTIONAL, RECORD_VERSION, SOURCES, summary_files
from coherbound.studies.tables import read_tidy

# What a table, a record or an archive can raise once someone has edited it.
_MALFORMED = (OSError, ValueError, KeyError, TypeError, IndexError, AttributeError)


@dataclass
class Report:
    """The counts of what holds, and a line on each thing that does not or was not checked.

    Attributes
    ----------
    checked : int
        The number of rows and summary files that hold.
    mismatches, unchecked : list of str
    unverified : int
        The number of rows that could not be checked. Pictures and run times do not count.
    notes : list of str
        What the results that hold claim, and which files of a folder are out of date.

    Examples
    --------
    >>> print(Report(checked=3))
    3 checked, 0 mismatches
    """

    checked: int = 0
    mismatches: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    unverified: int = 0
    notes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether something was checked, nothing was wrong, and no row went unchecked."""
        return self.checked > 0 and not self.mismatches and not self.unverified

    def __str__(self) -> str:
        lines = [f"MISMATCH {text}" for text in self.mismatches[:30]]
        lines += [f"not checked: {text}" for text in self.unchecked]
        lines += self.notes
        missed = f", {self.unverified} NOT VERIFIED" if self.unverified else ""
        counts = f"{self.checked} checked, {len(self.mismatches)} mismatches{missed}"
        return "\n".join([*lines, counts])


class _Study(NamedTuple):
    """One study's files. A model that is not to be had is None."""

    name: str
    table: pd.DataFrame
    models: dict[str, Model | None]
    matrices: dict[str, Any]


def verify_folder(path: Path) -> Report:
    """Check all that can be checked in the folder, and list the rest."""
    records = Folder(path).records()
    report = Report()
    if not records:
        raise InputError(f"{path} has no records/*.json; name a folder that a notebook wrote.")
    studies = []
    # In record format 1, a study's rows may name the evidence of another.
    evidence = Evidence(by_name={}, sound=set())
    for name, record in records.items():
        if isinstance(record.get("format"), int) and record["format"] > RECORD_VERSION:
            raise InputError(f"{path} was written by a later release; upgrade coherbound.")
        try:
            studies.append(_read_study(name, record, path, evidence, report))
        except _MALFORMED as error:
            report.mismatches.append(f"{name}: cannot be read: {error}")
    _count_tables_without_record(path, set(records), report)
    for study in studies:
        _check_study(study, evidence, report)
    if stale := _out_of_date(path):
        report.notes.append(
            f"In {path}, an earlier run has left files that are out of date: {listed(stale, 30)}."
        )
    tables = {study.name: study.table for study in studies}
    compared = _check_summaries(path, tables, records, report)
    _list_other_files(path, compared | {f"{name}.csv" for name in records}, report)
    return report


def _out_of_date(path: Path) -> list[str]:
    """Return the files that a folder of record format 3 or less lists as left of another run."""
    try:
        lines = (path / OUT_OF_DATE).read_text("utf-8", "replace").splitlines()
    except OSError:
        return []
    return [name for name in lines if name[:1] != "#" and (path / name).is_file()]


def _read_study(name: str, record: Any, path: Path, evidence: Evidence, report: Report) -> _Study:
    stored = storage.load(path / f"certificates/{name}.npz")
    evidence.by_name.update(stored["evidence"])
    table = read_tidy(path / f"{name}.csv")
    if len(table) != record.get("rows"):
        report.mismatches.append(f"{name}.csv: rows were added or removed")
    models: dict[str, Model | None] = {}
    for label, entry in record.get("models", {}).items():
        read = _stored_model if "file" in entry else _named_model
        try:
            models[label] = read(name, label, entry, path, report)
        except InputError as error:
            models[label] = None
            report.unchecked.append(f"{name}.csv, all rows of {label}: {error}")
    return _Study(name, table, models, stored["matrices"])


def _stored_model(study: str, label: str, entry: Any, path: Path, report: Report) -> Model | None:
    """Return the model that the folder holds, if it is the one on record."""
    model, source = storage.load(path / entry["file"]), entry.get("source")
    is_on_record = (
        isinstance(model, Model) and model.label == label and model_hash(model) == entry["sha256"]
    )
    if is_on_record and source in SCENES:
        # A second model of one name is numbered, as in "rich [2]".
        is_named_so = model.simulated and model.name.partition(" [")[0] == source
        is_on_record = is_named_so and model_hash(load_model(source)) == model_hash(model)
    elif is_on_record and model.name in SCENES:
        report.unchecked.append(f"{study}: the name {label}, which is not from the bundled model")
    if not is_on_record:
        report.mismatches.append(f"{study}: the model {label} is not the one on record")
    return model if is_on_record else None


def _named_model(study: str, label: str, entry: Any, path: Path, report: Report) -> Model | None:
    """Return the model that a record of format 1 only names."""
    source = entry.get("source", "")
    model = load_model(source if source in SCENES else path.resolve() / source)
    if model_hash(model) != entry.get("sha256"):
        # Its hash is of computed bits, which differ between machines; the rows will tell.
        report.unchecked.append(f"{study}: the hash of {label}; checked against {source} as it is")
    return model


def _count_tables_without_record(path: Path, recorded: set[str], report: Report) -> None:
    for name in sorted(STUDIES.keys() - recorded):
        table = path / f"{name}.csv"
        if table.is_file():
            report.unverified += max(len(table.read_bytes().splitlines()) - 1, 1)
            report.unchecked.append(f"{table.name}: records/{name}.json is missing")


def _check_study(study: _Study, evidence: Evidence, report: Report) -> None:
    table = study.table
    if study.name == "proofs":  # record format 1 dropped the trees that outgrew the node budget
        has_no_tree = (table["evidence"] != "") & ~table["evidence"].isin(list(evidence.by_name))
        if has_no_tree.any():
            report.unverified += int(has_no_tree.sum())
            report.unchecked.append(
                f"proofs.csv: {has_no_tree.sum()} bounds whose trees are not kept; rerun it"
            )
        table = table[~has_no_tree]
    for _, case in table.groupby(CASE, sort=False):
        _check_case(study, case, evidence, report)
    if study.table["seconds"].notna().any():
        report.unchecked.append(f"{study.name}.csv: run times")


def _check_case(study: _Study, case: pd.DataFrame, evidence: Evidence, report: Report) -> None:
    rows = case.to_dict("records")
    label, source, target = (rows[0][column] for column in ("model", "input", "target"))
    if label in study.models and study.models[label] is None:
        report.unverified += len(rows)
        return
    checker = None
    for line, row in zip(case.index + 2, rows, strict=True):
        where = f"{study.name}.csv line {line}, {row['series']}"
        try:
            if checker is None:
                model: Any = study.models[label]
                matrices = study.matrices[matrices_key(label, source, target)]
                problem = rebuilt_problem(row, model, *matrices)
                checker = CaseChecker(study.name, problem, rows, evidence)
            checker.check(row)
        except Fault as fault:
            report.mismatches.append(f"{where}: {fault}")
        except _MALFORMED as error:
            report.mismatches.append(f"{where}: cannot be checked ({error!r:.80})")
        else:
            report.checked += 1


def _check_summaries(
    path: Path, tables: dict[str, pd.DataFrame], records: dict[str, Any], report: Report
) -> set[str]:
    """Compare the summaries with what the tidy tables give; return the names of those compared."""
    compared = set()
    stale = _out_of_date(path)
    current = {name: table for name, table in tables.items() if f"{name}.csv" not in stale}
    for name, sources in SOURCES.items():
        try:
            # A summary is written anew with each of its studies, so the latest one set its layout.
            studies = *sources, *OPTIONAL.get(name, ())
            version = max(records.get(study, {}).get("format", 1) for study in studies)
            files = summary_files(name, current, version)
        except _MALFORMED as error:
            report.mismatches.append(f"{name}: cannot be made from the tables ({error!r:.80})")
            continue
        for file, text in files.items():
            if file in stale or not (path / file).is_file():
                continue
            compared.add(file)
            if (path / file).read_text(encoding="utf-8", errors="replace") == text:
                report.checked += 1
            else:
                report.mismatches.append(f"{file} does not follow from {', '.join(sources)}")
    return compared


def _list_other_files(path: Path, covered: set[str], report: Report) -> None:
    names = [file.name for file in sorted(path.glob("*.*")) if file.is_file()]
    others = [
        name
        for name in names
        if name not in covered and not name.startswith((".", "README", OUT_OF_DATE))
    ]
    if others:
        report.unchecked.append(f"pictures and other files: {', '.join(others)}")
