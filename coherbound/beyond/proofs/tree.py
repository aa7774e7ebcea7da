"""Best-first branch and bound on the elements and on the output, for any goal (ours)."""

from __future__ import annotations

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from coherbound._base import deadline
from coherbound._base.arrays import Array, States, generator, power
from coherbound.beyond.proofs import cutting, plane, polygons
from coherbound.beyond.proofs.cutting import Confined, Output
from coherbound.beyond.proofs.nodes import Node
from coherbound.beyond.proofs.proof import Proof, capped_bound
from coherbound.beyond.proofs.reduction import reduced
from coherbound.beyond.proofs.regions import children_of, conditional_bounds, region_bounds
from coherbound.beyond.proofs.warm_start import WarmStart
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.claim import is_closed
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Optimizer
from coherbound.bounds.solving import Settings, certify, no_certificate, read_optimizer
from coherbound.bounds.synthesis import candidates
from coherbound.model.problem import Problem
from coherbound.sdp.lifting import Lifting
from coherbound.sdp.program import Solution
from coherbound.search.design import Design, goal_scores
from coherbound.search.exhaustive import FREE
from coherbound.search.rounding import draw_states

_ENUMERATE_UP_TO = 13  # free elements; below this, enumeration is faster than one relaxation
_DRAWS = 8
_WARM_START_BYTES = 4e8  # for all open nodes; further ones get a cold start


class _Open(NamedTuple):
    """A region that waits for its solve. The heap puts the largest bound first."""

    negated_bound: float
    order: int
    pattern: Array
    warm_start: WarmStart | None = None
    cuts: Array = plane.NO_SIDES
    sides: Array = plane.NO_SIDES


class _Bounds(NamedTuple):
    """What a node's certificate proves of its whole region, and with each element in each state."""

    certificate: Certificate | None
    whole: float
    conditional: Array

    @classmethod
    def unknown(cls, pattern: Array) -> _Bounds:
        return cls(None, np.inf, np.full((2, np.count_nonzero(pattern == FREE)), np.inf))


