"""Elements with three or four states, as pairs of binary ones (not in the paper).

Any four loads are r = r₀ + c₁s₁ + c₂s₂ + g·s₁s₂ with s₁, s₂ = ±1. That is Eq. (2) for a one-port
with two binary elements: H₀ = r₀, A = [c₁, 1], B = [1; c₂] and Γ = [[0, 0], [g, 0]]. With such a
one-port behind each element, every bound, search and proof applies unchanged.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from coherbound.bounds.concentration import concentration_bound
from coherbound.errors import InputError, SolverError
from coherbound.model import Model
from coherbound.model.checks import as_states
from coherbound.model.display import format_values
from coherbound.plumbing.arrays import Array, complex_array, power
from coherbound.plumbing.display import Summarised
from coherbound.plumbing.fields import check_array, check_type, read_only, set_fields
from coherbound.plumbing.storage import storable
from coherbound.problem import check_model

_TOLERANCE = 1e-4
_TIE = 1e-3  # bounds this close count as equal, so that rounding does not choose among them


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

    Examples
    --------
    >>> cells = cb.four_state_model(small, [1, 1j, -1, -1j])
    >>> cells.model.n_elements, sorted(cells.codes.ravel().tolist())
    (12, [0, 1, 2, 3])
    """

    model: Model
    loads: Array
    codes: Array

    def __post_init__(self) -> None:
        check_type("model", self.model, Model)
        loads, codes = _as_loads(self.loads), check_array("codes", self.codes, "whole", (2, 2))
        if self.model.n_elements % 2 or not np.isin(codes, range(len(loads))).all():
            raise InputError("The model, loads and codes do not match; use four_state_model.")
        set_fields(self, loads=read_only(loads), codes=read_only(codes))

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
    """Let each element of `model` choose among three or four `loads`, by two binary elements.

    The optimum does not depend on which load gets which two bits, but the bounds do, by up to a
    factor of two. So every coding is tried, six for four loads and nine for three. The one that is
    kept has the lowest tight bound on the gain to the port that the elements reach best.

    Parameters
    ----------
    model : Model
        From a network or a simulation. Its own two loads play no part.
    loads : (3,) or (4,) array
        Reflection coefficients, in the same reference as `model.alpha`, in any order.

    Returns
    -------
    FourStateCells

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
    port = int(power(model.a, axis=1).argmax())
    tried = []
    for coding in _codings(len(distinct)):
        binary = _binary_model(model, values[distinct[coding]])
        with suppress(SolverError):  # a coding whose relaxation is unbounded
            gain = concentration_bound(
                binary, np.eye(model.n_inputs), port, relaxation="tight", tolerance=_TOLERANCE
            )
            tried.append((gain.value, FourStateCells(binary, values, distinct[coding])))
    if not tried:
        raise SolverError(
            "No coding of these loads gives a bound, since the network is lossless or active with "
            "them; add a little loss to the loads."
        )
    lowest = min(gain for gain, _ in tried)
    return next(cells for gain, cells in tried if gain <= lowest * (1 + _TIE))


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


def _binary_model(model: Model, table: Array) -> Model:
    """Return the model in which the bits (i, j) of a cell give it the load `table[i, j]`."""
    signs = np.array([[1, 1], [-1, 1]])  # the rows 1 and s, at the bits 0 and 1
    (r0, c2), (c1, g) = signs @ table @ signs.T / 4
    h0, a, gamma, b = model.blocks_about(np.full(model.n_elements, r0))
    each = np.eye(model.n_elements)
    out, into = np.kron(each, [[c1, 1]]), np.kron(each, [[1], [c2]])
    gamma = into @ gamma @ out + np.kron(each, [[0, 0], [g, 0]])
    blocks = {"h0": h0, "a": a @ out, "gamma": gamma, "b": into @ b}
    name = f"{model.name}, two bits a cell"
    return replace(model, **blocks, alpha=-1, beta=1, name=name, origin=None, ports=None)
