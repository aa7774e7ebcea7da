"""Bounds that are stored together with the setting that was found for them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from coherbound._base.fields import check_items, check_type
from coherbound._base.storage import migrates, storable
from coherbound.beyond.questions.answer import Answer
from coherbound.beyond.questions.expressions import Power
from coherbound.bounds.claim import Claim, Claiming, Limit
from coherbound.bounds.goal import STRENGTH_ALONE
from coherbound.bounds.result import Bound, with_duality_gap
from coherbound.errors import InputError, check_number
from coherbound.search.design import Design
from coherbound.search.find import ENUMERATED, is_best_of_all, worst

JOINT = "branch and bound on all frequencies together (beyond the paper)"
"""The method behind a joint bound."""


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

    _title = "Upper bound with a design"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_type("design", self.design, Design)

    @classmethod
    def of(cls, bound: Bound, design: Design) -> BoundWithDesign:
        """Attach `design` to `bound`."""
        return cls(**{f.name: getattr(bound, f.name) for f in fields(Bound)}, design=design)

    def verify(self) -> bool:
        """Check the bound, and that the design is a true one for the same question."""
        is_answer = self.design.goal == self.goal and self.design._holds_for(self.problem)
        return super().verify() and is_answer

    @cached_property
    def _claim(self) -> Claim:
        # Any design can be attached, so its method alone does not show that it is the best.
        is_best = self.design.method == ENUMERATED and is_best_of_all([self.design])
        return replace(super()._claim, setting=self.design._setting._replace(is_best=is_best))


@migrates("BoundWithDesign")
def _from_any_format(**stored: Any) -> BoundWithDesign:
    return BoundWithDesign(**with_duality_gap(stored))


@storable
class BoundsWithSetting(Claiming, dict[str, Any]):
    """One setting for several models, with their bounds: what `--band` and `--states` save.

    It is a dictionary. "bounds" holds a `Bound` or a `Proof` for each model, and "designs" holds
    the setting as a `Design` for each, or nothing if the search did not finish. The attribute
    `missing` holds the frequencies that were asked for too, but have no bound. For the power at
    one port, the attribute `joint` may hold an `Answer` that bounds the least of all the powers.

    Examples
    --------
    >>> bounds = [cb.concentration_bound(small, np.eye(4) / 4, port) for port in (0, 1)]
    >>> both = BoundsWithSetting(bounds, cb.find_common_design(bounds))
    >>> len(both["designs"]), both.verify()
    (2, True)
    """

    _title = "One setting with its bounds"

    def __init__(
        self,
        bounds: Iterable[Claiming],
        designs: Iterable[Design],
        missing: Iterable[float] = (),
        joint: Answer | None = None,
    ) -> None:
        check_type("joint", joint, Answer, optional=True)
        self.missing = _frequencies(missing)
        self.joint = joint
        super().__init__(
            bounds=check_items("bounds", bounds, Claiming),
            designs=check_items("designs", designs, Design),
        )
        if not self["bounds"] or any(bound._claim.limit is None for bound in self["bounds"]):
            raise InputError("bounds must be a list with a Bound or a Proof for each model.")
        if len(self["designs"]) not in (0, len(self["bounds"])):
            raise InputError("designs must hold one design for each bound; use find_common_design.")

    def _stored_fields(self) -> dict[str, Any]:
        return dict(self) | {"missing": self.missing, "joint": self.joint}

    def verify(self) -> bool:
        """Check every bound and design, and that the designs are one setting for those bounds."""
        parts = *self["bounds"], *self["designs"]
        return all(part.verify() for part in parts) and self._fault() is None

    def _fault(self) -> str | None:
        """Say why the parts do not make the claim together, if they do not."""
        bounds = self["bounds"]
        designs = self["designs"]
        if len({part.goal for part in (*bounds, *designs)}) > 1:
            return "its bounds and designs have different goals"
        if len({bound.problem.model.n_elements for bound in bounds}) > 1:
            return "its models have different numbers of elements"
        if len({design.bits for design in designs}) > 1:
            return "it claims one setting, but its designs have different ones"
        if not all(d._holds_for(b.problem) for d, b in zip(designs, bounds, strict=False)):
            return "its designs are not for the models of its bounds"
        if self._claims_the_best and not is_best_of_all(designs):
            return "it claims that every setting was tried, but that could not be confirmed"
        if self.joint is not None and not (
            _is_least_power(self.joint, bounds) and self.joint.verify()
        ):
            return "its joint bound does not hold for its models"
        return None

    @property
    def _claims_the_best(self) -> bool:
        return {design.method for design in self["designs"]} == {ENUMERATED}

    @property
    def _claim(self) -> Claim:
        bounds = self["bounds"]
        designs = self["designs"]
        problems = [bound.problem for bound in bounds]
        lowest = min((bound._claim.limit for bound in bounds), key=lambda limit: limit.value)
        if (joint := self.joint) is not None and joint.bound < lowest.value:
            lowest = Limit(
                joint.bound, problems[0], joint.status, JOINT, joint.tolerance, is_joint=True
            )
        if not designs:
            return Claim(problems, bounds[0].goal, lowest, missing=self.missing)
        design = worst(designs)
        setting = design._setting._replace(
            value=min(each.value for each in designs),
            fidelity=min(each.fidelity for each in designs),
            strength=min(each.strength for each in designs),
            problem=problems[designs.index(design)],
            is_best=self._claims_the_best,
        )
        return Claim(problems, bounds[0].goal, lowest, setting, self.missing)


@storable
class PartialSweep(tuple[Claiming, ...]):
    """What `--sweep` saves if some frequencies have no bound: a tuple that knows the `missing`.

    Examples
    --------
    >>> sweep = PartialSweep([cb.transmission_bound(small)], missing=[2.5e9])
    >>> len(sweep), sweep.missing
    (1, (2500000000.0,))
    """

    missing: tuple[float, ...]

    def __new__(cls, results: Iterable[Claiming], missing: Iterable[float] = ()) -> PartialSweep:
        """Hold the finished `results`, and the `missing` frequencies in hertz."""
        sweep = super().__new__(cls, check_items("results", results, Claiming))
        sweep.missing = _frequencies(missing)
        return sweep

    def _stored_fields(self) -> dict[str, Any]:
        return {"results": tuple(self), "missing": self.missing}


def _is_least_power(answer: Answer, bounds: Sequence[Bound]) -> bool:
    """Whether `answer` is for the least of the powers that `bounds` bound, with no condition."""
    question, size = answer.question, len(answer.question.atoms)
    is_plain = (
        np.array_equal(question.terms, np.eye(size, size + 1))
        and np.array_equal(question.denominator, np.eye(size + 1)[-1])
        and not (len(question.conditions) or question.is_minimised)
        and question.n_lines == len(question.lines)
        and bounds[0].goal == STRENGTH_ALONE
    )
    return is_plain and all(
        isinstance(atom, Power) and any(atom.problem.is_same_as(bound.problem) for bound in bounds)
        for atom in question.atoms
    )


def _frequencies(missing: Iterable[float]) -> tuple[float, ...]:
    return tuple(check_number("A missing frequency", hertz, 0) for hertz in missing)
