"""Check the rows of one case, a model with an input and a target, against their evidence.

Figures and summaries pick their rows by the name of the series alone, so each row must also be
what that name promises.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coherbound._base.arrays import Array
from coherbound._base.fields import check_finite
from coherbound._base.storage import digest
from coherbound.beyond.proofs import proof
from coherbound.beyond.proofs.nodes import nodes_hold, tree_bound
from coherbound.bounds.certificate import Certificate, Formulation
from coherbound.bounds.claim import is_closed
from coherbound.bounds.envelope import outer_corners
from coherbound.bounds.formulations import (
    MaximumBrightness,
    OneSided,
    Passivity,
    Rank,
    Reciprocal,
    ScaledBrightness,
    TotalPower,
    Transmission,
    Unity,
)
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import proves
from coherbound.bounds.spectral import scattering_concentration_bound
from coherbound.io.matrices import load_coherency
from coherbound.model import Model
from coherbound.model.problem import Problem
from coherbound.model.scenarios import SCENARIOS
from coherbound.search.design import Design
from coherbound.studies import fits
from coherbound.studies.rows import (
    ACCURACY,
    ACHIEVED,
    FIDELITY,
    GAIN,
    NUMBERS,
    POWER,
    PROOF,
    RANDOM,
    SCALED,
    STRENGTH,
    random_mean,
    scenarios_of,
)


class Promise(NamedTuple):
    """What the rows of one series must be.

    Attributes
    ----------
    kinds : tuple of str
    formulations : tuple of Formulation, optional
        Those that may back it, if it is shown as one of the paper's bounds.
    has_thresholds : bool
        Whether its bounds may hold only above a threshold.
    is_curve : bool
        Whether its rows are joined by straight lines.
    """

    kinds: tuple[str, ...]
    formulations: tuple[Formulation, ...] | None = None
    has_thresholds: bool = False
    is_curve: bool = False


_EITHER = STRENGTH, FIDELITY
_EQ_33 = ScaledBrightness(), MaximumBrightness()
_EQ_48 = OneSided(), Unity()
_PAPER = Reciprocal(), Rank(), *_EQ_33, *_EQ_48

_PROMISES = {
    ("fig2", "SDR"): Promise((STRENGTH,), (Reciprocal(),)),
    ("fig2", "scaled SCB"): Promise((SCALED,), (Reciprocal(), MaximumBrightness())),
    ("fig2", "random"): Promise((RANDOM,)),
    ("fig2_tight", "tight"): Promise((STRENGTH,)),
    ("fig2_tight", "proven"): Promise((PROOF,)),
    ("proofs", "proven"): Promise((PROOF,)),
    ("table1_bounds", "rank"): Promise((FIDELITY,), (Rank(),)),
    ("table1_bounds", "SDR"): Promise((FIDELITY,), _EQ_48),
    ("table1_bounds", "tight"): Promise((FIDELITY,)),
    ("fig3", "fidelity sweep"): Promise((STRENGTH,), _EQ_48, has_thresholds=True),
    ("fig3", "strength sweep"): Promise((FIDELITY,), _EQ_48, has_thresholds=True),
    ("fig3", "rank"): Promise((FIDELITY,), (Rank(),)),
    ("fig3", "scaled brightness"): Promise((STRENGTH,), _EQ_33),
    ("fig3", "transmission"): Promise((GAIN,), (Transmission(), Passivity())),
    ("fig3", "total power"): Promise((POWER,), (TotalPower(),)),
    ("fig3", "all pairs"): Promise((STRENGTH,), (OneSided("all-pairs"),)),
    ("fig3", "frontier"): Promise(_EITHER, _PAPER, has_thresholds=True, is_curve=True),
    ("fig3_tight", "tight frontier"): Promise(_EITHER, has_thresholds=True, is_curve=True),
    ("ladder", "paper"): Promise(_EITHER, (*_PAPER, OneSided("all-pairs"))),
    ("ladder", "rank"): Promise((FIDELITY,), (Rank(),)),
    ("ladder", "total power"): Promise((POWER,), (TotalPower("all-pairs"),)),
    ("ladder", "reciprocal"): Promise((STRENGTH,), (Reciprocal(),)),
    ("ladder", "tight"): Promise(_EITHER),
    ("ladder", "tightest"): Promise(_EITHER),
    ("ladder", "proven"): Promise((PROOF,)),
    ("fits", "noisy"): Promise((ACCURACY,)),
    ("fits", "noiseless"): Promise((ACCURACY,)),
}


def _promise_of(study: str, series: str) -> Promise:
    """Return what a series must be; any that is not listed is a search's."""
    return _PROMISES.get((study, series), Promise((ACHIEVED,)))


