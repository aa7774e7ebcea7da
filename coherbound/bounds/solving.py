"""From a posed program to a checked bound."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from coherbound._base.arrays import Array
from coherbound._base.cache import cached
from coherbound._base.fields import check_type
from coherbound._base.limits import one_thread
from coherbound._base.storage import storable
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.formulations import Relaxation
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import ACCURATE, Bound, Optimizer
from coherbound.bounds.warm_start import SweepStart, interpolated_start
from coherbound.errors import (
    SolverError,
    check_choice,
    check_count,
    check_number,
    warn,
)
from coherbound.model.problem import Problem
from coherbound.sdp import conic, structured
from coherbound.sdp.cone import low_rank_factor
from coherbound.sdp.program import Program, Solution, Start, inner

SOLVERS = {"structured": structured.solve, "scs": conic.solve}
RELAXATIONS = ("paper", "tight", "tightest")
TOLERANCE = 1e-7


@storable
@dataclass(frozen=True)
class Settings:
    """Which back end to use and when it stops."""

    solver: str = "structured"
    tolerance: float = TOLERANCE
    max_iterations: int | None = None
    warm_start_gap: float = structured.WARM_START_GAP

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, SOLVERS)
        check_number("tolerance", self.tolerance, 1e-14, 1)
        if self.max_iterations is not None:
            check_count("max_iterations", self.max_iterations)

    def run(self, program: Program, floor: float = 0.0, start: Start | None = None) -> Solution:
        """Solve `program`, stopping early below `floor`."""
        return SOLVERS[self.solver](
            program, self.tolerance, floor, self.max_iterations, start, self.warm_start_gap
        )


@storable
@dataclass(frozen=True, eq=False)
class Solved:
    """One relaxation's checked certificate, if it found one, and its optimum seen from below."""

    certificate: Certificate | None
    primal: float = np.inf
    optimizer: Optimizer | None = None
    iterations: int = 0
    warm_start: SweepStart | None = None

    def __post_init__(self) -> None:
        check_type("certificate", self.certificate, Certificate, optional=True)
        check_type("primal", self.primal, Real)
        check_type("optimizer", self.optimizer, Optimizer, optional=True)
        check_count("iterations", self.iterations, 0)
        check_type("warm_start", self.warm_start, SweepStart, optional=True)


@cached
def relax(
    problem: Problem,
    method: Relaxation,
    goal: Goal,
    settings: Settings,
    near: SweepStart | None = None,
) -> Solved:
    """Pose, solve and certify one relaxation, from `near` if that gives a start."""
    with one_thread():
        program = method.pose(problem, goal)
        start = None if near is None else near.start(program, goal)
        solution = settings.run(program, goal.kind.solver_floor, start)
        checked = certify(problem, method, goal, program, solution)
        certificate = checked[0] if checked else None
        out_of_reach = certificate is not None and goal.value(certificate) == -np.inf
        optimizer = None
        if method.has_design and not out_of_reach and solution.primal > -np.inf:
            optimizer = read_optimizer(method, program, solution)
    primal = solution.primal * goal.unit(program.lifting)
    warm_start = None
    if solution.warm_start is not None and "overlap" in program.names:
        warm_start = SweepStart.of(program, goal, solution.warm_start)
    return Solved(certificate, primal, optimizer, solution.iterations, warm_start)


class Sweep:
    """Several solves of one problem by one relaxation, each with a warm start from the others."""

    def __init__(self, problem: Problem, method: Relaxation) -> None:
        self.problem = problem
        self.method = method
        self._earlier: list[tuple[SweepStart, Optimizer]] = []

    def relax(self, goal: Goal, settings: Settings) -> Solved:
        """Solve for `goal`. The two ends have no threshold, and get a cold start."""
        near = interpolated_start(self._earlier, goal) if goal.threshold else None
        solved = relax(self.problem, self.method, goal, settings, near)
        if solved.warm_start is not None and solved.optimizer is not None:
            self._earlier.append((solved.warm_start, solved.optimizer))
        return solved


