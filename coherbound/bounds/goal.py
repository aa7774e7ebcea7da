"""What a bound maximises, and how it is read off a certificate."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from coherbound.bounds.certificate import Certificate
from coherbound.errors import check_choice, check_number
from coherbound.plumbing.storage import storable


@storable
@dataclass(frozen=True)
class Goal:
    """What to maximise: "strength" or "fidelity" above a `threshold` on the other, or "slope".

    For "slope" the objective is U − threshold·S.
    """

    quantity: str = "strength"
    threshold: float = 0.0

    def __post_init__(self) -> None:
        check_choice("quantity", self.quantity, ("strength", "fidelity", "slope"))
        check_number("threshold", self.threshold, -np.inf)

    def value(self, certificate: Certificate) -> float:
        """Return the bound that `certificate` gives on this goal; −inf means out of reach."""
        if self.quantity == "slope":
            return certificate.level
        if self.quantity == "fidelity":
            return certificate.max_fidelity(self.threshold)
        return certificate.max_strength(self.threshold)

    def least(self, certificates: Iterable[Certificate]) -> float:
        """Return the smallest bound that `certificates` give; 0 means out of reach."""
        return max(min(map(self.value, certificates)), 0.0)
