"""Exhaustive search (ES), Sec. V.

Configuration number k has the bits of k, with the first element as the highest. All are evaluated
by terminating one element after the other in each of its two loads, and not one by one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from coherbound._base.arrays import Array, States
from coherbound._base.cache import cached
from coherbound._base.limits import require_memory, require_time
from coherbound._base.progress import counted
from coherbound.bounds.goal import Goal
from coherbound.model import Model
from coherbound.model.coherency import field_metrics
from coherbound.model.network import condensed
from coherbound.model.problem import Problem
from coherbound.search.design import (
    STRENGTH,
    Design,
    Objective,
    check_objective,
    check_problem,
    common_scores,
    worst_case,
)
from coherbound.search.flips import amplification, flip_gain

_BATCH_ENTRIES = 2**16  # small enough to stay in cache
# The rank-one updates lose digits in proportion to the resonances that they pass through. Up to
# this growth of rounding errors, `_UPDATE_ERROR` is a generous limit on their relative error.
_TRUSTED_GROWTH = 1e4
_UPDATE_ERROR = 1e-9

FREE = -1
"""In a pattern, an element that is not fixed; 0 is α and 1 is β."""

_Measure = Callable[[Array, Array], tuple[Array, Array]]


@cached
def exhaustive_search(problem: Problem, objective: Objective = STRENGTH) -> Design:
    """Try all 2^N_S configurations: ES of Sec. V.

    Parameters
    ----------
    problem, objective
        As for `coordinate_descent`.

    Returns
    -------
    Design
        The best configuration, with its strength and fidelity evaluated afresh.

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
    check_objective(objective)
    best_score = -np.inf
    best_number = 0
    first_number = 0  # of the batch
    for fidelity, strength in _all_measures(problem, field_metrics):
        scores = np.asarray(objective.score(fidelity, strength))
        if scores.max() > best_score:
            best_score = scores.max()
            best_number = first_number + int(scores.argmax())
        first_number += len(scores)
    return Design.evaluate(problem, _states(np.array(best_number), problem.model.n_elements), "ES")


def best_by_enumeration(problem: Problem, goal: Goal, pattern: Array, cheaper: Problem) -> States:
    """Return the best configuration that meets the threshold or, if none does, the closest.

    Only the configurations that match `pattern`, shape (N_S,), are tried. The fast updates use the
    `cheaper` problem, in which each configuration has the same score.
    """
    return _best_of(
        _all_measures(problem, goal.measure, pattern, cheaper), [problem], goal, pattern
    )


def best_in_common(problems: Sequence[Problem], goal: Goal) -> States:
    """Return the configuration that is best in its worst problem; all 2^N_S must fit in memory."""
    in_turn = counted(problems, "trying every setting", "model")
    measures = worst_case(_joined(_all_measures(problem, goal.measure)) for problem in in_turn)
    return _best_of([measures], problems, goal, np.full(problems[0].model.n_elements, FREE))


def _joined(batches: Iterable[tuple[Array, Array]]) -> tuple[Array, Array]:
    first, second = (np.concatenate(part) for part in zip(*batches, strict=True))
    return first, second


def _best_of(
    batches: Iterable[tuple[Array, Array]], problems: Sequence[Problem], goal: Goal, pattern: Array
) -> States:
    """Pick the best from the measures of all configurations that match `pattern`."""
    best_score = -np.inf
    best_states: States = pattern == 1
    first_number = 0  # of the batch
    for value, constrained in batches:
        # The fast updates only nominate a configuration, and get the benefit of the doubt. Direct
        # evaluation decides whether it meets the threshold.
        nominal = goal.score(value, constrained * (1 + _UPDATE_ERROR))
        while nominal.max() > best_score:
            index = nominal.argmax()
            states = matching(np.array(first_number + index), pattern)
            score = common_scores(problems, goal, states) if goal.threshold else nominal[index]
            if score > best_score:
                best_score = float(score)
                best_states = states
            falls_short_after_all = score < 0 <= nominal[index]
            if not falls_short_after_all:
                break
            nominal[index] = -np.inf  # so that the next best is nominated
        first_number += len(nominal)
    return best_states


