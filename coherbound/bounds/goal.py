"""What is maximised: how a certificate bounds it, and how a configuration scores in it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from coherbound.bounds.certificate import (
    ROUNDING,
    Certificate,
    fidelity_under_line,
    strength_under_line,
)
from coherbound.coherency import field_metrics
from coherbound.errors import check_choice, check_number
from coherbound.plumbing.arrays import Array, power
from coherbound.plumbing.storage import storable


@storable
@dataclass(frozen=True)
class Goal:
    """What to maximise: "strength" or "fidelity", with a `threshold` on the other, Eq. (41).

    There are two more quantities. "total power" is S and has no threshold, and "slope" is
    U − threshold·S, which the frontier's programs maximise.
    """

    quantity: str = "strength"
    threshold: float = 0.0

    def __post_init__(self) -> None:
        check_choice("quantity", self.quantity, ("strength", "fidelity", "total power", "slope"))
        check_number("threshold", self.threshold, -np.inf)

    @property
    def constrained(self) -> str:
        """The name of the quantity that the threshold applies to."""
        return "strength" if self.quantity == "fidelity" else "fidelity"

    def value(self, certificate: Certificate) -> float:
        """Return the bound that `certificate` gives on this goal; −inf means out of reach."""
        return self.under_line(certificate.slope, certificate.level)

    def under_line(self, slope: float, level: float) -> float:
        """Return the bound on this goal that follows from U − slope·S ≤ level."""
        if self.quantity == "slope":
            return level
        if self.quantity == "fidelity":
            return fidelity_under_line(slope, level, self.threshold)
        return strength_under_line(slope, level, self.threshold)

    def least(self, certificates: Iterable[Certificate]) -> float:
        """Return the smallest bound that `certificates` give; 0 means out of reach."""
        return max(min(map(self.value, certificates)), 0.0)

    def measure(self, fields: Array, target_modes: Array) -> tuple[Array, Array]:
        """Return the maximised and the constrained quantity of `fields`, shape (..., N_R, K)."""
        fidelity, strength = field_metrics(fields, target_modes)
        if self.quantity == "total power":
            return power(fields), fidelity
        return (fidelity, strength) if self.quantity == "fidelity" else (strength, fidelity)

    def score(self, value: Array, constrained: Array) -> Array:
        """Return `value` where the threshold is met, and minus the relative shortfall elsewhere.

        So every configuration that meets the threshold ranks above every one that misses it. A
        shortfall at the level of rounding is no miss, since an exact ¼ may come out a bit short.
        """
        if not self.threshold:
            return value
        shortfall = 1 - np.minimum(constrained, self.threshold) / self.threshold
        return np.where(shortfall <= ROUNDING, value, -shortfall)


STRENGTH_ALONE = Goal()
"""Eq. (41a), of which concentration is a special case."""
