"""A user's quadratic form as a sum of products of rows, for the programs of `rows` (ours)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from coherbound._base.arrays import Array, dagger
from coherbound._base.fields import check_finite
from coherbound._base.limits import require_memory, require_time
from coherbound.errors import InputError, brief

_RANK_TOLERANCE = 1e-13
_SMALLER = "keep fewer unknowns or constraints"


class Form(NamedTuple):
    """A matrix as the block in which it is not 0, and as the sum of products pᴴq."""

    rows: Array
    columns: Array
    block: Array
    p: Array
    q: Array

    @classmethod
    def of(cls, matrix: Any, name: str, size: int | None = None) -> Form:
        """Check and factor a dense or sparse `matrix`, which messages call `name`."""
        try:
            given: Any = matrix.tocsr() if hasattr(matrix, "tocsr") else np.asarray(matrix, complex)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be a matrix of numbers; got {brief(matrix)}.") from error
        shape = given.shape
        if len(shape) != 2 or not 0 < shape[0] == shape[1] == (size or shape[0]):
            wanted = "square" if size is None else f"{size} × {size}, like the objective"
            raise InputError(
                f"{name} has the shape {shape}, but must be a matrix that is {wanted}. The "
                "constraints go into lists, as in zero=[R], even if there is only one."
            )
        check_size(shape[0], 0, 0, 0)
        rows, columns = (np.flatnonzero(abs(given).sum(axis=axis)) for axis in (1, 0))
        block = given if (len(rows), len(columns)) == shape else given[rows][:, columns]
        block = check_finite(name, block if isinstance(block, np.ndarray) else block.toarray())
        return cls(rows, columns, block, *_products(block, rows, columns, shape[0]))

    def add_to(self, total: Array, values: Array) -> None:
        """Add `values`, which have the block's shape, to their places in `total`."""
        if values.shape == total.shape:
            total += values  # which is ten times faster
        else:
            total[np.ix_(self.rows, self.columns)] += values

    def norm(self, units: Array) -> float:
        """Return the power of two next below the norm that the form has in these units of w."""
        norm = np.linalg.norm(units[self.rows, None] * self.block * units[self.columns])
        return float(power_of_two(float(norm) or 1.0))


def _products(block: Array, rows: Array, columns: Array, size: int) -> tuple[Array, Array]:
    """Factor a form by elimination with complete pivoting, until only rounding is left."""
    # Equilibrating first keeps the entries of small units from counting as rounding.
    row_sizes = np.abs(block).max(axis=1, initial=0)
    rest = (block / row_sizes[:, None]).astype(complex)
    column_sizes = np.abs(rest).max(axis=0, initial=0)
    rest /= column_sizes
    left, right = [], []
    while rest.size and (magnitudes := np.abs(rest)).max() > _RANK_TOLERANCE:
        i, j = np.unravel_index(magnitudes.argmax(), rest.shape)
        left.append(rest[:, j] / rest[i, j])
        right.append(rest[i].copy())
        rest -= np.outer(left[-1], right[-1])
    p, q = np.zeros((2, len(left), size), complex)
    if left:
        p[:, rows] = np.conj(left) * row_sizes
        q[:, columns] = np.array(right) * column_sizes
    return p, q


def fewest_products(p: Array, q: Array) -> tuple[Array, Array, list[complex]]:
    """Return the products of an equality R = pᴴq, and the phases that make it real equalities.

    If R or jR is Hermitian, there is only one, and aᴴa − bᴴb is the Hermitian part of the single
    product (a + b)ᴴ(a − b). That halves the products, and so quarters the work of a solve.
    """
    if len(p) > 1:
        basis, triangle = np.linalg.qr(dagger(np.vstack([p, q])))
        small = triangle[:, : len(p)] @ dagger(triangle[:, len(p) :])
        noise = _RANK_TOLERANCE * np.linalg.norm(small)
        for phase in (1 + 0j, 1j):
            if np.linalg.norm(phase * small - dagger(phase * small)) <= noise:
                values, vectors = np.linalg.eigh(phase * small)
                rows = dagger(basis @ vectors) * np.sqrt(np.abs(values))[:, None]
                positive, negative = rows[values > noise], rows[values < -noise]
                a, b = np.zeros((2, max(len(positive), len(negative)), p.shape[1]), complex)
                a[: len(positive)] = positive
                b[: len(negative)] = negative
                return a + b, (a - b) / phase, [phase]
    return p, q, [1 + 0j, 1j]


def check_size(size: int, products: int, constraints: int, entries: int) -> None:
    """Refuse a program by its order, its products, its real constraints and its forms' entries."""
    needed = 16.0 * (entries + 24 * size**2 + 10 * products * size + 12 * products**2)
    needed += 16.0 * (products + 2 * constraints) * constraints
    require_memory(needed, "This program", _SMALLER)
    seconds = 1e-7 * size**3 + 5e-8 * products**2 * size + 3e-10 * constraints**3
    require_time(seconds, "This program", _SMALLER)


def power_of_two(values: Array | float) -> Array:
    """Round down to powers of two, by which numbers can be scaled without rounding."""
    exponents: Array = np.frexp(values)[1]
    return np.ldexp(0.5, exponents)
