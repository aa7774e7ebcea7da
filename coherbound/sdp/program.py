"""A semidefinite program as data, and its solution."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from coherbound._base.arrays import Array, dagger, hermitian_part
from coherbound.sdp.cone import flat
from coherbound.sdp.lifting import Lifting
from coherbound.sdp.schur import fill_schur

Blocks = list[Array]
"""The lifted matrix M and, if there is one, the small matrix Y."""


class StandardForm(Protocol):
    """What the interior-point method needs of a program: max ⟨C, X⟩ with A(X) = b and X ⪰ 0."""

    @property
    def cost(self) -> Blocks:
        """C."""

    @property
    def rhs(self) -> Array:
        """The vector b."""

    def apply(self, blocks: Blocks) -> Array:
        """Return A(X)."""

    def adjoint(self, multipliers: Array) -> Blocks:
        """Return A*(y)."""

    def slack(self, multipliers: Array) -> Blocks:
        """Return Z = A*(y) − C."""

    def fill_schur(self, out: Array, x: Blocks, w: Blocks) -> None:
        """Write at least the upper triangle of the Schur complement into `out`."""


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise a linear function of M ⪰ 0 and Y ⪰ 0 over the lifted set and a few more equalities.

    Y is small and block diagonal; it holds the fidelity block and the slacks of inequalities.
    Multipliers come in the order of the equalities: the lifting's first, then the extra ones.

    Attributes
    ----------
    lifting : Lifting
    forms : (extra, ports, ports) array
        What each extra equality measures of M; see `Lifting.form`.
    small_forms : (extra, d, d) array
        What it measures of Y; d may be 0.
    levels : (extra,) array
        What the two add up to.
    cost : list of arrays
        The objective's matrices, one for M and, if d > 0, one for Y.
    names : dict
        The positions, among all equalities, of each named group of extra ones.
    blocks : dict
        The rows of each named block of Y.
    """

    lifting: Lifting
    forms: Array
    small_forms: Array
    levels: Array
    cost: Blocks
    names: dict[str, list[int]]
    blocks: dict[str, slice]

    @cached_property
    def rhs(self) -> Array:
        """The right sides of all equalities."""
        return np.concatenate([np.zeros(self.lifting.n_constraints), self.levels])

    def multipliers(self, y: Array, name: str) -> Array:
        """Return the entries of `y` that belong to the equalities `name`."""
        return y[self.names[name]]

    def with_inequalities(self, name: str, forms: Array) -> Program:
        """Also ask that each of `forms` be at least 0; their rows and slack variables come last."""
        (extra, size, _), count = self.small_forms.shape, len(forms)
        small_forms = np.zeros((extra + count, size + count, size + count), complex)
        small_forms[:extra, :size, :size] = self.small_forms
        new = np.arange(count)
        small_forms[extra + new, size + new, size + new] = 1
        small = np.zeros(small_forms.shape[1:], complex)
        small[:size, :size] = self.cost[1] if size else 0
        return Program(
            self.lifting,
            np.concatenate([self.forms, -forms]),
            small_forms,
            np.append(self.levels, np.zeros(count)),
            [self.cost[0], small],
            self.names | {name: (len(self.rhs) + new).tolist()},
            self.blocks | {name: slice(size, size + count)},
        )

    def apply(self, blocks: Blocks) -> Array:
        """Return the left sides of all equalities."""
        extra = flat(self.forms) @ flat(self.lifting.read(blocks[0]))
        if len(blocks) > 1:
            extra += flat(self.small_forms) @ flat(blocks[1])
        return np.concatenate([self.lifting.residuals(blocks[0]), extra])

    def adjoint(self, multipliers: Array) -> Blocks:
        """Return the sum of the equalities' matrices, weighted by `multipliers`."""
        extra = multipliers[self.lifting.n_constraints :]
        main = self.lifting.combination(multipliers)
        main += self.lifting.expand(_weighted(extra, self.forms))
        return [hermitian_part(main), _weighted(extra, self.small_forms)][: len(self.cost)]

    def slack(self, multipliers: Array) -> Blocks:
        """Return Z, which is positive definite where `multipliers` are strictly feasible."""
        return [a - cost for a, cost in zip(self.adjoint(multipliers), self.cost, strict=True)]

    def fill_schur(self, out: Array, x: Blocks, w: Blocks) -> None:
        """Write the upper triangle of the Schur complement Re tr(A_a X A_b W) into `out`."""
        fill_schur(out, self, x, w)


