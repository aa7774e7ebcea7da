"""The sweep over weights that traces the achieved frontier, Sec. V."""

from __future__ import annotations

import numpy as np

from coherbound._base.arrays import generator
from coherbound._base.cache import cached
from coherbound.errors import check_choice, check_count
from coherbound.model.problem import Problem
from coherbound.search.coordinate import MAX_SWEEPS, STARTS, from_random_starts
from coherbound.search.design import Design, Objective, check_problem
from coherbound.search.genetic import genetic_search


@cached
def scalarized_designs(
    problem: Problem, strength_scale: float, method: str = "CD", *, weights: int = 25, seed: int = 0
) -> tuple[Design, ...]:
    """Maximise the weighted score J_w of Sec. V for several weights, spaced evenly from 0 to 1.

    Parameters
    ----------
    problem : Problem
        As for `coordinate_descent`.
    strength_scale : float
        What the strength is divided by in the score. The paper takes `strength_bound(...).value`.
    method : {"CD", "GA"}
        Coordinate descent or the genetic algorithm.
    weights : int
        The number of weights.
    seed : int
        As for `coordinate_descent`.

    Returns
    -------
    tuple of Design
        One design for each weight, from the weight of the strength alone to that of the fidelity.

    Raises
    ------
    InputError
        If an argument is invalid, or if the network resonates without loss.

    Examples
    --------
    >>> problem = Problem.synthesis(small, np.eye(4) / 4, cb.synthesis_scenario("FC"))
    >>> strong, faithful = scalarized_designs(problem, 1e-3, weights=2)
    >>> strong.strength >= faithful.strength and strong.fidelity <= faithful.fidelity
    True
    """
    check_problem(problem)
    check_choice("method", method, ("CD", "GA"))
    grid = np.linspace(0, 1, check_count("weights", weights)).tolist()
    objectives = [Objective(weight, strength_scale) for weight in grid]
    rng = generator(seed)
    if method == "CD":
        return tuple(from_random_starts(problem, objectives, STARTS, MAX_SWEEPS, rng))
    return tuple(genetic_search(problem, o, seed=int(rng.integers(2**31))) for o in objectives)
