"""Bounds on useful strength and fidelity, Sec. IV-F."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from numpy.typing import ArrayLike

from coherbound.bounds.certificate import REPETITIONS, Certificate
from coherbound.bounds.formulations import (
    AllOutputs,
    OneSided,
    Rank,
    Reciprocal,
    Relaxation,
    TotalPower,
    TwoSided,
    Unity,
)
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Bound
from coherbound.bounds.solving import (
    RELAXATIONS,
    TOLERANCE,
    Settings,
    Solved,
    Sweep,
    check_sizes,
    relax,
    smallest,
)
from coherbound.bounds.spectral import rank_fidelity_bound
from coherbound.bounds.transmission import scaled_brightness
from coherbound.errors import check_choice, check_number
from coherbound.model import Model
from coherbound.model.problem import Problem

UNITY = Certificate(Unity(), 1.0, 0.0)
"""F ≤ 1."""


def strength_bound(
    model: Model,
    c_in: ArrayLike,
    target: ArrayLike,
    min_fidelity: float = 0.0,
    repetition: str = "single",
    solver: str = "structured",
    relaxation: str = "paper",
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int | None = None,
) -> Bound:
    """Bound the useful strength U of the configurations with F ≥ `min_fidelity`: Eq. (48), squared.

        max f(C_out, ρ)²  over the relaxed set,  such that  f(C_out, Sρ) ≥ √F_min·S

    Here f is the root fidelity, and S = tr C_out. `paper.strength` is that program as it stands.

    Notebook 6, 06_pareto, derives this semidefinite program and writes it out in plain cvxpy. With
    `relaxation="tightest"`, a call can take a minute at 100 elements.

    Parameters
    ----------
    model, c_in
        As for `concentration_bound`.
    target : (N_R, N_R) array
        The coherency matrix E[b bᴴ] that the output should have. It is scaled to unit trace.
    min_fidelity : float
        Only configurations with at least this fidelity count.
    repetition : {"single", "all-pairs"}
        Which modes k and l share their loads, by (x_k − αu_k)*(x_l − βu_l) = 0: each mode with the
        strongest one, Eq. (39), or all pairs of modes, Eq. (40), which is tighter and slower.
    solver, relaxation, tolerance, max_iterations
        As for `concentration_bound`.

    Returns
    -------
    Bound
        Its `value` is the bound on the strength, and its `verify` method checks the certificate
        again. If the threshold is provably out of reach, the `status` is "infeasible" and the
        `value` is 0.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.
    SolverError
        If no certificate is found, as can happen when the network is lossless or active.
    TooLargeError
        If the semidefinite program would not fit in memory.

    Examples
    --------
    >>> case = small, cb.synthesis_scenario("FC"), cb.synthesis_scenario("IC")
    >>> strength_bound(*case, relaxation="tight").value < strength_bound(*case).value
    True
    """
    problem = Problem.synthesis(model, c_in, target)
    goal = Goal.checked("strength", min_fidelity, "min_fidelity")
    settings = Settings(solver, tolerance, max_iterations)
    return tightest_bound(problem, goal, settings, repetition=repetition, relaxation=relaxation)


def fidelity_bound(
    model: Model,
    c_in: ArrayLike,
    target: ArrayLike,
    min_strength: float = 0.0,
    repetition: str = "single",
    solver: str = "structured",
    relaxation: str = "paper",
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int | None = None,
) -> Bound:
    """Bound the fidelity F of the configurations with U ≥ `min_strength`: Eq. (52), squared.

        max f(ηC_out, ρ)²  over the relaxed set,  with η = 1/tr C_out,  such that  U ≥ U_min

    Here f is the root fidelity. `paper.fidelity` is that program as it stands.

    Notebook 6, 06_pareto, derives this semidefinite program and writes it out in plain cvxpy.

    Parameters
    ----------
    model, c_in
        As for `concentration_bound`.
    target : (N_R, N_R) array
        As for `strength_bound`.
    min_strength : float
        Only configurations with at least this useful strength count.
    repetition : {"single", "all-pairs"}
        As for `strength_bound`.
    solver, relaxation, tolerance, max_iterations
        As for `concentration_bound`.

    Returns
    -------
    Bound
        Its `value` is the bound on the fidelity, and its `verify` method checks the certificate
        again. If the threshold is provably out of reach, the `status` is "infeasible" and the
        `value` is 0.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.
    SolverError
        If no certificate is found, as can happen when the network is lossless or active.
    TooLargeError
        If the semidefinite program would not fit in memory.

    Examples
    --------
    >>> case = small, cb.synthesis_scenario("FC"), cb.synthesis_scenario("IC")
    >>> round(fidelity_bound(*case, relaxation="tight").value, 9)
    0.25
    """
    problem = Problem.synthesis(model, c_in, target)
    goal = Goal.checked("fidelity", min_strength, "min_strength")
    settings = Settings(solver, tolerance, max_iterations)
    return tightest_bound(problem, goal, settings, repetition=repetition, relaxation=relaxation)


def fidelity_bound_by_bisection(
    model: Model,
    c_in: ArrayLike,
    target: ArrayLike,
    min_strength: float = 0.0,
    repetition: str = "single",
    solver: str = "structured",
    *,
    resolution: float = 1e-4,
) -> Bound:
    """Bound the fidelity by bisection on Eq. (48), as in Eq. (54).

        F_SDR(U_min) = the largest F_min with U_SDR(F_min) ≥ U_min

    The result agrees with `fidelity_bound`, but it takes one solve for each halving of the
    interval.

    Parameters
    ----------
    model, c_in
        As for `concentration_bound`.
    target : (N_R, N_R) array
        As for `strength_bound`.
    min_strength : float
        Only configurations with at least this useful strength count.
    repetition : {"single", "all-pairs"}
        As for `strength_bound`.
    solver : {"structured", "scs"}
        As for `concentration_bound`.
    resolution : float
        The width of the interval at which the bisection stops.

    Returns
    -------
    Bound
        Its `value` is the bound on the fidelity, and its `verify` method checks the certificate
        again.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.
    TooLargeError
        If the semidefinite program would not fit in memory.

    Examples
    --------
    >>> case = small, cb.synthesis_scenario("FC"), cb.synthesis_scenario("PC")
    >>> abs(fidelity_bound_by_bisection(*case).value - fidelity_bound(*case).value) < 1e-3
    True
    """
    problem = Problem.synthesis(model, c_in, target)
    settings = Settings(solver)
    goal = Goal.checked("fidelity", min_strength, "min_strength")
    check_number("resolution", resolution, 1e-12, 1)
    (method,) = relaxations(problem, repetition, "paper")
    sweep = Sweep(problem, method)
    # Only a solve without a threshold can show that `min_strength` is out of reach altogether.
    unconstrained = sweep.relax(Goal(), settings)
    low = 0.0
    high = 1.0
    solved = [Solved(UNITY)]
    while high - low > resolution:
        trial = Goal("strength", (low + high) / 2)
        step = sweep.relax(trial, settings)
        if step.certificate is not None and trial.value(step.certificate) < goal.threshold:
            high = trial.threshold
        else:
            low = trial.threshold
        solved.append(Solved(step.certificate, iterations=step.iterations))
    return smallest("fidelity", problem, goal, [*solved, replace(unconstrained, primal=high)])


def total_power_bound(
    model: Model, c_in: ArrayLike, repetition: str = "single", solver: str = "structured"
) -> Bound:
    """Bound the total power at all outputs, tr C_out, Eq. (49).

    For the power at some of the outputs, choose them first with `Model.select`.

    Parameters
    ----------
    model, c_in
        As for `concentration_bound`.
    repetition : {"single", "all-pairs"}
        As for `strength_bound`.
    solver : {"structured", "scs"}
        As for `concentration_bound`.

    Returns
    -------
    Bound
        Its `value` is the bound on the total power, and its `verify` method checks the certificate
        again.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.
    SolverError
        If no certificate is found, as can happen when the network is lossless or active.
    TooLargeError
        If the semidefinite program would not fit in memory.

    Examples
    --------
    >>> total_power_bound(small, np.eye(4) / 4).value < cb.transmission_bound(small).value
    True
    """
    check_choice("repetition", repetition, REPETITIONS)
    # The target plays no part, so any will do.
    problem = Problem.concentration(model, c_in)
    solved = relax(problem, TotalPower(repetition), Goal(), Settings(solver))
    return smallest("total power", problem, Goal(), [solved])


def tightest_bound(
    problem: Problem,
    goal: Goal,
    settings: Settings,
    *,
    repetition: str = "single",
    relaxation: str = "paper",
) -> Bound:
    """Return the least bound on `goal` among the relaxations from the paper's to `relaxation`."""
    solved = candidates(problem, goal, repetition, relaxation, settings)
    return smallest(goal.quantity, problem, goal, solved)


