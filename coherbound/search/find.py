"""The best design that we can find for a bound's own question (ours)."""

from __future__ import annotations

import numpy as np

from coherbound.bounds.goal import ACHIEVED, Goal
from coherbound.bounds.result import Bound, Optimizer
from coherbound.errors import InputError, ThresholdError
from coherbound.plumbing.arrays import States, generator
from coherbound.plumbing.cache import cached
from coherbound.plumbing.limits import one_thread
from coherbound.problem import Problem
from coherbound.search.design import Design, goal_scores, short_of
from coherbound.search.exhaustive import best_by_enumeration
from coherbound.search.rounding import check_bound, draw_states, optimizer_of
from coherbound.search.tabu import tabu_walks

ENUMERATED = "ES"
"""The `Design.method` of a design that is the best of all configurations."""

_ENUMERATE_UP_TO = 14  # elements; up to here, trying everything is faster than the walks
_WALKS, _STEPS, _DRAWS = 16, 600, 256


def find_design(bound: Bound, *, seed: int = 0) -> Design:
    """Find the best configuration that we can for the question that `bound` answers.

    The method is tabu search, from random configurations and from the rounded relaxation. Up to 14
    elements, every configuration is tried instead. The paper uses neither for a threshold.

    Parameters
    ----------
    bound : Bound
        A bound on the concentration, the strength, the fidelity or the total power.
    seed : int
        The seed of the random starts.

    Returns
    -------
    Design
        It meets the bound's threshold, to a relative 1e-12 for rounding. Its `value` is the
        quantity that the bound limits, so `design.value <= bound.value`.

    Raises
    ------
    InputError
        If the bound is on the transmission factor, which leaves the input free.
    ThresholdError
        If no configuration was found that meets the threshold. The message says whether the
        threshold is provably out of reach, and how close the search came.

    Examples
    --------
    >>> case = small, cb.synthesis_scenario("PC"), cb.synthesis_scenario("IC")
    >>> bound = cb.strength_bound(*case, min_fidelity=0.51)
    >>> design = find_design(bound)
    >>> design.fidelity >= 0.51, design.value <= bound.value
    (True, True)
    """
    check_bound(bound)
    goal = bound.goal
    if goal.quantity not in ACHIEVED:
        raise InputError(
            f"A {bound.quantity} bound leaves the input free, so a configuration alone does not "
            "answer it; choose an input, and give find_design its total_power_bound."
        )
    optimizer = None if bound.optimizer is None else optimizer_of(bound)
    design = best_found(bound.problem, goal, optimizer, seed)
    if not design.meets_threshold:
        raise missed(goal, design, bound.status == "infeasible" or design.method == ENUMERATED)
    return design


@cached
def best_found(
    problem: Problem,
    goal: Goal,
    optimizer: Optimizer | None,
    seed: int,
    known: States | None = None,
) -> Design:
    """Return the best design found for `goal` or, if none meets the threshold, the closest.

    Half of the walks start from the best among the roundings of `optimizer` and the `known`
    configurations, and the others start at random.
    """
    n, rng = problem.model.n_elements, generator(seed)
    with one_thread():
        if n <= _ENUMERATE_UP_TO:
            states = best_by_enumeration(problem, goal)
            return Design.for_goal(problem, states, ENUMERATED, goal)
        starts = rng.random((_WALKS, n)) < 0.5
        informed = [] if known is None else [known]
        if optimizer is not None:
            informed.append(draw_states(problem, optimizer, _DRAWS, rng))
        if informed:
            chosen = _best_first(problem, goal, np.concatenate(informed))[: _WALKS // 2]
            starts[: len(chosen)] = chosen
        ends = tabu_walks(problem, goal, starts, _STEPS, rng)
        return Design.for_goal(problem, _best_first(problem, goal, ends)[0], "tabu", goal)


def _best_first(problem: Problem, goal: Goal, states: States) -> States:
    return states[np.argsort(-goal_scores(problem, goal, states), kind="stable")]


def missed(goal: Goal, closest: Design, is_proven: bool) -> ThresholdError:
    """Return the error for a threshold that no known configuration meets."""
    asked = f"A {goal.constrained} of at least {goal.threshold:.12g}"
    reached = short_of(getattr(closest, goal.constrained), goal.threshold)
    if is_proven:
        message = (
            f"{asked} is provably out of reach. The closest configuration found has {reached}; "
            "lower the threshold."
        )
    else:
        message = (
            f"{asked} was not reached, but it is not ruled out either. The closest configuration "
            f"found has {reached}; lower the threshold, try another seed, or decide the question "
            f"with prove_{goal.quantity}."
        )
    error = ThresholdError(message)
    error.closest, error.is_proven = closest, is_proven
    return error
