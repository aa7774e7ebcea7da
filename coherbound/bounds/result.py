"""What a bound function returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from coherbound._base.arrays import Array
from coherbound._base.fields import check_array, check_finite, check_type, set_fields
from coherbound._base.storage import migrates, storable
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.claim import Claim, Claiming, Limit
from coherbound.bounds.formulations import Relaxation
from coherbound.bounds.goal import BOUNDED, Goal
from coherbound.errors import check_choice, check_count, check_number
from coherbound.model.problem import Problem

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
        V with V Vᴴ = [[Y, y], [yᴴ, 1]] of Eq. (23), or [[Z, x], [xᴴ, 1]] of Eq. (45).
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
class Bound(Claiming):
    """An upper bound with its proof.

    Attributes
    ----------
    quantity : str
        "concentration", "strength", "fidelity", "total power" or "transmission".
    value : float
        No configuration exceeds it. It is 0 if none reaches the threshold.
    status : {"optimal", "inaccurate", "infeasible"}
        "optimal" says that the relaxation converged, and not that a configuration reaches the
        bound. An inaccurate bound is as valid, but may be loose by `duality_gap`. Which of the two
        it is rests on the solver's estimate, and no certificate covers that.
    duality_gap : float
        The solver's estimate of how far `value` is above the relaxation's optimum, relative to
        `value`. This is not the paper's gap, 1 − achieved/bound.
    threshold : float
        That of F ≥ F_min in Eq. (48), or of U ≥ U_min in Eq. (52).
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
    duality_gap: float
    threshold: float
    problem: Problem
    certificate: Certificate
    optimizer: Optimizer | None = None
    iterations: int = 0

    _title = "Upper bound"

    def __post_init__(self) -> None:
        check_choice("quantity", self.quantity, BOUNDED)
        check_choice("status", self.status, STATUSES)
        highest = BOUNDED[self.quantity].highest_threshold
        set_fields(
            self,
            value=check_number("value", self.value, 0),
            duality_gap=check_number("duality_gap", self.duality_gap, 0, 1),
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
            is_accurate = self.duality_gap <= ACCURATE
            follows = proven <= self.value and (self.status == "optimal") == is_accurate
        return follows and proves(self.certificate, self.quantity, self.problem)

    @property
    def _claim(self) -> Claim:
        solver = "the solver reports that the relaxation converged"
        if self.status == "inaccurate":
            solver = f"the solver stopped early, with a duality gap of {self.duality_gap:.1e}"
        method = self.certificate.method.credit
        limit = Limit(self.value, self.problem, self.status, method, solver=solver)
        return Claim([self.problem], self.goal, limit)


def with_duality_gap(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a bound's stored fields under today's names; older files call `duality_gap` "gap"."""
    stored = dict(stored)
    if "gap" in stored:
        stored["duality_gap"] = stored.pop("gap")
    return stored


@migrates("Bound")
def _from_any_format(**stored: Any) -> Bound:
    return Bound(**with_duality_gap(stored))


def proves(certificate: Certificate, quantity: str, problem: Problem) -> bool:
    """Whether `certificate` holds for `problem` and speaks of `quantity`."""
    kind = BOUNDED[quantity]
    is_about_it = kind.applies(problem) and certificate.method.quantity == kind.certified_as
    return is_about_it and certificate.holds(problem)
