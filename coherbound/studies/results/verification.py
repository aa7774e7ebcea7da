"""Recheck a results folder against its models, without solving anything."""

import math
import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coherbound.bounds.goal import Goal
from coherbound.bounds.result import proves
from coherbound.bounds.spectral import scattering_concentration_bound
from coherbound.environments import ENVIRONMENTS
from coherbound.errors import InputError
from coherbound.files.matrices import load_coherency
from coherbound.files.models import load_model
from coherbound.model import Model
from coherbound.plumbing import storage
from coherbound.plumbing.limits import one_thread
from coherbound.problem import Problem
from coherbound.proofs.tree import nodes_hold, tree_bound
from coherbound.scenarios import SCENARIOS
from coherbound.search.design import Design
from coherbound.studies import fits
from coherbound.studies.results import rows as kinds
from coherbound.studies.results.folder import Folder
from coherbound.studies.results.summaries import SOURCES, summary_files
from coherbound.studies.results.text import read_tidy
from coherbound.studies.run.computing import RECORD_VERSION, STUDIES, matrices_key, model_hash

_QUANTITIES = {kinds.POWER: "total power", kinds.GAIN: "transmission"}
_BOUNDS = (kinds.STRENGTH, kinds.FIDELITY, kinds.SCALED, *_QUANTITIES)
# What a table, record or archive that someone has edited can raise.
_MALFORMED = (OSError, ValueError, KeyError, TypeError, IndexError, AttributeError)


@dataclass
class Report:
    """What `verify` found.

    Attributes
    ----------
    checked : int
        The number of rows and summary files that hold.
    mismatches, unchecked : list of str
    unverified : int
        The number of rows that could not be checked. Pictures and run times do not count.

    Examples
    --------
    >>> print(Report(checked=3))
    3 checked, 0 mismatches
    """

    checked: int = 0
    mismatches: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    unverified: int = 0

    @property
    def ok(self) -> bool:
        """Whether something was checked, nothing was wrong, and no row went unchecked."""
        return self.checked > 0 and not self.mismatches and not self.unverified

    def __str__(self) -> str:
        lines = [f"MISMATCH {text}" for text in self.mismatches[:30]]
        lines += [f"not checked: {text}" for text in self.unchecked]
        missed = f", {self.unverified} NOT VERIFIED" if self.unverified else ""
        counts = f"{self.checked} checked, {len(self.mismatches)} mismatches{missed}"
        return "\n".join([*lines, counts])


def verify(path: str | os.PathLike[str]) -> Report:
    """Check every bound against its certificate and every achieved value by Eq. (2).

    `path` is a results folder, or a file that `coherbound.save` or --save wrote.

    Examples
    --------
    >>> run = cb.studies.Run.from_parameters(models="free", sizes=4, output_dir=folder)
    >>> len(cb.studies.compute("fig2", run)) == verify(folder).checked
    True
    """
    if Path(path).is_file():
        return _verify_saved(path)
    folder, report = Folder(Path(path)), Report()
    if not (records := folder.records()):
        raise InputError(f"{path} has no records/*.json; name a folder that a notebook wrote.")
    studies, matrices, evidence = {}, {}, {}
    for study, record in records.items():
        if record.get("format", 0) > RECORD_VERSION:
            raise InputError(f"{path} was written by a later release; upgrade coherbound.")
        try:
            stored = storage.load(folder.path / f"certificates/{study}.npz")
            matrices[study] = stored["matrices"]
            evidence.update(stored["evidence"])
            studies[study] = read_tidy(folder.path / f"{study}.csv")
        except _MALFORMED as error:
            report.mismatches.append(f"{study}: cannot be read: {error}")
    for study in sorted(STUDIES.keys() - records.keys()):
        if (orphan := folder.path / f"{study}.csv").is_file():
            report.unverified += max(len(orphan.read_bytes().splitlines()) - 1, 1)
            report.unchecked.append(f"{orphan.name}: records/{study}.json is missing")
    sound: set[tuple[str, ...]] = set()
    with one_thread():
        for study, table in studies.items():
            if len(table) != records[study].get("rows"):
                report.mismatches.append(f"{study}.csv: rows were added or removed")
            models = _models(study, records[study], folder, report)
            _check_study(study, table, models, matrices[study], evidence, sound, report)
    covered = {f"{study}.csv" for study in records} | _check_summaries(folder, studies, report)
    others = [p for p in sorted(folder.path.glob("*.*")) if p.is_file() and p.name not in covered]
    if names := [p.name for p in others if not p.name.startswith((".", "README"))]:
        report.unchecked.append(f"pictures and other files: {', '.join(names)}")
    return report


