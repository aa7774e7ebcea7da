"""A branch-and-bound tree as a proof that can be checked without solving (ours)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coherbound.bounds.arguments import AllOutputs, OneSided, Reciprocal, TwoSided
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.goal import STRENGTH_ALONE, Goal
from coherbound.bounds.result import proves
from coherbound.errors import DegenerateError, InputError, check_choice, check_number
from coherbound.plumbing.arrays import Array, States
from coherbound.plumbing.display import Summarised, rough_percent, rounded_up
from coherbound.plumbing.fields import check_array, check_items, check_type, read_only, set_fields
from coherbound.plumbing.limits import one_thread
from coherbound.plumbing.storage import migrates, storable
from coherbound.problem import Problem
from coherbound.proofs.regions import (
    FREE,
    base_problem,
    conditional_bounds,
    enumerated,
    is_concentration,
    region_bounds,
    restricted,
)
from coherbound.search.design import Design, meets_threshold, strength_in_words
from coherbound.search.find import missed, short_of

TOLERANCE = 1e-4
STATUSES = ("proven", "infeasible", "time limit", "node limit", "interrupted")

_MACHINE_DIFFERENCE = 1e-9  # between two machines' evaluations of one number


@storable
@dataclass(frozen=True, eq=False)
class Node:
    """What is known about the configurations that match a pattern.

    Attributes
    ----------
    pattern : (N_S,) array of int8
    certificate : Certificate or None
        For the model of the free elements. Without one, the node was enumerated if it has no
        children, and merely split otherwise.
    children : (0 to 2, N_S) array of int8
        The patterns that remain to be searched. All else in the node is closed.
    bounds : (1 + children,) array
        The bound on the closed part, then on each child. It is 0 for a part in which no
        configuration meets the threshold.
    """

    pattern: Array
    certificate: Certificate | None
    children: Array
    bounds: Array

    def __post_init__(self) -> None:
        check_type("certificate", self.certificate, Certificate, optional=True)
        pattern = _patterns("pattern", self.pattern, (None,))
        children = _patterns("children", self.children, (None, len(pattern)))
        bounds = check_array("bounds", self.bounds, "real", (1 + len(children),))
        if len(children) > 2 or np.isnan(bounds).any():
            raise InputError("A node has up to two children, and a number for each bound.")
        set_fields(self, pattern=pattern, children=children, bounds=read_only(bounds))


def _patterns(name: str, value: Array, shape: tuple[int | None, ...]) -> Array:
    """Return int8 patterns, so that two with equal entries have equal bytes."""
    patterns = check_array(name, value, "whole", shape)
    if not ((patterns == FREE) | (patterns == 0) | (patterns == 1)).all():
        raise InputError(f"{name} may hold only 0 for alpha, 1 for beta and {FREE} for free.")
    return read_only(patterns.astype(np.int8))


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Proof(Summarised):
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
        The tight relaxation's certificate, which bounds all configurations at once.
    closest : Design or None
        Without a `design`, the configuration that came nearest to the threshold.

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

    def __post_init__(self) -> None:
        check_type("design", self.design, Design, optional=True)
        check_type("closest", self.closest, Design, optional=True)
        if (self.design is None) == (self.closest is None):
            raise InputError("A proof has either a design or, without one, the closest miss.")
        check_choice("status", self.status, STATUSES)
        check_type("goal", self.goal, Goal)
        check_choice("quantity", self.goal.quantity, ("strength", "fidelity"))
        highest = 1 if self.goal.quantity == "strength" else np.inf
        check_number("threshold", self.goal.threshold, 0, highest)
        check_type("cap", self.cap, Certificate, optional=True)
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
        return (
            best.verify()
            and best.quantity == goal.quantity
            and meets_threshold(best, goal) == (self.design is not None)
            and self._status_follows()
            and (self.cap is None or proves(self.cap, "strength", problem))
            and nodes_hold(self.nodes, problem, goal)
            and capped_bound(self.nodes, problem, goal, self.cap) <= self.bound
        )

    def _status_follows(self) -> bool:
        if self.status == "infeasible":
            return self.design is None and self.bound == 0
        if self.status == "proven":
            return self.design is not None and is_closed(self.bound, self.value, self.tolerance)
        return True

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        model, goal = self.problem.model, self.goal
        rows = {"model": model.caption}
        name = "fidelity" if goal.quantity == "fidelity" else strength_in_words(self.problem)
        condition = f" where {goal.constrained} ≥ {goal.threshold:.12g}"
        rows["maximised"] = name + (condition if goal.threshold else "")
        rows["achieved"] = f"{self.value:.4g}"
        if self.design is None:
            reached = short_of(getattr(self.closest, goal.constrained), goal.threshold)
            rows["achieved"] = f"nothing; the closest {goal.constrained} found is {reached}"
        if self.status == "infeasible":
            rows["status"] = "infeasible: no configuration meets the threshold"
        else:
            rows["bound"] = rounded_up(self.bound)
            rows["status"] = f"{status_in_words(self)} (gap {self.gap:.2%})"
        if self.design is not None:
            rows["states"] = self.design.bits
        return rows | model.provenance


@migrates("Proof")
def _from_any_format(**fields: Any) -> Proof:
    """Before format 3 a proof did not keep its tolerance, so its own gap has to stand for that."""
    proof = Proof(**fields)
    if "tolerance" in fields or proof.status != "proven" or not proof.value:
        return proof
    return replace(proof, tolerance=min(max(TOLERANCE, proof.bound / proof.value - 1), 1))


def status_in_words(proof: Proof) -> str:
    """Return the status, with the tolerance if "proven" means less than usual."""
    if proof.status == "proven" and not is_closed(proof.bound, proof.value, TOLERANCE):
        return f"proven only to within {rough_percent(proof.tolerance)}"
    return proof.status


def is_closed(bound: float, value: float, tolerance: float) -> bool:
    """Whether `bound` exceeds the achieved `value` by no more than the share `tolerance`."""
    return bound <= value * (1 + tolerance + 10 * _MACHINE_DIFFERENCE)


def capped_bound(
    nodes: tuple[Node, ...], problem: Problem, goal: Goal, cap: Certificate | None
) -> float:
    """Return the smaller of the tree's bound and that of the certificate `cap`."""
    bound = tree_bound(nodes, problem.model.n_elements)
    return bound if cap is None else min(bound, goal.least([cap]))


