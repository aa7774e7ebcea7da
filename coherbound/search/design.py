"""What a search maximises, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from coherbound.bounds.goal import Goal
from coherbound.errors import InputError, check_choice, check_number
from coherbound.model.checks import as_states
from coherbound.plumbing.arrays import Array, States, power
from coherbound.plumbing.display import Summarised
from coherbound.plumbing.fields import check_type, set_fields
from coherbound.plumbing.storage import storable
from coherbound.problem import Problem


@storable
@dataclass(frozen=True)
class Objective:
    """The score J_w = (1 − w)·U / strength_scale + w·F of Sec. V; by default U, or P₁, alone.

    The paper's `strength_scale` is the strength bound without a threshold.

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


STRENGTH = Objective()


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Design(Summarised):
    """A configuration with the F and U that Eq. (2) gives for it.

    Attributes
    ----------
    problem : Problem
    states : (N_S,) array of bool
        False is α, True is β.
    fidelity, strength : float
    method : str
        The search that found it.
    quantity : {"strength", "fidelity", "total power"}
        What `value` reports. `find_design` and the proofs set it to the quantity they maximise.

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

    def __post_init__(self) -> None:
        check_type("problem", self.problem, Problem)
        check_type("method", self.method, str)
        check_choice("quantity", self.quantity, ("strength", "fidelity", "total power"))
        states = as_states(self.states, self.problem.model.n_elements)
        if states.ndim != 1:
            raise InputError("A design is one configuration; use Problem.evaluate for a batch.")
        set_fields(
            self,
            states=states,
            fidelity=check_number("fidelity", self.fidelity, 0, 1),
            strength=check_number("strength", self.strength, 0),
        )

    @classmethod
    def evaluate(
        cls, problem: Problem, states: ArrayLike, method: str = "given", quantity: str = "strength"
    ) -> Design:
        """Evaluate one configuration afresh, so that no fast update's drift is ever reported."""
        design = cls(problem, np.asarray(states), 0.0, 0.0, method, quantity)
        fidelity, strength = problem.evaluate(design.states)
        return replace(design, fidelity=float(fidelity), strength=float(strength))

    @property
    def value(self) -> float:
        """The value of `quantity`. For a concentration problem, the strength is the power P₁."""
        if self.quantity == "total power":
            return float(power(self.problem.fields(self.states)))
        return self.fidelity if self.quantity == "fidelity" else self.strength

    @property
    def bits(self) -> str:
        """The states as text, first element first."""
        return "".join("01"[state] for state in self.states.tolist())

    def verify(self) -> bool:
        """Evaluate the configuration again and compare."""
        claimed = self.fidelity, self.strength
        return bool(np.allclose(self.problem.evaluate(self.states), claimed, rtol=1e-9, atol=0))

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        rows = {"model": self.problem.model.label, "found by": self.method}
        if self.quantity == "total power":  # its problem has no target that means anything
            rows["total power"] = f"{self.value:.4g}"
        elif self.quantity == "strength" and self.problem.output_port is not None:
            rows[strength_in_words(self.problem)] = f"{self.strength:.4g}"
        else:
            rows |= {"strength": f"{self.strength:.4g}", "fidelity": f"{self.fidelity:.3f}"}
        rows["states"] = self.bits
        return rows


def strength_in_words(problem: Problem) -> str:
    """Return what U is called: for a target on one port, it is the power there."""
    if problem.output_port is None:
        return "strength"
    return f"power at output {problem.output_port + 1} (counted from 1)"


def goal_scores(problem: Problem, goal: Goal, states: States) -> Array:
    """Return `Goal.score` of `states`, shape (..., N_S), by Eq. (2); negative for a miss."""
    return goal.score(*goal.measure(problem.fields(states), problem.target_modes))


def meets_threshold(design: Design, goal: Goal) -> bool:
    """Whether `design` meets the threshold of `goal`."""
    return bool(goal_scores(design.problem, goal, design.states) >= 0)


def best_design(problem: Problem, states: States, objective: Objective, method: str) -> Design:
    """Return the highest-scoring row of `states`."""
    best = ranking(objective.score(*problem.evaluate(states)))[0]
    return Design.evaluate(problem, states[best], method)


def ranking(scores: ArrayLike) -> Array:
    """Sort indices from the best score down, with ties to rounding in their original order."""
    scores = np.asarray(scores)
    return np.argsort(-np.round(scores / (scores.max() or 1), 11), kind="stable")


def check_problem(problem: object) -> None:
    """Refuse anything but a Problem, such as a bare model."""
    if not isinstance(problem, Problem):
        raise InputError(
            "A search needs a Problem; make one with Problem.concentration(model, c_in) or "
            "Problem.synthesis(model, c_in, target)."
        )
