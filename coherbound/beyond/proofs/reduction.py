"""What branch and bound works on for a given question (ours).

`reduced` decides once whether the question is a concentration in disguise. The search and the check
of its proof then ask the result.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from coherbound._base.arrays import Array, States, dagger
from coherbound.bounds.formulations import (
    OneSided,
    Reciprocal,
    Relaxation,
    TwoSided,
    Uncoupled,
)
from coherbound.bounds.goal import STRENGTH_ALONE, Goal
from coherbound.bounds.result import Optimizer
from coherbound.bounds.solving import Settings
from coherbound.bounds.synthesis import relaxations
from coherbound.errors import DegenerateError
from coherbound.model.network import Model, resonance
from coherbound.model.problem import Problem
from coherbound.search.coordinate import ascend
from coherbound.search.design import goal_scores
from coherbound.search.exhaustive import FREE, best_by_enumeration
from coherbound.search.find import best_found
from coherbound.search.flips import amplification
from coherbound.search.rounding import round_and_polish
from coherbound.search.tabu import tabu_walks

_POLISHING_STEPS = 100
_ROUNDING_STARTS = 32
# Fixing elements near a pole of the network costs the smaller model this factor in accuracy. Above
# it, a certificate for that model would say nothing of the whole one.
_TRUSTED_AMPLIFICATION = 1e5


class Reduction:
    """Any goal for any problem, which the nodes bound as it stands.

    Attributes
    ----------
    problem : Problem
        What was asked. Every configuration is judged by its Eq. (2).
    goal : Goal
    base : Problem
        An equivalent problem, which the nodes' certificates speak of.
    starts_from_cap : bool
        Whether the tight relaxation comes before the first node, which would take much longer.
    node_settings : Settings
        A node is solved only until it is clear on which side of the cutoff it lies. That saves
        iterations, and multipliers from well inside the cone also fix more elements.
    """

    starts_from_cap = True
    # With several modes, fixing an element moves the solution far. A start close to the boundary of
    # the cone then allows only tiny steps, so children start from an early iterate of their parent.
    node_settings = Settings(tolerance=0.7, warm_start_gap=0.3)

    def __init__(self, problem: Problem, goal: Goal) -> None:
        self.problem = problem
        self.goal = goal
        self.base = problem

    def node_relaxation(self) -> Relaxation:
        """Return the relaxation that bounds each node.

        It is always a real lifting. Each node then costs about twice as much as with a complex one,
        but the gap at the root is about half as wide, and the tree is far smaller.
        """
        base = self.base
        modes = self.base.modes.shape[1]
        tightest = relaxations(base, "single", "tightest")[-1]
        # All pairs of K modes take 4K² equalities an element, and Eq. (39) takes 12K − 8.
        return _single(tightest) if modes > 3 else tightest

    def relaxation_with_cuts(self) -> Relaxation:
        """Return the relaxation for the nodes of a tree that cuts the plane of the output.

        Such a tree needs no more nodes with Eq. (39) than with Eq. (40), and each is cheaper.
        """
        return _single(self.node_relaxation())

    def allows(self, method: Relaxation) -> bool:
        """Whether a stored node's certificate may belong to `method`."""
        return method.quantity == self.goal.kind.certified_as and method.reads_total_power

    def first_design(self, optimizer: Optimizer | None, seed: int) -> States:
        """Search for the first incumbent, with the first relaxation's `optimizer` as a guide."""
        return best_found(self.base, self.goal, optimizer, seed).states

    def polished(self, states: States, rng: np.random.Generator) -> States:
        """Improve a configuration that beats the incumbent."""
        found: States = tabu_walks([self.base], self.goal, states[None], _POLISHING_STEPS, rng)[0]
        return found

    def score(self, states: States) -> float:
        """Return `Goal.score` of one configuration, which is negative for a miss."""
        return float(goal_scores(self.problem, self.goal, states))

    def enumerated(self, pattern: Array) -> States:
        """Return the best configuration that matches `pattern`."""
        return best_by_enumeration(self.problem, self.goal, pattern, self.base)

    def restricted(self, pattern: Array) -> Problem | None:
        """Return the problem of the free elements of `pattern`; None if rounding would spoil it."""
        try:
            return self.base._with_model(with_fixed_elements(self.base.model, pattern))
        except DegenerateError:
            return None


class _ToConcentration(Reduction):
    """The strength alone with a coherent end, as the power at one port, which is far cheaper.

    Rᴴ H L is then a row or a column, and U its squared norm. A row is one combined output port, and
    a column is one of the transposed model.
    """

    starts_from_cap = False
    node_settings = Settings(tolerance=0.7)

    def __init__(self, problem: Problem, goal: Goal) -> None:
        super().__init__(problem, goal)
        model = problem.model.between(problem.modes, dagger(problem.target_modes))
        if model.n_outputs > 1:
            model = model.transposed()
        self.base = Problem.concentration(model, np.eye(model.n_inputs))

    def node_relaxation(self) -> Relaxation:
        return Uncoupled() if Uncoupled().applies(self.base) else Reciprocal(real=True)

    def allows(self, method: Relaxation) -> bool:
        return isinstance(method, Reciprocal)

    def first_design(self, optimizer: Optimizer | None, seed: int) -> States:
        if optimizer is None:
            return super().first_design(optimizer, seed)
        return round_and_polish(self.base, optimizer, self.goal, _ROUNDING_STARTS, seed).states

    def polished(self, states: States, rng: np.random.Generator) -> States:
        found: States = ascend(self.base, states[None], [self.goal], rng)[0]
        return found


def _single(method: Relaxation) -> Relaxation:
    """Return a forward relaxation with Eq. (39) in place of Eq. (40), and any other as it is."""
    if isinstance(method, OneSided | TwoSided):
        return replace(method, repetition="single")
    return method


def reduced(problem: Problem, goal: Goal) -> Reduction:
    """Return the cheapest form of the question."""
    is_concentration = problem.has_coherent_end and goal == STRENGTH_ALONE
    return (_ToConcentration if is_concentration else Reduction)(problem, goal)


def with_fixed_elements(model: Model, pattern: Array) -> Model:
    """Return the model of the free elements; a `DegenerateError` if rounding would spoil it."""
    is_free = pattern == FREE
    fixed_loads = np.where(is_free, 0, model.loads(pattern == 1))
    growth = amplification(model, model.bordered(fixed_loads))
    if growth > _TRUSTED_AMPLIFICATION and not is_free.all():
        raise resonance()
    return model.freeze(pattern == 1, keep=np.flatnonzero(is_free))
