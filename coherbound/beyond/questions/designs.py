"""Settings for a question, by tabu search and by enumeration. A setting has one bit a line."""

import numpy as np

from coherbound._base.arrays import Array, States
from coherbound.beyond.questions.question import Question
from coherbound.beyond.questions.waves import System
from coherbound.search.exhaustive import all_fields, matching
from coherbound.search.flips import Flips
from coherbound.search.tabu import Neighbours

_LARGEST = 1e150  # scores stay finite, and a miss ranks below every value
_UPDATE_ERROR = 1e-13  # a generous limit on the rank-one updates' relative error, before it grows
_NOMINEES = 16


def _score(objective: Array, shortfall: Array) -> Array:
    """Rank settings: those that meet the conditions by value, and below them the others by miss."""
    return np.where(
        shortfall > 0, -2 * _LARGEST * (1 + shortfall), objective.clip(-_LARGEST, _LARGEST)
    )


def _direct_scores(question: Question, states: States) -> Array:
    values = question.measure(states)
    return _score(question.objective(values), question.shortfall(values))


class QuestionLandscape:
    """What the tabu walk needs to know of a question."""

    def __init__(self, question: Question, systems: list[System]) -> None:
        self._question = question
        self._systems = systems
        self._members = [np.flatnonzero(question.lines == k) for k in range(question.n_lines)]
        self._sizes = np.bincount(question.lines)
        self._batches: list[Flips] = []

    def scores(self, states: States) -> Array:
        """Evaluate settings afresh, by Eq. (2); higher is better."""
        return _direct_scores(self._question, states)

    def rebuild(self, states: States) -> None:
        """Put one walk at each row of `states`."""
        self._batches.clear()  # frees their memory first
        elements = states[:, self._question.lines]
        self._batches += (Flips(system.model, elements) for system in self._systems)

    def neighbours(self, states: States) -> Neighbours:
        """Rate the flip of each line in each walk."""
        change = np.where(states, -self._sizes, self._sizes)
        values = self._question.counted((states @ self._sizes)[:, None] + change)
        for system, batch in zip(self._systems, self._batches, strict=True):
            system.fill(values, batch.fields_after_each_group(self._members))
        objective = self._question.objective(values).clip(-_LARGEST, _LARGEST)
        shortfall = self._question.shortfall(values)
        # The objective may have either sign, so its own size stands in for a logarithm.
        size = np.abs(objective).mean(axis=1, keepdims=True) + np.finfo(float).tiny
        return Neighbours(_score(objective, shortfall), shortfall == 0, objective / size, shortfall)

    def flip(self, walks: Array, flips: Array) -> None:
        """Flip one line in each walk."""
        for batch in self._batches:
            batch.flip_groups(walks, [self._members[line] for line in flips])


def best_matching(
    question: Question, systems: list[System], pattern: Array
) -> tuple[States, float]:
    """Try every setting that matches `pattern`; return the best, and its value.

    If none meets the conditions, the closest is returned with the value −inf. The fast updates only
    nominate settings, with the benefit of every doubt, and Eq. (2) decides.
    """
    in_beta = np.array([np.count_nonzero(pattern[question.lines] == 1)])
    for size in np.bincount(question.lines)[pattern < 0]:
        in_beta = np.add.outer(in_beta, [0, size]).ravel()
    values = question.counted(in_beta)
    error = np.zeros(len(values))
    for system in systems:
        first = 0
        for fields, growth in all_fields(system.model, pattern, question.lines):
            batch = slice(first, first := first + len(growth))
            system.fill(values[batch], fields)
            error[batch] = np.maximum(error[batch], _UPDATE_ERROR * growth)
    # An amplitude is off by at most `error` times the largest, which limits the power's error.
    doubt = np.outer(error * (2 + error), values.max(axis=0) * question.is_power)
    upper = values + doubt
    lower = (values - doubt).clip(0)
    nominal = _score(question.objective(upper, lower), question.shortfall(upper, lower))

    best, best_score = pattern == 1, -np.inf
    while (open_numbers := np.flatnonzero(nominal > best_score)).size:
        count = min(_NOMINEES, len(open_numbers))
        nominees = open_numbers[np.argpartition(-nominal[open_numbers], count - 1)[:count]]
        nominal[nominees] = -np.inf
        states = matching(nominees, pattern)
        scores = _direct_scores(question, states)
        if scores.max() > best_score:
            best = states[scores.argmax()]
            best_score = scores.max()
    return best, value_of(question, best)


def value_of(question: Question, bits: States) -> float:
    """Return the objective by Eq. (2), or −inf if the setting misses a condition."""
    values = question.measure(bits)
    return -np.inf if question.shortfall(values) else float(question.objective(values))
