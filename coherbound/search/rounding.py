"""Designs from a relaxation's optimizer: P-SDR, DE-SDR and RP-SDR of Sec. V, and random draws."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from coherbound._base.arrays import Array, States, dagger, generator, hermitian_part, power
from coherbound._base.cache import cached
from coherbound._base.limits import one_thread
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Bound, Optimizer
from coherbound.bounds.solving import Settings, read_optimizer
from coherbound.errors import InputError, brief, check_count, check_number
from coherbound.model.problem import Problem
from coherbound.search.coordinate import ascend
from coherbound.search.design import (
    Criterion,
    Design,
    Objective,
    best_design,
    chosen_criterion,
    ranking,
    warn_if_missed,
)

_DRAWS_PER_START = 8


def project_sdr(bound: Bound) -> Design:
    """Round the relaxed solution to a configuration: P-SDR of Sec. V.

    Each element gets the load that fits the relaxed waves best in y = Φu, Eq. (15).

    Parameters
    ----------
    bound : Bound
        A bound on the concentration, the strength, the fidelity or the total power, whose relaxed
        solution is rounded.

    Returns
    -------
    Design
        Its `value` is the achieved value of what the bound limits. Rounding does not know of
        the bound's threshold, so there is a warning if the design misses it.

    Raises
    ------
    InputError
        If the bound has no relaxed solution, as when its threshold is out of reach.

    Examples
    --------
    >>> bound = cb.concentration_bound(small, np.eye(4) / 4)
    >>> 0.9 * bound.value < project_sdr(bound).value <= bound.value
    True
    """
    optimizer = optimizer_of(bound)
    states = _project(bound.problem, optimizer, _mean(optimizer))[0]
    return warn_if_missed(Design.for_goal(bound.problem, states, "P-SDR", bound.goal))


def dominant_eigenvector_sdr(bound: Bound) -> Design:
    """Round the dominant eigenvector of the relaxed solution to a configuration: DE-SDR of Sec. V.

    Parameters
    ----------
    bound : Bound
        As for `project_sdr`.

    Returns
    -------
    Design
        Its `value` is the achieved value of what the bound limits. Rounding does not know of
        the bound's threshold, so there is a warning if the design misses it.

    Raises
    ------
    InputError
        If the bound has no relaxed solution, as when its threshold is out of reach.

    Examples
    --------
    >>> bound = cb.concentration_bound(small, np.eye(4) / 4)
    >>> 0.9 * bound.value < dominant_eigenvector_sdr(bound).value <= bound.value
    True
    """
    return _project_dominant(bound, optimizer_of(bound), "DE-SDR")


def rank_penalized_sdr(
    bound: Bound, *, penalty: float = 1e-3, solves: int = 2, growth: float = 10.0
) -> Design:
    """Solve again with a penalty on the rank, and then round as DE-SDR does: RP-SDR of Sec. V.

    The defaults are the paper's. The penalty is on tr M − λ_max(M), in the paper's coordinates and
    units, and it is linearised at the previous solution. The penalised solves prove no bound.

    Parameters
    ----------
    bound : Bound
        As for `project_sdr`.
    penalty : float
        The weight of the penalty in the first solve.
    solves : int
        The number of penalised solves.
    growth : float
        The factor by which the weight grows from one solve to the next.

    Returns
    -------
    Design
        Its `value` is the achieved value of what the bound limits. Rounding does not know of
        the bound's threshold, so there is a warning if the design misses it.

    Raises
    ------
    InputError
        If the bound has no relaxed solution, as when its threshold is out of reach.

    Examples
    --------
    >>> bound = cb.concentration_bound(small, np.eye(4) / 4)
    >>> 0.9 * bound.value < rank_penalized_sdr(bound).value <= bound.value
    True
    """
    penalties = tuple(
        check_number("penalty", penalty, 0) * check_number("growth", growth, 0) ** step
        for step in range(check_count("solves", solves))
    )
    optimizer = optimizer_of(bound)
    optimizer = _promote_rank_one(bound.problem, optimizer, bound.goal, penalties)
    return _project_dominant(bound, optimizer, "RP-SDR")


def randomized_rounding(
    bound: Bound, objective: Objective | None = None, *, starts: int = 32, seed: int = 0
) -> Design:
    """Draw random waves with the moments of the relaxed solution, round them, and polish the best.

    This is the randomised rounding of Goemans and Williamson (1995), which the paper does not use.
    At a threshold, `find_design` usually does better.

    Parameters
    ----------
    bound : Bound
        As for `project_sdr`.
    objective : Objective, optional
        What to maximise. By default it is the bound's own quantity, under its own threshold.
    starts : int
        How many distinct draws are polished by coordinate descent, out of eight times as many.
    seed : int
        As for `coordinate_descent`.

    Returns
    -------
    Design
        The best configuration found. If it misses the bound's threshold, there is a warning.

    Raises
    ------
    InputError
        If the bound has no relaxed solution, as when its threshold is out of reach.

    Examples
    --------
    >>> bound = cb.concentration_bound(small, np.eye(4) / 4, relaxation="tight")
    >>> randomized_rounding(bound).value >= project_sdr(bound).value
    True
    """
    check_count("starts", starts)
    optimizer = optimizer_of(bound)
    criterion = chosen_criterion(objective, bound.goal)
    return warn_if_missed(round_and_polish(bound.problem, optimizer, criterion, starts, seed))


@cached
def round_and_polish(
    problem: Problem, optimizer: Optimizer, criterion: Criterion, starts: int, seed: int
) -> Design:
    """Do the work of `randomized_rounding`."""
    rng = generator(seed)
    with one_thread():
        drawn = draw_states(problem, optimizer, _DRAWS_PER_START * starts, rng)
        scores = criterion._score_fields(problem.fields(drawn), problem.target_modes)
        chosen = drawn[ranking(scores)[:starts]]
        polished = ascend(problem, chosen, [criterion] * len(chosen), rng)
        return best_design(problem, polished, criterion, "rounding")


def draw_states(
    problem: Problem, optimizer: Optimizer, draws: int, rng: np.random.Generator
) -> States:
    """Return the distinct projections of the optimizer's mean and of `draws` random waves."""
    factor = optimizer.factor
    real = optimizer.method.real
    # The symmetric square root is unique, so the draws do not depend on a choice of eigenvectors.
    basis, values, _ = np.linalg.svd(
        np.vstack([factor.real, factor.imag]) if real else factor, False
    )
    noise = rng.standard_normal((len(basis), draws if real else 2 * draws)).view(basis.dtype)
    waves = (basis * values) @ (dagger(basis) @ noise)
    if real:
        waves = waves[: len(factor)] + 1j * waves[len(factor) :]
    return np.unique(_project(problem, optimizer, np.hstack([_mean(optimizer), waves])), axis=0)