def _verify_saved(path: str | os.PathLike[str]) -> Report:
    if not (results := _claims(storage.load(path))):
        raise InputError(f"{path} claims nothing; name a saved bound, proof, frontier or design.")
    wrong = [number for number, result in enumerate(results, start=1) if not result.verify()]
    mismatches = [f"{path}: result {number} does not hold for its model" for number in wrong]
    return Report(len(results) - len(wrong), mismatches)


def _claims(saved: Any) -> list[Any]:
    """Collect what can be verified, in order, however a user nested it among models and notes."""
    if isinstance(saved, dict):
        saved = tuple(saved.values())
    if isinstance(saved, tuple):
        return [claim for part in saved for claim in _claims(part)]
    return [saved] if hasattr(saved, "verify") else []


def _models(study: str, record: Any, folder: Folder, report: Report) -> dict[str, Model | None]:
    """Load the record's models; None stands for one that is not to be had."""
    models: dict[str, Model | None] = {}
    for label, entry in record.get("models", {}).items():
        try:
            read = _carried if "file" in entry else _named
            models[label] = read(study, label, entry, folder, report)
        except InputError as error:
            models[label] = None
            report.unchecked.append(f"{study}.csv, all rows of {label}: {error}")
    return models


def _carried(study: str, label: str, entry: Any, folder: Folder, report: Report) -> Model | None:
    """Return the model that the folder holds, if it is the one on record."""
    model, source = storage.load(folder.path / entry["file"]), entry.get("source")
    if isinstance(model, Model) and model.label == label:
        copies = [model, load_model(source)] if source in ENVIRONMENTS else [model]
        if set(map(model_hash, copies)) == {entry.get("sha256")}:
            return model
    report.mismatches.append(f"{study}: the model {label} is not the one on record")
    return None


def _named(study: str, label: str, entry: Any, folder: Folder, report: Report) -> Model | None:
    """Return the model that a record of format 1 only names."""
    source = entry.get("source", "")
    model = load_model(source if source in ENVIRONMENTS else folder.path.resolve() / source)
    if model_hash(model) != entry.get("sha256"):
        # Its hash is of computed bits, which differ between machines; the rows will tell.
        report.unchecked.append(f"{study}: the hash of {label}; checked against {source} as it is")
    return model


def _check_study(
    study: str,
    table: pd.DataFrame,
    models: dict[str, Model | None],
    matrices: dict[str, Any],
    evidence: dict[str, Any],
    sound: set[tuple[str, ...]],
    report: Report,
) -> None:
    unbacked = 0
    for _, rows in table.groupby(kinds.CASE, sort=False):
        first = rows.iloc[0]
        if first["model"] in models and models[first["model"]] is None:
            report.unverified += len(rows)
            continue
        checker = None
        for line, row in zip(rows.index + 2, rows.to_dict("records"), strict=True):
            if study == "proofs" and row["evidence"] and row["evidence"] not in evidence:
                unbacked += 1
                continue
            try:
                checker = checker or _Checker(_problem(first, models, matrices), evidence, sound)
                fault = checker.fault(row)
            except _MALFORMED as error:
                fault = f"cannot be checked ({error!r:.80})"
            if fault:
                report.mismatches.append(f"{study}.csv line {line}, {row['series']}: {fault}")
            else:
                report.checked += 1
    if unbacked:  # format 1 dropped the trees that outgrew the node budget
        report.unverified += unbacked
        report.unchecked.append(f"proofs.csv: {unbacked} bounds whose trees are not kept; rerun it")
    if table["seconds"].notna().any():
        report.unchecked.append(f"{study}.csv: run times")


