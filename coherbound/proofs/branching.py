"""Proven optima: best-first branch and bound on the real lifting (ours)."""

from __future__ import annotations

import heapq
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Optimizer
from coherbound.bounds.solving import Settings, certify, no_certificate, read_optimizer
from coherbound.errors import check_count, check_number
from coherbound.model import Model
from coherbound.plumbing.arrays import Array, States, generator, power
from coherbound.plumbing.cache import caching
from coherbound.plumbing.limits import one_thread
from coherbound.plumbing.progress import progress_of
from coherbound.problem import Problem
from coherbound.proofs.inheritance import Inheritance, bequeath, inherit
from coherbound.proofs.tree import (
    FREE,
    METHOD,
    TOLERANCE,
    Node,
    Proof,
    conditional_bounds,
    enumerated,
    region_bounds,
    restricted,
    single_output,
    tree_bound,
)
from coherbound.sdp.lifting import Lifting
from coherbound.search.coordinate import ascend
from coherbound.search.design import STRENGTH, Design
from coherbound.search.rounding import draw_states, round_and_polish

_ENUMERATE_UP_TO = 13  # free elements; below this, enumeration is faster than one relaxation
_DRAWS = 8
_INHERITED_BYTES = 4e8  # for all open nodes; further ones start from nothing
# A node is solved only until it is clear on which side of the cutoff it lies. That saves
# iterations, and multipliers from well inside the cone also settle more elements than optimal ones
# do.
_NODE = Settings(tolerance=0.7)


@dataclass(frozen=True)
class Progress:
    """The state of a running proof.

    Examples
    --------
    >>> print(Progress(nodes=12, seconds=3.0, value=0.99, bound=1.0))
    12 nodes, 3 s: achieved 0.99, bound 1, gap 1.000%
    """

    nodes: int
    seconds: float
    value: float
    bound: float

    def __str__(self) -> str:
        gap = 1 - self.value / self.bound if self.bound else 0
        return (
            f"{self.nodes} nodes, {self.seconds:.0f} s: achieved {self.value:.6g}, "
            f"bound {self.bound:.6g}, gap {gap:.3%}"
        )


def prove_concentration(
    model: Model,
    c_in: ArrayLike,
    output: int = 0,
    gap: float = TOLERANCE,
    time_limit: float | None = 60.0,
    *,
    max_nodes: int | None = None,
    seed: int = 0,
    progress: Callable[[Progress], object] | bool = False,
) -> Proof:
    """Find the configuration that concentrates most power, Eq. (7), and prove it.

    However it stops, Ctrl-C included, the result holds the best configuration found and a valid
    bound. That bound is infinite only if Ctrl-C comes before the first relaxation is solved.

    Parameters
    ----------
    model : Model
    c_in : (N_T, N_T) array
    output : int
        The port, counted from 0.
    gap : float
        Stop when the bound exceeds the best power by no more than this share.
    time_limit : float or None
        In seconds, checked after each node.
    max_nodes : int, optional
        Unlike a time limit, a node budget gives the same result on every run.
    seed : int
    progress : bool or callable
        True shows a bar, or lines in a log; a callable receives a `Progress` after each node.

    Returns
    -------
    Proof

    Examples
    --------
    >>> model, c_in = cb.load_model("rich").select(elements=range(18)), np.eye(4) / 4
    >>> best = cb.exhaustive_search(cb.Problem.concentration(model, c_in))
    >>> prove_concentration(model, c_in).design.bits == best.bits
    True
    """
    problem = Problem.concentration(model, c_in, output)
    return prove(problem, gap, time_limit, max_nodes, seed, progress)


def prove_strength(
    model: Model,
    c_in: ArrayLike,
    target: ArrayLike,
    gap: float = TOLERANCE,
    time_limit: float | None = 60.0,
    *,
    max_nodes: int | None = None,
    seed: int = 0,
    progress: Callable[[Progress], object] | bool = False,
) -> Proof:
    """Find the configuration with the largest useful strength, Eq. (41a), and prove it.

    The input or the target must be coherent; for other cases, use `strength_bound` with
    `relaxation="tightest"`.

    Parameters
    ----------
    model : Model
    c_in : (N_T, N_T) array
    target : (N_R, N_R) array
    gap, time_limit, max_nodes, seed, progress
        As for `prove_concentration`.

    Returns
    -------
    Proof

    Examples
    --------
    >>> proof = prove_strength(small, cb.synthesis_scenario("FC"), np.eye(4))
    >>> proof.status, proof.design.bits == cb.exhaustive_search(proof.design.problem).bits
    ('proven', True)
    """
    return prove(Problem.synthesis(model, c_in, target), gap, time_limit, max_nodes, seed, progress)