def check_bound(bound: object) -> None:
    """Refuse anything but a Bound, such as a proof or a model."""
    if not isinstance(bound, Bound):
        raise InputError(
            f"This search needs a Bound, not {brief(bound)}; compute one first, for example with "
            "strength_bound."
        )


def optimizer_of(bound: Bound) -> Optimizer:
    """Return the bound's optimizer, if it has one that belongs to its problem."""
    check_bound(bound)
    if bound.optimizer is None:
        raise InputError(
            "This bound has no optimizer to round; use a concentration, strength or fidelity "
            "bound whose threshold can be reached."
        )
    system = bound.optimizer.method.system(bound.problem)
    if len(bound.optimizer.factor) != system.n_inputs * system.n_elements + 1:
        raise InputError("This bound's optimizer is for another problem; compute the bound again.")
    return bound.optimizer


def _mean(optimizer: Optimizer) -> Array:
    """Return [x; 1], the last column of the augmented matrix."""
    mean: Array = optimizer.factor @ dagger(optimizer.factor[-1:])
    return mean


def _project(problem: Problem, optimizer: Optimizer, waves: Array) -> States:
    """Choose, for each column [x; scale], the loads with the smaller fixed-point residual."""
    model = optimizer.method.system(problem)
    x = waves[:-1].reshape(model.n_inputs, model.n_elements, -1)
    u = model.gamma @ x + model.b.T[..., None] * waves[-1]
    alpha, beta = (power(x - load[:, None] * u, axis=0) for load in model.load_pair())
    states: States = (beta < alpha).T
    return states


def _dominant(optimizer: Optimizer) -> tuple[Array, float]:
    """Return the augmented matrix's dominant eigenvector, as a column, and √eigenvalue."""
    vectors, values, _ = np.linalg.svd(optimizer.factor, full_matrices=False)
    return vectors[:, :1], float(values[0])


def _project_dominant(bound: Bound, optimizer: Optimizer, method: str) -> Design:
    vector, length = _dominant(optimizer)
    last = vector[-1, 0]
    # The last entry sets the scale of the waves. If it vanishes, the eigenvalue does so.
    waves = vector / last if abs(last) > 1e-12 else np.vstack([length * vector[:-1], [[1]]])
    states = _project(bound.problem, optimizer, waves)[0]
    return warn_if_missed(Design.for_goal(bound.problem, states, method, bound.goal))


@cached
def _promote_rank_one(
    problem: Problem, optimizer: Optimizer, goal: Goal, penalties: tuple[float, ...]
) -> Optimizer:
    method = optimizer.method
    with one_thread():
        program = method.pose(problem, goal)
        lifting = program.lifting
        to_paper = lifting.reflected(np.eye(lifting.size))
        for penalty in penalties:
            along = dagger(_dominant(optimizer)[0]) @ to_paper
            spread = hermitian_part(dagger(to_paper) @ to_paper - dagger(along) @ along)
            spread = penalty / lifting.power_scale * (spread.real if method.real else spread)
            cost = [program.cost[0] - spread, *program.cost[1:]]
            # The penalised optimum may be negative, so the floor is set below it.
            floor = -1 - 10 * float(spread.trace().real)
            solution = Settings().run(replace(program, cost=cost), floor)
            optimizer = read_optimizer(method, program, solution) or optimizer
    return optimizer
