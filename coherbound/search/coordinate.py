"""Coordinate ascent (the paper's CD), Sec. V."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from coherbound._base.arrays import Array, States, generator
from coherbound._base.cache import cached
from coherbound._base.limits import one_thread
from coherbound.errors import InputError, brief, check_count
from coherbound.model.coherency import field_metrics
from coherbound.model.problem import Problem
from coherbound.search.design import (
    STRENGTH,
    Criterion,
    Design,
    Objective,
    best_design,
    check_objective,
    check_problem,
    chosen_criterion,
    warn_if_missed,
)
from coherbound.search.flips import Flips

STARTS = 10
MAX_SWEEPS = 50
_BATCH_ENTRIES = 2**22
_LEAST_GAIN = 1e-11  # less is rounding, as where F is the same for every configuration
_Scorer = Callable[[Array, Array], Array]


@cached
def coordinate_descent(
    problem: Problem,
    objective: Objective = STRENGTH,
    *,
    starts: int = STARTS,
    max_sweeps: int = MAX_SWEEPS,
    seed: int = 0,
) -> Design:
    """Flip single elements, in random order, for as long as that helps: CD of Sec. V.

    The defaults are the paper's.

    Parameters
    ----------
    problem : Problem
        The model with its input and target, from `Problem.concentration` or `Problem.synthesis`.
    objective : Objective
        What to maximise. By default it is the strength, or the concentrated power.
    starts : int
        How many distinct random configurations to start from.
    max_sweeps : int
        The most sweeps from each start. A sweep tries each element once, and a sweep without a flip
        is the last.
    seed : int
        The seed of the random numbers. The same seed gives the same result.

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
    >>> coordinate_descent(problem).bits == cb.exhaustive_search(problem).bits
    True
    """
    check_problem(problem)
    check_objective(objective)
    check_count("max_sweeps", max_sweeps)
    return from_random_starts(problem, [objective], starts, max_sweeps, generator(seed))[0]


def polish(design: Design, objective: Objective | None = None, *, seed: int = 0) -> Design:
    """Improve a design by flipping single elements, for as long as that helps.

    Parameters
    ----------
    design : Design
        The configuration to start from.
    objective : Objective, optional
        What to maximise. By default it is the design's own quantity, under its own threshold.
    seed : int
        As for `coordinate_descent`.

    Returns
    -------
    Design
        A configuration that no single flip improves. If it still misses the threshold, there is a
        warning.

    Raises
    ------
    InputError
        If an argument is invalid, or if the network resonates without loss.

    Examples
    --------
    >>> start = Design.evaluate(Problem.concentration(small, np.eye(4)), np.zeros(6, bool))
    >>> polish(start).value >= start.value
    True
    """
    if not isinstance(design, Design):
        raise InputError(f"polish needs a Design, not {brief(design)}; for a proof, pass .design.")
    return warn_if_missed(_polished(design, chosen_criterion(objective, design.goal), seed))


@cached
def _polished(design: Design, criterion: Criterion, seed: int) -> Design:
    end = ascend(design.problem, design.states[None], [criterion], generator(seed))[0]
    # The fast updates may misjudge a threshold by a rounding error, so Eq. (2) has the last word.
    return best_design(
        design.problem, np.array([end, design.states]), criterion, f"{design.method} + CD"
    )


def from_random_starts(
    problem: Problem,
    objectives: Sequence[Objective],
    starts: int,
    max_sweeps: int,
    rng: np.random.Generator,
) -> list[Design]:
    """Return each objective's best design from its own distinct random starts."""
    n = problem.model.n_elements
    count = min(check_count("starts", starts), 2**n)
    initial = np.concatenate([_distinct_starts(n, count, rng) for _ in objectives])
    criteria = [objective for objective in objectives for _ in range(count)]
    ends = ascend(problem, initial, criteria, rng, max_sweeps)
    designs = []
    for objective, own in zip(objectives, np.split(ends, len(objectives)), strict=True):
        designs.append(best_design(problem, own, objective, "CD"))
    return designs


def _distinct_starts(n_elements: int, count: int, rng: np.random.Generator) -> States:
    distinct: dict[bytes, States] = {}
    while len(distinct) < count:
        states = rng.random(n_elements) < 0.5
        distinct[states.tobytes()] = states
    return np.array(list(distinct.values()))


def ascend(
    problem: Problem,
    states: States,
    criteria: Sequence[Criterion],
    rng: np.random.Generator,
    max_sweeps: int = MAX_SWEEPS,
) -> States:
    """Take each row of `states` to a local maximum of its own objective or goal."""
    states = states.copy()
    step = max(1, _BATCH_ENTRIES // problem.forward.bordered().size)
    with one_thread():
        for start in range(0, len(states), step):
            part = slice(start, start + step)
            _ascend_together(
                problem, states[part], _scorer(problem, criteria[part]), rng, max_sweeps
            )
    return states


def _scorer(problem: Problem, criteria: Sequence[Criterion]) -> _Scorer:
    """Return a function that scores the fields of some rows, each by the row's own criterion."""
    if all(criterion is criteria[0] for criterion in criteria):
        return lambda fields, _: criteria[0]._score_fields(fields, problem.target_modes)
    # Rows differ only in a sweep over weights, which can be scored in one step too.
    prices = np.array([cast(Objective, criterion).prices for criterion in criteria])

    def score(fields: Array, rows: Array) -> Array:
        fidelity, strength = field_metrics(fields, problem.target_modes)
        scores: Array = prices[rows, 0] * fidelity + prices[rows, 1] * strength
        return scores

    return score


def _ascend_together(
    problem: Problem, states: States, score: _Scorer, rng: np.random.Generator, max_sweeps: int
) -> None:
    """Advance all rows in place and in lockstep, so that one NumPy call scores every trial flip."""
    batch = Flips(problem.forward, states)
    climbing = np.arange(len(states))  # the rows whose last sweep has helped
    scores = score(batch.fields(), climbing)
    for _ in range(max_sweeps):
        before = scores.copy()
        # Each row tries every element once, in a random order of its own.
        orders = rng.permuted(np.tile(np.arange(states.shape[1]), (len(climbing), 1)), axis=1)
        for elements in orders.T:
            trial = score(batch.fields_after(climbing, elements), climbing)
            helps = trial - scores[climbing] > _LEAST_GAIN * abs(scores[climbing])
            if helps.any():
                rows = climbing[helps]
                batch.flip(rows, elements[helps])
                states[rows, elements[helps]] ^= True
                scores[rows] = trial[helps]
        climbing = np.flatnonzero(scores > before)
        if not climbing.size:
            return