Row = dict[Any, Any]

_QUANTITIES = {POWER: "total power", GAIN: "transmission"}
# The cells that each kind of row may fill. Nothing would check a claim in any other.
_BOUND_CELLS = "fidelity", "strength", "status", "evidence"
_CELLS = {
    ACHIEVED: ("fidelity", "strength", "setting", "states"),
    RANDOM: ("strength",),
    ACCURACY: ("strength", "setting", "evidence"),
    PROOF: ("strength", "nodes", "seconds", "status", "evidence"),
}


class Fault(Exception):
    """A row says something that its evidence does not."""


def rebuilt_problem(row: Row, whole: Model, c_in: Array, target: Any) -> Problem:
    """Return a row's problem, and insist that a scenario's or a port's name means what it says."""
    problem = Problem(whole.select(elements=range(row["elements"])), c_in, target)
    port = row["target"].removeprefix("port ")
    if port.isdigit() and problem.output_port != int(port) - 1:
        raise Fault(f"the stored target is not {row['target']}")
    family = "concentration" if port.isdigit() else "synthesis"
    for name, field in ((row["input"], "c_in"), (row["target"], "target")):
        if name in SCENARIOS:
            matrix = getattr(problem, field)
            expected = load_coherency(name, len(matrix), family)
            if not np.allclose(matrix, expected, rtol=0, atol=1e-13):
                raise Fault(f"the stored matrix is not {name}")
    return problem


@dataclass
class Evidence:
    """A folder's certificates, trees and fitted models, under the names that its rows give.

    Many rows share their evidence, so `sound` remembers what has held, and for which problem.
    """

    by_name: dict[str, Any]
    sound: set[tuple[str, str, str]]


