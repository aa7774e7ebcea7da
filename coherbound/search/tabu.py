"""Tabu search with an adaptive penalty, for goals with or without a threshold (ours).

A weighted sum of U and F reaches only the convex hull of the Pareto frontier, and coordinate ascent
stalls at a threshold. A tabu walk always takes the best flip that it has not made recently, even a
worse one. Its penalty for missing the threshold grows while it misses and shrinks while it does
not, so the walk follows the boundary. With several problems, a configuration is as good as its
least value, and meets the threshold only if it does so in all.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from coherbound._base.arrays import Array, States
from coherbound._base.progress import progress_of
from coherbound.bounds.goal import Goal
from coherbound.model import Model
from coherbound.model.network import condensed
from coherbound.model.problem import Problem
from coherbound.search.design import worst_case
from coherbound.search.flips import Flips

_PENALTY_GROWTH = 1.1
_PENALTY_RANGE = 1e-2, 1e3  # so that the penalty can come back within about a hundred steps
_REBUILD_EVERY = 200  # steps, which limits the rounding that the rank-one updates gather
_BATCH_ENTRIES = 2**22  # for one model
_TOTAL_ENTRIES = 3 * 2**23  # for all models together, which is 0.4 GB
_TINY = np.finfo(float).tiny


def tabu_walks(
    problems: Sequence[Problem], goal: Goal, starts: States, steps: int, rng: np.random.Generator
) -> States:
    """Walk from each row of `starts`, and return each walk's best configuration by `Goal.score`."""
    systems = [condensed(problem.forward, problem.target_modes) for problem in problems]
    entries = [_entries(model) for model, _ in systems]
    # Fewer walks advance together if one model is large, or if there are many models.
    count = 1 + len(starts) * max(entries) // _BATCH_ENTRIES
    count = max(count, math.ceil(len(starts) / max(_TOTAL_ENTRIES // sum(entries), 1)))
    batches = np.array_split(starts, min(len(starts), count))
    with progress_of("search", len(batches) * steps, shown=len(problems) > 1) as advance:
        return np.concatenate([_walk(systems, goal, b, steps, rng, advance) for b in batches])


def walk_memory(problems: Sequence[Problem]) -> float:
    """Estimate the bytes that `tabu_walks` needs, with a copy of each model and one walk in it."""
    sizes = [problem.model.n_elements + problem.modes.shape[1] + 1 for problem in problems]
    return 2 * 16.0 * sum(size**2 for size in sizes)


def _entries(model: Model) -> int:
    """Return the entries of one walk's bordered matrix, and of its neighbours' fields."""
    n = model.n_elements
    return (n + model.n_outputs) * (n + model.n_inputs) + n * model.h0.size


def _walk(
    systems: list[tuple[Model, Array]],
    goal: Goal,
    starts: States,
    steps: int,
    rng: np.random.Generator,
    advance: Callable[[], None],
) -> States:
    """Advance all walks in lockstep, so that one NumPy call scores every flip of every walk."""
    states = starts.copy()
    best_states = starts.copy()
    walks = np.arange(len(starts))
    n = starts.shape[1]
    best = goal.score(
        *worst_case(goal.measure(m.transmission(states), modes) for m, modes in systems)
    )
    penalty = np.ones(len(walks))
    tabu_until = np.zeros(states.shape, int)
    longest_tenure = max(n // 7, 4)
    batches: list[tuple[Flips, Array]] = []  # each model's, with its target
    for step in range(steps):
        if step % _REBUILD_EVERY == 0:
            batches.clear()  # frees their memory first
            batches += ((Flips(model, states), modes) for model, modes in systems)
        value, constrained = worst_case(
            goal.measure(batch.fields_after_each(), modes) for batch, modes in batches
        )
        scores = goal.score(value, constrained)

        # The best neighbour is remembered even if the walk goes elsewhere.
        improves = scores > best[:, None] + 1e-12 * np.abs(best[:, None])
        for walk in np.flatnonzero(improves.any(axis=1)).tolist():
            best[walk], best_states[walk] = scores[walk].max(), states[walk]
            best_states[walk, scores[walk].argmax()] ^= True

        merit = np.log(value + _TINY)
        if goal.threshold:
            miss = np.log(goal.threshold) - np.log(constrained + _TINY)
            merit -= penalty[:, None] * np.maximum(miss, 0)
        merit[tabu_until > step] = -np.inf
        is_record = improves & (scores >= 0)
        flips = np.where(is_record.any(axis=1), scores.argmax(axis=1), merit.argmax(axis=1))

        for batch, _ in batches:
            batch.flip(walks, flips)
        states[walks, flips] ^= True
        tabu_until[walks, flips] = step + 1 + rng.integers(2, longest_tenure + 1, len(walks))
        penalty *= np.where(scores[walks, flips] < 0, _PENALTY_GROWTH, 1 / _PENALTY_GROWTH)
        penalty = np.clip(penalty, *_PENALTY_RANGE)
        advance()
    return best_states