def relaxations(problem: Problem, repetition: str, relaxation: str) -> list[Relaxation]:
    """List the relaxations from the paper's up to `relaxation`.

    Each forward one lies inside the last. `AllOutputs` need not, so it comes after them all.
    """
    check_choice("repetition", repetition, REPETITIONS)
    check_choice("relaxation", relaxation, RELAXATIONS)
    is_coherent = problem.modes.shape[1] == 1
    methods: list[Relaxation] = [OneSided(repetition)]
    if relaxation == "paper":
        return methods

    # The real lifting is cheap for one mode. For several, only "tightest" pays for it.
    tight = _best_form(problem, repetition, real=is_coherent)
    if tight != methods[0]:
        methods.append(tight)
    if relaxation == "tight":
        return methods

    if not is_coherent:
        methods.append(_best_form(problem, "all-pairs", real=True))
    if AllOutputs().is_worthwhile(problem):
        methods.append(AllOutputs())
    return methods


def _best_form(problem: Problem, repetition: str, real: bool) -> Relaxation:
    """Return the tightest bound on U in terms of the forward modes that `problem` can afford."""
    two_sided = TwoSided(repetition, real)
    if two_sided.is_worthwhile(problem):
        return two_sided
    lacks_modes = problem.modes.shape[1] < problem.target_modes.shape[1]
    return OneSided(repetition, real, rank_aware=lacks_modes)


