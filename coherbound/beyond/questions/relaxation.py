"""The semidefinite relaxation of a question in a region, and its certificate.

Each wave has its own unknowns z, as in `sdp.lifting`, and its real and imaginary parts are two
channels. A count adds one more channel, with z = ±1 and u = 1. In the state α an element's p
vanishes in every channel of every model, and in the state β its q does. So pᵢᵃ·qⱼᵇ = 0 for all
channels a and b, if the elements i and j are the same or share a line. That is Eq. (40) across
models. Any subset of these *ties*, of the terms and of the conditions gives a valid bound.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from coherbound._base.arrays import Array, hermitian_part, power
from coherbound._base.fields import check_array, check_finite, set_fields
from coherbound._base.storage import storable
from coherbound.beyond.proofs.reduction import with_fixed_elements
from coherbound.beyond.proofs.regions import SAFETY, outside_fixed_rows
from coherbound.beyond.questions.expressions import Count
from coherbound.beyond.questions.question import Question
from coherbound.beyond.questions.waves import System
from coherbound.bounds.certificate import check_centre
from coherbound.errors import DegenerateError
from coherbound.sdp import structured
from coherbound.sdp.cone import cholesky, low_rank_factor
from coherbound.sdp.lifting import lift
from coherbound.sdp.rows import RowProgram
from coherbound.search.exhaustive import FREE

MOST_TIES = 3000
"""A solve with this many ties takes about 15 s. Any further ones are left out."""

_NO_FLOOR = -1e3  # far below any optimum, in the program's units


@storable
@dataclass(frozen=True, eq=False)
class QuestionCertificate:
    """A proof that level·D − Σ weight·row + Σ multiplier·p·q is positive definite.

    The ties vanish and the conditions are not negative. So min_k N_k / D is at most the level over
    the sum of the terms' weights. With no term, a negative level rules out every setting.

    Attributes
    ----------
    level : float
    rows, weights : (k,) arrays
        Positions in `Question.rows`, and their weights, which are not negative.
    ties : (m, 2) array of int
        The factors p and q of each tie, as channel·(free elements) + element.
    multipliers : (m,) array
    centres : tuple
        `Certificate.centre` for each system that the rows use.
    """

    level: float
    rows: Array
    weights: Array
    ties: Array
    multipliers: Array
    centres: tuple[float | Array, ...]

    def __post_init__(self) -> None:
        rows = check_array("rows", self.rows, "whole", (None,))
        ties = check_array("ties", self.ties, "whole", (None, 2))
        shapes = {"level": (), "weights": rows.shape, "multipliers": (len(ties),)}
        for name, shape in shapes.items():
            checked = check_finite(name, check_array(name, getattr(self, name), "real", shape))
            set_fields(self, **{name: checked if shape else float(checked)})
        centres = tuple(map(check_centre, self.centres))
        set_fields(self, rows=rows.astype(int), ties=ties.astype(int), centres=centres)


def needed_by(question: Question, systems: list[System], rows: Array) -> tuple[list[System], int]:
    """Return the systems that `rows` and the denominator use, and the number of channels."""
    is_used = np.count_nonzero(question.rows[rows], axis=0) + question.denominator > 0
    used = [system for system in systems if is_used[list(system.readouts)].any()]
    has_count = (is_used & ~question.is_power)[:-1].any()
    return used, 2 * sum(system.model.n_inputs for system in used) + int(has_count)


class Relaxation:
    """The settings that match a pattern, lifted as far as some of a question's rows need.

    Attributes
    ----------
    p, q : (channels, free elements, size) arrays
        The factors, as rows on w, whose last entry is 1.
    amplitudes : list of arrays
        For each of the question's columns, the rows R for which its value is ‖Rw‖².
    lines : (free elements,) array
        Each element's line, numbered among the free ones.
    sizes : (rows + 1,) array
        The unit of each row in the program, and that of D.

    Raises
    ------
    DegenerateError
        If the fixed elements lie so near a pole that rounding would spoil a certificate.
    """

    def __init__(
        self,
        question: Question,
        systems: list[System],
        pattern: Array,
        rows: Array,
        centres: Sequence[float | Array] | None = None,
    ) -> None:
        self.question = question
        self.rows = rows
        elements = pattern[question.lines]
        self.lines = np.unique(question.lines[elements == FREE], return_inverse=True)[1]
        systems, channels = needed_by(question, systems, rows)
        if centres is not None and len(centres) != len(systems):
            raise DegenerateError("The centres are those of other systems.")
        self._has_count = bool(channels % 2)
        signs = self._has_count * (self.lines.max() + 1)
        size = (channels - self._has_count) * len(self.lines) + signs + 1
        self.p, self.q = np.zeros((2, channels, len(self.lines), size))
        one = np.eye(1, size, size - 1)
        self.amplitudes = [one[:0]] * len(question.atoms) + [one]
        self._centres: list[float | Array] = []
        self._conditioning = 2.0
        for number, system in enumerate(systems):
            first = 2 * sum(earlier.model.n_inputs for earlier in systems[:number])
            self._add_waves(system, elements, first, None if centres is None else centres[number])
        if self._has_count:
            self._add_signs(np.eye(signs, size, size - signs - 1), one, elements)
        self._table = np.vstack([question.rows[rows], question.denominator])
        # In the lifting's units, M is of the order of the identity.
        self.sizes = np.abs(self._table) @ [power(rows) for rows in self.amplitudes]
        self.sizes[self.sizes == 0] = 1

    def _add_waves(
        self, system: System, elements: Array, first: int, centre: float | Array | None
    ) -> None:
        """Lift a system, with its channels from the `first` on."""
        lifting = lift(
            with_fixed_elements(system.model, elements), real=True, joint=True, centre=centre
        )
        self._centres.append(lifting.centre)
        self._conditioning = max(self._conditioning, lifting.conditioning)
        channels = slice(first, first + len(lifting.wave_scale))
        columns = np.append(first * len(self.lines) + np.arange(lifting.size - 1), -1)
        self.p[channels, :, columns], self.q[channels, :, columns] = lifting.rows
        real, imaginary = np.split(lifting.readout[0, :-1] * np.sqrt(lifting.power_scale), 2)
        for column, readout in system.readouts.items():
            fields = readout @ (real + 1j * imaginary)
            self.amplitudes[column] = np.zeros((2 * len(fields), self.p.shape[-1]))
            self.amplitudes[column][:, columns] = np.vstack([fields.real, fields.imag])

    def _add_signs(self, signs: Array, one: Array, elements: Array) -> None:
        """Lift one sign for each line. Then p²/4 is 1 in the state β, and q²/4 in the state α."""
        self.p[-1] = (signs + one)[self.lines]
        self.q[-1] = (signs - one)[self.lines]
        halves = np.sqrt(np.bincount(self.lines))[:, None] / 2
        for column, atom in enumerate(self.question.atoms):
            if isinstance(atom, Count):
                state = int(atom.state == "beta")
                fixed = np.sqrt(np.count_nonzero(elements == state)) * one
                self.amplitudes[column] = np.vstack(
                    [halves * (signs + (2 * state - 1) * one), fixed]
                )

    def _all_ties(self) -> Iterator[Array]:
        """Yield the ties in groups, those that matter most first."""
        channels, n = self.p.shape[:2]
        pairs = sorted(
            product(range(channels), repeat=2),
            key=lambda pair: (pair[0] // 2 != pair[1] // 2, min(pair) // 2),
        )
        members = [np.flatnonzero(self.lines == line) for line in range(self.lines.max() + 1)]
        for distance in range(max(map(len, members))):
            long_lines = [line for line in members if len(line) > distance]
            i = np.concatenate(long_lines)
            j = np.concatenate([np.roll(line, distance) for line in long_lines])
            for a, b in pairs:
                # A line has one sign, so its other ties with that sign would repeat these.
                signs = self._has_count * (a, b).count(channels - 1)
                if signs == 2 and not distance:
                    yield np.array([[a * n + line[0]] * 2 for line in members])
                elif not (signs and distance):
                    yield np.column_stack([a * n + i, b * n + j])

    def solve(self, cutoff: float, tolerance: float) -> tuple[QuestionCertificate | None, Array]:
        """Return a checked certificate, if one is found, and the lifted matrix M.

        Without a term among the rows, the least of the conditions is maximised in its place.
        """
        ties = np.concatenate(list(self._all_ties()))[: max(MOST_TIES, 2 * self.p[..., 0].size)]
        program, sizes = self._pose(ties), self.sizes
        floor = max(cutoff * sizes[-1] / sizes[0], _NO_FLOOR) if self._is_term.any() else 0.0
        solution = structured.solve(program, tolerance if floor > _NO_FLOOR else 1e-9, floor, None)
        for y in solution.retreats():
            # The slacks' multipliers are the weights. A lone term has no slack, and the weight 1.
            weights = np.ones(len(self.rows))
            if len(program.cost) > 1:
                shares = program.slacks.T @ y - program.cost[1].diagonal()
                weights[len(weights) - len(shares) :] = shares.clip(0)
            level = y[-1] / sizes[-1]
            certificate = QuestionCertificate(
                level, self.rows, weights / sizes[:-1], ties, y[: len(ties)], tuple(self._centres)
            )
            # Twice the margin that the check asks for lets it pass on other machines too.
            if self.slack_factor(certificate, margin=2) is not None:
                return certificate, solution.blocks[0]
        return None, solution.blocks[0]

    @property
    def _is_term(self) -> Array:
        return self.rows < len(self.question.terms)

    def _pose(self, ties: Array) -> RowProgram:
        """Maximise t = N₀ − s₀ such that N_k − s_k = t, G_l − s_l = 0 and D = 1, as in Eq. (50)."""
        sizes = self.sizes
        table = self._table / sizes[:, None]
        # All terms share the first one's unit for t. Conditions in their place each keep their own.
        leading = np.where(self._is_term, sizes[0] / sizes[:-1], float(not self._is_term.any()))[1:]
        equalities = np.vstack([table[1:-1] - np.outer(leading, table[0]), table[-1]])
        slacks = np.zeros((len(ties) + len(equalities), len(self.rows)))
        slacks[len(ties) : -1] = np.column_stack([leading, -np.eye(len(leading))])
        small_cost = -np.eye(len(self.rows))[0]
        if not leading.any():
            slacks, small_cost = slacks[:, 1:], small_cost[1:]

        read = np.vstack(self.amplitudes)
        column = np.repeat(np.arange(table.shape[1]), [len(rows) for rows in self.amplitudes])
        factors = np.vstack([*self.p, *self.q])
        squares = np.repeat(len(factors) + np.arange(len(read)), 2).reshape(-1, 2)
        cost = [read.T @ (table[0, column, None] * read), np.diag(small_cost)]
        return RowProgram(
            rows=np.vstack([factors, read]),
            products=np.vstack([ties + np.array([0, len(factors) // 2]), squares]),
            coefficients=sparse.block_diag(
                [sparse.eye_array(len(ties)), equalities[:, column]], "csr"
            ),
            slacks=sparse.csr_array(slacks),
            rhs=np.eye(1, len(slacks), len(slacks) - 1)[0],
            cost=cost if len(small_cost) else cost[:1],
        )

    def slack_factor(self, certificate: QuestionCertificate, margin: float = 1) -> Array | None:
        """Factor the certificate's matrix less `margin` times its rounding; None if that fails."""
        p, q = (factors.reshape(-1, factors.shape[-1]) for factors in (self.p, self.q))
        ties, y = certificate.ties, certificate.multipliers
        if ((ties < 0) | (ties >= len(p))).any() or (certificate.weights < 0).any():
            return None
        if not np.array_equal(*self.lines[ties.T % len(self.lines)]):
            return None
        slack = p.T @ (sparse.csr_array((y, tuple(ties.T)), shape=(len(p), len(q))) @ q)
        terms = np.abs(y) @ np.sqrt(power(p, axis=1)[ties[:, 0]] * power(q, axis=1)[ties[:, 1]])
        weighted = np.append(-certificate.weights, certificate.level)[:, None] * self._table
        for parts, rows in zip(weighted.T, self.amplitudes, strict=True):
            slack += parts.sum() * (rows.T @ rows)
            terms += np.abs(parts).sum() * power(rows)
        rounding = 8 * np.finfo(float).eps * terms * self._conditioning
        return cholesky(hermitian_part(slack) - margin * rounding * np.eye(len(slack)))

    def bounds(
        self, certificate: QuestionCertificate, margin: float = 1
    ) -> tuple[float, Array] | None:
        """Return the bound on the region, and those with each free line in α and in β.

        The second has the shape (2, free lines), and is found as in `conditional_bounds` of
        `proofs.regions`: with a line fixed, wᴴZw is at least some multiple of D.
        """
        if (factor := self.slack_factor(certificate, margin)) is None:
            return None
        weights = np.sqrt(self.question.denominator)
        read = np.vstack([w * rows for w, rows in zip(weights, self.amplitudes, strict=True) if w])
        left = outside_fixed_rows(factor, np.array([self.p, self.q]), read)
        largest = np.linalg.eigvalsh(left @ left.swapaxes(-1, -2))[..., -1]
        drops = np.zeros((2, self.lines.max() + 1))
        np.maximum.at(drops.T, self.lines, (SAFETY / np.maximum(largest, 1e-300)).T)
        levels = certificate.level - np.append(0, drops)
        if total := certificate.weights[self._is_term].sum():
            bounds = self.question.tightened(levels / total)
        else:
            bounds = np.where(levels < 0, -np.inf, np.inf)
        return float(bounds[0]), bounds[1:].reshape(drops.shape)

    def merit(self, moments: Array) -> Array:
        """Rate each free line for branching by how undecided it is."""
        in_beta, in_alpha = self.evidence(low_rank_factor(moments))
        merit: Array = np.minimum(in_beta.sum(axis=1), in_alpha.sum(axis=1))
        return merit

    def evidence(self, w: Array) -> tuple[Array, Array]:
        """Return Σp² and Σq² of each free line, for each column of `w`; β has q = 0."""
        members = self.lines == np.arange(self.lines.max() + 1)[:, None]
        return members @ power(self.p @ w, axis=0), members @ power(self.q @ w, axis=0)
