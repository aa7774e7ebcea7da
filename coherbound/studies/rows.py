"""The tidy table that every study produces: one row a number, with what backs it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coherbound._base.cache import cached
from coherbound._base.resources import locate
from coherbound._base.storage import digest
from coherbound.beyond.proofs.proof import Proof
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Bound
from coherbound.model.coherency import as_coherency, is_same_matrix
from coherbound.model.problem import Problem
from coherbound.model.scenarios import SCENARIOS, concentration_scenario
from coherbound.search.design import Design
from coherbound.search.pareto import Frontier

CASE = ["model", "elements", "input", "target"]
NUMBERS = ["fidelity", "strength", "setting", "nodes", "seconds"]
COLUMNS = [*CASE, "series", "kind", *NUMBERS, "status", "states", "evidence", "scenarios"]

# What a row's number bounds. The first two have their threshold in the other column.
STRENGTH, FIDELITY = "strength bound", "fidelity bound"
SCALED, POWER, GAIN = "scaled concentration bound", "total power bound", "transmission bound"
PROOF, ACHIEVED, RANDOM = "branch-and-bound bound", "achieved", "mean of random states"
ACCURACY = "accuracy of a fit (dB)"
_KINDS = {"fidelity": FIDELITY, "total power": POWER, "transmission": GAIN}


def is_port(target: str) -> bool:
    """Whether a case with this target is one of concentration."""
    return re.fullmatch(r"port \d+", target) is not None


def scenarios_in_words(names: Iterable[str], is_concentration: bool) -> str:
    """Say which matrices "FC" and "PC" are, if `names` has them. The paper has two of each.

    Examples
    --------
    >>> scenarios_in_words(["PC"], True), scenarios_in_words(["PC", "FC"], False)
    ('PC of Eq. (56)', 'FC and PC of Eq. (58)')
    """
    ambiguous = sorted({"FC", "PC"}.intersection(names))
    if not ambiguous:
        return ""
    equation = 56 if is_concentration else 58
    return f"{' and '.join(ambiguous)} of Eq. ({equation})"


def scenarios_of(source: str, target: str) -> str:
    """Return the column "scenarios" of a case with this input and target."""
    return scenarios_in_words([source, target], is_port(target))


def with_scenarios(table: pd.DataFrame) -> pd.DataFrame:
    """Add the column "scenarios" to a table that has the columns "input" and "target"."""
    return table.assign(scenarios=list(map(scenarios_of, table["input"], table["target"])))


@cached
def random_mean(problem: Problem) -> float:
    """Return the mean U of 1,000 seeded configurations: what an untuned surface gives."""
    states = np.random.default_rng(0).random((1000, problem.model.n_elements)) < 0.5
    return float(problem.evaluate(states)[1].mean())


@dataclass(frozen=True, eq=False)
class Case:
    """One point or panel: a problem with the names of its input and target."""

    problem: Problem
    input: str
    target: str

    @property
    def cells(self) -> dict[str, Any]:
        """The row's first four columns."""
        model = self.problem.model
        return dict(
            zip(CASE, (model.label, model.n_elements, self.input, self.target), strict=True)
        )


@dataclass(eq=False)
class Findings:
    """The rows of one case, and the certificates that their "evidence" column names."""

    case: Case
    rows: list[dict[str, Any]] = field(default_factory=list)
    evidence: dict[str, Sequence[Any]] = field(default_factory=dict)

    def add(self, series: str, kind: str, backing: Sequence[Any] = (), **cells: Any) -> None:
        """Add a row."""
        if backing:
            cells["evidence"] = digest(backing)[:16]
            self.evidence[cells["evidence"]] = backing
        self.rows.append(self.case.cells | {"series": series, "kind": kind} | cells)

    def add_bound(self, series: str, bound: Bound, kind: str | None = None) -> None:
        """Add a bound, as the point (F, U) of its value and its threshold."""
        kind = kind or _KINDS.get(bound.quantity, STRENGTH)
        # The threshold stands in its own quantity's column, and the value in the other one.
        point: dict[str, Any] = dict.fromkeys(("fidelity", "strength"), bound.value)
        point[bound.goal.constrained] = bound.threshold
        self.add(series, kind, [bound.certificate], status=bound.status, **point)

    def add_fidelity_cap(self, series: str, certificates: Sequence[Certificate]) -> None:
        """Add the bound that `certificates` put on F alone."""
        top = Goal("fidelity").least(certificates)
        self.add(series, FIDELITY, certificates, fidelity=top, strength=0.0)

    def add_frontier(self, series: str, frontier: Frontier) -> None:
        """Add a frontier's outline, down to U = 0."""
        for fidelity, strength in zip(*frontier.outline(), strict=True):
            self.add(series, STRENGTH, frontier.certificates, fidelity=fidelity, strength=strength)
        self.add_fidelity_cap(series, frontier.certificates)

    def add_design(self, series: str, design: Design, setting: float = np.nan) -> None:
        """Add a configuration, with the weight or threshold `setting` that led to it."""
        # Letters, since a spreadsheet would take digits for a number.
        states = design.bits.translate(str.maketrans("01", "ab"))
        metrics: dict[str, Any] = {"fidelity": design.fidelity, "strength": design.strength}
        self.add(series, ACHIEVED, states=states, setting=setting, **metrics)

    def add_proof(self, proof: Proof, seconds: float = np.nan) -> None:
        """Add branch and bound's bound and its best configuration."""
        effort: dict[str, Any] = {"nodes": len(proof.nodes), "seconds": seconds}
        # A tree that branches on the output is followed by the direction that defines it.
        tree = proof.nodes if proof.direction is None else (*proof.nodes, proof.direction)
        self.add("proven", PROOF, tree, strength=proof.bound, status=proof.status, **effort)
        if proof.design is not None:
            self.add_design("B&B", proof.design)


def matrix_labels(sources: Iterable[str]) -> dict[str, str]:
    """Label each scenario by its name, and each file by as much of its path as tells it apart.

    Examples
    --------
    >>> list(matrix_labels(["pc", "lab/day1/c.csv", "lab/day2/c.csv", "lab/t.csv"]).values())
    ['PC', 'day1/c.csv', 'day2/c.csv', 't.csv']
    """
    labels = {source: source.upper() for source in sources}
    paths = {
        source: locate(source).absolute() for source in labels if labels[source] not in SCENARIOS
    }
    for source, path in paths.items():
        others = {other for other in paths.values() if other != path}
        labels[source] = _shortest_ending(path, others)
    return labels


def _shortest_ending(path: Path, others: set[Path]) -> str:
    for count in range(1, len(path.parts)):
        ending = path.parts[-count:]
        # A file must not pass for a scenario either.
        if ending[0] in SCENARIOS and count == 1:
            continue
        if all(other.parts[-count:] != ending for other in others):
            return "/".join(ending)
    return path.as_posix()


def own_label(name: str, matrix: Any) -> str:
    """Return the label of a named input. A scenario's name is kept for that scenario."""
    if name not in SCENARIOS:
        return name
    if isinstance(matrix, str | Path):
        is_scenario = str(matrix).upper() == name
    else:
        c_in = as_coherency(matrix, name=f"The input {name}")
        is_scenario = is_same_matrix(c_in, concentration_scenario(name, len(c_in)))
    return name if is_scenario else f"{name} (yours)"
