"""Best-first branch and bound on the states of the elements, for any goal (ours)."""

from __future__ import annotations

import heapq
import itertools
from dataclasses import replace

import numpy as np

from coherbound.bounds.arguments import AllOutputs, OneSided, Reciprocal, Relaxation, TwoSided
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Optimizer
from coherbound.bounds.solving import Settings, certify, no_certificate, read_optimizer
from coherbound.bounds.synthesis import candidates, relaxations
from coherbound.plumbing.arrays import Array, States, generator, power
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
from coherbound.proofs.tree import Node, Proof, capped_bound
from coherbound.proofs.warm_start import WarmStart
from coherbound.sdp.lifting import Lifting
from coherbound.search.coordinate import ascend
from coherbound.search.design import STRENGTH, Design, goal_scores, meets_threshold
from coherbound.search.find import best_found
from coherbound.search.rounding import draw_states, round_and_polish
from coherbound.search.tabu import tabu_walks

_ENUMERATE_UP_TO = 13  # free elements; below this, enumeration is faster than one relaxation
_DRAWS = 8
_POLISHING_STEPS = 100
_WARM_START_BYTES = 4e8  # for all open nodes; further ones get a cold start
# A node is solved only until it is clear on which side of the cutoff it lies. That saves
# iterations, and multipliers from well inside the cone also fix more elements than optimal ones do.
_NODE = Settings(tolerance=0.7)
# With several modes, fixing an element moves the solution far. A start close to the boundary of the
# cone then allows only tiny steps, so children start from a much earlier iterate of their parent.
_MULTIMODE_NODE = replace(_NODE, warm_start_gap=0.3)


def tight_relaxation(problem: Problem, goal: Goal) -> tuple[Certificate, Optimizer | None]:
    """Return the certificate of the tight bound on `goal`, and an optimizer to round."""
    solved = candidates(problem, goal, "single", "tight", Settings())
    cap = min((result.certificate for result in solved if result.certificate), key=goal.value)
    return cap, solved[-1].optimizer


def node_relaxation(base: Problem, goal: Goal) -> Relaxation:
    """Return the relaxation that bounds each node.

    It is always a real lifting. Each node then costs about twice as much as with a complex one, but
    the gap at the root is about half as wide, and the tree is far smaller.
    """
    if is_concentration(base, goal):
        return Reciprocal(real=True)
    modes = base.modes.shape[1]
    if modes > 1 and AllOutputs().applies(base) and base.model.n_outputs <= max(modes, 4):
        return AllOutputs()
    tightest = relaxations(base, "single", "tightest")[-1]
    assert isinstance(tightest, OneSided | TwoSided)
    # All pairs of K modes take 4K² equalities an element, and Eq. (39) takes 12K − 8.
    return tightest if modes <= 3 else replace(tightest, repetition="single")