class Tree:
    """The finished nodes, the open regions, and the incumbent."""

    def __init__(self, problem: Problem, goal: Goal, gap: float, seed: int) -> None:
        self._reduction = reduced(problem, goal)
        self._goal = goal
        self._gap = gap
        self._seed = seed
        self._rng = generator(seed)
        self._method = self._reduction.node_relaxation()
        root = np.full(problem.model.n_elements, FREE, np.int8)
        self._is_enumerated = len(root) <= _ENUMERATE_UP_TO
        self._order = itertools.count()
        self._open = [_Open(-np.inf, -1, root)]
        self.cap: Certificate | None = None
        self.nodes: list[Node] = []
        self._direction: Array | None = None  # of the output, once the root has been cut
        self._states: States = np.zeros(len(root), bool)
        self._score = self._reduction.score(self._states)

    def check_size(self) -> None:
        """Refuse a tree whose first node would not fit in memory."""
        if not self._is_enumerated:
            self._method.check_size(self._reduction.base)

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
        return -self._open[0].negated_bound if self._open else 0.0

    def start(self) -> None:
        """Get a first bound and a first incumbent."""
        if self._is_enumerated or not self._reduction.starts_from_cap:
            self.expand()
            return
        optimizer = self.lower_cap("tight")
        assert self.cap is not None
        if self._goal.value(self.cap) == np.inf:
            raise no_certificate(self._reduction.problem)
        self._open[0] = self._open[0]._replace(negated_bound=-self._goal.least([self.cap]))
        self._offer(self._reduction.first_design(optimizer, self._seed))

    def lower_cap(self, relaxation: str) -> Optimizer | None:
        """Bound all configurations at once by `relaxation`, and return an optimizer to round."""
        problem = self._reduction.problem
        optimizer = None
        with deadline.lifted():
            # Each certificate is kept at once, in case Ctrl-C comes during the next solve.
            for solved in candidates(problem, self._goal, "single", relaxation, Settings()):
                self.cap = min(filter(None, [self.cap, solved.certificate]), key=self._goal.value)
                optimizer = solved.optimizer
        return optimizer

    def expand(self) -> None:
        """Solve the open node with the largest bound, and open its children."""
        region = heapq.heappop(self._open)
        if np.count_nonzero(region.pattern == FREE) <= _ENUMERATE_UP_TO:
            self.nodes.append(self._enumerate(region))
        elif 0 < len(region.cuts) < cutting.FIRST_HALVINGS:
            node = self._split_unsolved(region, polygons.halving(region.cuts))
            self._add(node, region, region.warm_start)
        else:
            self._relax(region)

    def _add(self, node: Node, region: _Open, warm_start: WarmStart | None = None) -> None:
        """Keep the finished `node` of `region`, and open its children."""
        if warm_start and warm_start.blocks[0].nbytes * len(self._open) > _WARM_START_BYTES:
            warm_start = None
        self.nodes.append(node)
        for child, cuts, bound in zip(node.children, node.child_cuts, node.bounds[1:], strict=True):
            # A solve can fail, or stop early, with a bound above its parent's.
            negated_bound = max(-bound, region.negated_bound)
            sides = node.sides if node.cut is None else np.vstack([node.sides, cuts[-1]])
            opened = _Open(negated_bound, next(self._order), child, warm_start, cuts, sides)
            heapq.heappush(self._open, opened)

    def proof(self, stop: str | None) -> Proof:
        """Return what has been proven; `stop` says why the search ended early, if it did."""
        problem = self._reduction.problem
        nodes = tuple(self.nodes)
        best = Design.for_goal(problem, self._states, "branch and bound", self._goal)
        bound = capped_bound(nodes, problem, self._goal, self.cap)
        if best.meets_threshold:
            bound = max(bound, best.value)
        return Proof(
            design=best if best.meets_threshold else None,
            bound=bound,
            status=self._status(stop, bound, best),
            nodes=nodes,
            tolerance=self._gap,
            goal=self._goal,
            cap=self.cap,
            closest=None if best.meets_threshold else best,
            direction=self._direction,
        )

    def _status(self, stop: str | None, bound: float, best: Design) -> str:
        """Return the status. A cap that was lowered after the stop may settle the question."""
        if not best.meets_threshold:
            is_ruled_out = stop is None or bound == 0
            return "infeasible" if is_ruled_out else str(stop)
        if stop is None:
            return "proven"
        # Whoever pressed Ctrl-C is told so in any case, so that a loop of proofs can end.
        if stop != "interrupted" and is_closed(bound, best.value, self._gap):
            return "proven"
        return stop

    def _enumerate(self, region: _Open) -> Node:
        pattern = region.pattern
        score = self._offer(self._reduction.enumerated(pattern))
        no_children = np.empty((0, len(pattern)), np.int8)
        return Node(pattern, None, no_children, np.array([max(score, 0.0)]), region.cuts)

    def _split_unsolved(self, region: _Open, cut: Array | None = None) -> Node:
        """Split a region without bounding it, so that its parts keep the bound that it has."""
        bounds = _Bounds.unknown(region.pattern)
        merit = np.zeros(bounds.conditional.shape[1])
        return self._branch(region, bounds, merit, region.sides, cut)

    def _relax(self, region: _Open) -> None:
        """Solve the region's relaxation, bound it, round its solution, and branch."""
        pattern = region.pattern
        problem = self._reduction.restricted(pattern)
        if problem is None:
            self._add(self._split_unsolved(region), region)
            return
        posed = Confined(self._method.pose(problem, self._goal))
        output = None
        if self._direction is not None:
            output = Output.of(self._method, problem, posed.program, self._direction)
            reach = -region.negated_bound
            posed = output.inside(polygons.enclose(region.sides, self._direction, reach))
        solution = self._solve(posed, region)
        bounds = self._bound(pattern, problem, posed, solution)
        finished = len(self.nodes)
        try:
            self._use(solution, bounds, region, problem, posed, output)
        except (KeyboardInterrupt, deadline.OutOfTime):
            if len(self.nodes) == finished:  # The node's bound is worth keeping all the same.
                merit = np.zeros(bounds.conditional.shape[1])
                self._add(self._branch(region, bounds, merit, posed.polygon.sides), region)
            raise

    def _use(
        self,
        solution: Solution,
        bounds: _Bounds,
        region: _Open,
        problem: Problem,
        posed: Confined,
        output: Output | None,
    ) -> None:
        """Close a solved region, or else round its solution and choose how to branch."""
        pattern = region.pattern
        program = posed.program
        sides = posed.polygon.sides
        if bounds.whole <= self.cutoff:
            self._add(self._branch(region, bounds, np.empty(0), sides), region)
            return
        moments = solution.blocks[0]
        cut = None
        early = None
        self._round(pattern, problem, read_optimizer(self._method, program, solution))
        if output is not None and bounds.certificate and len(region.cuts) < cutting.MOST_CUTS:
            if cutting.is_mixed(spread := output.spread(moments), bounds.whole - self.value):
                cut = polygons.across(posed.polygon, spread)
        elif not self.nodes:
            cut, early = self._probe(pattern, problem, program.lifting, moments, bounds.whole)
        node = self._branch(region, bounds, _merit(program.lifting, moments), sides, cut)
        if not len(node.children) or solution.interior is None:
            self._add(node, region)
        else:
            start = early or WarmStart.of(pattern, sides, program, self._goal, solution)
            self._add(node, region, start)

    def _probe(
        self, root: Array, problem: Problem, lifting: Lifting, moments: Array, bound: float
    ) -> tuple[Array, WarmStart] | tuple[None, None]:
        """Decide whether to cut at all; if so, return the first cut and its children's start."""
        may_pay = cutting.may_pay(self._goal, bound, self.cutoff, len(root))
        if not (may_pay and self._method.reads_overlap(problem)):
            return None, None
        direction = plane.main_direction(self._method, problem, lifting, moments)
        method = self._reduction.relaxation_with_cuts()
        program = method.pose(problem, self._goal)
        output = Output.of(method, problem, program, direction)
        spread = output.spread(moments)  # both relaxations lift the same waves
        if not cutting.is_mixed(spread, bound - self.value):
            return None, None
        early = WarmStart.of(root, plane.NO_SIDES, program, self._goal, cutting.EARLY.run(program))
        pinned = output.pinned(plane.output(self._reduction.base, direction, self._states))
        start = early.for_child(root, pinned.polygon.sides, pinned.program, self._goal)
        if not cutting.pays(pinned.program, start, self._goal, bound, self.value):
            return None, None
        self._method, self._direction = method, direction
        return polygons.through_origin(float(np.angle(spread.mean))), early

    @property
    def _is_at_first_relaxation(self) -> bool:
        return not self.nodes and self.cap is None

    def _solve(self, posed: Confined, region: _Open) -> Solution:
        program = posed.program
        if self._is_at_first_relaxation:
            with deadline.lifted():
                return Settings().run(program)
        start = None
        if region.warm_start is not None:
            sides = posed.polygon.sides
            start = region.warm_start.for_child(region.pattern, sides, program, self._goal)
        floor = self.cutoff / self._goal.unit(program.lifting)
        settings = self._reduction.node_settings if posed.forms is None else cutting.SETTINGS
        return settings.run(program, floor, start)

    def _bound(
        self, pattern: Array, problem: Problem, posed: Confined, solution: Solution
    ) -> _Bounds:
        unknown = _Bounds.unknown(pattern)
        program = posed.program
        checked = certify(problem, self._method, self._goal, program, solution, posed.forms)
        if checked is None:
            if self._is_at_first_relaxation:
                raise no_certificate(problem)
            return unknown
        certificate, factor = checked
        whole = self._goal.least([certificate])
        if whole <= self.cutoff:
            return _Bounds(certificate, whole, unknown.conditional)
        conditional = conditional_bounds(certificate, program.lifting, factor, self._goal)
        return _Bounds(certificate, whole, conditional)

    def _round(self, pattern: Array, problem: Problem, optimizer: Optimizer | None) -> None:
        """Round a node's optimizer, and polish the result if it beats the incumbent."""
        if optimizer is None:
            return
        if self._is_at_first_relaxation:
            self._offer(self._reduction.first_design(optimizer, self._seed))
            return
        drawn = draw_states(problem, optimizer, _DRAWS, self._rng)
        scores = goal_scores(problem, self._goal, drawn)
        if scores.max() > self._score + 1e-12 * abs(self._score):
            states = pattern == 1
            states[pattern == FREE] = drawn[scores.argmax()]
            self._offer(self._reduction.polished(states, self._rng))

    def _branch(
        self, region: _Open, bounds: _Bounds, merit: Array, sides: Array, cut: Array | None = None
    ) -> Node:
        """Fix each element that has a state which cannot beat the incumbent, and split.

        The split is along `cut` if there is one, and otherwise on the element of highest `merit`.
        """
        pattern = region.pattern
        is_closed_state = np.minimum(bounds.conditional, bounds.whole) <= self.cutoff
        children = children_of(pattern, is_closed_state, merit if cut is None else None)
        parts = region_bounds(pattern, children, bounds.whole, bounds.conditional).clip(0)
        cut = cut if len(children) == 2 else None
        return Node(
            pattern,
            bounds.certificate,
            children,
            bounds=parts,
            cuts=region.cuts,
            cut=cut,
            sides=sides,
        )

    def _offer(self, states: States) -> float:
        """Make `states` the incumbent if it is better, and return its score."""
        score = self._reduction.score(states)
        if score > self._score:
            self._states, self._score = states, score
        return score


def _merit(lifting: Lifting, moments: Array) -> Array:
    """Rate each element for branching: how undecided it is, times its effect on the output."""
    pp, qq = (np.vecdot(rows, rows @ moments).real.sum(axis=0) for rows in lifting.rows)
    merit: Array = np.sqrt(np.abs(pp * qq)) * power(lifting.readout[0, :, : len(pp)], axis=0)
    return merit
