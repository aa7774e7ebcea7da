"""Exhaustive search (ES), Sec. V."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from coherbound.bounds.goal import Goal
from coherbound.coherency import field_metrics
from coherbound.errors import TooLargeError
from coherbound.model import Model
from coherbound.model.span import condensed
from coherbound.plumbing.arrays import Array, States
from coherbound.plumbing.cache import cached
from coherbound.plumbing.limits import require_memory
from coherbound.problem import Problem
from coherbound.search.design import STRENGTH, Design, Objective, check_problem, goal_scores
from coherbound.search.flips import flip_gain

_BATCH_ENTRIES = 2**16  # small enough to stay in cache
_LONGEST = 3600  # seconds
_UPDATE_ERROR = 1e-9  # a generous limit on the relative error of the rank-one updates


@cached
def exhaustive_search(problem: Problem, objective: Objective = STRENGTH) -> Design:
    """Try all 2^N_S configurations: ES of Sec. V.

    Parameters
    ----------
    problem : Problem
        The model with its input and target, from `Problem.concentration` or `Problem.synthesis`.
    objective : Objective
        What to maximise. By default it is the strength, or the concentrated power.

    Returns
    -------
    Design
        The best configuration, with its strength and fidelity by Eq. (2).

    Raises
    ------
    TooLargeError
        If the search would take over an hour.

    Examples
    --------
    >>> one = cb.Model([[0.1]], [[0.5]], [[0.0]], [[0.4]], -1, 1)
    >>> best = exhaustive_search(Problem.concentration(one, [[1]]))
    >>> best.bits, round(best.value, 9)
    ('1', 0.09)
    """
    _require_time(problem)
    best, best_index, offset = -np.inf, 0, 0
    for fidelity, strength in _all_metrics(problem):
        scores = np.asarray(objective.score(fidelity, strength))
        if scores.max() > best:
            best, best_index = scores.max(), offset + int(scores.argmax())
        offset += len(scores)
    return Design.evaluate(problem, _states(np.array(best_index), problem.model.n_elements), "ES")


def best_by_enumeration(problem: Problem, goal: Goal) -> States:
    """Return the best configuration that meets the threshold or, if none does, the closest."""
    n = problem.model.n_elements
    best, best_states, offset = -np.inf, np.zeros(n, bool), 0
    model, target_modes = condensed(problem.forward, problem.target_modes)
    for fields in _all_fields(model):
        value, constrained = goal.measure(fields, target_modes)
        # The fast updates only nominate a configuration. Eq. (2) decides if it meets the threshold.
        scores = goal.score(value, constrained * (1 + _UPDATE_ERROR))
        while (nominal := scores.max()) > best:
            index = scores.argmax()
            states = _states(np.array(offset + index), n)
            score = goal_scores(problem, goal, states) if goal.threshold else nominal
            if score > best:
                best, best_states = float(score), states
            if (score >= 0) == (nominal >= 0):
                break
            scores[index] = -np.inf
        offset += len(scores)
    return best_states


def enumerate_states(problem: Problem) -> tuple[States, Array, Array]:
    """Evaluate every configuration.

    Parameters
    ----------
    problem : Problem
        The model with its input and target, from `Problem.concentration` or `Problem.synthesis`.

    Returns
    -------
    states : (2^N_S, N_S) array of bool
        The configurations, in the order of binary counting.
    fidelity, strength : (2^N_S,) arrays
        F and U of each.

    Raises
    ------
    TooLargeError
        If the list would not fit in memory, or would take over an hour.

    Examples
    --------
    >>> states, fidelity, strength = enumerate_states(Problem.concentration(small, np.eye(4)))
    >>> states.shape, states[1].astype(int)
    ((64, 6), array([0, 0, 0, 0, 0, 1]))
    """
    _require_time(problem)
    n = problem.model.n_elements
    require_memory(2.0**n * (2 * n + 48), f"A list of 2^{n} states", "use exhaustive_search")
    fidelity, strength = (np.concatenate(part) for part in zip(*_all_metrics(problem), strict=True))
    return _states(np.arange(2**n), n), fidelity, strength


def _states(index: Array, size: int) -> States:
    return np.stack([(index >> bit) & 1 > 0 for bit in reversed(range(size))], axis=-1)


def _require_time(problem: Problem) -> None:
    check_problem(problem)
    n = problem.model.n_elements
    seconds = 2.0 ** min(n, 1000) * (2e-7 if problem.has_coherent_end else 5e-6)
    if seconds > _LONGEST:
        raise TooLargeError(
            f"Enumerating 2^{n} states would take about {seconds / 3600:.2g} hours; use "
            "prove_concentration or prove_strength for a proven optimum, or find_design for a good "
            "design."
        )


def _all_metrics(problem: Problem) -> Iterator[tuple[Array, Array]]:
    model, target_modes = condensed(problem.forward, problem.target_modes)
    for fields in _all_fields(model):
        yield field_metrics(fields, target_modes)


def _all_fields(model: Model) -> Iterator[Array]:
    """Yield the output fields of all configurations in order, as (batch, N_R, K) arrays."""
    alpha, beta = model.load_pair()
    for fields in _terminate(model.bordered(alpha)[..., None], beta - alpha):
        yield np.moveaxis(fields, -1, 0)


def _terminate(batch: Array, changes: Array) -> Iterator[Array]:
    """End the first element of each bordered matrix both ways, and so on down to the fields.

    The batch, on the last axis, doubles as the matrices shrink, so a state costs about the same
    few operations whatever N_S is.
    """
    if not len(changes):
        yield batch
        return
    kept = batch[1:, 1:]
    doubled = np.empty((*kept.shape, 2), complex)
    doubled[..., 0] = kept
    doubled[..., 1] = kept + batch[1:, :1] * (flip_gain(changes[0], batch[0, 0]) * batch[:1, 1:])
    doubled = doubled.reshape(*kept.shape[:2], -1)
    for part in np.split(doubled, 2 if doubled.size > _BATCH_ENTRIES else 1, axis=-1):
        yield from _terminate(part, changes[1:])
