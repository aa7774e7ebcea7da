"""`maximize` and `minimize`: best-first branch and bound on a question's lines."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeGuard

import numpy as np

from coherbound._base import deadline, kernel
from coherbound._base.arrays import Array, States, generator
from coherbound._base.limits import one_thread, require_memory
from coherbound._base.progress import progress_of
from coherbound.beyond.proofs.branching import check_limits
from coherbound.beyond.proofs.regions import children_of, region_bounds
from coherbound.beyond.questions.answer import (
    LARGEST_LEAF,
    Answer,
    QuestionNode,
    raised,
    settled_status,
    tree_bound,
)
from coherbound.beyond.questions.designs import QuestionLandscape, best_matching, value_of
from coherbound.beyond.questions.expressions import Condition, Expression
from coherbound.beyond.questions.question import Question
from coherbound.beyond.questions.relaxation import (
    MOST_TIES,
    QuestionCertificate,
    Relaxation,
    needed_by,
)
from coherbound.beyond.questions.waves import systems_of
from coherbound.bounds.claim import TOLERANCE
from coherbound.errors import DegenerateError, TooLargeError, check_number
from coherbound.sdp.cone import low_rank_factor
from coherbound.search.exhaustive import FREE
from coherbound.search.tabu import walk

_WALKS = 8
_STEPS_FROM_RANDOM, _STEPS_AT_ROOT, _STEPS_AT_NODE = 150, 600, 30
_MOST_CHANNELS = 7  # three waves and a count; further terms and conditions are left out
_LEAF_ENTRIES = 2**24  # settings times powers, which limits the memory of an enumeration
_LONGEST_SOLVE = 300  # seconds


def maximize(
    objective: Expression,
    subject_to: Iterable[Condition] | Condition = (),
    *,
    lines: Iterable[Hashable] | None = None,
    gap: float = TOLERANCE,
    time_limit: float | None = 60.0,
    max_nodes: int | None = None,
    seed: int = 0,
) -> Answer:
    """Find the setting that maximises an objective of your own, with a bound on all others.

    This goes beyond the paper. However the search stops, even by Ctrl-C, the answer holds the best
    setting found and a valid bound.

    Parameters
    ----------
    objective : Expression
        A weighted sum of `power` and `count`, or the `minimum` of several. It may be divided by a
        sum with positive coefficients.
    subject_to : list of conditions
        Comparisons of expressions, such as `power <= 0.1`.
    lines : sequence, optional
        A label for each element. Elements with the same label share a control line, and so a state.
    gap, time_limit, max_nodes, seed
        As for `prove_concentration`. With `max_nodes=1`, only the first relaxation is solved.

    Returns
    -------
    Answer
        Its `states` meet every condition, and its `status` is "proven" if the gap has closed.

    Raises
    ------
    InputError
        If the question is not of that form, or if its models differ in size.
    TooLargeError
        If one term alone needs so many waves that its relaxation would take many minutes.

    Examples
    --------
    >>> first, second = (cb.power(small, np.eye(4) / 4, port) for port in (0, 1))
    >>> answer = maximize(first - second, [cb.count(small, "beta") <= 2])
    >>> answer.status, answer.bits.count("1") <= 2
    ('proven', True)
    """
    question = Question.posed(objective, subject_to, lines, is_minimised=False)
    return _solve(question, gap, time_limit, max_nodes, seed)


def minimize(
    objective: Expression,
    subject_to: Iterable[Condition] | Condition = (),
    *,
    lines: Iterable[Hashable] | None = None,
    gap: float = TOLERANCE,
    time_limit: float | None = 60.0,
    max_nodes: int | None = None,
    seed: int = 0,
) -> Answer:
    """Find the setting that minimises an objective of your own, with a floor under all others.

    Parameters
    ----------
    objective, subject_to, lines, gap, time_limit, max_nodes, seed
        As for `maximize`, with a `maximum` in place of a `minimum`.

    Returns
    -------
    Answer
        Its `bound` is the floor.

    Examples
    --------
    >>> minimize(cb.count(small, "beta"), [cb.power(small, np.eye(4)) >= 1]).status
    'infeasible'
    """
    question = Question.posed(objective, subject_to, lines, is_minimised=True)
    return _solve(question, gap, time_limit, max_nodes, seed)


def _solve(
    question: Question, gap: float, time_limit: float | None, max_nodes: int | None, seed: int
) -> Answer:
    seconds, budget = check_limits(time_limit, max_nodes)
    kernel.refuse_after_stop()
    tree = _Tree(question, check_number("gap", gap, 0, 1), seed)
    stop = "node limit"
    try:
        with (
            one_thread(),
            deadline.until(deadline.now() + seconds),
            progress_of("proof", None, "node") as advance,
        ):
            with deadline.lifted():
                tree.start()
            while tree.is_open and len(tree.nodes) < budget:
                deadline.check()
                tree.expand()
                advance(tree.progress)
    except deadline.OutOfTime:
        stop = "time limit"
    except KeyboardInterrupt:
        stop = "interrupted"
        kernel.remember_stop()
    return tree.answer(stop)


class _Open(NamedTuple):
    """A region that waits for its solve. The heap puts the largest bound first."""

    negated_bound: float
    order: int
    pattern: Array
    ranking: Array
    """The question's rows, those that matter most first."""