def prove(
    problem: Problem,
    gap: float = TOLERANCE,
    time_limit: float | None = None,
    max_nodes: int | None = None,
    seed: int = 0,
    progress: Callable[[Progress], object] | bool = False,
) -> Proof:
    """Run branch and bound on the U of `problem`."""
    seconds = np.inf if time_limit in (None, np.inf) else check_number("time_limit", time_limit, 0)
    budget = np.inf if max_nodes is None else check_count("max_nodes", max_nodes)
    tree = _Tree(single_output(problem), check_number("gap", gap, 0, 1), seed)
    start, status = time.monotonic(), "proven"
    try:
        with (
            one_thread(),
            caching(None),
            progress_of("proof", None, "node", progress is True) as advance,
        ):
            while tree.open_bound() > tree.cutoff:
                elapsed = time.monotonic() - start
                if tree.nodes and (elapsed > seconds or len(tree.nodes) >= budget):
                    status = "time limit" if elapsed > seconds else "node limit"
                    break
                tree.expand()
                bound = max(tree.open_bound(), tree.cutoff)
                advance(f"gap {1 - tree.value / bound if bound else 0:.3%}")
                if callable(progress):
                    progress(Progress(len(tree.nodes), time.monotonic() - start, tree.value, bound))
    except KeyboardInterrupt:
        # The bound is read off the finished nodes, so a half-done one loses nothing.
        status = "interrupted"
    design = Design.evaluate(problem, tree.states, "branch and bound")
    nodes = tuple(tree.nodes)
    bound = max(tree_bound(nodes, problem.model.n_elements), design.value)
    return Proof(design, bound, status, nodes, gap)


class _Tree:
    """The finished nodes, the open patterns with the largest bound first, and the incumbent."""

    def __init__(self, base: Problem, gap: float, seed: int) -> None:
        self._base, self._gap, self._seed, self._rng = base, gap, seed, generator(seed)
        self._order = itertools.count()
        root = np.full(base.model.n_elements, FREE, np.int8)
        self._open: list[tuple[float, int, Array, Inheritance | None]] = [(-np.inf, -1, root, None)]
        self.nodes: list[Node] = []
        self.states: States = np.zeros(base.model.n_elements, bool)
        self.value = float(base.evaluate(self.states)[1])

    @property
    def cutoff(self) -> float:
        # Slightly inside the gap, to leave room for the proof's allowance on rounding.
        return self.value * (1 + 0.999 * self._gap)

    def open_bound(self) -> float:
        return -self._open[0][0] if self._open else 0.0

    def expand(self) -> None:
        _, _, pattern, inherited = heapq.heappop(self._open)
        bequest = None
        if np.count_nonzero(pattern == FREE) <= _ENUMERATE_UP_TO:
            states, value = enumerated(self._base, pattern)
            self._offer(states, value)
            node = Node(pattern, None, np.empty((0, len(pattern)), np.int8), np.array([value]))
        else:
            node, bequest = self._relax(pattern, inherited)
        if bequest is not None and bequest.moments.nbytes * len(self._open) > _INHERITED_BYTES:
            bequest = None
        self.nodes.append(node)
        for child, bound in zip(node.children, node.bounds[1:], strict=True):
            heapq.heappush(self._open, (-bound, next(self._order), child, bequest))

    def _relax(self, pattern: Array, inherited: Inheritance | None) -> tuple[Node, Inheritance]:
        problem, free = restricted(self._base, pattern), np.flatnonzero(pattern == FREE)
        program = METHOD.pose(problem, Goal())
        lifting = program.lifting
        if self.nodes:
            start = None if inherited is None else inherit(inherited, pattern, program)
            solution = _NODE.run(program, self.cutoff / lifting.power_scale, start)
        else:
            solution = Settings().run(program)
        certificate, level, held = None, np.inf, np.full((2, len(free)), np.inf)
        if checked := certify(problem, METHOD, Goal(), program, solution):
            certificate, level = checked[0], checked[0].level
            held = conditional_bounds(certificate, lifting, checked[1])
        elif not self.nodes:
            raise no_certificate(problem)
        optimizer = read_optimizer(METHOD, program, solution) if level > self.cutoff else None
        if optimizer is not None:
            self._round(pattern, problem, optimizer)

        # An element is settled if one of its states cannot beat the incumbent.
        closed = np.minimum(held, level) <= self.cutoff
        children = np.empty((0, len(pattern)), np.int8)
        if not closed.all(axis=0).any():
            children, settled = pattern[None].copy(), closed.any(axis=0)
            children[0, free[settled]] = closed[0, settled]
            if not settled.all():
                merit = np.where(settled, -np.inf, _merit(lifting, solution.blocks[0]))
                children = np.repeat(children, 2, axis=0)
                children[:, free[merit.argmax()]] = 0, 1
        node = Node(pattern, certificate, children, region_bounds(pattern, children, level, held))
        return node, bequeath(pattern, program, solution)

    def _round(self, pattern: Array, problem: Problem, optimizer: Optimizer) -> None:
        if not self.nodes:
            design = round_and_polish(problem, optimizer, STRENGTH, 32, self._seed)
            self._offer(design.states, design.value)
            return
        drawn = draw_states(problem, optimizer, _DRAWS, self._rng)
        values = problem.evaluate(drawn)[1]
        states = pattern == 1
        states[pattern == FREE] = drawn[values.argmax()]
        if values.max() > self.value * (1 + 1e-12):
            states = ascend(self._base, states[None], [STRENGTH], self._rng)[0]
            self._offer(states, float(self._base.evaluate(states)[1]))

    def _offer(self, states: States, value: float) -> None:
        if value > self.value:
            self.states, self.value = states, value


def _merit(lifting: Lifting, moments: Array) -> Array:
    """Rate each element for branching: how undecided it is, times its effect on the output."""
    pp, qq = ((rows @ moments * rows).sum(axis=(0, 2)) for rows in lifting.rows)
    merit: Array = np.sqrt(np.abs(pp * qq)) * power(lifting.readout[0, :, : len(pp)], axis=0)
    return merit
