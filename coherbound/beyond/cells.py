"""Elements with three or four states, as pairs of binary ones (not in the paper).

Each element is replaced by a cell, a one-port with two binary elements that takes all of the loads.
Every bound, search and proof then applies unchanged.

With s₁, s₂ = ±1, Eq. (2) for such a one-port is r = r₀ + (c₁s₁ + c₂s₂ + g·s₁s₂) / (1 − γ·s₁s₂),
where the loop gain γ is Γ₁₂Γ₂₁. Any γ can give any four loads, but the relaxation depends on it.
Without feedback, γ = 0, the bounds are usually tightest, but the relaxed cell amplifies. In a
network with little loss, that can make a bound useless. A suitable γ keeps the cell passive.

Eight loads would need three binary elements. A chain of three has only seven free coefficients, so
it would take feedback or a fourth bit, and a search over far more codings.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array, complex_array, power
from coherbound._base.cache import caching
from coherbound._base.display import Summarised
from coherbound._base.fields import check_array, check_type, read_only, set_fields
from coherbound._base.storage import storable
from coherbound.bounds.concentration import concentration_bound
from coherbound.bounds.formulations import Reciprocal, Transmission
from coherbound.bounds.goal import STRENGTH_ALONE, Goal
from coherbound.bounds.solving import Settings, relax
from coherbound.errors import CoherboundWarning, InputError, SolverError, warn
from coherbound.model import Model
from coherbound.model.checks import as_states
from coherbound.model.origin import format_values
from coherbound.model.problem import Problem, check_model

_TOLERANCE = 1e-4
_CHECKED_STATES = 32
_TIE = 1e-3  # bounds this close count as equal, so that rounding does not choose among them
_SIGNS = np.array([[1, 1], [-1, 1]])  # the rows 1 and s, at the bits 0 and 1
_PRODUCTS = np.array([[1, -1], [-1, 1]])  # s₁s₂
_FIRST_TRIES = np.append(0, np.outer([0.3, 1.5], np.exp(2j * np.pi * np.arange(8) / 8)))
_UNBOUNDED = 1e9  # finite, since the simplex method takes differences


@storable
@dataclass(frozen=True, eq=False, repr=False)
class FourStateCells(Summarised):
    """A surface of three- or four-state cells as a binary model, and the way back to its loads.

    Attributes
    ----------
    model : Model
        Its elements 2i and 2i + 1 are the first and the second bit of cell i.
    loads : (3,) or (4,) array
        As they were given.
    codes : (2, 2) array of int
        `codes[first bit, second bit]` is an index into `loads`.
    network : Model or None
        The model whose elements became cells. Files before format 4 do not hold it.

    Examples
    --------
    >>> cells = cb.four_state_model(small, [1, 1j, -1, -1j])
    >>> cells.model.n_elements, sorted(cells.codes.ravel().tolist())
    (12, [0, 1, 2, 3])
    """

    model: Model
    loads: Array
    codes: Array
    network: Model | None = None

    _title = "Two-bit cells"

    def __post_init__(self) -> None:
        check_type("model", self.model, Model)
        check_type("network", self.network, Model, optional=True)
        loads, codes = _as_loads(self.loads), check_array("codes", self.codes, "whole", (2, 2))
        if self.model.n_elements % 2 or not np.isin(codes, range(len(loads))).all():
            raise InputError("The model, loads and codes do not match; use four_state_model.")
        set_fields(self, loads=read_only(loads), codes=read_only(codes))

    def verify(self) -> bool:
        """Check that the bits of `model` stand for `loads`, by Eq. (2) in seeded configurations.

        Without `network`, only the differences between the loads can be checked.
        """
        table, model = self.loads[self.codes], self.model
        if not np.isin(self.loads, table).all():
            return False
        network = self.network or _network_behind(model, table)
        if (network.h0.shape, 2 * network.n_elements) != (model.h0.shape, model.n_elements):
            return False
        states = np.random.default_rng(0).random((_CHECKED_STATES, model.n_elements)) < 0.5
        found = model.transmission(states)
        expected = np.array([network.blocks_about(r)[0] for r in self.loads[self.choices(states)]])
        # Against what the loads change, since a strong static path would hide an error in them.
        varying = power(found - found.mean(axis=0)).sum()
        return bool(power(found - expected).sum() <= 1e-14 * varying + 1e-24 * power(found).sum())

    def choices(self, states: ArrayLike) -> Array:
        """Turn `states` of `model`, shape (..., 2·N_S), into indices into `loads`, (..., N_S)."""
        bits = as_states(states, self.model.n_elements).astype(int)
        chosen: Array = self.codes[bits[..., 0::2], bits[..., 1::2]]
        return chosen

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        rows = {"model": self.model.label, "cells": f"{self.model.n_elements // 2}, two bits each"}
        for (first, second), index in np.ndenumerate(self.codes):
            rows[f"bits {first}{second}"] = f"loads[{index}] = {format_values(self.loads[index])}"
        return rows


def four_state_model(model: Model, loads: ArrayLike) -> FourStateCells:
    """Let each element choose among three or four loads, by writing it as two binary elements.

    The optimum does not depend on which load gets which two bits, but the bounds do, by up to a
    factor of two. So every coding is tried: six for four loads, and nine for three. The one that is
    kept has the lowest tight bound on the gain to the output that the elements reach best.

    In a network with little loss, the plain cells can give no bound, or one above the input power.
    They are then replaced by cells with feedback, which takes a few seconds more.

    Parameters
    ----------
    model : Model
        A model from a network file or a simulation. Its own two loads play no part.
    loads : (3,) or (4,) array
        Reflection coefficients, in the same reference as `model.alpha` and in any order.

    Returns
    -------
    FourStateCells
        Its `model` is the binary model, and its `choices` turns bits back into loads.

    Raises
    ------
    InputError
        If the model is fitted, or if there are not three or four different loads.
    SolverError
        If no coding gives a bound.

    Examples
    --------
    >>> one = Model([[0.1j]], [[0.5]], [[0.0]], [[0.4]], -1, 1)
    >>> cells = four_state_model(one, [1, 1j, -1, -1j])
    >>> design = cb.exhaustive_search(cb.Problem.concentration(cells.model, [[1]]))
    >>> round(design.value, 9), cells.choices(design.states).tolist()  # |0.1j + 0.5 * 1j * 0.4|²
    (0.09, [1])
    """
    check_model(model)
    if model.accuracy is not None:
        raise InputError(
            "A fitted model's loads are not reflection coefficients, so it cannot take others; "
            "fit the measurements with two columns of bits for each cell."
        )
    values = _as_loads(loads)
    # Sorted, so that the order in which they were given changes nothing.
    distinct = np.unique(values, return_index=True)[1]
    codings = [distinct[coding] for coding in _codings(len(distinct))]
    # The model's own two loads play no part.
    is_passive = replace(model, alpha=0, beta=np.abs(values).max()).is_passive
    plain = _tightest(model, values, codings, cell_model)
    if plain is not None and not (is_passive and _may_amplify(plain.model)):
        return plain
    if (cells := _tightest(model, values, codings, most_passive_cell) or plain) is None:
        raise _no_bound(is_passive)
    if is_passive and _may_amplify(cells.model):
        warn(
            "The network is passive, but the relaxation of two-bit cells with these loads is not, "
            "so a bound may exceed the input power. It is still valid; a proof will lower it."
        )
    return cells


def _tightest(
    model: Model, loads: Array, codings: list[Array], realise: Callable[[Array], Model]
) -> FourStateCells | None:
    """Return the coding with the lowest bound on one port's gain; None if none has a bound."""
    port, tried = int(power(model.a, axis=1).argmax()), []
    for codes in codings:
        binary = _binary_model(model, realise(loads[codes]))
        # A coding's relaxation may be unbounded, or nearly so.
        with suppress(SolverError), warnings.catch_warnings():
            warnings.simplefilter("ignore", CoherboundWarning)
            gain = concentration_bound(
                binary, np.eye(model.n_inputs), port, relaxation="tight", tolerance=_TOLERANCE
            )
            tried.append((gain.value, FourStateCells(binary, loads, codes, model)))
    lowest = min((gain for gain, _ in tried), default=0)
    return next((cells for gain, cells in tried if gain <= lowest * (1 + _TIE)), None)