def rank_cap(problem: Problem) -> Certificate:
    """Return F ≤ λ₁(ρ) + … + λ_K(ρ), Eq. (29), as a certificate."""
    return Certificate(Rank(), rank_fidelity_bound(problem.c_in, problem._target.block), 0.0)


def simple_caps(problem: Problem, settings: Settings) -> list[Solved]:
    """Return the paper's bounds F ≤ F_rank and U ≤ η̄_tr·U_MB, Eqs. (29) and (33)."""
    return [Solved(rank_cap(problem)), *scaled_brightness(problem, settings)]


def reciprocal_cap(problem: Problem, settings: Settings) -> list[Solved]:
    """Return our bound on U for a rank-one target, or nothing for any other."""
    method = Reciprocal(real=True)
    return [relax(problem, method, Goal(), settings)] if method.applies(problem) else []


def candidates(
    problem: Problem, goal: Goal, repetition: str, relaxation: str, settings: Settings
) -> Iterator[Solved]:
    """Solve every relaxation that `relaxation` allows for `goal`, and yield each as it is done."""
    methods = relaxations(problem, repetition, relaxation)
    check_sizes(problem, methods)
    solved = [Solved(UNITY)]
    if relaxation != "paper":
        solved += simple_caps(problem, settings) + reciprocal_cap(problem, settings)
        # The caps' primal values are strengths, so they say nothing about a fidelity's duality gap.
        if not goal.kind.is_power:
            solved = [Solved(cap.certificate, iterations=cap.iterations) for cap in solved]
    yield from solved
    # The looser programs are solved too, so that rounding cannot put a tighter bound above theirs.
    for method in methods:
        if any(c.certificate and goal.value(c.certificate) < 0 for c in solved):
            break
        solved.append(relax(problem, method, goal, settings))
        yield solved[-1]