def tree_bound(nodes: tuple[Node, ...], size: int) -> float:
    """Return the largest bound on any closed region, or on any child that is still open."""
    known = {node.pattern.tobytes(): node for node in nodes}

    def regions() -> Iterator[float]:
        pending = [(np.full(size, FREE, np.int8), np.inf)]
        while pending:
            pattern, parent_bound = pending.pop()
            if (node := known.get(pattern.tobytes())) is None:
                yield parent_bound
            else:
                closed, *below = np.minimum(node.bounds, parent_bound)
                pending += zip(node.children, below, strict=True)
                yield closed

    return max(float(max(regions())), 0.0) * (1 + _MACHINE_DIFFERENCE)


def nodes_hold(nodes: tuple[Node, ...], problem: Problem, goal: Goal = STRENGTH_ALONE) -> bool:
    """Check each node's split and its certificate against the model."""
    if any(len(node.pattern) != problem.model.n_elements for node in nodes):
        return False
    base = base_problem(problem, goal)
    with one_thread(), np.errstate(all="ignore"):
        try:
            return all(_splits(node) and _bounds_follow(base, goal, node) for node in nodes)
        except (DegenerateError, np.linalg.LinAlgError):
            return False


def _splits(node: Node) -> bool:
    """Whether the children refine the pattern and, if two, differ in just one element's state."""
    changed = node.children != node.pattern
    if changed[:, node.pattern != FREE].any() or not changed.any(axis=1).all():
        return False
    if len(node.children) < 2:
        return True
    first, second = node.children
    return sorted(node.children[:, first != second].ravel().tolist()) == [0, 1]


def _bounds_follow(base: Problem, goal: Goal, node: Node) -> bool:
    """Whether the node's bounds are no lower than its certificate, or its enumeration, gives."""
    certificate, free = node.certificate, int(np.count_nonzero(node.pattern == FREE))
    if certificate is None and not len(node.children):
        proven = np.array([enumerated(base, goal, node.pattern)[1]])
    elif certificate is None:
        proven = region_bounds(node.pattern, node.children, np.inf, np.full((2, free), np.inf))
    else:
        # The reciprocal problem knows U alone, and `conditional_bounds` may need S as well.
        allowed = (
            (Reciprocal,) if is_concentration(base, goal) else (OneSided, TwoSided, AllOutputs)
        )
        method = certificate.method
        if not free or not isinstance(method, allowed):
            return False
        problem = restricted(base, node.pattern)
        if not method.applies(problem):
            return False
        lifting = method.lift(problem, certificate.centre)
        factor = certificate.slack_factor(problem, lifting)
        if factor is None:
            return False
        held = conditional_bounds(certificate, lifting, factor, goal)
        proven = region_bounds(node.pattern, node.children, goal.least([certificate]), held)
    return bool((proven <= np.maximum(node.bounds, 0) * (1 + _MACHINE_DIFFERENCE)).all())
