"""What a search maximises, and what it returns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array, States, as_bits
from coherbound._base.display import short_of
from coherbound._base.fields import check_type, set_fields
from coherbound._base.storage import storable
from coherbound.bounds.claim import Claim, Claiming, Setting
from coherbound.bounds.goal import ACHIEVED, STRENGTH_ALONE, Goal
from coherbound.errors import InputError, brief, check_choice, check_number, warn
from coherbound.model.checks import as_states
from coherbound.model.coherency import field_metrics
from coherbound.model.problem import Problem


class Criterion(Protocol):
    """What a search maximises: the paper's weighted `Objective`, or a `Goal` with its threshold."""

    def _score_fields(self, fields: Array, target_modes: Array) -> Array:
        """Score the output `fields`, shape (..., N_R, K); higher is better."""

    @property
    def _goal(self) -> Goal:
        """The question that the best design is reported as an answer to."""


@storable
@dataclass(frozen=True)
class Objective:
    """The score J_w = (1 − w)·U / strength_scale + w·F of Sec. V; by default U, or P₁, alone.

    The paper's `strength_scale` is the strength bound without a threshold. To search for another
    score, write a subclass with its own `score`, which must accept arrays.

    Examples
    --------
    >>> Objective(weight=0.5, strength_scale=2).score(fidelity=0.5, strength=1)
    0.5
    """

    weight: float = 0.0
    strength_scale: float = 1.0

    def __post_init__(self) -> None:
        check_number("weight", self.weight, 0, 1)
        check_number("strength_scale", self.strength_scale, 1e-300)

    @property
    def prices(self) -> tuple[float, float]:
        """The coefficients of F and of U."""
        return self.weight, (1 - self.weight) / self.strength_scale

    def score(self, fidelity: Array | float, strength: Array | float) -> Array | float:
        """Return J_w."""
        return self.prices[0] * fidelity + self.prices[1] * strength

    def _score_fields(self, fields: Array, target_modes: Array) -> Array:
        return np.asarray(self.score(*field_metrics(fields, target_modes)))

    @property
    def _goal(self) -> Goal:
        return STRENGTH_ALONE


STRENGTH = Objective()


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Design(Claiming):
    """A configuration with the F and U of its H = H₀ + A(I − ΦΓ)⁻¹ΦB, Eq. (2).

    Attributes
    ----------
    problem : Problem
    states : (N_S,) array of bool
        False is α, True is β.
    fidelity, strength : float
    method : str
        The search that found it.
    quantity : {"strength", "fidelity", "total power"}
        What `value` reports. A design that comes from a bound or a proof has their quantity.
    threshold : float
        The least fidelity that was asked for or, if the fidelity is maximised, the least strength.
        A design may miss it; see `meets_threshold`.

    Examples
    --------
    >>> design = Design.evaluate(cb.Problem.concentration(small, np.eye(4)), [0, 1, 1, 0, 1, 0])
    >>> design.bits, design.verify()
    ('011010', True)
    """

    problem: Problem
    states: States
    fidelity: float
    strength: float
    method: str
    quantity: str = "strength"
    threshold: float = 0.0

    _title = "Design"

    def __post_init__(self) -> None:
        check_type("problem", self.problem, Problem)
        check_type("method", self.method, str)
        check_choice("quantity", self.quantity, ACHIEVED)
        states = as_states(self.states, self.problem.model.n_elements)
        if states.ndim != 1:
            raise InputError("A design is one configuration; use Problem.evaluate for a batch.")
        set_fields(
            self,
            states=states,
            fidelity=check_number("fidelity", self.fidelity, 0, 1),
            strength=check_number("strength", self.strength, 0),
            threshold=Goal.checked(self.quantity, self.threshold).threshold,
        )

    @classmethod
    def evaluate(
        cls, problem: Problem, states: ArrayLike, method: str = "given", quantity: str = "strength"
    ) -> Design:
        """Evaluate one configuration afresh, so that no fast update's drift is ever reported."""
        design = cls(
            problem,
            np.asarray(states),
            fidelity=0.0,
            strength=0.0,
            method=method,
            quantity=quantity,
        )
        fidelity, strength = problem.evaluate(design.states)
        return replace(design, fidelity=float(fidelity), strength=float(strength))

    @classmethod
    def for_goal(cls, problem: Problem, states: ArrayLike, method: str, goal: Goal) -> Design:
        """Evaluate one configuration as an answer to `goal`."""
        design = cls.evaluate(problem, states, method, goal.quantity)
        return replace(design, threshold=goal.threshold)

    @property
    def goal(self) -> Goal:
        """The question that the design answers."""
        return Goal(self.quantity, self.threshold)

    @property
    def value(self) -> float:
        """The value of `quantity`. For a concentration problem, the strength is the power P₁."""
        if self.goal.kind.needs_target:
            return float(getattr(self, self.quantity))
        fields = self.problem.fields(self.states)
        return float(self.goal.measure(fields, self.problem.target_modes)[0])

    @property
    def meets_threshold(self) -> bool:
        """Whether the design meets its threshold, to a relative 1e-12 for rounding."""
        return not self.threshold or meets_threshold(self, self.goal)

    @property
    def bits(self) -> str:
        """The states as text, first element first."""
        return as_bits(self.states)

    def verify(self) -> bool:
        """Evaluate the configuration again and compare."""
        claimed = self.fidelity, self.strength
        return bool(np.allclose(self.problem.evaluate(self.states), claimed, rtol=1e-9, atol=0))

    def _holds_for(self, problem: Problem) -> bool:
        """Whether the design is a true one for `problem`, which is what a bound speaks of."""
        return self.problem.is_same_as(problem) and replace(self, problem=problem).verify()

    @property
    def _setting(self) -> Setting:
        return Setting(
            bits=self.bits,
            value=self.value,
            fidelity=self.fidelity,
            strength=self.strength,
            problem=self.problem,
            meets_threshold=self.meets_threshold,
            method=self.method,
        )

    @property
    def _claim(self) -> Claim:
        return Claim([self.problem], self.goal, setting=self._setting)