def _problem(row: Any, models: dict[str, Any], matrices: dict[str, Any]) -> Problem:
    """Rebuild a case, and insist that a scenario's or a port's name means what it says."""
    model = models[row["model"]].select(elements=range(row["elements"]))
    c_in, target = matrices[matrices_key(row["model"], row["input"], row["target"])]
    one_port = row["target"].removeprefix("port ").isdigit()
    family = "concentration" if one_port else "synthesis"
    for name, matrix in ((row["input"], c_in), (row["target"], target)):
        if name in SCENARIOS and not np.allclose(matrix, load_coherency(name, len(matrix), family)):
            raise ValueError(f"the stored matrix is not {name}")
    if one_port and target.diagonal()[int(row["target"].removeprefix("port ")) - 1] != 1:
        raise ValueError(f"the stored target is not {row['target']}")
    return Problem(model, c_in, target)


@dataclass
class _Checker:
    """Checks the rows of one case, each certificate only once in the whole folder."""

    problem: Problem
    evidence: dict[str, Any]
    sound: set[tuple[str, ...]]

    @cached_property
    def _name(self) -> str:
        return storage.digest(self.problem)

    def fault(self, row: dict[Any, Any]) -> str | None:
        if row["kind"] == kinds.ACHIEVED:
            states = ["ab".index(letter) for letter in row["states"]]
            design = Design.evaluate(self.problem, states)
            claimed = replace(design, fidelity=row["fidelity"], strength=row["strength"])
            return None if claimed.verify() else "Eq. (2) gives other values for its states"
        if row["kind"] == kinds.RANDOM:
            same = math.isclose(row["strength"], kinds.random_mean(self.problem), rel_tol=1e-9)
            return None if same else "Eq. (2) gives another mean"
        if row["kind"] == kinds.ACCURACY:
            (fitted,) = self.evidence[row["evidence"]]
            found = fits.accuracies(fitted, self.problem.model)[row["series"]]
            return None if abs(row["strength"] - found) < 1e-6 else "the fit has another accuracy"
        if row["kind"] not in (*_BOUNDS, kinds.PROOF):
            return f"unknown kind {row['kind']!r}"
        backing, key = self.evidence[row["evidence"]], (self._name, row["evidence"], row["kind"])
        if key not in self.sound and not self._holds(row["kind"], backing):
            return "its certificate does not hold for the model"
        self.sound.add(key)
        if row["kind"] == kinds.PROOF:
            claimed, proven = row["strength"], tree_bound(backing, self.problem.model.n_elements)
        else:
            names = ("fidelity", "strength")[:: 1 if row["kind"] == kinds.FIDELITY else -1]
            goal = Goal(names[0], row[names[1]])
            claimed, proven = row[names[0]], goal.least(backing)
        if math.isclose(claimed, proven, rel_tol=1e-12):
            return None
        return f"the table says {claimed:.12g}, its certificate proves {proven:.12g}"

    def _holds(self, kind: str, backing: Any) -> bool:
        problem, model = self.problem, self.problem.model
        if kind == kinds.PROOF:
            return nodes_hold(backing, problem)
        if kind == kinds.SCALED:
            brightest = scattering_concentration_bound(problem.c_in)
            problem = replace(problem, c_in=brightest * np.eye(model.n_inputs))
        return all(proves(c, _QUANTITIES.get(kind, "strength"), problem) for c in backing)


def _check_summaries(folder: Folder, studies: dict[str, pd.DataFrame], report: Report) -> set[str]:
    """Compare the summaries with what the tidy tables give; return the names of those compared."""
    compared = set()
    for name in SOURCES:
        try:
            files = summary_files(name, studies)
        except _MALFORMED as error:
            report.mismatches.append(f"{name}: cannot be made from the tables ({error!r:.80})")
            continue
        for file, text in files.items():
            if not (folder.path / file).is_file():
                continue
            compared.add(file)
            if (folder.path / file).read_text(encoding="utf-8", errors="replace") == text:
                report.checked += 1
            else:
                report.mismatches.append(f"{file} does not follow from {', '.join(SOURCES[name])}")
    return compared