def _may_amplify(binary: Model) -> bool:
    """Whether the paper's relaxation lets more power out than goes in, for some input."""
    problem = Problem.concentration(binary, np.eye(binary.n_inputs))
    line = relax(problem, Transmission(), Goal(), Settings(tolerance=_TOLERANCE)).certificate
    return line is None or line.level > 1 + _TIE


def _no_bound(is_passive: bool) -> SolverError:
    if is_passive:
        return SolverError(
            "No coding of these loads gives a bound. The network is passive with them, but it has "
            "too little loss for the relaxation of a two-bit cell, which can amplify; add a little "
            "loss to the loads, or use fewer of them."
        )
    return SolverError(
        "No coding of these loads gives a bound, since the network is lossless or active with "
        "them; add a little loss to the loads."
    )


def _as_loads(loads: ArrayLike) -> Array:
    values = complex_array(loads, "loads")
    if values.ndim != 1:
        raise InputError(
            "loads must be one list of three or four reflection coefficients, which all cells "
            f"share; got shape {values.shape}."
        )
    if len(values) > 4:
        raise InputError(f"loads has {len(values)} values, and two bits hold four; give 3 or 4.")
    if len(np.unique(values)) < 3:
        raise InputError(
            "loads has fewer than three different values; give two as a Model's alpha and beta."
        )
    return values


def _codings(count: int) -> list[Array]:
    """List the 2×2 tables that use all of `count` loads, but for those that only invert a bit."""
    codings = []
    for a, b, c, d in product(range(count), repeat=4):
        inverted = (b, a, d, c), (c, d, a, b), (d, c, b, a)
        if len({a, b, c, d}) == count and (a, b, c, d) <= min(inverted):
            codings.append(np.array([[a, b], [c, d]]))
    return codings


def _binary_model(model: Model, cell: Model) -> Model:
    """Return the model with the one-port `cell` behind each element."""
    h0, a, gamma, b = model.blocks_about(np.full(model.n_elements, cell.h0.item()))
    each = np.eye(model.n_elements)
    out, into = np.kron(each, cell.a), np.kron(each, cell.b)
    gamma = into @ gamma @ out + np.kron(each, cell.gamma)
    blocks = {"h0": h0, "a": a @ out, "gamma": gamma, "b": into @ b}
    name = f"{model.name}, two bits a cell"
    return replace(model, **blocks, alpha=-1, beta=1, name=name, origin=None, ports=None)


def _network_behind(binary: Model, table: Array) -> Model:
    """Undo `_binary_model` for cells without feedback, the only kind before format 4."""
    shifted = Model(binary.h0, binary.a[:, 1::2], binary.gamma[0::2, 1::2], binary.b[0::2], -1, 1)
    return Model(*shifted.blocks_about(np.full(shifted.n_elements, -table.mean())), -1, 1)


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
