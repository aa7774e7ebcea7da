"""What `maximize` and `minimize` return: a design, a bound, and the tree that proves it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coherbound._base.arrays import Array, States, as_bits
from coherbound._base.display import Summarised, rough_percent, rounded_up
from coherbound._base.fields import check_array, check_items, check_type, read_only, set_fields
from coherbound._base.limits import one_thread
from coherbound._base.storage import storable
from coherbound.beyond.proofs.nodes import Node, largest_bound, splits
from coherbound.beyond.proofs.proof import STATUSES
from coherbound.beyond.proofs.regions import region_bounds
from coherbound.beyond.questions.designs import best_matching, value_of
from coherbound.beyond.questions.expressions import Power
from coherbound.beyond.questions.question import Question, describe
from coherbound.beyond.questions.relaxation import QuestionCertificate, Relaxation
from coherbound.beyond.questions.waves import System, systems_of
from coherbound.bounds.claim import MACHINE_DIFFERENCE, TOLERANCE, fit_note
from coherbound.errors import DegenerateError, ThresholdError, check_choice, check_number
from coherbound.search.exhaustive import FREE

LARGEST_LEAF = 20
"""The most lines that are left to enumeration."""


@storable
@dataclass(frozen=True, eq=False)
class QuestionNode(Node):
    """A node whose patterns have one entry for each line. A part without a setting has −inf."""

    certificate: QuestionCertificate | None  # type: ignore[assignment]

    _certificate_type = QuestionCertificate


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Answer(Summarised):
    """The best setting found for a question, and a bound on all that meet its conditions.

    Attributes
    ----------
    question : Question
    line_states : (lines,) array of bool
        The best setting or, if none was found to meet the conditions, the closest.
    bound : float
        No setting has a higher objective or, for `minimize`, a lower one. As in cvxpy, it is −inf
        for a maximum that no setting can answer, and +inf for such a minimum.
    status : {"proven", "infeasible", "time limit", "node limit", "interrupted"}
        "infeasible" says that no setting meets the conditions, and that this is proven.
    nodes : tuple of QuestionNode
    tolerance : float
        "proven" says that the bound differs from the value by no more than this share of it.

    Examples
    --------
    >>> answer = cb.minimize(cb.power(small, np.eye(4) / 4))
    >>> answer.status, answer.bound <= answer.value, answer.verify()
    ('proven', True, True)
    """

    question: Question
    line_states: States
    bound: float
    status: str
    nodes: tuple[QuestionNode, ...]
    tolerance: float = TOLERANCE

    _title = "A question of your own (beyond the paper)"

    def __post_init__(self) -> None:
        check_type("question", self.question, Question)
        check_choice("status", self.status, STATUSES)
        states = check_array("line_states", self.line_states, "bool", (self.question.n_lines,))
        set_fields(
            self,
            line_states=read_only(states),
            bound=float(check_array("bound", self.bound, "real", ())),
            nodes=check_items("nodes", self.nodes, QuestionNode),
            tolerance=check_number("tolerance", self.tolerance, 0, 1),
        )

    @cached_property
    def value(self) -> float:
        """The design's objective by Eq. (2). Without one it is −inf, or +inf for `minimize`."""
        return self.question.sign * value_of(self.question, self.line_states) + 0.0

    @property
    def _has_design(self) -> bool:
        return self.question.sign * self.value > -np.inf

    @property
    def states(self) -> States:
        """Each element's state: False is α, True is β. Without a design, a `ThresholdError`."""
        states = self.line_states[self.question.lines]
        if not self._has_design:
            error = ThresholdError(f"There is no design: {self._settled()}. Relax a condition.")
            error.closest = states
            error.is_proven = self.status == "infeasible"
            raise error
        return states

    @property
    def bits(self) -> str:
        """The states as text, first element first."""
        return as_bits(self.states)

    @property
    def gap(self) -> float:
        """The distance of the value from the bound, over the larger of the two; 1 if unknown."""
        if self.bound == self.value:
            return 0.0
        if not np.isfinite([self.bound, self.value]).all():
            return 1.0
        return abs(self.bound - self.value) / max(abs(self.bound), abs(self.value))

    def verify(self) -> bool:
        """Rebuild each node from the models, and check the bound and the status against them."""
        question, bound = self.question, self.question.sign * self.bound
        settled = settled_status(bound, question.sign * self.value, self.tolerance)
        if self.status in ("proven", "infeasible") and self.status != settled:
            return False
        if any(len(node.pattern) != question.n_lines or len(node.cuts) for node in self.nodes):
            return False
        systems = systems_of(question)
        with one_thread(), np.errstate(all="ignore"):
            try:
                holds = all(_node_holds(question, systems, node) for node in self.nodes)
            except (DegenerateError, np.linalg.LinAlgError):
                return False
        return holds and tree_bound(question, self.nodes) <= bound

    def summary(self) -> dict[str, str]:
        """Return the question and what is known of its answer, as the rows that Jupyter shows."""
        question = self.question
        rows = question.in_words()
        notes: dict[str, str] = {}
        values = question.measure(self.line_states)
        for name, atom, value in zip(question.names, question.atoms, values, strict=False):
            rows[name] = f"{value:.6g} with the setting below"
            if isinstance(atom, Power):
                rows[name] = f"{describe(atom)}; {rows[name]}"
                notes |= fit_note(atom.problem)
        if self.status != "infeasible":
            # A floor is rounded down, so that the number shown is a floor too.
            shown = (
                self.question.sign * float(rounded_up(self.question.sign * self.bound, ".6g")) + 0.0
            )
            rows["floor" if question.is_minimised else "bound"] = f"{shown:.6g}"
        if self._has_design:
            rows["achieved"] = f"{self.value:.6g}"
            rows["gap"] = f"{self.gap:.2%}"
        rows["status"] = f"{self.status} ({self._settled()})"
        label = "states" if self._has_design else "closest"
        return rows | notes | {label: as_bits(self.line_states[question.lines])}

    def _settled(self) -> str:
        if self.status == "infeasible":
            return "it is proven that no setting meets the conditions"
        if not self._has_design:
            return "no setting was found that meets the conditions, but one is not ruled out"
        if self.status == "proven":
            return f"no setting is better by more than {rough_percent(max(self.tolerance, 1e-8))}"
        limit = "floor" if self.question.is_minimised else "bound"
        return f"the optimum lies between the achieved value and the {limit}"