class _Solved(NamedTuple):
    """A region's relaxation, with its bound as a whole and with each line in each state."""

    relaxation: Relaxation
    certificate: QuestionCertificate
    moments: Array
    whole: float
    conditional: Array

    @property
    def weighty_rows(self) -> list[int]:
        """The rows that carry the certificate, which the region's children should keep."""
        shares = self.certificate.weights * self.relaxation.sizes[:-1]
        return list(self.certificate.rows[shares > 0.1 * shares.max()])


class _Tree:
    """The finished nodes, the open regions, and the incumbent."""

    def __init__(self, question: Question, gap: float, seed: int) -> None:
        self._question = question
        self._gap = gap
        self._rng = generator(seed)
        self._systems = systems_of(question)
        self._landscape = QuestionLandscape(question, self._systems)
        self._order = itertools.count()
        self._open: list[_Open] = []
        self.nodes: list[QuestionNode] = []
        self._root = np.full(question.n_lines, FREE, np.int8)
        self._best: States = self._root == 1
        self._value = value_of(question, self._best)
        self._score = self._landscape.scores(self._best)
        entries = sum((system.model.n_elements + 4) ** 2 for system in self._systems)
        require_memory(16.0 * _WALKS * entries, "The search", "use fewer models")

    @property
    def _cutoff(self) -> float:
        """The bound at which a region is closed, slightly inside the gap."""
        return float(raised(self._value, 0.999 * self._gap))

    @property
    def is_open(self) -> bool:
        """Whether a region could still hold a better setting."""
        return bool(self._open) and -self._open[0].negated_bound > self._cutoff

    @property
    def progress(self) -> str:
        """The incumbent's value, for the progress bar."""
        return f"achieved {self._question.sign * self._value:.4g}"

    def start(self) -> None:
        """Find a first setting, and solve the root."""
        root = self._root
        terms = np.arange(len(self._question.terms))
        if not self._is_enumerated(root, terms[:1]):
            seconds = max(self._seconds(root, term) for term in terms[:, None])
            if seconds > _LONGEST_SOLVE:
                raise TooLargeError(
                    f"One term needs so many waves that its relaxation would take about "
                    f"{seconds / 60:.0f} minutes; add fewer powers, or keep fewer elements."
                )
            self._walk(self._rng.random((_WALKS, len(root))) < 0.5, _STEPS_FROM_RANDOM)
        ceiling = float(self._question.tightened(np.inf))
        self._open.append(_Open(-ceiling, 0, root, self._ranking(self._best)))
        self.expand()

    def answer(self, stop: str) -> Answer:
        """Return what has been proven; `stop` says why the search ended, if it did so early."""
        nodes = tuple(self.nodes)
        # The value is evaluated again, since Ctrl-C may have come halfway through `_offer`.
        value = value_of(self._question, self._best)
        bound = max(tree_bound(self._question, nodes), value)
        status = stop
        # Whoever pressed Ctrl-C is told so in any case, so that a loop of questions can end.
        if stop != "interrupted":
            status = settled_status(bound, value, self._gap) or stop
        return Answer(
            question=self._question,
            line_states=self._best,
            bound=self._question.sign * bound + 0.0,
            status=status,
            nodes=nodes,
            tolerance=self._gap,
        )

    def expand(self) -> None:
        """Solve the open region with the largest bound, and open its children."""
        region = heapq.heappop(self._open)
        pattern = region.pattern
        rows = self._chosen_rows(pattern, region.ranking)
        if self._is_enumerated(pattern, rows):
            bits, value = best_matching(self._question, self._systems, pattern)
            self._offer(bits[None])
            no_children = np.empty((0, len(pattern)), np.int8)
            self.nodes.append(QuestionNode(pattern, None, no_children, np.array([value])))
            return
        solved = None
        # Until a setting meets the conditions, the first thing to learn is whether any can.
        conditions = region.ranking[region.ranking >= len(self._question.terms)]
        if self._value == -np.inf and len(conditions):
            solved = self._relax(pattern, self._chosen_rows(pattern, conditions))
            if not self.nodes and self._leaves_open(solved):
                self._walk(self._draw(pattern, solved), _STEPS_AT_ROOT)
        needs_bound = self._value > -np.inf or not self.nodes
        if needs_bound and (solved is None or self._leaves_open(solved)):
            solved = self._relax(pattern, rows)
        if not self._leaves_open(solved):
            self._branch(region, solved, region.ranking)
            return
        drawn = self._draw(pattern, solved)
        # The node is kept before the walk, in case Ctrl-C comes meanwhile.
        self._branch(region, solved, self._ranking(drawn[0], solved.weighty_rows))
        self._walk(drawn, _STEPS_AT_ROOT if len(self.nodes) == 1 else _STEPS_AT_NODE)

    def _relax(self, pattern: Array, rows: Array) -> _Solved | None:
        """Bound a region; None if that fails, as near a pole or where a ratio is unbounded."""
        if self._seconds(pattern, rows) > _LONGEST_SOLVE:
            return None
        try:
            relaxation = Relaxation(self._question, self._systems, pattern, rows)
        except DegenerateError:
            return None
        # Below the root, it only has to become clear on which side of the cutoff a region lies.
        certificate, moments = relaxation.solve(self._cutoff, 2e-2 if self.nodes else 1e-4)
        if certificate is None or (bounds := relaxation.bounds(certificate, margin=2)) is None:
            return None
        return _Solved(relaxation, certificate, moments, *bounds)

    def _leaves_open(self, solved: _Solved | None) -> TypeGuard[_Solved]:
        return solved is not None and solved.whole > self._cutoff

    def _branch(self, region: _Open, solved: _Solved | None, ranking: Array) -> None:
        """Keep the region's node, fix the lines that have no choice, and open its children."""
        pattern, free = region.pattern, np.count_nonzero(region.pattern == FREE)
        if solved is None:
            certificate, whole, conditional = None, np.inf, np.full((2, free), np.inf)
            merit = np.zeros(free)
        else:
            certificate, whole, conditional = solved.certificate, solved.whole, solved.conditional
            merit = solved.relaxation.merit(solved.moments)
        children = children_of(pattern, np.minimum(conditional, whole) <= self._cutoff, merit)
        bounds = region_bounds(pattern, children, whole, conditional)
        self.nodes.append(QuestionNode(pattern, certificate, children, bounds))
        for child, bound in zip(children, bounds[1:], strict=True):
            opened = _Open(max(-bound, region.negated_bound), -next(self._order), child, ranking)
            heapq.heappush(self._open, opened)

    def _draw(self, pattern: Array, solved: _Solved) -> States:
        """Round the relaxation's mean, and then Gaussian waves with its covariance."""
        factor = low_rank_factor(solved.moments)
        source = factor[-1] / (np.linalg.norm(factor[-1]) or 1)
        noise = self._rng.standard_normal((len(source), _WALKS))
        noise[:, 0] = 0
        noise += np.outer(source, 1 - source @ noise)  # which fixes the last entry of w
        in_beta, in_alpha = solved.relaxation.evidence(factor @ noise)
        drawn = np.tile(pattern == 1, (_WALKS, 1))
        drawn[:, pattern == FREE] = (in_beta > in_alpha).T
        return drawn

    def _walk(self, starts: States, steps: int) -> None:
        self._offer(starts)
        with suppress(DegenerateError):  # a neighbour may be a pole
            self._offer(walk(self._landscape, starts, steps, self._rng))

    def _offer(self, candidates: States) -> None:
        """Make the best row of `candidates` the incumbent, if it is better."""
        scores = self._landscape.scores(candidates)
        if scores.max() > self._score:
            self._best = candidates[scores.argmax()]
            self._score = scores.max()
            self._value = value_of(self._question, self._best)

    def _ranking(self, bits: States, first: Sequence[int] = ()) -> Array:
        """Sort the rows by how nearly they limit a setting, after those that must come `first`."""
        values = self._question.measure(bits)
        rows = self._question.rows
        terms = len(self._question.terms)
        margins = rows @ values
        margins[:terms] -= margins[:terms].min()
        margins /= np.abs(rows) @ values + np.abs(margins) + np.finfo(float).tiny
        margins[list(first)] = -np.inf
        return np.argsort(margins, kind="stable")

    def _chosen_rows(self, pattern: Array, ranking: Array) -> Array:
        """Take the first term, if there is one, and then every row whose waves still fit."""
        elements = int(np.count_nonzero(pattern[self._question.lines] == FREE))
        room = min(_MOST_CHANNELS, np.sqrt(MOST_TIES / max(elements, 1)))
        chosen = ranking[[np.argmax(ranking < len(self._question.terms))]]
        channels = needed_by(self._question, self._systems, chosen)[1]
        for row in ranking[ranking != chosen[0]]:
            with_row = needed_by(self._question, self._systems, np.append(chosen, row))[1]
            if with_row <= max(room, channels):
                chosen, channels = np.append(chosen, row), with_row
        return chosen

    def _seconds(self, pattern: Array, rows: Array) -> float:
        """Estimate the time of a relaxation on one core."""
        sizes = np.bincount(self._question.lines)[pattern == FREE].astype(float)
        channels = needed_by(self._question, self._systems, rows)[1]
        size = channels * sizes.sum()
        ties = min(channels**2 * (sizes**2).sum(), max(MOST_TIES, 2 * size))
        return float(0.02 + 6e-7 * ties**2 + 2e-10 * ties**3 + 3e-8 * size**3)

    def _is_enumerated(self, pattern: Array, rows: Array) -> bool:
        """Whether trying every setting takes less time than a few relaxations."""
        free = int(np.count_nonzero(pattern == FREE))
        if free > LARGEST_LEAF or 2**free * len(self._question.atoms) > _LEAF_ENTRIES:
            return False
        return 4e-7 * 2**free * len(self._systems) <= 2 * self._seconds(pattern, rows) or free <= 12
