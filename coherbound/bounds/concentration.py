"""Bounds on the power concentrated into one port, Sec. III."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from coherbound.bounds.certificate import Certificate
from coherbound.bounds.formulations import MaximumBrightness, Reciprocal, Relaxation
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Bound
from coherbound.bounds.solving import TOLERANCE, Settings, check_sizes, relax, smallest
from coherbound.bounds.spectral import scattering_concentration_bound
from coherbound.bounds.synthesis import relaxations
from coherbound.model import Model
from coherbound.model.coherency import as_coherency
from coherbound.model.problem import Problem, check_model


def concentration_bound(
    model: Model,
    c_in: ArrayLike,
    output: int = 0,
    solver: str = "structured",
    relaxation: str = "paper",
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int | None = None,
) -> Bound:
    """Bound the power that any configuration sends into one output port, Eq. (23).

        max tr(R₀M)  such that  tr(R_i M) = 0 for each element,  M ⪰ 0,  M's last corner is 1

    `paper.concentration` is that program as it stands.

    Notebook 2, 02_concentration_bound, derives this semidefinite program and writes it out in plain
    cvxpy.

    Parameters
    ----------
    model : Model
        The network with its two loads, for example from `load_model`.
    c_in : (N_T, N_T) array
        The coherency matrix E[a aᴴ] of the input waves, Eq. (3), which `estimate_coherency` gives
        for samples. Results are in its unit of power.
    output : int
        The output port, counted from 0.
    solver : {"structured", "scs"}
        Our interior-point method, or SCS through cvxpy, which is far slower and serves as an
        independent check.
    relaxation : {"paper", "tight", "tightest"}
        The paper's relaxation, or one of our two tighter and slower ones. Each bound is at most the
        one before it; docs/solver.md says what they add.
    tolerance : float
        The solver stops at this relative duality gap. The bound is valid wherever it stops.
    max_iterations : int, optional
        The most iterations that the solver may take.

    Returns
    -------
    Bound
        Its `value` is the bound on the power, and its `verify` method checks the certificate again.

    Raises
    ------
    InputError
        If `c_in` is not a coherency matrix of the model's inputs, or if there is no such output.
    SolverError
        If no certificate is found, as can happen when the network is lossless or active.
    TooLargeError
        If the semidefinite program would not fit in memory.

    Examples
    --------
    >>> one = Model([[0.1]], [[0.5]], [[0.0]], [[0.4]], -1, 1)
    >>> bound = concentration_bound(one, [[1]])
    >>> round(bound.value, 6), bound.verify()  # (0.1 + 0.5 * 0.4)²
    (0.09, True)
    """
    problem = Problem.concentration(model, c_in, output)
    settings = Settings(solver, tolerance, max_iterations)
    methods: list[Relaxation] = [Reciprocal()]
    if relaxation != "paper":
        methods.append(Reciprocal(real=True))
    methods += [method for method in relaxations(problem, "single", relaxation) if method.real]
    check_sizes(problem, methods)
    solved = (relax(problem, method, Goal(), settings) for method in methods)
    return smallest("concentration", problem, Goal(), solved)


def aggregate_gain_bound(
    model: Model, output: int = 0, solver: str = "structured", relaxation: str = "paper"
) -> Bound:
    """Bound ‖h(r)‖², the gain from all inputs to one port: Eq. (23) with C_in = I.

        ‖h‖² = ‖H₀ᵀ + Bᵀy‖² ≤ η̄_c, the largest value of that form in the relaxed set

    Parameters
    ----------
    model, output, solver, relaxation
        As for `concentration_bound`.

    Returns
    -------
    Bound
        Its `value` is the bound on the gain, and its `verify` method checks the certificate again.

    Raises
    ------
    InputError
        If there is no such output.
    SolverError
        If no certificate is found, as can happen when the network is lossless or active.

    Examples
    --------
    >>> ratio = aggregate_gain_bound(small).value / concentration_bound(small, np.eye(4) / 4).value
    >>> round(ratio, 5)
    4.0
    """
    check_model(model)
    return concentration_bound(model, np.eye(model.n_inputs), output, solver, relaxation)


def scaled_concentration_bound(
    model: Model,
    c_in: ArrayLike,
    output: int = 0,
    solver: str = "structured",
    relaxation: str = "paper",
) -> Bound:
    """Bound the concentrated power by the aggregate gain times λ_max(C_in), Eq. (24).

        P₁ ≤ min(η̄_c, 1)·λ_max(C_in)

    The result's problem has the input λ_max·I, which concentrates at least as much as `c_in`. The
    paper's cap of 1 on the gain is applied only if the model is passive.

    Parameters
    ----------
    model, c_in, output, solver, relaxation
        As for `concentration_bound`.

    Returns
    -------
    Bound
        Its `value` is the bound on the power, and its `verify` method checks the certificate again.

    Raises
    ------
    InputError
        If `c_in` is not a coherency matrix of the model's inputs, or if there is no such output.
    SolverError
        If no certificate is found, as can happen when the network is lossless or active.

    Examples
    --------
    >>> c_in = cb.concentration_scenario("PC")
    >>> scaled_concentration_bound(small, c_in).value > concentration_bound(small, c_in).value
    True
    """
    check_model(model)
    brightest = scattering_concentration_bound(as_coherency(c_in, model.n_inputs))
    bound = concentration_bound(
        model, brightest * np.eye(model.n_inputs), output, solver, relaxation
    )
    if bound.value > brightest and model.is_passive:
        cap = Certificate(MaximumBrightness(), 0.0, brightest)
        return replace(bound, value=brightest, certificate=cap)
    return bound
