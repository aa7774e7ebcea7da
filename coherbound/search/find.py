"""The best design that we can find for a bound's own question, or for several at once (ours).

Half of the tabu searches start from the rounded relaxation. For several models, a flip scores the
lowest of its values, and the relaxations with the lowest bounds are rounded.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from coherbound._base.arrays import States, generator
from coherbound._base.cache import cached
from coherbound._base.display import short_of
from coherbound._base.limits import one_thread, require_memory, require_time
from coherbound.bounds.claim import MACHINE_DIFFERENCE
from coherbound.bounds.goal import ACHIEVED, Goal
from coherbound.bounds.result import Bound, Optimizer
from coherbound.errors import InputError, ThresholdError, TooLargeError, brief
from coherbound.model.problem import Problem
from coherbound.search.design import Design, common_scores, goal_scores
from coherbound.search.exhaustive import best_in_common, enumeration_time
from coherbound.search.rounding import check_bound, draw_states, optimizer_of
from coherbound.search.tabu import tabu_walks, walk_memory

ENUMERATED = "ES"
"""The `Design.method` of a design that is the best of all configurations."""

_ENUMERATE_UP_TO = 14  # elements; up to here, trying everything is faster than the walks
# For several models no proof can follow the search, so an exact answer is worth more time. It takes
# far longer where neither the input nor the target is coherent.
_ENUMERATE_SEVERAL_UP_TO = {True: 20, False: 18}
_WALKS = 16
_STEPS = 600
_DRAWS = 256
_WALKS_FOR_SEVERAL = 8
_MOST_GUIDES = 4  # relaxations to round; every draw has to be evaluated in every model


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
    return find_common_design([bound], seed=seed)[0]


def find_common_design(bounds: Iterable[Bound], *, seed: int = 0) -> list[Design]:
    """Find one configuration that serves several models, such as the frequencies of a band.

    It maximises the least of the models' values, and meets the threshold in every model. No
    configuration can have a least value above the least of the bounds. The method is that of
    `find_design`. With two or more models, every configuration is tried up to 18 elements, or up
    to 20 if the input or the target is coherent. The paper does not ask this question.

    Parameters
    ----------
    bounds : sequence of Bound
        Bounds on the same quantity with the same threshold, for models with the same elements in
        the same order. Their inputs and targets may differ.
    seed : int
        The seed of the random starts.

    Returns
    -------
    list of Design
        One for each bound, all with the same states. Their `method` is "ES" if every configuration
        was tried.

    Raises
    ------
    InputError
        If the bounds differ in their goal or in their number of elements.
    ThresholdError
        If no configuration was found that meets the threshold in every model. Its `closest` is
        the nearest miss, in the model where that misses most.
    TooLargeError
        If the search would not fit in memory, or if trying every configuration would take over an
        hour.

    Examples
    --------
    >>> bounds = [cb.concentration_bound(small, np.eye(4) / 4, port) for port in (0, 1)]
    >>> first, second = find_common_design(bounds)
    >>> first.bits == second.bits, min(first.value, second.value) <= min(b.value for b in bounds)
    (True, True)
    """
    bounds = _alike(bounds)
    problems = [bound.problem for bound in bounds]
    goal = bounds[0].goal
    check_search_size(problems)
    # The models with the lowest bounds are the likeliest to decide the least value.
    lowest = sorted((bound for bound in bounds if bound.optimizer), key=lambda bound: bound.value)
    guides = [(bound.problem, optimizer_of(bound)) for bound in lowest[:_MOST_GUIDES]]
    designs = _search(problems, goal, guides, seed)
    if not (closest := worst(designs)).meets_threshold:
        is_proven = closest.method == ENUMERATED or any(b.status == "infeasible" for b in bounds)
        raise missed(goal, closest, is_proven, len(bounds))
    return list(designs)


def _alike(bounds: Iterable[Bound]) -> list[Bound]:
    """Return the bounds as a list, if one configuration can answer them all."""
    if not isinstance(bounds, Iterable) or not (listed := list(bounds)):
        raise InputError(
            f"bounds must be a list with a Bound for each model, not {brief(bounds)}; for one "
            "bound, use find_design."
        )
    first = listed[0]
    for index, bound in enumerate(listed):
        check_bound(bound)
        if bound.goal.quantity not in ACHIEVED:
            raise InputError(
                f"A {bound.quantity} bound leaves the input free, so a configuration alone does "
                "not answer it; choose an input, and give find_design its total_power_bound."
            )
        if (bound.quantity, bound.threshold) != (first.quantity, first.threshold):
            raise InputError(
                f"The bounds have different goals: bounds[0] is on the {first.quantity}"
                f"{first.goal.condition}, and bounds[{index}] on the {bound.quantity}"
                f"{bound.goal.condition}. Compute all with the same function and threshold."
            )
        sizes = first.problem.model.n_elements, bound.problem.model.n_elements
        if sizes[0] != sizes[1]:
            raise InputError(
                f"One configuration cannot serve {sizes[0]} elements in bounds[0] and {sizes[1]} "
                f"in bounds[{index}]; give every model the same elements. docs/recipes.md shows "
                "how to keep an element that is stuck."
            )
    return listed


def _is_enumerated(problems: Sequence[Problem]) -> bool:
    n = problems[0].model.n_elements
    if len(problems) == 1:
        return n <= _ENUMERATE_UP_TO
    return n <= _ENUMERATE_SEVERAL_UP_TO[all(problem.has_coherent_end for problem in problems)]


def check_search_size(problems: Sequence[Problem]) -> None:
    """Refuse a search for one setting that would not finish, or would not fit in memory."""
    what = f"one setting of {problems[0].model.n_elements} elements for {len(problems)} models"
    remedy = "use fewer frequencies or cases, such as a narrower band, or fewer elements"
    if _is_enumerated(problems):
        seconds = sum(map(enumeration_time, problems))
        require_time(seconds, f"Trying all configurations to find {what}", remedy)
    else:
        require_memory(walk_memory(problems), f"The search for {what}", remedy)


def is_best_of_all(designs: Sequence[Design]) -> bool:
    """Try every configuration, as `find_common_design` does, and confirm that none is better.

    The designs are one setting in several problems. With too many elements, the answer is False.
    """
    problems = [design.problem for design in designs]
    goal = designs[0].goal
    if not _is_enumerated(problems):
        return False
    try:
        check_search_size(problems)
    except TooLargeError:
        return False
    with one_thread():
        settings = np.array([designs[0].states, best_in_common(problems, goal)])
        own, best = common_scores(problems, goal, settings)
    return bool(own >= best - MACHINE_DIFFERENCE * abs(best))


def worst(designs: Sequence[Design]) -> Design:
    """Return the design that misses its threshold most or, if none misses, has the least value."""
    return min(designs, key=lambda d: float(goal_scores(d.problem, d.goal, d.states)))


def best_found(
    problem: Problem,
    goal: Goal,
    optimizer: Optimizer | None,
    seed: int,
    known: States | None = None,
) -> Design:
    """Return the best design found for `goal` or, if none meets the threshold, the closest."""
    guides = [] if optimizer is None else [(problem, optimizer)]
    return _search([problem], goal, guides, seed, known)[0]


@cached
def _search(
    problems: list[Problem],
    goal: Goal,
    guides: list[tuple[Problem, Optimizer]],
    seed: int,
    known: States | None = None,
) -> tuple[Design, ...]:
    """Return the best configuration found for all `problems` together, as a design for each.

    Half of the walks start from the best among the roundings of the `guides` and the `known`
    configurations, and the others start at random.
    """
    n = problems[0].model.n_elements
    rng = generator(seed)
    with one_thread():
        if _is_enumerated(problems):
            states = best_in_common(problems, goal)
            method = ENUMERATED
        else:
            walks = _WALKS if len(problems) == 1 else _WALKS_FOR_SEVERAL
            starts = rng.random((walks, n)) < 0.5
            informed = [] if known is None else [known]
            informed += (draw_states(*guide, _DRAWS // len(guides), rng) for guide in guides)
            if informed:
                chosen = _best_first(problems, goal, np.concatenate(informed))[: len(starts) // 2]
                starts[: len(chosen)] = chosen
            ends = tabu_walks(problems, goal, starts, _STEPS, rng)
            states = _best_first(problems, goal, ends)[0]
            method = "tabu"
        return tuple(Design.for_goal(problem, states, method, goal) for problem in problems)


def _best_first(problems: list[Problem], goal: Goal, states: States) -> States:
    return states[np.argsort(-common_scores(problems, goal, states), kind="stable")]


def missed(goal: Goal, closest: Design, is_proven: bool, models: int = 1) -> ThresholdError:
    """Return the error for a threshold that no known configuration meets."""
    asked = f"A {goal.constrained} of at least {goal.threshold:.12g}"
    reached = short_of(getattr(closest, goal.constrained), goal.threshold)
    remedy = "lower the threshold, try another seed, or decide the question with "
    remedy += f"prove_{goal.quantity}"
    if models > 1:
        asked = f"{asked} in all {models} models"
        reached = f"{reached} in its worst model"
        remedy = "lower the threshold, or try another seed"
    if is_proven:
        message = (
            f"{asked} is provably out of reach. The closest configuration found has {reached}; "
            "lower the threshold."
        )
    else:
        message = (
            f"{asked} was not reached, but it is not ruled out either. The closest configuration "
            f"found has {reached}; {remedy}."
        )
    error = ThresholdError(message)
    error.closest, error.is_proven = closest, is_proven
    return error