def certify(
    problem: Problem,
    method: Relaxation,
    goal: Goal,
    program: Program,
    solution: Solution,
    region: Array | None = None,
) -> tuple[Certificate, Array] | None:
    """Return a certificate from the solver's multipliers, with its slack's Cholesky factor.

    The multipliers sit on the boundary of the cone, or just outside. They are moved toward the
    interior point until the check passes with twice the margin that `Certificate.holds` asks for,
    so that it also passes on another machine. `region` is as for `Certificate.slack_factor`.
    """
    for y in solution.retreats():
        certificate = method.read(problem, program, goal, y)
        if certificate is None or goal.value(certificate) == np.inf:
            continue
        if (factor := certificate.slack_factor(problem, program.lifting, 2, region)) is not None:
            return replace(certificate, centre=program.lifting.centre), factor
    return None


def read_optimizer(method: Relaxation, program: Program, solution: Solution) -> Optimizer | None:
    """Return the primal point in the paper's terms, without the factor η = 1/S of Eq. (50)."""
    lifting = program.lifting
    moments = solution.blocks[0]
    corner = float(moments[-1, -1].real)
    if not corner > 0 or not all(np.isfinite(block).all() for block in solution.blocks):
        return None
    unit = lifting.power_scale / corner
    total = strength = float(lifting.read(moments)[:-1, :-1].trace().real)
    if "t" in program.blocks:
        strength = inner(program.cost[1:], solution.blocks[1:])
    factor = lifting.reflected(low_rank_factor(moments / corner))
    return Optimizer(method, factor, total * unit, strength * unit)


def smallest(quantity: str, problem: Problem, goal: Goal, candidates: Iterable[Solved]) -> Bound:
    """Return the least of the candidates' bounds; warn if a solver left it loose."""
    tried = list(candidates)
    proven = [(goal.value(c.certificate), c.certificate, c) for c in tried if c.certificate]
    proven.sort(key=lambda entry: entry[0])
    if not proven or proven[0][0] == np.inf:
        raise no_certificate(problem)
    value, certificate, _ = proven[0]
    iterations = sum(candidate.iterations for candidate in tried)
    optimizer = None
    duality_gap = 0.0
    if value == -np.inf:
        value = 0.0
        status = "infeasible"
    else:
        # The optimizer to round is that of the tightest relaxation that has one.
        in_order = [candidate for _, _, candidate in proven] + tried
        optimizer = next((c.optimizer for c in in_order if c.optimizer), None)
        if value:
            duality_gap = float(np.clip(1 - min(c.primal for c in tried) / value, 0, 1))
        status = "optimal" if duality_gap <= ACCURATE else "inaccurate"
    if status == "inaccurate":
        warn(
            f"The solver stopped early: the {quantity} bound is valid, but up to {duality_gap:.2%} "
            "of it may be slack that a full solve would remove."
        )
    return Bound(
        quantity=quantity,
        value=value,
        status=status,
        duality_gap=duality_gap,
        threshold=goal.threshold,
        problem=problem,
        certificate=certificate,
        optimizer=optimizer,
        iterations=iterations,
    )


def check_sizes(problem: Problem, methods: Iterable[Relaxation]) -> None:
    """Refuse at once a request whose last program would be refused after the others' solves."""
    for method in methods:
        method.check_size(problem)


def blame_the_fit(accuracy: float) -> str:
    """Return the cause and the remedy for a failure on a fitted model, which has no real loads."""
    return (
        f"the fit (accuracy {accuracy:.0f} dB) has a resonance that the measurements do not pin "
        "down; heed its warnings, and fit again with more configurations or more starts."
    )


def no_certificate(problem: Problem) -> SolverError:
    """Return the error for a solve that ended without a dual feasible point."""
    if problem.model.accuracy is not None:
        return SolverError(
            "No multipliers were found that prove a bound: unless the solver was given too few "
            f"iterations, {blame_the_fit(problem.model.accuracy)}"
        )
    cause = "is lossless or nearly so" if problem.model.is_passive else "is active"
    return SolverError(
        "No multipliers were found that prove a bound: either the solver was given too few "
        f"iterations, or the relaxation is unbounded because the network {cause}; allow more "
        "iterations or add a little loss to the loads."
    )
