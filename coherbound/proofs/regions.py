"""Bounds on a region, the configurations that match a pattern of fixed and free elements (ours).

The search and the check of a finished proof both take their numbers from here.
"""

import numpy as np
from scipy.linalg import solve_triangular

from coherbound.bounds.certificate import Certificate
from coherbound.bounds.goal import STRENGTH_ALONE, Goal
from coherbound.plumbing.arrays import Array, States, dagger, power
from coherbound.problem import Problem
from coherbound.sdp.lifting import Lifting
from coherbound.search.design import goal_scores
from coherbound.search.exhaustive import best_by_enumeration

FREE = -1
"""In a pattern, an element that is not fixed; 0 is α and 1 is β."""

_SAFETY = 1 - 1e-6  # on what fixing an element takes off a bound, against rounding


def is_concentration(problem: Problem, goal: Goal) -> bool:
    """Whether the question reduces to the power at one port, whose relaxation is far cheaper."""
    return problem.has_coherent_end and goal == STRENGTH_ALONE


def base_problem(problem: Problem, goal: Goal) -> Problem:
    """Return the problem that the nodes' certificates speak of.

    With a coherent end Rᴴ H L is a row or a column, and U its squared norm. A row is one combined
    output port, and a column is one of the transposed model. Any other question stays as it is.
    """
    if not is_concentration(problem, goal):
        return problem
    model = problem.model.between(problem.modes, dagger(problem.target_modes))
    model = model if model.n_outputs == 1 else model.transposed()
    return Problem.concentration(model, np.eye(model.n_inputs))


def restricted(base: Problem, pattern: Array) -> Problem:
    """Return the problem of the elements that `pattern` leaves free."""
    return base._with_model(base.model.freeze(pattern == 1, keep=np.flatnonzero(pattern == FREE)))


def enumerated(base: Problem, goal: Goal, pattern: Array) -> tuple[States, float]:
    """Return the region's best configuration and its `Goal.score`, negative if all miss."""
    states = pattern == 1
    if (pattern == FREE).any():
        states[pattern == FREE] = best_by_enumeration(restricted(base, pattern), goal)
    return states, float(goal_scores(base, goal, states))


def conditional_bounds(
    certificate: Certificate, lifting: Lifting, factor: Array, goal: Goal = STRENGTH_ALONE
) -> Array:
    """Bound `goal` with each element fixed in each state; shape (2, N_S), α first.

    Every configuration has U − slope·S ≤ level − wᴴZw. Fixing an element in α means p = 0 in every
    channel. Write Z = L Lᴴ and v = Lᴴw, so that wᴴZw = |v|² and v is orthogonal to the element's
    whitened rows. If C is any set of whitened rows with its part along those removed, then
    |v|² ≥ |C·v|² / ‖C‖². For the source, which is 1, that lowers the level. For the outputs, whose
    power is S, it lowers the slope, which is what a bound on the fidelity needs.
    """
    rows = np.array(lifting.rows)
    source, outputs = np.eye(1, lifting.size, lifting.size - 1), lifting.readout[:, :-1]
    read = [source, outputs.reshape(-1, lifting.size)] if goal.quantity == "fidelity" else [source]
    stacked = np.vstack([rows.reshape(-1, lifting.size), *read])
    # `factor` is that of conj(Z), so a row r becomes r·L⁻ᴴ = (factor⁻¹·rᵀ)ᵀ.
    whitened = solve_triangular(factor, stacked.T, lower=True, check_finite=False).T
    count = rows.size // lifting.size
    fixed, read_rows = whitened[:count].reshape(rows.shape).swapaxes(1, 2), whitened[count:]
    gram = fixed @ dagger(fixed)
    gram += 1e-14 * np.trace(gram, axis1=-2, axis2=-1)[..., None, None] * np.eye(gram.shape[-1])
    # Any combination of the fixed rows may be removed, so an inexact solve costs only tightness.
    left = read_rows - dagger(np.linalg.solve(gram, fixed @ dagger(read_rows))) @ fixed

    slope, level = certificate.slope, certificate.level
    levels = level - lifting.power_scale * _SAFETY / power(left[..., 0, :], axis=-1)
    bounds = [goal.under_line(slope, lower) for lower in levels.ravel().tolist()]
    if goal.quantity == "fidelity":
        largest = np.linalg.eigvalsh(left[..., 1:, :] @ dagger(left[..., 1:, :]))[..., -1]
        slopes = (slope - _SAFETY / np.maximum(largest, 1e-100)).ravel().tolist()
        bounds = np.minimum(bounds, [goal.under_line(lower, level) for lower in slopes]).tolist()
    return np.maximum(bounds, 0).reshape(levels.shape)


def region_bounds(pattern: Array, children: Array, whole: float, held: Array) -> Array:
    """Return `Node.bounds` from the bound on the `whole` region and its `conditional_bounds`."""
    if not len(children):
        return np.array([min(whole, held.max(axis=0).min())])
    states = children[:, pattern == FREE]
    fixed = np.flatnonzero((states != FREE).all(axis=0) & (states == states[0]).all(axis=0))
    # Whatever is in no child has at least one newly fixed element in its other state.
    bounds = [held[1 - states[0, fixed], fixed].max(initial=0)]
    for child in states:
        e = np.flatnonzero(child != FREE)
        bounds.append(held[child[e], e].min())
    return np.minimum(bounds, whole)