def goal_scores(problem: Problem, goal: Goal, states: States) -> Array:
    """Return `Goal.score` of `states`, shape (..., N_S), evaluated afresh; negative for a miss."""
    return goal._score_fields(problem.fields(states), problem.target_modes)


def common_scores(problems: Sequence[Problem], goal: Goal, states: States) -> Array:
    """Return the least of the `goal_scores` that `states` has in the `problems`."""
    return goal.score(*worst_case(goal.measure(p.fields(states), p.target_modes) for p in problems))


def worst_case(measures: Iterable[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return the least maximised and the least constrained quantity over several problems."""
    return reduce(lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])), measures)


def meets_threshold(design: Design, goal: Goal) -> bool:
    """Whether `design` meets the threshold of `goal`."""
    return bool(goal_scores(design.problem, goal, design.states) >= 0)


def warn_if_missed(design: Design) -> Design:
    """Return `design`, with a warning if it misses its threshold."""
    if not design.meets_threshold:
        name = design.goal.constrained
        warn(
            f"The design from {design.method} misses the threshold of {design.threshold:.12g}, "
            f"with a {name} of {short_of(getattr(design, name), design.threshold)}, so the bound "
            "does not cover it. Use find_design(bound), which searches under the threshold."
        )
    return design


def best_design(problem: Problem, states: States, criterion: Criterion, method: str) -> Design:
    """Return the highest-scoring row of `states`."""
    best = ranking(criterion._score_fields(problem.fields(states), problem.target_modes))[0]
    return Design.for_goal(problem, states[best], method, criterion._goal)


def ranking(scores: ArrayLike) -> Array:
    """Sort indices from the best score down, with ties to rounding in their original order."""
    scores = np.asarray(scores)
    return np.argsort(-np.round(scores / (abs(scores.max()) or 1), 11), kind="stable")


def check_problem(problem: object) -> None:
    """Refuse anything but a Problem, such as a bare model."""
    if not isinstance(problem, Problem):
        raise InputError(
            "A search needs a Problem; make one with Problem.concentration(model, c_in) or "
            "Problem.synthesis(model, c_in, target)."
        )


def check_objective(objective: object) -> None:
    """Refuse anything but an Objective, such as a plain function."""
    if not isinstance(objective, Objective):
        raise InputError(
            f"objective must be an Objective, not {brief(objective)}. For a score of your own, "
            "write a subclass of Objective with the method score(self, fidelity, strength)."
        )


def chosen_criterion(objective: Objective | None, own: Goal) -> Criterion:
    """Return the `objective` that a user gave or, if there was none, the result's `own` goal."""
    if objective is None:
        return own
    check_objective(objective)
    return objective
