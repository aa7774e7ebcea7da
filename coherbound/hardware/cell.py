"""One cell: a one-port with two binary elements that takes four given loads (not in the paper).

With s₁, s₂ = ±1, Eq. (2) for such a one-port is r = r₀ + (c₁s₁ + c₂s₂ + g·s₁s₂) / (1 − γ·s₁s₂),
where the loop gain γ is Γ₁₂Γ₂₁. Any γ can give any four loads, but the relaxation depends on it.
Without feedback, γ = 0, the bounds are usually tightest, but the relaxed cell amplifies. In a
network with little loss, that can make a bound useless. A suitable γ keeps the cell passive.

Eight loads would need three binary elements. A chain of three has only seven free coefficients, so
it would take feedback or a fourth bit, and a search over far more codings.
"""

from typing import Any

import numpy as np

from coherbound.bounds.formulations import Reciprocal
from coherbound.bounds.goal import STRENGTH_ALONE
from coherbound.bounds.solving import Settings, relax
from coherbound.errors import InputError
from coherbound.model import Model
from coherbound.plumbing.arrays import Array
from coherbound.plumbing.cache import caching
from coherbound.problem import Problem

_SIGNS = np.array([[1, 1], [-1, 1]])  # the rows 1 and s, at the bits 0 and 1
_PRODUCTS = np.array([[1, -1], [-1, 1]])  # s₁s₂
_FIRST_TRIES = np.append(0, np.outer([0.3, 1.5], np.exp(2j * np.pi * np.arange(8) / 8)))
_UNBOUNDED = 1e9  # finite, since the simplex method takes differences


def cell_model(table: Array, loop_gain: complex = 0) -> Model:
    """Return the one-port in which the bits (i, j) give the load `table[i, j]`."""
    (r0, c2), (c1, g) = _SIGNS @ (table * (1 - loop_gain * _PRODUCTS)) @ _SIGNS.T / 4
    forward, backward = g, 0
    if loop_gain:
        # The two couplings have the product γ, and Γ₂₁ + c₁c₂·Γ₁₂ = g.
        roots = np.roots([1, -(g + r0 * loop_gain), c1 * c2 * loop_gain])
        forward = max(roots, key=abs)
        backward = loop_gain / forward
    return Model([[r0]], [[c1, 1]], [[0, backward], [forward, 0]], [[1], [c2]], alpha=-1, beta=1)


def most_passive_cell(table: Array) -> Model:
    """Return the `cell_model` whose relaxation amplifies least."""

    def relaxed_gain(parts: Array) -> float:
        try:
            with np.errstate(all="ignore"):
                problem = Problem.concentration(cell_model(table, complex(*parts)), [[1]])
            line = relax(
                problem, Reciprocal(), STRENGTH_ALONE, Settings(tolerance=1e-5)
            ).certificate
        except InputError:  # at this loop gain the cell resonates, or has no such form
            return _UNBOUNDED
        return _UNBOUNDED if line is None else line.level

    from scipy.optimize import minimize  # slow to import, and few models have four states

    with caching(None):
        start = min(np.column_stack([_FIRST_TRIES.real, _FIRST_TRIES.imag]), key=relaxed_gain)
        simplex = start + np.array([[0, 0], [0.1, 0], [0, 0.1]])
        options: Any = {"initial_simplex": simplex, "maxfev": 60}
        best = minimize(relaxed_gain, start, method="Nelder-Mead", options=options)
    return cell_model(table, complex(*best.x))