def raised(value: Array | float, share: float) -> Array:
    """Raise a value of either sign by a share of its size."""
    return np.asarray(value * (1 + share * np.sign(value)))


def settled_status(bound: float, value: float, tolerance: float) -> str | None:
    """Return "proven" or "infeasible" if a bound on the maximum and a value settle the question."""
    if value == -np.inf:
        return "infeasible" if bound == -np.inf else None
    return "proven" if bound <= raised(value, tolerance + 10 * MACHINE_DIFFERENCE) else None


def tree_bound(question: Question, nodes: tuple[QuestionNode, ...]) -> float:
    """Return the bound on the maximum that the nodes give together."""
    largest = largest_bound(nodes, question.n_lines)
    return float(question.tightened(raised(largest, MACHINE_DIFFERENCE)))


def _node_holds(question: Question, systems: list[System], node: QuestionNode) -> bool:
    """Whether the node's bounds are no lower than its certificate, or its enumeration, gives."""
    pattern, certificate = node.pattern, node.certificate
    free = int(np.count_nonzero(pattern == FREE))
    if node.cut is not None or not splits(node):
        return False
    if certificate is not None:
        if not (free and np.isin(certificate.rows, range(len(question.rows))).all()):
            return False
        relaxation = Relaxation(question, systems, pattern, certificate.rows, certificate.centres)
        if (bounds := relaxation.bounds(certificate)) is None:
            return False
        proven = region_bounds(pattern, node.children, *bounds)
    elif len(node.children):
        proven = region_bounds(pattern, node.children, np.inf, np.full((2, free), np.inf))
    elif free <= LARGEST_LEAF:
        proven = np.array([best_matching(question, systems, pattern)[1]])
    else:
        return False
    return bool((proven <= raised(node.bounds, MACHINE_DIFFERENCE)).all())
