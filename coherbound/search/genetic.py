"""The genetic algorithm (GA), Sec. V."""

from __future__ import annotations

import numpy as np

from coherbound._base.arrays import Array, States, generator
from coherbound._base.cache import cached
from coherbound._base.limits import one_thread
from coherbound.errors import check_count, check_number
from coherbound.model.problem import Problem
from coherbound.search.coordinate import ascend
from coherbound.search.design import (
    STRENGTH,
    Design,
    Objective,
    check_objective,
    check_problem,
    ranking,
)
from coherbound.search.flips import Neighbourhood

_TOURNAMENT = 3


@cached
def genetic_search(
    problem: Problem,
    objective: Objective = STRENGTH,
    *,
    population: int = 60,
    generations: int = 80,
    elite: int = 5,
    crossover: float = 0.85,
    mutation: float | None = None,
    seed: int = 0,
) -> Design:
    """Evolve a population, and polish its best member by coordinate descent: GA of Sec. V.

    The defaults are the paper's. It does not name its operators, so we use tournaments of three and
    uniform crossover.

    Parameters
    ----------
    problem, objective
        As for `coordinate_descent`.
    population : int
        The number of configurations in each generation.
    generations : int
        The number of generations after the first.
    elite : int
        How many of the best pass unchanged into the next generation.
    crossover : float
        The probability that a child has two parents.
    mutation : float, optional
        The probability that an element flips. By default it is max(1/N_S, 0.01).
    seed : int
        As for `coordinate_descent`.

    Returns
    -------
    Design
        The best configuration found, with its strength and fidelity evaluated afresh.

    Raises
    ------
    InputError
        If an argument is invalid, or if the network resonates without loss.

    Examples
    --------
    >>> problem = Problem.concentration(small, np.eye(4) / 4)
    >>> genetic_search(problem).bits == cb.exhaustive_search(problem).bits
    True
    """
    check_problem(problem)
    check_objective(objective)
    n = problem.model.n_elements
    rng = generator(seed)
    children = check_count("population", population, check_count("elite", elite, 0) + 1) - elite
    mutation = max(1 / n, 0.01) if mutation is None else check_number("mutation", mutation, 0, 1)
    check_number("crossover", crossover, 0, 1)
    with one_thread():
        states = rng.random((population, n)) < 0.5
        near = Neighbourhood(problem.forward, states[0])

        def score(members: States) -> Array:
            return objective._score_fields(near.fields(members), problem.target_modes)

        scores = score(states)
        for _ in range(check_count("generations", generations, 0)):
            order = ranking(scores)
            # Each parent is the best-ranked of a few random contestants.
            contestants = rng.integers(population, size=(_TOURNAMENT, 2, children))
            winners = contestants.min(axis=0)
            mother, father = order[winners]
            mixed = (rng.random((children, n)) < 0.5) & (rng.random((children, 1)) < crossover)
            young = np.where(mixed, states[father], states[mother])
            young ^= rng.random((children, n)) < mutation
            states = np.vstack([states[order[:elite]], young])
            scores = np.concatenate([scores[order[:elite]], score(young)])
        best = ascend(problem, states[ranking(scores)[:1]], [objective], rng)[0]
    return Design.evaluate(problem, best, "GA")
