"""What is maximised. Each quantity says how it is measured, bounded and scaled.

The rest of the package asks the goal, and never compares its name.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coherbound._base.arrays import Array, dagger, power
from coherbound._base.storage import storable
from coherbound.bounds.certificate import (
    ROUNDING,
    Certificate,
    fidelity_under_line,
    strength_under_line,
)
from coherbound.errors import InputError, check_choice, check_number
from coherbound.model.coherency import field_metrics
from coherbound.model.problem import Problem
from coherbound.sdp.lifting import Lifting


class Terms(NamedTuple):
    """A goal as a program in a variable t ≤ U, written with S and with the corner η of M.

        maximise t − penalty·S  such that  normalised = 1  and  t ≥ threshold·per_threshold

    Attributes
    ----------
    normalised, per_threshold : (2,) arrays
        Each is S or η, as its coefficients on (S, η).
    threshold : float
        It is in the lifting's units, and 0 if there is none.
    penalty : float
    """

    normalised: Array
    per_threshold: Array
    threshold: float
    penalty: float = 0.0


_S = np.array([1.0, 0.0])
_ETA = np.array([0.0, 1.0])


class Quantity:
    """Something to maximise. The defaults are those of a power that has no threshold.

    Attributes
    ----------
    name : str
    title : str
        What tables call it.
    certified_as : str
        The `Formulation.quantity` of the certificates that bound it.
    constrained : str
        The name of the quantity that a threshold applies to.
    highest_threshold : float
    is_power : bool
        Whether it scales with the input power, and so has a level in dB.
    needs_input, needs_target : bool
    solver_floor : float
        The solver judges its duality gap against the dual value's height above this.
    share_of_higher_start : float
        In a sweep, how much the warm start from a higher threshold counts.
    """

    name: str
    title: str
    certified_as = "strength"
    constrained = "fidelity"
    highest_threshold = 0.0
    is_power = True
    needs_input = True
    needs_target = True
    solver_floor = 0.0
    share_of_higher_start = 1.0

    def measure(self, fields: Array, target_modes: Array) -> tuple[Array, Array]:
        """Return the quantity and the constrained one, of `fields` with the shape (..., N_R, K)."""
        raise InputError(
            f"A configuration alone has no {self.name}; choose an input, and ask for its "
            "total_power_bound."
        )

    def amplitude(self, h: Array, problem: Problem) -> Array:
        """Return the quantity's square root, a norm of the channels `h`, shape (M, N_R, N_T)."""
        raise NotImplementedError

    def under_line(self, slope: float, level: float, threshold: float) -> float:
        """Return the bound that follows from U − slope·S ≤ level; −inf means out of reach."""
        return strength_under_line(slope, level, threshold)

    def unit(self, lifting: Lifting) -> float:
        """Return the physical size of a unit of the program's objective."""
        return lifting.power_scale

    def terms(self, threshold: float, lifting: Lifting) -> Terms:
        """Return Eq. (48), squared: maximise t ≤ U with η = 1 and t ≥ F_min·S."""
        return Terms(normalised=_ETA, per_threshold=_S, threshold=threshold)

    def threshold_at(self, total: float, strength: float, slope: float) -> float:
        """Return the threshold that leads to a point (S, U) of the frontier with this tangent."""
        return strength / total

    def applies(self, problem: Problem) -> bool:
        """Whether the quantity has a meaning for `problem`."""
        return True


class _Strength(Quantity):
    name = "strength"
    title = "useful strength"
    highest_threshold = 1.0
    share_of_higher_start = 0.5  # the frontier is steep at its high-fidelity end

    def measure(self, fields: Array, target_modes: Array) -> tuple[Array, Array]:
        fidelity, strength = field_metrics(fields, target_modes)
        return strength, fidelity

    def amplitude(self, h: Array, problem: Problem) -> Array:
        overlap = dagger(problem.target_modes) @ h @ problem.modes
        return np.asarray(np.linalg.matrix_norm(overlap, ord="nuc"))


class _Concentration(_Strength):
    """The strength for a target on one port. Only a `Bound` has its own name for it."""

    highest_threshold = 0.0

    def applies(self, problem: Problem) -> bool:
        return problem.output_port is not None


class _Fidelity(Quantity):
    name = title = "fidelity"
    constrained = "strength"
    highest_threshold = np.inf
    is_power = False

    def measure(self, fields: Array, target_modes: Array) -> tuple[Array, Array]:
        return field_metrics(fields, target_modes)

    def under_line(self, slope: float, level: float, threshold: float) -> float:
        return fidelity_under_line(slope, level, threshold)

    def unit(self, lifting: Lifting) -> float:
        return 1.0

    def terms(self, threshold: float, lifting: Lifting) -> Terms:
        """Return Eq. (52), squared: maximise t ≤ U with S = 1 and t ≥ U_min·η."""
        min_strength = threshold / lifting.power_scale
        return Terms(normalised=_S, per_threshold=_ETA, threshold=min_strength)

    def threshold_at(self, total: float, strength: float, slope: float) -> float:
        return strength


class _TotalPower(Quantity):
    name = certified_as = "total power"
    title = "total power at all outputs"
    needs_target = False

    def measure(self, fields: Array, target_modes: Array) -> tuple[Array, Array]:
        return power(fields), field_metrics(fields, target_modes)[0]

    def amplitude(self, h: Array, problem: Problem) -> Array:
        return np.asarray(np.linalg.matrix_norm(h @ problem.modes))


