"""Tabu search with an adaptive penalty, for goals with or without a threshold (ours).

A weighted sum of U and F reaches only the convex hull of the Pareto frontier, and coordinate ascent
stalls at a threshold. A tabu walk always takes the best flip that it has not made recently, even a
worse one. Its penalty for missing the threshold grows while it misses and shrinks while it does
not, so the walk follows the boundary. With several problems, a configuration is as good as its
least value, and meets the threshold only if it does so in all.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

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
        landscape = _GoalLandscape(systems, goal)
        return np.concatenate([walk(landscape, batch, steps, rng, advance) for batch in batches])


def walk_memory(problems: Sequence[Problem]) -> float:
    """Estimate the bytes that `tabu_walks` needs, with a copy of each model and one walk in it."""
    sizes = [problem.model.n_elements + problem.modes.shape[1] + 1 for problem in problems]
    return 2 * 16.0 * sum(size**2 for size in sizes)


def _entries(model: Model) -> int:
    """Return the entries of one walk's bordered matrix, and of its neighbours' fields."""
    n = model.n_elements
    return (n + model.n_outputs) * (n + model.n_inputs) + n * model.h0.size


class Neighbours(NamedTuple):
    """Every single flip of every walk; each array has the shape (walks, bits).

    Attributes
    ----------
    scores : array
        Higher is better, and any configuration that meets the conditions beats all that do not.
    is_met : array of bool
    merit, miss : array
        The objective and the distance from meeting the conditions, both on a relative scale.
    """

    scores: Array
    is_met: Array
    merit: Array
    miss: Array


class Landscape(Protocol):
    """What a batch of walks moves on."""

    def scores(self, states: States) -> Array:
        """Score each row of `states` afresh."""

    def rebuild(self, states: States) -> None:
        """Put one walk at each row of `states`."""

    def neighbours(self, states: States) -> Neighbours:
        """Rate every flip from where the walks are, which is at `states`."""

    def flip(self, walks: Array, flips: Array) -> None:
        """Flip one bit in each walk."""


class _GoalLandscape:
    """A goal, in the worst of several models that each come with their target's modes."""

    def __init__(self, systems: list[tuple[Model, Array]], goal: Goal) -> None:
        self._systems = systems
        self._goal = goal
        self._batches: list[tuple[Flips, Array]] = []

    def scores(self, states: States) -> Array:
        measures = (self._goal.measure(m.transmission(states), modes) for m, modes in self._systems)
        return self._goal.score(*worst_case(measures))

    def rebuild(self, states: States) -> None:
        self._batches.clear()  # frees their memory first
        self._batches += ((Flips(model, states), modes) for model, modes in self._systems)

    def neighbours(self, states: States) -> Neighbours:
        goal = self._goal
        value, constrained = worst_case(
            goal.measure(batch.fields_after_each(), modes) for batch, modes in self._batches
        )
        scores = goal.score(value, constrained)
        miss = np.zeros(scores.shape)
        if goal.threshold:
            miss = np.maximum(np.log(goal.threshold) - np.log(constrained + _TINY), 0)
        return Neighbours(scores, scores >= 0, np.log(value + _TINY), miss)

    def flip(self, walks: Array, flips: Array) -> None:
        for batch, _ in self._batches:
            batch.flip(walks, flips)


def walk(
    landscape: Landscape,
    starts: States,
    steps: int,
    rng: np.random.Generator,
    advance: Callable[[], None] = lambda: None,
) -> States:
    """Advance all walks in lockstep, so that one NumPy call scores every flip of every walk."""
    states, best_states = starts.copy(), starts.copy()
    walks, n = np.arange(len(starts)), starts.shape[1]
    best = landscape.scores(states)
    penalty, tabu_until = np.ones(len(walks)), np.zeros(states.shape, int)
    longest_tenure = max(n // 7, 4)
    for step in range(steps):
        if step % _REBUILD_EVERY == 0:
            landscape.rebuild(states)
        scores, is_met, merit, miss = landscape.neighbours(states)

        # The best neighbour is remembered even if the walk goes elsewhere.
        improves = scores > best[:, None] + 1e-12 * np.abs(best[:, None])
        for row in np.flatnonzero(improves.any(axis=1)).tolist():
            best[row], best_states[row] = scores[row].max(), states[row]
            best_states[row, scores[row].argmax()] ^= True

        merit -= penalty[:, None] * miss
        merit[tabu_until > step] = -np.inf
        is_record = improves & is_met
        flips = np.where(is_record.any(axis=1), scores.argmax(axis=1), merit.argmax(axis=1))

        landscape.flip(walks, flips)
        states[walks, flips] ^= True
        tabu_until[walks, flips] = step + 1 + rng.integers(2, longest_tenure + 1, len(walks))
        penalty *= np.where(is_met[walks, flips], 1 / _PENALTY_GROWTH, _PENALTY_GROWTH)
        penalty = np.clip(penalty, *_PENALTY_RANGE)
        advance()
    return best_states
