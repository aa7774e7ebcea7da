"""The transmission factor of Sec. IV-B, and the bounds that are scaled by it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from coherbound.bounds.certificate import Certificate
from coherbound.bounds.formulations import (
    MaximumBrightness,
    Passivity,
    ScaledBrightness,
    Transmission,
)
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Bound
from coherbound.bounds.solving import TOLERANCE, Settings, Solved, relax, smallest
from coherbound.bounds.spectral import brightness_bound
from coherbound.model import Model
from coherbound.model.problem import Problem, check_model


def transmission_bound(
    model: Model,
    solver: str = "structured",
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int | None = None,
) -> Bound:
    """Bound ‖H(r) q‖² over all configurations and unit inputs q: the factor of Eq. (33).

    The input is lifted together with the elements' waves. The paper's cap of 1 is applied only if
    the model is passive.

    Parameters
    ----------
    model, solver, tolerance, max_iterations
        As for `concentration_bound`.

    Returns
    -------
    Bound
        Its `value` is the bound on the share of the power that is transmitted, and its `verify`
        method checks the certificate again.

    Raises
    ------
    SolverError
        If no certificate is found, as can happen when the network is lossless or active.
    TooLargeError
        If the semidefinite program would not fit in memory.

    Examples
    --------
    >>> one = Model([[0.1]], [[0.5]], [[0.0]], [[0.4]], -1, 1)
    >>> round(transmission_bound(one).value, 6)  # (0.1 + 0.5 * 0.4)²
    0.09
    """
    problem = _any_input(model)
    settings = Settings(solver, tolerance, max_iterations)
    candidates = [relax(problem, Transmission(), Goal(), settings)]
    if model.is_passive:
        candidates.append(Solved(Certificate(Passivity(), 0.0, 1.0)))
    return smallest("transmission", problem, Goal(), candidates)


def passive_gain(model: Model) -> float:
    """Return the `gain` in λ_i(C_out) ≤ gain·λ_i(C_in), on which Eqs. (5) and (31) rest.

    Parameters
    ----------
    model : Model
        As for `concentration_bound`.

    Returns
    -------
    float
        1 for a passive model, and otherwise the larger of 1 and its `transmission_bound`.

    Raises
    ------
    SolverError
        If no certificate is found, as can happen when the network is lossless or active.

    Examples
    --------
    >>> passive_gain(small), round(passive_gain(Model([[2]], [[1]], [[0]], [[1]], -1, 1)), 4)
    (1.0, 9.0)
    """
    return 1.0 if model.is_passive else max(1.0, transmission_bound(model).value)


def scaled_brightness_bound(
    model: Model, c_in: ArrayLike, target: ArrayLike, solver: str = "structured"
) -> Bound:
    """Bound U by the transmission factor times the maximum-brightness bound, Eq. (33).

        U ≤ η̄_tr·[Σ_i √(λ_i(C_in)·λ_i(ρ))]²

    Parameters
    ----------
    model, c_in
        As for `concentration_bound`.
    target : (N_R, N_R) array
        As for `strength_bound`.
    solver : {"structured", "scs"}
        As for `concentration_bound`.

    Returns
    -------
    Bound
        Its `value` is the bound on the useful strength, and its `verify` method checks the
        certificate again.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.
    SolverError
        If no certificate is found, as can happen when the network is lossless or active.

    Examples
    --------
    >>> bound = scaled_brightness_bound(small, np.diag([1, 0, 0, 0]), np.eye(4))
    >>> round(bound.value / transmission_bound(small).value, 9)
    0.25
    """
    problem = Problem.synthesis(model, c_in, target)
    return smallest("strength", problem, Goal(), scaled_brightness(problem, Settings(solver)))


def scaled_brightness(problem: Problem, settings: Settings) -> list[Solved]:
    """Return the candidates for U ≤ η̄_tr·U_MB, Eq. (33), as proofs about the problem's U."""
    factor = brightness_bound(problem.c_in, problem.target)
    solved = relax(_any_input(problem.model), Transmission(), Goal(), settings)
    candidates = []
    if solved.certificate is not None:
        certificate = replace(solved.certificate.scaled(factor), method=ScaledBrightness())
        candidates.append(replace(solved, certificate=certificate, primal=factor * solved.primal))
    if problem.model.is_passive:
        candidates.append(Solved(Certificate(MaximumBrightness(), 0.0, factor)))
    return candidates


def _any_input(model: Model) -> Problem:
    check_model(model)
    # The target plays no part, so any will do.
    return Problem.concentration(model, np.eye(model.n_inputs))
