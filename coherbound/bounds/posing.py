"""The programs behind the bounds, and how their multipliers become a certificate.

Two programs serve all of them. `pose_power` maximises the output power of a lifted model: Eqs. (23)
and (49) and the transmission factor. `pose_synthesis` has one variable t with t ≤ U, since U ≥ t
exactly when the root fidelity of C_out and t·ρ is at least t. With S = tr C_out and η the corner of
M:

    Eq. (48), squared:  maximise t       with η = 1 and t ≥ F_min·S
    Eq. (52), squared:  maximise t       with S = 1 and t ≥ U_min·η
    a frontier's slope: maximise t − μS  with η = 1

The optimal values are the paper's, with one fidelity block where it writes two. Its constraint
η ≥ 1/S̄ is left out because the others imply it: M/η is feasible for Eq. (49).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from coherbound.arrays import Array, dagger
from coherbound.bounds.certificate import Certificate, Method, weight_excess
from coherbound.limits import require_memory
from coherbound.problem import Problem
from coherbound.sdp.lifting import Lifting, channel_pairs
from coherbound.sdp.program import Program
from coherbound.storage import storable


@storable
@dataclass(frozen=True)
class Goal:
    """What to maximise: "strength" or "fidelity" above a `threshold` on the other, or "slope".

    For "slope" the objective is U − threshold·S.
    """

    quantity: str = "strength"
    threshold: float = 0.0

    def value(self, certificate: Certificate) -> float:
        """Return the bound that `certificate` gives on this goal; −inf means out of reach."""
        if self.quantity == "slope":
            return certificate.level
        if self.quantity == "fidelity":
            return certificate.max_fidelity(self.threshold)
        return certificate.max_strength(self.threshold)

    def least(self, certificates: Iterable[Certificate]) -> float:
        """Return the smallest bound that `certificates` give; 0 means out of reach."""
        return max(min(map(self.value, certificates)), 0.0)


def pose(problem: Problem, method: Method, goal: Goal) -> Program:
    """Return the program by which `method` bounds `goal`, unless it cannot fit in memory."""
    require_memory(
        _memory(problem, method),
        f"The semidefinite program for {problem.model.n_elements} elements",
        "keep fewer elements or ports with Model.select, or use an input of lower rank",
    )
    lifting = method.lift(problem)
    if method.route == "forward":
        rank = problem.modes.shape[1] if method.rank_aware else None
        return pose_synthesis(lifting, problem.target_modes, goal, rank)
    return pose_power(lifting)


def pose_power(lifting: Lifting) -> Program:
    """Maximise tr C_out with the source at unit power."""
    cost = lifting.expand(lifting.form(np.eye(lifting.model.n_outputs)))
    forms = lifting.form(source=1)[None]
    return Program(lifting, forms, np.zeros((1, 0, 0), complex), np.ones(1), [cost])


def pose_synthesis(lifting: Lifting, r: Array, goal: Goal, rank: int | None) -> Program:
    """Pose `goal` for the target R Rᴴ; with `rank`, remember that C_out has that rank at most.

    Y holds [[Rᴴ C_out R, W], [Wᴴ, P]], which is Eq. (47) on the target's support, then t, then
    the threshold's slack and, if rank-aware, t·I − P. The paper has P = t·I.
    """
    j = r.shape[1]
    thresholded = goal.quantity != "slope" and goal.threshold > 0
    t = 2 * j
    size = t + 1 + thresholded + (j if rank else 0)
    identity, nothing = np.eye(len(r)), lifting.form()

    def side(matrix: Array | float, row: int, column: int | None = None) -> Array:
        block, placed = np.atleast_2d(matrix), np.zeros((size, size), complex)
        column = row if column is None else column
        placed[row : row + len(block), column : column + len(block)] = block / 2
        return placed + dagger(placed)

    basis = _hermitian_basis(j)
    rows = [(lifting.form(-r @ e @ dagger(r)), side(e, 0), 0.0) for e in basis]
    for e in basis:
        rest = side(e, size - j) if rank else 0
        rows.append((nothing, side(e, j) + rest - side(e.trace().real, t), 0))
    if rank:
        rows.append((nothing, side(np.eye(j), j) - side(rank, t), 0))
    rows.append((nothing, side(np.eye(j), 0, j) - side(1, t), 0))
    total, source = lifting.form(identity), lifting.form(source=1)
    if goal.quantity == "fidelity":
        unit, limit = total, source * goal.threshold / lifting.power_scale
    else:
        unit, limit = source, total * goal.threshold
    if thresholded:
        rows.append((limit, side(1, t + 1) - side(1, t), 0))
    rows.append((unit, side(0, t), 1))

    forms, sides, levels = (np.array(column) for column in zip(*rows, strict=True))
    slope = goal.threshold if goal.quantity == "slope" else 0
    return Program(lifting, forms, sides, levels, [lifting.expand(-slope * total), side(1, t)])


def read_certificate(
    problem: Problem, method: Method, goal: Goal, lifting: Lifting, y: Array
) -> Certificate | None:
    """Turn the multipliers `y` of `pose(problem, method, goal)` into an unchecked certificate."""
    lifted = lifting.by_pair(y) * lifting.multiplier_scale
    extra, scale = y[lifting.n_constraints :].tolist(), lifting.power_scale
    if method.route != "forward":
        return Certificate(method, 0.0, extra[-1] * scale, lifted)
    j = problem.target_modes.shape[1]
    weight = np.tensordot(extra[: j * j], _hermitian_basis(j), axes=1)
    if goal.quantity == "slope":
        slope, level = goal.threshold, extra[-1] * scale
    else:
        # The threshold's multiplier; without a threshold, extra[-2] is another row's.
        priced = extra[-2] * goal.threshold if goal.threshold else 0.0
        fidelity = goal.quantity == "fidelity"
        slope, level = (extra[-1], priced) if fidelity else (priced, extra[-1] * scale)
    excess = weight_excess(weight, method, problem)
    if excess == np.inf:
        return None
    # Rescaling so that κ = 1 repairs whatever the solver left undone in the small blocks.
    safety = 1 + 1e-13 + 1e-15 * j * np.linalg.cond(weight)
    return Certificate(method, slope, level, lifted, weight).scaled(float(excess * safety))


def _hermitian_basis(size: int) -> Array:
    """Return an orthonormal basis of the Hermitian matrices, shape (size², size, size)."""
    units = np.eye(size * size).reshape(-1, size, size) * (1 + 1j) / 2
    basis: Array = units + dagger(units)
    return basis


def _memory(problem: Problem, method: Method) -> float:
    """Estimate the structured solver's peak use in bytes."""
    several = method.route in ("forward", "power")
    modes = problem.modes.shape[1] if several else 1
    channels = 2 if method.real else modes
    entry, n = (8 if method.real else 16), problem.model.n_elements
    lifted = len(channel_pairs(channels, method.repetition)) * n * entry // 8
    j = problem.target_modes.shape[1] if method.route == "forward" else 0
    ports = max(problem.model.n_inputs, problem.model.n_outputs) + 1
    dense = 32 * entry * (channels * n) ** 2 + 8 * (lifted + 2 * j * j) ** 2
    return dense + 64 * 2 * j * j * (3 * j) ** 2 + 48 * ports**2 * (ports**2 + lifted)