class Tree:
    """The finished nodes, the open patterns with the largest bound first, and the incumbent."""

    def __init__(self, problem: Problem, goal: Goal, gap: float, seed: int) -> None:
        self._problem, self._goal, self._gap, self._seed = problem, goal, gap, seed
        self._base = base_problem(problem, goal)
        self._is_concentration = is_concentration(problem, goal)
        self._method = node_relaxation(self._base, goal)
        self._rng, self._order = generator(seed), itertools.count()
        root = np.full(problem.model.n_elements, FREE, np.int8)
        self._open: list[tuple[float, int, Array, WarmStart | None]] = [(-np.inf, -1, root, None)]
        self._cap: Certificate | None = None
        self.nodes: list[Node] = []
        self._states: States = np.zeros(problem.model.n_elements, bool)
        self._score = float(goal_scores(self._base, goal, self._states))

    @property
    def value(self) -> float:
        """The incumbent's value, or 0 while no configuration is known to meet the threshold."""
        return max(self._score, 0.0)

    @property
    def cutoff(self) -> float:
        """The bound at which a region is closed."""
        # Slightly inside the gap, to leave room for the proof's allowance on rounding.
        return self.value * (1 + 0.999 * self._gap)

    def open_bound(self) -> float:
        """Return the largest bound of any region that is still open."""
        return -self._open[0][0] if self._open else 0.0

    def prepare(self) -> None:
        """Bound the root by the tight relaxation, and search for a first incumbent.

        A concentration problem needs neither, since its first node does both.
        """
        _, order, root, _ = self._open[0]
        if self._is_concentration or len(root) <= _ENUMERATE_UP_TO:
            return
        self._cap, optimizer = tight_relaxation(self._base, self._goal)
        if self._goal.value(self._cap) == np.inf:
            raise no_certificate(self._base)
        self._open[0] = -self._goal.least([self._cap]), order, root, None
        self._offer(best_found(self._base, self._goal, optimizer, self._seed).states)

    def expand(self) -> None:
        """Solve the open node with the largest bound, and open its children."""
        negated, _, pattern, parent = heapq.heappop(self._open)
        warm_start = None
        if np.count_nonzero(pattern == FREE) <= _ENUMERATE_UP_TO:
            states, score = enumerated(self._base, self._goal, pattern)
            self._offer(states, score)
            no_children = np.empty((0, len(pattern)), np.int8)
            node = Node(pattern, None, no_children, np.array([max(score, 0.0)]))
        else:
            node, warm_start = self._relax(pattern, parent)
        if warm_start and warm_start.blocks[0].nbytes * len(self._open) > _WARM_START_BYTES:
            warm_start = None
        self.nodes.append(node)
        for child, bound in zip(node.children, node.bounds[1:], strict=True):
            # A solve can fail, or stop early, with a bound above its parent's.
            heapq.heappush(self._open, (max(-bound, negated), next(self._order), child, warm_start))

    def proof(self, stop: str | None) -> Proof:
        """Return what has been proven; `stop` says why the search ended early, if it did."""
        problem, goal, nodes = self._problem, self._goal, tuple(self.nodes)
        best = Design.evaluate(problem, self._states, "branch and bound", goal.quantity)
        bound = capped_bound(nodes, problem, goal, self._cap)
        if meets_threshold(best, goal):
            bound = max(bound, best.value)
            return Proof(best, bound, stop or "proven", nodes, self._gap, goal, self._cap)
        return Proof(None, bound, stop or "infeasible", nodes, self._gap, goal, self._cap, best)

    def _relax(self, pattern: Array, parent: WarmStart | None) -> tuple[Node, WarmStart | None]:
        goal, method = self._goal, self._method
        problem, free = restricted(self._base, pattern), np.flatnonzero(pattern == FREE)
        program = method.pose(problem, goal)
        lifting = program.lifting
        if self.nodes or self._cap is not None:
            start = None if parent is None else parent.for_child(pattern, program, goal)
            unit = 1.0 if goal.quantity == "fidelity" else lifting.power_scale
            settings = _NODE if self._is_concentration else _MULTIMODE_NODE
            solution = settings.run(program, self.cutoff / unit, start)
        else:
            solution = Settings().run(program)
        certificate, bound, held = None, np.inf, np.full((2, len(free)), np.inf)
        if checked := certify(problem, method, goal, program, solution):
            certificate, bound = checked[0], goal.least([checked[0]])
            if bound > self.cutoff:
                held = conditional_bounds(certificate, lifting, checked[1], goal)
        elif not self.nodes and self._is_concentration:
            raise no_certificate(problem)
        optimizer = read_optimizer(method, program, solution) if bound > self.cutoff else None
        if optimizer is not None:
            self._round(pattern, problem, optimizer)

        # An element is fixed if one of its states cannot beat the incumbent.
        closed = np.minimum(held, bound) <= self.cutoff
        children, warm_start = np.empty((0, len(pattern)), np.int8), None
        if not closed.all(axis=0).any():
            children, is_fixed = pattern[None].copy(), closed.any(axis=0)
            children[0, free[is_fixed]] = closed[0, is_fixed]
            if not is_fixed.all():
                merit = np.where(is_fixed, -np.inf, _merit(lifting, solution.blocks[0]))
                children = np.repeat(children, 2, axis=0)
                children[:, free[merit.argmax()]] = 0, 1
            if solution.interior is not None:
                warm_start = WarmStart.of(pattern, program, goal, solution)
        bounds = region_bounds(pattern, children, bound, held)
        return Node(pattern, certificate, children, bounds), warm_start

    def _round(self, pattern: Array, problem: Problem, optimizer: Optimizer) -> None:
        """Round a node's optimizer, and polish the result if it beats the incumbent."""
        if self._is_concentration and not self.nodes:
            design = round_and_polish(problem, optimizer, STRENGTH, 32, self._seed)
            self._offer(design.states, design.value)
            return
        drawn = draw_states(problem, optimizer, _DRAWS, self._rng)
        scores = goal_scores(problem, self._goal, drawn)
        if scores.max() <= self._score + 1e-12 * abs(self._score):
            return
        states = pattern[None] == 1
        states[0, pattern == FREE] = drawn[scores.argmax()]
        if self._is_concentration:
            states = ascend(self._base, states, [STRENGTH], self._rng)
        else:
            states = tabu_walks(self._base, self._goal, states, _POLISHING_STEPS, self._rng)
        self._offer(states[0])

    def _offer(self, states: States, score: float | None = None) -> None:
        if score is None:
            score = float(goal_scores(self._base, self._goal, states))
        if score > self._score:
            self._states, self._score = states, score


def _merit(lifting: Lifting, moments: Array) -> Array:
    """Rate each element for branching: how undecided it is, times its effect on the output."""
    pp, qq = (np.vecdot(rows, rows @ moments).real.sum(axis=0) for rows in lifting.rows)
    merit: Array = np.sqrt(np.abs(pp * qq)) * power(lifting.readout[0, :, : len(pp)], axis=0)
    return merit
