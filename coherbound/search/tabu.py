"""Tabu search with an adaptive penalty, for goals with or without a threshold (ours).

A weighted sum of U and F reaches only the convex hull of the Pareto frontier, and coordinate ascent
stalls at a threshold. A tabu walk always takes the best flip that it has not made recently, even a
worse one. Its penalty for missing the threshold grows while it misses and shrinks while it does
not, so the walk follows the boundary.
"""

import numpy as np
from scipy.linalg.blas import zgeru

from coherbound.bounds.goal import Goal
from coherbound.model import Model
from coherbound.model.span import condensed
from coherbound.plumbing.arrays import Array, States
from coherbound.problem import Problem
from coherbound.search.flips import flip_gain

_PENALTY_GROWTH = 1.1
_PENALTY_RANGE = 1e-2, 1e3  # so that the penalty can come back within about a hundred steps
_REBUILD_EVERY = 200  # steps, which limits the rounding that the rank-one updates gather
_BATCH_ENTRIES = 2**22
_TINY = np.finfo(float).tiny


def tabu_walks(
    problem: Problem, goal: Goal, starts: States, steps: int, rng: np.random.Generator
) -> States:
    """Walk from each row of `starts`, and return each walk's best configuration by `Goal.score`."""
    model, target_modes = condensed(problem.forward, problem.target_modes)
    entries = model.bordered().size + model.n_elements * model.h0.size
    batches = np.array_split(starts, min(len(starts), 1 + len(starts) * entries // _BATCH_ENTRIES))
    return np.concatenate([_walk(model, target_modes, goal, b, steps, rng) for b in batches])


def _walk(
    model: Model,
    target_modes: Array,
    goal: Goal,
    starts: States,
    steps: int,
    rng: np.random.Generator,
) -> States:
    """Advance all walks in lockstep, so that one NumPy call scores every flip of every walk."""
    states, best_states = starts.copy(), starts.copy()
    walks, n = np.arange(len(starts)), model.n_elements
    best = goal.score(*goal.measure(model.transmission(states), target_modes))
    penalty, tabu_until = np.ones(len(walks)), np.zeros(states.shape, int)
    longest_tenure = max(n // 7, 4)
    for step in range(steps):
        if step % _REBUILD_EVERY == 0:
            loads = model.loads(states)
            changes = model.loads(~states) - loads
            bordered = np.array([model.bordered(reference) for reference in loads])
        gains, fields = _single_flips(bordered, changes)
        value, constrained = goal.measure(fields, target_modes)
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

        for walk, element in enumerate(flips.tolist()):
            matrix = bordered[walk]
            row, column = matrix[element].copy(), matrix[:, element].copy()
            zgeru(gains[walk, element], row, column, a=matrix.T, overwrite_a=1)
        states[walks, flips] ^= True
        changes[walks, flips] *= -1
        tabu_until[walks, flips] = step + 1 + rng.integers(2, longest_tenure + 1, len(walks))
        penalty *= np.where(scores[walks, flips] < 0, _PENALTY_GROWTH, 1 / _PENALTY_GROWTH)
        penalty = np.clip(penalty, *_PENALTY_RANGE)
    return best_states


def _single_flips(bordered: Array, changes: Array) -> tuple[Array, Array]:
    """Return each flip's gain, shape (walks, N_S), and its fields, (walks, N_S, N_R, K)."""
    n = changes.shape[1]
    gains = flip_gain(changes, bordered[:, :n, :n].diagonal(axis1=1, axis2=2))
    leaving = gains[..., None] * bordered[:, n:, :n].swapaxes(1, 2)
    arriving = bordered[:, :n, n:]
    return gains, bordered[:, None, n:, n:] + leaving[..., None] * arriving[..., None, :]