def enumerate_states(problem: Problem) -> tuple[States, Array, Array]:
    """Evaluate every configuration.

    Parameters
    ----------
    problem : Problem
        As for `coordinate_descent`.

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
    return _states(np.arange(2**n), n), *_joined(_all_measures(problem, field_metrics))


def _states(index: Array, size: int) -> States:
    return np.stack([(index >> bit) & 1 > 0 for bit in reversed(range(size))], axis=-1)


def enumeration_time(problem: Problem) -> float:
    """Estimate the seconds that trying every configuration takes on one core."""
    each = 2e-7 if problem.has_coherent_end else 5e-6
    return float(each * 2.0 ** min(problem.model.n_elements, 1000))


def _require_time(problem: Problem) -> None:
    check_problem(problem)
    require_time(
        enumeration_time(problem),
        f"Enumerating 2^{problem.model.n_elements} states",
        "use prove_concentration or prove_strength for a proven optimum, or find_design for a good "
        "design",
    )


def matching(index: Array, pattern: Array) -> States:
    """Return the configurations whose free elements count to `index` in binary."""
    states = np.tile(pattern == 1, (*index.shape, 1))
    if count := np.count_nonzero(pattern == FREE):
        states[..., pattern == FREE] = _states(index, int(count))
    return states


def _all_measures(
    problem: Problem,
    measure: _Measure,
    pattern: Array | None = None,
    cheaper: Problem | None = None,
) -> Iterator[tuple[Array, Array]]:
    """Yield `measure` of the fields of all configurations that match `pattern`, in batches."""
    updated = cheaper or problem
    model, target_modes = condensed(updated.forward, updated.target_modes)
    pattern = np.full(model.n_elements, FREE) if pattern is None else pattern
    offset = 0
    for fields, growths in all_fields(model, pattern, np.arange(model.n_elements)):
        first, second = measure(fields, target_modes)
        if (doubtful := np.flatnonzero(growths > _TRUSTED_GROWTH)).size:
            direct = problem.fields(matching(offset + doubtful, pattern))
            first[doubtful], second[doubtful] = measure(direct, problem.target_modes)
        offset += len(growths)
        yield first, second


def all_fields(model: Model, pattern: Array, lines: Array) -> Iterator[tuple[Array, Array]]:
    """Yield H of all configurations that match `pattern`, in batches, by rank-one updates.

    Element i follows the entry `lines[i]` of the pattern. With each H comes the factor by which its
    rounding errors have grown.
    """
    alpha, beta = model.load_pair()
    bordered = model.bordered(model.loads(pattern[lines] == 1))
    growth = np.array([amplification(model, bordered)])
    groups = [np.flatnonzero(lines == line) for line in np.flatnonzero(pattern == FREE)]
    rows, columns = (np.concatenate([*groups, np.arange(len(lines), n)]) for n in bordered.shape)
    changes = [(beta - alpha)[group] for group in groups]
    for fields, growths in _terminate(bordered[np.ix_(rows, columns)][..., None], growth, changes):
        yield np.moveaxis(fields, -1, 0), growths


def _terminate(batch: Array, growth: Array, changes: list[Array]) -> Iterator[tuple[Array, Array]]:
    """End the first line of each bordered matrix both ways, and so on down to the fields.

    The batch, on the last axis, doubles as the matrices shrink, so a state costs about the same
    few operations whatever N_S is. `growth` is the factor by which each one's rounding has grown.
    """
    if not changes:
        yield batch, growth
        return
    # The first line's elements are in the state α so far. With their ports deleted, that is one
    # half of the new batch, and the other half is their flip.
    with_alpha = batch[len(changes[0]) :, len(changes[0]) :]
    with_beta = batch
    growth = growth.repeat(2)
    for change in changes[0]:
        gain = flip_gain(change, with_beta[0, 0])
        with_beta = with_beta[1:, 1:] + with_beta[1:, :1] * (gain * with_beta[:1, 1:])
        growth[1::2] *= np.maximum(np.abs(gain / change), 1)
    doubled = np.empty((*with_alpha.shape, 2), complex)
    doubled[..., 0] = with_alpha
    doubled[..., 1] = with_beta
    doubled = doubled.reshape(*with_alpha.shape[:2], -1)

    if doubled.size <= _BATCH_ENTRIES:
        yield from _terminate(doubled, growth, changes[1:])
        return
    half = len(growth) // 2
    yield from _terminate(doubled[..., :half], growth[:half], changes[1:])
    yield from _terminate(doubled[..., half:], growth[half:], changes[1:])