class Equalities:
    """Collects a program's extra equalities, with names for them and for the blocks of Y.

    Parameters
    ----------
    lifting : Lifting
    blocks : dict, optional
        The sizes of the blocks along the diagonal of Y, in order.
    """

    def __init__(self, lifting: Lifting, blocks: dict[str, int] | None = None) -> None:
        self._lifting, self._size = lifting, 0
        self._blocks: dict[str, slice] = {}
        self._names: dict[str, list[int]] = {}
        self._rows: list[tuple[Array, Array, float]] = []
        for name, size in (blocks or {}).items():
            self._blocks[name] = slice(self._size, self._size + size)
            self._size += size

    def on(self, block: str, matrix: Array | float = 1, against: str | None = None) -> Array:
        """Return the form that measures `matrix` on a block of Y, or between it and `against`."""
        placed = np.zeros((self._size, self._size), complex)
        placed[self._blocks[block], self._blocks[against or block]] = matrix
        return hermitian_part(placed)

    def add(
        self,
        name: str,
        form: Array | None = None,
        small_form: Array | None = None,
        level: float = 0,
    ) -> None:
        """Ask that `form` on M and `small_form` on Y add up to `level`."""
        self._names.setdefault(name, []).append(self._lifting.n_constraints + len(self._rows))
        form = self._lifting.form() if form is None else form
        small_form = (
            np.zeros((self._size, self._size), complex) if small_form is None else small_form
        )
        self._rows.append((form, small_form, level))

    def maximising(self, form: Array, small_form: Array | None = None) -> Program:
        """Return the program whose objective is `form` on M plus `small_form` on Y."""
        forms, small_forms, levels = (np.array(column) for column in zip(*self._rows, strict=True))
        cost = [self._lifting.expand(form), *([] if small_form is None else [small_form])]
        return Program(self._lifting, forms, small_forms, levels, cost, self._names, self._blocks)


class Start(NamedTuple):
    """A point to start from, well inside both cones.

    Attributes
    ----------
    multipliers : array
        Strictly feasible ones; a solve ignores any others.
    blocks : list of arrays
        Positive definite. They need not meet the equalities.
    """

    multipliers: Array
    blocks: Blocks


@dataclass(frozen=True, eq=False)
class Solution:
    """What a back end returns. Nothing in it is a bound until a certificate has been checked.

    Attributes
    ----------
    blocks : list of arrays
        The primal point.
    multipliers : array
        The dual point.
    interior : array or None
        A dual point well inside the cone, toward which `multipliers` can be moved.
    primal : float
        The solver's estimate of the optimum from below.
    iterations : int
    warm_start : Start or None
        A point on the way, from which a neighbouring program can start.
    """

    blocks: Blocks
    multipliers: Array
    interior: Array | None
    primal: float
    iterations: int
    warm_start: Start | None = None

    @classmethod
    def failed(cls, program: StandardForm, iterations: int) -> Solution:
        """Return the solution of a solver that left no point."""
        return cls(program.cost, np.zeros(len(program.rhs)), None, -np.inf, iterations)

    def retreats(self) -> Iterator[Array]:
        """Yield the multipliers, and then their mixtures with ever more of the interior point."""
        if not np.isfinite(self.multipliers).all():
            return
        yield self.multipliers
        if self.interior is not None:
            for share in np.logspace(-12, 0, 25):
                yield (1 - share) * self.multipliers + share * self.interior


def hermitian_basis(size: int) -> Array:
    """Return an orthonormal basis of the Hermitian matrices, shape (size², size, size)."""
    units = np.eye(size * size).reshape(-1, size, size) * (1 + 1j) / 2
    basis: Array = units + dagger(units)
    return basis


def inner(first: Blocks, second: Blocks) -> float:
    """Return Σ Re tr(Aᴴ B) over the blocks."""
    return float(sum(np.vdot(a, b).real for a, b in zip(first, second, strict=True)))


def _weighted(weights: Array, matrices: Array) -> Array:
    total: Array = np.dot(weights, matrices.reshape(len(weights), -1))
    return total.reshape(matrices.shape[1:])