class CaseChecker:
    """Checks one case's `rows` in the table of `study`."""

    def __init__(self, study: str, problem: Problem, rows: list[Row], evidence: Evidence) -> None:
        self._study, self._problem, self._rows, self._evidence = study, problem, rows, evidence
        self._problem_digest = digest(problem)

    def check(self, row: Row) -> None:
        """Raise a `Fault` unless all that the row shows is true."""
        if row["kind"] not in _promise_of(self._study, row["series"]).kinds:
            raise Fault(f"a row of this series cannot be of the kind {row['kind']!r}")
        _check_blanks(row)
        # The column is empty before record format 4.
        if row["scenarios"] not in ("", scenarios_of(row["input"], row["target"])):
            raise Fault(f"its matrices are not {row['scenarios']}")
        if row["kind"] == ACHIEVED:
            self._check_design(row)
        elif row["kind"] == RANDOM:
            if not math.isclose(row["strength"], random_mean(self._problem), rel_tol=1e-9):
                raise Fault("Eq. (2) gives another mean")
        elif row["kind"] == ACCURACY:
            self._check_accuracy(row)
        elif row["kind"] == PROOF:
            self._check_proof(row)
        else:
            self._check_bound(row)

    def _check_design(self, row: Row) -> None:
        states = np.array(["ab".index(letter) for letter in row["states"]])
        if not Design(self._problem, states, row["fidelity"], row["strength"], "").verify():
            raise Fault("Eq. (2) gives other values for its states")

    def _check_accuracy(self, row: Row) -> None:
        (fitted,) = self._evidence.by_name[row["evidence"]]
        found = fits.accuracies(fitted, self._problem.model)[row["series"]]
        if not abs(row["strength"] - found) < 1e-6:
            raise Fault("the fit has another accuracy")

    def _check_proof(self, row: Row) -> None:
        nodes, _ = _tree(self._sound_evidence(row))
        _check_equal(row["strength"], tree_bound(nodes, self._problem.model.n_elements))
        if row["nodes"] != len(nodes):
            raise Fault(f"its tree has {len(nodes)} nodes")
        if row["status"] not in proof.STATUSES:
            raise Fault(f"unknown status {row['status']!r}")
        # The designs have rows of their own, which are checked like any other.
        achieved = [other["strength"] for other in self._rows if other["kind"] == ACHIEVED]
        if row["status"] == "proven" and not is_closed(row["strength"], max(achieved, default=0)):
            raise Fault("it is called proven, but no design reaches it")

    def _check_bound(self, row: Row) -> None:
        promise, certificates = _promise_of(self._study, row["series"]), self._sound_evidence(row)
        claimed, goal = _claim(row)
        _check_equal(claimed, goal.least(certificates))
        if promise.formulations and any(c.method not in promise.formulations for c in certificates):
            raise Fault("its certificate is for another bound than the series names")
        is_infeasible = min(map(goal.value, certificates)) == -np.inf
        statuses = ("infeasible",) if is_infeasible else ("optimal", "inaccurate")
        if row["status"] not in ("", *statuses):
            raise Fault(f"its status cannot be {row['status']!r}")
        if goal.threshold and not promise.has_thresholds:
            raise Fault("it has a threshold, but its series is shown without one")
        if promise.has_thresholds:
            self._check_whole_series(row, certificates if promise.is_curve else None)

    def _check_whole_series(self, row: Row, curve: tuple[Certificate, ...] | None) -> None:
        """Insist on the rows without which the series, as it is shown, would be no bound."""
        series = [other for other in self._rows if other["series"] == row["series"]]
        alike = [other for other in series if other["kind"] == row["kind"]]
        # A summary takes the series' largest value for the bound without a threshold.
        if all(_claim(other)[1].threshold for other in alike):
            raise Fault("its series lacks the bound without a threshold")
        if curve is None:
            return
        # A straight line is a bound only between neighbouring corners of one set of certificates.
        power, strength = outer_corners(curve)[1].T
        top = Goal("fidelity").least(curve)
        corners = np.append(np.clip(strength / power, 0, top), top)
        drawn = np.array([other["fidelity"] for other in series if other["kind"] == STRENGTH])
        has_corners = np.isclose(corners[:, None], drawn, rtol=1e-12, atol=0).any(axis=1).all()
        is_one_curve = len({other["evidence"] for other in series}) == 1
        is_in_order = (np.diff([other["fidelity"] for other in series]) >= 0).all()
        if not (has_corners and is_one_curve and is_in_order):
            raise Fault("its curve lacks a corner, or is out of order")

    def _sound_evidence(self, row: Row) -> Any:
        """Return the row's nodes or certificates, once they have held for this problem."""
        backing = self._evidence.by_name[row["evidence"]]
        key = self._problem_digest, row["evidence"], row["kind"]
        if key not in self._evidence.sound and not self._holds(row["kind"], backing):
            raise Fault("its certificate does not hold for the model")
        self._evidence.sound.add(key)
        return backing

    def _holds(self, kind: str, backing: Any) -> bool:
        problem = self._problem
        if kind == PROOF:
            nodes, direction = _tree(backing)
            return nodes_hold(nodes, problem, direction=direction)
        if kind == SCALED:  # Eq. (24) bounds the input λ_max·I, which concentrates no less
            brightest = scattering_concentration_bound(problem.c_in)
            problem = replace(problem, c_in=brightest * np.eye(problem.model.n_inputs))
        quantity = _QUANTITIES.get(kind, "strength")
        return all(proves(certificate, quantity, problem) for certificate in backing)


def _tree(backing: Any) -> tuple[Any, Array | None]:
    """Return a proof's nodes, and the direction of its output if that follows them."""
    if len(backing) and isinstance(backing[-1], np.ndarray):
        return backing[:-1], check_finite("direction", backing[-1])
    return backing, None


def _check_blanks(row: Row) -> None:
    filled = _CELLS.get(row["kind"], _BOUND_CELLS)
    for column in (*NUMBERS, "status", "states", "evidence"):
        if column not in filled and not (pd.isna(row[column]) or row[column] == ""):
            raise Fault(f"a row of the kind {row['kind']!r} cannot have an entry under {column!r}")


def _claim(row: Row) -> tuple[float, Goal]:
    """Return a bound's value, and what it bounds above which threshold."""
    if row["kind"] == FIDELITY:
        return row["fidelity"], Goal("fidelity", threshold=row["strength"])
    return row["strength"], Goal("strength", threshold=row["fidelity"])


def _check_equal(claimed: float, proven: float) -> None:
    if not math.isclose(claimed, proven, rel_tol=1e-12):
        raise Fault(f"the table says {claimed:.12g}, its certificate proves {proven:.12g}")
