"""Bounds on the power concentrated into one port, Sec. III."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from coherbound.bounds.arguments import MaximumBrightness, Reciprocal, Relaxation
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Bound
from coherbound.bounds.solving import TOLERANCE, Settings, relax, smallest
from coherbound.bounds.spectral import scattering_concentration_bound
from coherbound.bounds.synthesis import relaxations
from coherbound.coherency import as_coherency
from coherbound.model import Model
from coherbound.problem import Problem, check_model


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

    Parameters
    ----------
    model : Model
    c_in : (N_T, N_T) array
    output : int
        The port, counted from 0.
    solver : {"structured", "scs"}
    relaxation : {"paper", "tight", "tightest"}
        "tight" (ours) adds the real lifting of the backward wave, and "tightest" that of all the
        input's modes, which takes far longer. Neither is ever above the one before.
    tolerance : float
        The solver stops at this relative duality gap. The bound is valid wherever it stops.
    max_iterations : int, optional

    Returns
    -------
    Bound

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
    solved = (relax(problem, method, Goal(), settings) for method in methods)
    return smallest("concentration", problem, Goal(), solved)


def aggregate_gain_bound(
    model: Model, output: int = 0, solver: str = "structured", relaxation: str = "paper"
) -> Bound:
    """Bound ‖h(r)‖², the gain from all inputs to one port: Eq. (23) with C_in = I.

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

    The result's problem has the input λ_max·I, which concentrates at least as much as `c_in`. The
    paper's cap of 1 on the gain is applied only if the model is passive.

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
