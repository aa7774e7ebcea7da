"""A bound that is stored together with the design that was found for it."""

from __future__ import annotations

from dataclasses import dataclass, fields

from coherbound.bounds.result import Bound
from coherbound.plumbing.fields import check_type
from coherbound.plumbing.storage import storable
from coherbound.search.design import Design


@storable
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BoundWithDesign(Bound):
    """What `coherbound bound --save` writes. It is a `Bound`, so whatever reads those reads it.

    Attributes
    ----------
    design : Design
        The best design found or, if none meets the threshold, the closest.

    Examples
    --------
    >>> bound = cb.concentration_bound(small, np.eye(4) / 4)
    >>> both = BoundWithDesign.of(bound, cb.find_design(bound))
    >>> both.design.value <= both.value, both.verify()
    (True, True)
    """

    design: Design

    def __post_init__(self) -> None:
        super().__post_init__()
        check_type("design", self.design, Design)

    @classmethod
    def of(cls, bound: Bound, design: Design) -> BoundWithDesign:
        """Attach `design` to `bound`."""
        return cls(**{f.name: getattr(bound, f.name) for f in fields(Bound)}, design=design)

    def verify(self) -> bool:
        """Check the bound, and that the design is a true one for the same question."""
        design = self.design
        is_answer = design.goal == self.goal and design.problem.is_same_as(self.problem)
        return super().verify() and is_answer and design.verify()

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        if not self.design.meets_threshold:
            return super().summary() | {"nearest miss": self.design.bits}
        return super().summary() | {
            "achieved": f"{self.design.value:.4g}",
            "states": self.design.bits,
        }
