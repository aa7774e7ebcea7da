"""What branch and bound returns: a design, a bound, and the tree that proves it (ours)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coherbound._base.arrays import Array, States
from coherbound._base.fields import (
    check_array,
    check_finite,
    check_items,
    check_type,
    read_only,
    set_fields,
)
from coherbound._base.storage import migrates, storable
from coherbound.beyond.proofs.nodes import Node, nodes_hold, tree_bound
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.claim import TOLERANCE, Claim, Claiming, Limit, is_closed
from coherbound.bounds.goal import PROVEN, STRENGTH_ALONE, Goal
from coherbound.bounds.result import proves
from coherbound.errors import InputError, check_choice, check_number
from coherbound.model.problem import Problem
from coherbound.search.design import Design
from coherbound.search.find import missed

STATUSES = ("proven", "infeasible", "time limit", "node limit", "interrupted")


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Proof(Claiming):
    """The best configuration found, and a bound on every other that meets the threshold.

    Attributes
    ----------
    design : Design or None
        It meets the threshold. It is None if no such configuration was found.
    bound : float
    status : {"proven", "infeasible", "time limit", "node limit", "interrupted"}
        "infeasible" says that no configuration meets the threshold, and then `bound` is 0.
    nodes : tuple of Node
    tolerance : float
        "proven" says that the bound exceeds the design by no more than this share.
    goal : Goal
        Its `quantity`, "strength" or "fidelity", is maximised with its `threshold` on the other.
    cap : Certificate or None
        A relaxation's certificate, which bounds all configurations at once.
    closest : Design or None
        Without a `design`, the configuration that came nearest to the threshold.
    direction : array or None
        If the tree also branches on an output, the matrix that defines that output.

    Examples
    --------
    >>> proof = cb.prove_concentration(small, np.eye(4) / 4)
    >>> proof.status, proof.gap < 1e-4, proof.verify()
    ('proven', True, True)
    """

    design: Design | None
    bound: float
    status: str
    nodes: tuple[Node, ...]
    tolerance: float = TOLERANCE
    goal: Goal = STRENGTH_ALONE
    cap: Certificate | None = None
    closest: Design | None = None
    direction: Array | None = None

    _title = "Branch and bound"

    def __post_init__(self) -> None:
        check_type("design", self.design, Design, optional=True)
        check_type("closest", self.closest, Design, optional=True)
        if (self.design is None) == (self.closest is None):
            raise InputError("A proof has either a design or, without one, the closest miss.")
        check_choice("status", self.status, STATUSES)
        check_type("goal", self.goal, Goal)
        check_choice("quantity", self.goal.quantity, PROVEN)
        Goal.checked(self.goal.quantity, self.goal.threshold)
        for name in ("design", "closest"):
            # Before format 5, only the proof held the threshold.
            if (design := getattr(self, name)) and design.quantity == self.goal.quantity:
                set_fields(self, **{name: replace(design, threshold=self.goal.threshold)})
        check_type("cap", self.cap, Certificate, optional=True)
        if self.direction is not None:
            direction = check_array("direction", self.direction, "complex", (None, None))
            set_fields(self, direction=read_only(check_finite("direction", direction)))
        # Before the first node is done, nothing is known.
        is_unknown = isinstance(self.bound, float) and self.bound == np.inf
        set_fields(
            self,
            bound=np.inf if is_unknown else check_number("bound", self.bound, 0),
            nodes=check_items("nodes", self.nodes, Node),
            tolerance=check_number("tolerance", self.tolerance, 0, 1),
        )

    @property
    def _best(self) -> Design:
        best = self.design or self.closest
        assert best is not None
        return best

    @property
    def problem(self) -> Problem:
        """The model, the input and the target."""
        return self._best.problem

    @property
    def states(self) -> States:
        """The best configuration: False is α, True is β. Without one, a `ThresholdError`."""
        if self.design is None:
            raise missed(self.goal, self._best, self.status == "infeasible")
        return self.design.states

    @property
    def value(self) -> float:
        """The design's power, strength or fidelity by Eq. (2); 0 if there is no design."""
        return 0.0 if self.design is None else self.design.value

    @property
    def gap(self) -> float:
        """1 − achieved/bound."""
        return 1 - self.value / self.bound if self.bound else 0.0

    def verify(self) -> bool:
        """Check the design, the threshold, the status, and the bound on all 2^N_S states."""
        best, problem, goal = self._best, self.problem, self.goal
        cap = np.inf if self.cap is None else goal.least([self.cap])
        return (
            best.verify()
            and best.goal == goal
            and best.meets_threshold == (self.design is not None)
            and self._status_follows()
            and (self.cap is None or proves(self.cap, goal.quantity, problem))
            and nodes_hold(self.nodes, problem, goal, self.direction, cap)
            and capped_bound(self.nodes, problem, goal, self.cap) <= self.bound
        )

    def _status_follows(self) -> bool:
        if self.status == "infeasible":
            return self.design is None and self.bound == 0
        if self.status == "proven":
            return self.design is not None and is_closed(self.bound, self.value, self.tolerance)
        return True

    @property
    def _claim(self) -> Claim:
        method = "branch and bound (beyond the paper)"
        limit = Limit(self.bound, self.problem, self.status, method, self.tolerance)
        return Claim([self.problem], self.goal, limit, self._best._setting)


@migrates("Proof")
def _from_any_format(**fields: Any) -> Proof:
    """Before format 3 a proof did not keep its tolerance, so its own gap has to stand for that."""
    proof = Proof(**fields)
    if "tolerance" in fields or proof.status != "proven" or not proof.value:
        return proof
    return replace(proof, tolerance=min(max(TOLERANCE, proof.bound / proof.value - 1), 1))


def capped_bound(
    nodes: tuple[Node, ...], problem: Problem, goal: Goal, cap: Certificate | None
) -> float:
    """Return the smaller of the tree's bound and that of the certificate `cap`."""
    bound = tree_bound(nodes, problem.model.n_elements)
    return bound if cap is None else min(bound, goal.least([cap]))
