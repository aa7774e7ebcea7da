"""Bounds on useful strength and fidelity, Sec. IV-F."""

from dataclasses import replace

from numpy.typing import ArrayLike

from coherbound.bounds.arguments import (
    OneSided,
    Rank,
    Reciprocal,
    Relaxation,
    TotalPower,
    TwoSided,
    Unity,
)
from coherbound.bounds.certificate import REPETITIONS, Certificate
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Bound
from coherbound.bounds.solving import (
    RELAXATIONS,
    TOLERANCE,
    Settings,
    Solved,
    relax,
    smallest,
)
from coherbound.bounds.spectral import rank_fidelity_bound
from coherbound.bounds.sweep import Sweep
from coherbound.bounds.transmission import scaled_brightness
from coherbound.errors import check_choice, check_number
from coherbound.model import Model
from coherbound.problem import Problem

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
    """Bound the useful strength U of configurations with F ≥ `min_fidelity`: Eq. (48), squared.

    Parameters
    ----------
    model : Model
    c_in : (N_T, N_T) array
    target : (N_R, N_R) array
        It is scaled to unit trace.
    min_fidelity : float
        If it is provably out of reach, the result's status is "infeasible".
    repetition : {"single", "all-pairs"}
        Eq. (39), with the strongest mode as reference, or Eq. (40).
    relaxation : {"paper", "tight", "tightest"}
        "tight" (ours) is the smallest of the paper's bounds, the two-sided bound, the real lifting
        for a coherent input, and the reciprocal problem for a coherent target. "tightest" adds the
        real lifting of all modes and all their pairs, which can take a minute at 100 elements.
    solver, tolerance, max_iterations
        As for `concentration_bound`.

    Returns
    -------
    Bound

    Examples
    --------
    >>> case = small, cb.synthesis_scenario("FC"), cb.synthesis_scenario("IC")
    >>> strength_bound(*case, relaxation="tight").value < strength_bound(*case).value
    True
    """
    problem = Problem.synthesis(model, c_in, target)
    goal = Goal("strength", check_number("min_fidelity", min_fidelity, 0, 1))
    settings = Settings(solver, tolerance, max_iterations)
    solved = candidates(problem, goal, repetition, relaxation, settings)
    return smallest("strength", problem, goal, solved)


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
    """Bound the fidelity F of configurations with U ≥ `min_strength`: Eq. (52), squared.

    The other parameters are those of `strength_bound`.

    Examples
    --------
    >>> case = small, cb.synthesis_scenario("FC"), cb.synthesis_scenario("IC")
    >>> round(fidelity_bound(*case, relaxation="tight").value, 9)
    0.25
    """
    problem = Problem.synthesis(model, c_in, target)
    goal = Goal("fidelity", check_number("min_strength", min_strength, 0))
    settings = Settings(solver, tolerance, max_iterations)
    solved = candidates(problem, goal, repetition, relaxation, settings)
    return smallest("fidelity", problem, goal, solved)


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
    """Bound the fidelity by bisection on Eq. (48), as in Eq. (54), to within `resolution`.

    It agrees with `fidelity_bound` and takes a solve for each halving.

    Examples
    --------
    >>> case = small, cb.synthesis_scenario("FC"), cb.synthesis_scenario("PC")
    >>> abs(fidelity_bound_by_bisection(*case).value - fidelity_bound(*case).value) < 1e-3
    True
    """
    problem, settings = Problem.synthesis(model, c_in, target), Settings(solver)
    goal = Goal("fidelity", check_number("min_strength", min_strength, 0))
    check_number("resolution", resolution, 1e-12, 1)
    (method,) = relaxations(problem, repetition, "paper")
    sweep = Sweep(problem, method)
    # Only a solve without a threshold can show that `min_strength` is out of reach altogether.
    unconstrained = sweep.relax(Goal(), settings)
    low, high, solved = 0.0, 1.0, [Solved(UNITY)]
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
    """Bound the total output power tr C_out, Eq. (49).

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


def relaxations(problem: Problem, repetition: str, relaxation: str) -> list[Relaxation]:
    """List the forward relaxations from the paper's up to `relaxation`, each inside the last."""
    check_choice("repetition", repetition, REPETITIONS)
    check_choice("relaxation", relaxation, RELAXATIONS)
    modes = problem.modes.shape[1]

    def ours(repetition: str, real: bool) -> Relaxation:
        two_sided = TwoSided(repetition, real)
        if two_sided.is_worthwhile(problem):
            return two_sided
        return OneSided(repetition, real, rank_aware=modes < problem.target_modes.shape[1])

    tight = ours(repetition, real=modes == 1)
    ladder = [OneSided(repetition), tight, tight if modes == 1 else ours("all-pairs", real=True)]
    return list(dict.fromkeys(ladder[: RELAXATIONS.index(relaxation) + 1]))


def rank_cap(problem: Problem) -> Certificate:
    """Return Eq. (29) as a certificate."""
    return Certificate(Rank(), rank_fidelity_bound(problem.c_in, problem.target), 0.0)


def simple_caps(problem: Problem, settings: Settings) -> list[Solved]:
    """Return the paper's bounds on F alone and on U alone, Eqs. (29) and (33)."""
    return [Solved(rank_cap(problem)), *scaled_brightness(problem, settings)]


def reciprocal_cap(problem: Problem, settings: Settings) -> list[Solved]:
    """Return our bound on U for a rank-one target, or nothing for any other."""
    method = Reciprocal(real=True)
    return [relax(problem, method, Goal(), settings)] if method.applies(problem) else []


def candidates(
    problem: Problem, goal: Goal, repetition: str, relaxation: str, settings: Settings
) -> list[Solved]:
    """Solve every relaxation that `relaxation` allows for `goal`."""
    methods = relaxations(problem, repetition, relaxation)
    solved = [Solved(UNITY)]
    if relaxation != "paper":
        solved += simple_caps(problem, settings) + reciprocal_cap(problem, settings)
        if goal.quantity == "fidelity":  # their primal values are strengths
            solved = [Solved(cap.certificate, iterations=cap.iterations) for cap in solved]
    # The looser programs are solved too, so that rounding cannot put a tighter bound above theirs.
    for method in methods:
        if any(c.certificate and goal.value(c.certificate) < 0 for c in solved):
            break
        solved.append(relax(problem, method, goal, settings))
    return solved