class _Transmission(Quantity):
    """The share of the power that is transmitted, for the best input wavefront."""

    name = certified_as = "transmission"
    title = "share of the power that is transmitted"
    needs_input = needs_target = False

    def amplitude(self, h: Array, problem: Problem) -> Array:
        return np.asarray(np.linalg.matrix_norm(h, ord=2))


class _Slope(Quantity):
    """U − μS, which the frontier's programs maximise. The goal's threshold is μ."""

    name = title = "slope"
    solver_floor = -1.0  # U − μS may vanish, so the typical output power sets the scale

    def under_line(self, slope: float, level: float, threshold: float) -> float:
        return level

    def terms(self, threshold: float, lifting: Lifting) -> Terms:
        return Terms(normalised=_ETA, per_threshold=_S, threshold=0.0, penalty=threshold)

    def threshold_at(self, total: float, strength: float, slope: float) -> float:
        return slope


_QUANTITIES = {
    kind.name: kind for kind in (_Strength(), _Fidelity(), _TotalPower(), _Transmission(), _Slope())
}

BOUNDED = {"concentration": _Concentration()} | {
    name: _QUANTITIES[name] for name in ("strength", "fidelity", "total power", "transmission")
}
"""The quantity behind each `Bound.quantity`."""

ACHIEVED = "strength", "fidelity", "total power"
"""The quantities that a design can have."""

PROVEN = "strength", "fidelity"
"""Those that branch and bound can prove."""


@storable
@dataclass(frozen=True)
class Goal:
    """What to maximise: "strength" or "fidelity", with a `threshold` on the other, Eq. (41).

        max U,    max U with F ≥ F_min,    max F with U ≥ U_min,    max F

    The quantity may also be "total power" or "transmission", which have no threshold, or "slope".
    """

    quantity: str = "strength"
    threshold: float = 0.0

    def __post_init__(self) -> None:
        check_choice("quantity", self.quantity, _QUANTITIES)
        check_number("threshold", self.threshold, -np.inf)

    @classmethod
    def checked(cls, quantity: str, threshold: object, called: str = "threshold") -> Goal:
        """Return the goal, if the `threshold`, which messages know as `called`, is in its range."""
        highest = cls(quantity).kind.highest_threshold
        return cls(quantity, check_number(called, threshold, 0, highest))

    @property
    def kind(self) -> Quantity:
        """The rules of the maximised quantity."""
        return _QUANTITIES[self.quantity]

    @property
    def constrained(self) -> str:
        """The name of the quantity that the threshold applies to."""
        return self.kind.constrained

    @property
    def is_plain_power(self) -> bool:
        """Whether the goal is a power without a threshold, and so the square of a norm of H."""
        return self.kind.is_power and not self.threshold

    @property
    def condition(self) -> str:
        """The threshold in words, to follow the quantity's name; it is empty without one."""
        return f" where {self.constrained} ≥ {self.threshold:.12g}" if self.threshold else ""

    def is_about_target(self, problem: Problem) -> bool:
        """Whether the target matters. The power at one port needs none, unless F is asked about."""
        is_on_a_port = problem.output_port is not None and self.is_plain_power
        return self.kind.needs_target and not is_on_a_port

    def in_words(self, problem: Problem) -> str:
        """Return what is maximised in `problem`, and under which threshold."""
        title = self.kind.title
        if self.kind.needs_target and self.kind.is_power and problem.output_port is not None:
            title = f"power at output {problem.output_port + 1} (counted from 1)"
        return title + self.condition

    def value(self, certificate: Certificate) -> float:
        """Return the bound that `certificate` gives on this goal; −inf means out of reach."""
        return self.under_line(certificate.slope, certificate.level)

    def under_line(self, slope: float, level: float) -> float:
        """Return the bound on this goal that follows from U − slope·S ≤ level."""
        return self.kind.under_line(slope, level, self.threshold)

    def least(self, certificates: Iterable[Certificate]) -> float:
        """Return the smallest bound that `certificates` give; 0 means out of reach."""
        return max(min(map(self.value, certificates)), 0.0)

    def unit(self, lifting: Lifting) -> float:
        """Return the physical size of a unit of the program's objective."""
        return self.kind.unit(lifting)

    def terms(self, lifting: Lifting) -> Terms:
        """Return what the program for this goal fixes, demands and penalises."""
        return self.kind.terms(self.threshold, lifting)

    def measure(self, fields: Array, target_modes: Array) -> tuple[Array, Array]:
        """Return the maximised and the constrained quantity of `fields`, shape (..., N_R, K)."""
        return self.kind.measure(fields, target_modes)

    def score(self, value: Array, constrained: Array) -> Array:
        """Return `value` where the threshold is met, and minus the relative shortfall elsewhere.

        So every configuration that meets the threshold ranks above every one that misses it. A
        shortfall at the level of rounding is no miss, since an exact ¼ may come out a bit short.
        """
        if not self.threshold:
            return value
        shortfall = 1 - np.minimum(constrained, self.threshold) / self.threshold
        return np.where(shortfall <= ROUNDING, value, -shortfall)

    def _score_fields(self, fields: Array, target_modes: Array) -> Array:
        return self.score(*self.measure(fields, target_modes))

    @property
    def _goal(self) -> Goal:
        return self


STRENGTH_ALONE = Goal()
"""Eq. (41a), of which concentration is a special case."""
