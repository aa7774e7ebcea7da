"""Tabu search with an adaptive penalty, for goals with or without a threshold (ours).

A weighted sum of U and F reaches only the convex hull of the Pareto frontier, and coordinate ascent
stalls at a threshold. A tabu walk always takes the best flip that it has not made recently, even a
worse one. Its penalty for missing the threshold grows while it misses and shrinks while it does
not, so the walk follows the boundary. With several problems, a configuration is as good as its
least value, and meets the threshold only if it does so in all.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import zgeru

from coherbound.bounds.goal import Goal
from coherbound.model import Model
from coherbound.model.span import condensed
from coherbound.plumbing.arrays import Array, States
from coherbound.problem import Problem
from coherbound.search.design import least
from coherbound.search.flips import flip_gain

_PENALTY_GROWTH = 1.1
_PENALTY_RANGE = 1e-2, 1e3  # so that the penalty can come back within about a hundred steps
_REBUILD_EVERY = 200  # steps, which limits the rounding that the rank-one updates gather
_BATCH_ENTRIES = 2**22
_TINY = np.finfo(float).tiny


def tabu_walks(
    problems: Sequence[Problem], goal: Goal, starts: States, steps: int, rng: np.random.Generator
) -> States:
    """Walk from each row of `starts`, and return each walk's best configuration by `Goal.score`."""
    systems = [condensed(problem.forward, problem.target_modes) for problem in problems]
    entries = max(model.bordered().size + model.n_elements * model.h0.size for model, _ in systems)
    batches = np.array_split(starts, min(len(starts), 1 + len(starts) * entries // _BATCH_ENTRIES))
    return np.concatenate([_walk(systems, goal, batch, steps, rng) for batch in batches])


class _Neighbours:
    """One model at each walk's configuration, as bordered matrices that follow the flips."""

    def __init__(self, model: Model, target_modes: Array, states: States) -> None:
        loads = model.loads(states)
        self._target_modes = target_modes
        self._changes = model.loads(~states) - loads
        self._bordered = np.array([model.bordered(reference) for reference in loads])

    def measure(self, goal: Goal) -> tuple[Array, Array]:
        """Return `Goal.measure` after each single flip, each of shape (walks, N_S)."""
        bordered, n = self._bordered, self._changes.shape[1]
        self._gains = flip_gain(self._changes, bordered[:, :n, :n].diagonal(axis1=1, axis2=2))
        leaving = self._gains[..., None] * bordered[:, n:, :n].swapaxes(1, 2)
        arriving = bordered[:, :n, n:]
        fields = bordered[:, None, n:, n:] + leaving[..., None] * arriving[..., None, :]
        return goal.measure(fields, self._target_modes)

    def flip(self, elements: Array) -> None:
        """Make one of the flips that were last measured in each walk."""
        for walk, element in enumerate(elements.tolist()):
            matrix = self._bordered[walk]
            row, column = matrix[element].copy(), matrix[:, element].copy()
            zgeru(self._gains[walk, element], row, column, a=matrix.T, overwrite_a=1)
        self._changes[np.arange(len(elements)), elements] *= -1


def _walk(
    systems: list[tuple[Model, Array]],
    goal: Goal,
    starts: States,
    steps: int,
    rng: np.random.Generator,
) -> States:
    """Advance all walks in lockstep, so that one NumPy call scores every flip of every walk."""
    states, best_states = starts.copy(), starts.copy()
    walks, n = np.arange(len(starts)), starts.shape[1]
    best = goal.score(*least(goal.measure(m.transmission(states), modes) for m, modes in systems))
    penalty, tabu_until = np.ones(len(walks)), np.zeros(states.shape, int)
    longest_tenure = max(n // 7, 4)
    neighbours: list[_Neighbours] = []
    for step in range(steps):
        if step % _REBUILD_EVERY == 0:
            neighbours.clear()  # frees their memory first
            neighbours += (_Neighbours(*system, states) for system in systems)
        value, constrained = least(near.measure(goal) for near in neighbours)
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

        for near in neighbours:
            near.flip(flips)
        states[walks, flips] ^= True
        tabu_until[walks, flips] = step + 1 + rng.integers(2, longest_tenure + 1, len(walks))
        penalty *= np.where(scores[walks, flips] < 0, _PENALTY_GROWTH, 1 / _PENALTY_GROWTH)
        penalty = np.clip(penalty, *_PENALTY_RANGE)
    return best_states
