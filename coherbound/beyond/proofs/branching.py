"""Proven optima of Eqs. (7) and (41): the public calls, and when their search stops (ours)."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base import deadline, kernel
from coherbound._base.cache import caching
from coherbound._base.display import rounded_up
from coherbound._base.limits import one_thread
from coherbound._base.progress import progress_of
from coherbound.beyond.proofs.proof import Proof
from coherbound.beyond.proofs.tree import Tree
from coherbound.bounds.claim import TOLERANCE
from coherbound.bounds.goal import STRENGTH_ALONE, Goal
from coherbound.bounds.solving import check_sizes
from coherbound.bounds.synthesis import relaxations
from coherbound.errors import TooLargeError, check_count, check_number
from coherbound.model import Model
from coherbound.model.problem import Problem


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
            f"bound {rounded_up(self.bound, '.6g')}, gap {gap:.3%}"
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
    """Find the configuration that concentrates the most power, Eq. (7), and prove it the best.

    The method is branch and bound, which the paper does not use. However the search stops, even by
    Ctrl-C, the result holds the best configuration found and a valid bound. That bound is infinite
    only if Ctrl-C comes before the first relaxation is solved.

    Parameters
    ----------
    model : Model
        The network with its two loads, for example from `load_model`.
    c_in : (N_T, N_T) array
        The coherency matrix E[a aᴴ] of the input waves, Eq. (3), which `estimate_coherency` gives
        for samples. Results are in its unit of power.
    output : int
        The output port, counted from 0.
    gap : float
        The search stops when the bound is at most (1 + `gap`) times the achieved value, so that the
        gap, 1 − achieved/bound, is below `gap`.
    time_limit : float or None
        The time limit in seconds. Only the first relaxation and the first search for a design run
        past it. Any other solve is given up after its current iteration.
    max_nodes : int, optional
        The most nodes to solve. Unlike a time limit, this gives the same result on every run.
    seed : int
        The seed of the random numbers. The same seed gives the same result.
    progress : bool or callable
        True shows a progress bar, or lines in a log. A callable receives a `Progress` after each
        node.

    Returns
    -------
    Proof
        Its `design` is the best configuration found, and its `bound` holds for all others. Its
        `status` is "proven" if the gap has closed.

    Raises
    ------
    InputError
        If `c_in` is not a coherency matrix of the model's inputs, or if there is no such output.
    SolverError
        If no certificate is found, as can happen when the network is lossless or active.
    TooLargeError
        If the semidefinite program would not fit in memory.

    Examples
    --------
    >>> model, c_in = cb.load_model("rich").select(elements=range(18)), np.eye(4) / 4
    >>> best = cb.exhaustive_search(cb.Problem.concentration(model, c_in))
    >>> prove_concentration(model, c_in).design.bits == best.bits
    True
    """
    problem = Problem.concentration(model, c_in, output)
    return prove(problem, STRENGTH_ALONE, gap, time_limit, max_nodes, seed, progress)


def prove_strength(
    model: Model,
    c_in: ArrayLike,
    target: ArrayLike,
    gap: float = TOLERANCE,
    time_limit: float | None = 60.0,
    *,
    min_fidelity: float = 0.0,
    max_nodes: int | None = None,
    seed: int = 0,
    progress: Callable[[Progress], object] | bool = False,
) -> Proof:
    """Find the configuration with the largest useful strength, Eqs. (41a) and (41b), and prove it.

    An unfinished proof still holds a certified bound, which is no worse than that of
    `strength_bound` with `relaxation="tight"`. Proofs are fastest without a threshold and with a
    coherent input or target.

    Parameters
    ----------
    model, c_in
        As for `prove_concentration`.
    target : (N_R, N_R) array
        The coherency matrix E[b bᴴ] that the output should have. It is scaled to unit trace.
    gap
        As for `prove_concentration`.
    time_limit : float or None
        As for `prove_concentration`, but the tight relaxation runs past the limit too. It may be
        solved after the limit or after Ctrl-C, and a further Ctrl-C skips it.
    min_fidelity : float
        Only configurations with at least this fidelity count.
    max_nodes, seed, progress
        As for `prove_concentration`.

    Returns
    -------
    Proof
        Its `design` is the best configuration found, and its `bound` holds for all others. Its
        `status` is "infeasible", and its `design` is None, if no configuration meets the threshold.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.
    SolverError
        If no certificate is found, as can happen when the network is lossless or active.
    TooLargeError
        If the semidefinite program would not fit in memory.

    Examples
    --------
    >>> case = small, cb.synthesis_scenario("PC"), cb.synthesis_scenario("IC")
    >>> proof = prove_strength(*case, min_fidelity=0.51)
    >>> proof.status, proof.design.fidelity >= 0.51
    ('proven', True)
    >>> prove_strength(*case, min_fidelity=0.99).status
    'infeasible'
    """
    problem = Problem.synthesis(model, c_in, target)
    goal = Goal.checked("strength", min_fidelity, "min_fidelity")
    return prove(problem, goal, gap, time_limit, max_nodes, seed, progress, "tight")


def prove_fidelity(
    model: Model,
    c_in: ArrayLike,
    target: ArrayLike,
    gap: float = TOLERANCE,
    time_limit: float | None = 60.0,
    *,
    min_strength: float = 0.0,
    max_nodes: int | None = None,
    seed: int = 0,
    progress: Callable[[Progress], object] | bool = False,
) -> Proof:
    """Find the configuration with the largest fidelity, Eqs. (41c) and (41d), and prove it.

    An unfinished proof still holds a certified bound, which is no worse than that of
    `fidelity_bound` with `relaxation="tight"`.

    Parameters
    ----------
    model, c_in, target, gap, time_limit
        As for `prove_strength`.
    min_strength : float
        Only configurations with at least this useful strength count.
    max_nodes, seed, progress
        As for `prove_concentration`.

    Returns
    -------
    Proof
        Its `design` is the best configuration found, and its `bound` holds for all others. Its
        `status` is "infeasible", and its `design` is None, if no configuration meets the threshold.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.
    TooLargeError
        If the semidefinite program would not fit in memory.

    Examples
    --------
    >>> proof = prove_fidelity(small, cb.synthesis_scenario("FC"), cb.synthesis_scenario("IC"))
    >>> proof.status, round(proof.value, 9)  # one coherent mode fills a quarter of I/4
    ('proven', 0.25)
    """
    problem = Problem.synthesis(model, c_in, target)
    goal = Goal.checked("fidelity", min_strength, "min_strength")
    return prove(problem, goal, gap, time_limit, max_nodes, seed, progress, "tight")


def prove(
    problem: Problem,
    goal: Goal = STRENGTH_ALONE,
    gap: float = TOLERANCE,
    time_limit: float | None = None,
    max_nodes: int | None = None,
    seed: int = 0,
    progress: Callable[[Progress], object] | bool = False,
    no_worse_than: str | None = None,
) -> Proof:
    """Run branch and bound on `goal`, until the gap closes or a limit is reached.

    An unfinished proof gets the bound of the relaxation `no_worse_than` as its cap.
    """
    seconds, budget = check_limits(time_limit, max_nodes)
    kernel.refuse_after_stop()
    tree = Tree(problem, goal, check_number("gap", gap, 0, 1), seed)
    _check_size(tree, problem, no_worse_than)
    start = deadline.now()
    with (
        one_thread(),
        caching(None),
        progress_of("proof", None, "node", progress is True) as advance,
    ):

        def report() -> None:
            bound = max(tree.open_bound(), tree.cutoff)
            advance(f"gap {1 - tree.value / bound if bound else 0:.3%}")
            if callable(progress):
                progress(Progress(len(tree.nodes), deadline.now() - start, tree.value, bound))

        # The bound is read off the finished nodes, so a half-done one loses nothing.
        try:
            with deadline.until(start + seconds):
                tree.start()
                if tree.nodes:
                    report()
                stop = _grow(tree, budget, report)
        except deadline.OutOfTime:
            stop = "time limit"
        except KeyboardInterrupt:
            stop = "interrupted"
            # Whoever has asked to stop does not want to wait for the slowest relaxation.
            no_worse_than = "tight" if no_worse_than and tree.nodes else None
        # With a coherent end the tree starts without the tight bound, which seldom beats its root.
        if stop and no_worse_than and (tree.cap is None or no_worse_than != "tight"):
            try:
                with suppress(TooLargeError):
                    tree.lower_cap(no_worse_than)
            except KeyboardInterrupt:
                stop = "interrupted"
    try:
        proof = tree.proof(stop)
    except KeyboardInterrupt:
        stop = "interrupted"
        proof = tree.proof(stop)
    if stop == "interrupted":
        kernel.remember_stop()
    return proof


def check_limits(time_limit: float | None, max_nodes: int | None) -> tuple[float, float]:
    """Return the seconds and the nodes that a search may use; inf stands for no limit."""
    seconds = np.inf if time_limit in (None, np.inf) else check_number("time_limit", time_limit, 0)
    budget = np.inf if max_nodes is None else check_count("max_nodes", max_nodes)
    return seconds, budget


def check_proof_size(problem: Problem, goal: Goal, no_worse_than: str | None) -> None:
    """Refuse, without solving anything, what `prove` would refuse for its size."""
    _check_size(Tree(problem, goal, TOLERANCE, seed=0), problem, no_worse_than)


def _check_size(tree: Tree, problem: Problem, no_worse_than: str | None) -> None:
    tree.check_size()
    if no_worse_than == "tightest":
        check_sizes(problem, relaxations(problem, "single", no_worse_than))


def _grow(tree: Tree, budget: float, report: Callable[[], None]) -> str | None:
    """Expand the tree until its gap has closed, or else return why it stopped."""
    while tree.open_bound() > tree.cutoff:
        deadline.check()
        if len(tree.nodes) >= budget:
            return "node limit"
        tree.expand()
        report()
    return None
