"""What a bound function returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coherbound.bounds.certificate import Certificate
from coherbound.bounds.formulations import Relaxation
from coherbound.bounds.goal import BOUNDED, Goal
from coherbound.errors import check_choice, check_count, check_number
from coherbound.plumbing.arrays import Array
from coherbound.plumbing.display import Summarised, rounded_up
from coherbound.plumbing.fields import check_array, check_finite, check_type, set_fields
from coherbound.plumbing.storage import storable
from coherbound.problem import Problem

STATUSES = ("optimal", "inaccurate", "infeasible")
ACCURATE = 1e-3
"""The solver's relative duality gap above which a bound is called inaccurate."""


@storable
@dataclass(frozen=True, eq=False)
class Optimizer:
    """The relaxation's optimal point, from which designs are rounded.

    Attributes
    ----------
    method : Relaxation
    factor : (K·N_S + 1, rank) array
        V with V Vᴴ the augmented matrix of Eq. (23) or (45), in the paper's coordinates.
    power, strength : float
        Its S and U. No configuration need reach them.
    """

    method: Relaxation
    factor: Array
    power: float
    strength: float

    def __post_init__(self) -> None:
        check_type("method", self.method, Relaxation)
        factor = check_array("factor", self.factor, "complex", (None, None))
        set_fields(
            self,
            factor=check_finite("factor", factor),
            power=check_number("power", self.power, -np.inf),
            strength=check_number("strength", self.strength, -np.inf),
        )


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Bound(Summarised):
    """An upper bound with its proof.

    Attributes
    ----------
    quantity : str
        "concentration", "strength", "fidelity", "total power" or "transmission".
    value : float
        No configuration exceeds it. It is 0 if none reaches the threshold.
    status : {"optimal", "inaccurate", "infeasible"}
        "optimal" says that the relaxation converged, and not that a configuration reaches the
        bound. An inaccurate bound is as valid, but may be loose by `gap`. Which of the two it is
        rests on the solver's estimate, and no certificate covers that.
    gap : float
        The solver's duality gap: its estimate of how far `value` is above the relaxation's optimum,
        relative to `value`. This is not the paper's gap, 1 − achieved/bound.
    threshold : float
        F_min of Eq. (48) or U_min of Eq. (52).
    problem : Problem
    certificate : Certificate
    optimizer : Optimizer or None
    iterations : int

    Examples
    --------
    >>> bound = cb.strength_bound(small, np.eye(4) / 4, np.eye(4), min_fidelity=1)
    >>> bound.status, bound.value, bound.verify()
    ('infeasible', 0.0, True)
    """

    quantity: str
    value: float
    status: str
    gap: float
    threshold: float
    problem: Problem
    certificate: Certificate
    optimizer: Optimizer | None = None
    iterations: int = 0

    def __post_init__(self) -> None:
        check_choice("quantity", self.quantity, BOUNDED)
        check_choice("status", self.status, STATUSES)
        highest = BOUNDED[self.quantity].highest_threshold
        set_fields(
            self,
            value=check_number("value", self.value, 0),
            gap=check_number("gap", self.gap, 0, 1),
            threshold=check_number("threshold", self.threshold, 0, highest),
            iterations=check_count("iterations", self.iterations, 0),
        )
        check_type("problem", self.problem, Problem)
        check_type("certificate", self.certificate, Certificate)
        check_type("optimizer", self.optimizer, Optimizer, optional=True)

    @property
    def goal(self) -> Goal:
        """The objective and threshold that the certificate is read for."""
        return Goal(BOUNDED[self.quantity].name, self.threshold)

    def verify(self) -> bool:
        """Check the certificate against the model, and that it proves all that the bound says."""
        proven = self.goal.value(self.certificate)
        if self.status == "infeasible":
            follows = proven == -np.inf and self.value == 0 and self.threshold > 0
        else:
            follows = proven <= self.value and (self.status == "optimal") == (self.gap <= ACCURATE)
        return follows and proves(self.certificate, self.quantity, self.problem)

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        rows = {"model": self.problem.model.caption, f"{self.quantity} ≤": rounded_up(self.value)}
        if self.goal.kind.needs_target and self.problem.output_port is not None:
            rows["at output"] = f"{self.problem.output_port + 1} (counted from 1)"
        if self.threshold:
            rows[f"where {self.goal.constrained} ≥"] = f"{self.threshold:.12g}"
        rows["status"] = status_in_words(self)
        rows["certificate"] = str(self.certificate.method)
        return rows | self.problem.model.provenance


def status_in_words(bound: Bound) -> str:
    """Return the status in words that cannot be taken for a claim about a configuration."""
    if bound.status == "infeasible":
        return "infeasible: no configuration meets the threshold"
    if bound.status == "inaccurate":
        return f"the solver stopped early (duality gap {bound.gap:.1e})"
    return "the relaxation converged"


def proves(certificate: Certificate, quantity: str, problem: Problem) -> bool:
    """Whether `certificate` holds for `problem` and speaks of `quantity`."""
    kind = BOUNDED[quantity]
    is_about_it = kind.applies(problem) and certificate.method.quantity == kind.certified_as
    return is_about_it and certificate.holds(problem)
