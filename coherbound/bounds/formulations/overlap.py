"""The one program behind Eqs. (48) and (52) and the frontier, for any form of Eq. (47).

That equation is f(C, D) = max Re tr W such that [[C, W], [Wᴴ, D]] ⪰ 0, and U = f(C_out, ρ)². Since
f(C_out, t·ρ) = √(tU), a variable t is at most U exactly when f(C_out, t·ρ) ≥ t.
With S = tr C_out and η the corner of M:

    Eq. (48), squared:  maximise t       with η = 1 and t ≥ F_min·S
    Eq. (52), squared:  maximise t       with S = 1 and t ≥ U_min·η
    a frontier's slope: maximise t − μS  with η = 1

The optimal values are those of `paper.strength` and `paper.fidelity`, with one fidelity block where
they have two. The paper's η ≥ 1/S̄, with S̄ = max tr C_out of Eq. (49), is left out because the
others imply it: M/η is in the relaxed set, and has the power 1/η.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coherbound._base.arrays import Array, dagger
from coherbound.bounds.goal import Goal
from coherbound.sdp.lifting import Lifting
from coherbound.sdp.program import Equalities, Program, hermitian_basis


class Cap(NamedTuple):
    """A condition on the partner block Ω: a linear image of it is at most, or just, height·t·I.

    Attributes
    ----------
    name : str
    measures : (size², n, n) array
        The matrix on Ω that measures the image's part along each of `hermitian_basis(size)`.
    size : int
    exact : bool
    height : int
    """

    name: str
    measures: Array
    size: int
    exact: bool = False
    height: int = 1


def pose_overlap(lifting: Lifting, goal: Goal, onto: Array, caps: Sequence[Cap]) -> Program:
    """Pose `goal` with t ≤ Re tr X and [[Σ, X], [Xᴴ, Ω]] ⪰ 0.

    Σ is the second moment of the lifting's outputs along the n columns of `onto`, and Ω obeys
    `caps`. Eq. (47) on the target's support has Σ = Rᴴ C_out R and Ω = t·I.
    """
    n = onto.shape[1]
    blocks = {"moments": n, "partner": n, "t": 1, "surplus": surplus_size(goal, lifting)}
    rows = Equalities(lifting, blocks | {cap.name: cap.size for cap in caps if not cap.exact})
    t = rows.on("t")

    for e in hermitian_basis(n):
        rows.add("moments", lifting.form(-onto @ e @ dagger(onto)), rows.on("moments", e))
    for cap in caps:
        for e, measure in zip(hermitian_basis(cap.size), cap.measures, strict=True):
            room = 0 if cap.exact else rows.on(cap.name, e)
            limit = cap.height * e.trace().real * t
            rows.add(cap.name, small_form=rows.on("partner", measure) + room - limit)
    rows.add("overlap", small_form=rows.on("moments", np.eye(n), against="partner") - t)
    return close_with_goal(rows, lifting, goal)


def surplus_size(goal: Goal, lifting: Lifting) -> int:
    """Return the size of the block that holds the threshold's slack variable."""
    return int(goal.terms(lifting).threshold > 0)


def close_with_goal(rows: Equalities, lifting: Lifting, goal: Goal) -> Program:
    """Add the threshold, the normalisation and the objective to `rows` that say t ≤ U."""
    t = rows.on("t")
    terms = goal.terms(lifting)
    total = lifting.form(np.eye(lifting.model.n_outputs))
    forms = np.array([total, lifting.form(source=1)])
    if terms.threshold > 0:
        required = terms.threshold * np.tensordot(terms.per_threshold, forms, axes=1)
        rows.add("threshold", required, rows.on("surplus") - t)
    rows.add("unit", np.tensordot(terms.normalised, forms, axes=1), level=1)
    return rows.maximising(-terms.penalty * total, t)


def read_line(program: Program, goal: Goal, y: Array) -> tuple[float, float]:
    """Return the slope and the level that the multipliers `y` of `pose_overlap` claim."""
    terms = goal.terms(program.lifting)
    # The slope is the coefficient of S in the Lagrangian, and the level is that of the corner.
    line = program.multipliers(y, "unit").item() * terms.normalised
    if terms.threshold > 0:
        line += program.multipliers(y, "threshold").item() * terms.threshold * terms.per_threshold
    slope, level = line.tolist()
    return slope + terms.penalty, level * program.lifting.power_scale


def read_matrix(program: Program, y: Array, name: str) -> Array:
    """Return the Hermitian multiplier of the matrix equality `name`."""
    parts = program.multipliers(y, name)
    return np.tensordot(parts, hermitian_basis(round(len(parts) ** 0.5)), axes=1)


def lowered_spectrum(matrix: Array | None, size: int) -> tuple[Array, Array] | None:
    """Return eigenvalues, rounded down, and eigenvectors; None unless it is ≻ 0 and of `size`."""
    if matrix is None or matrix.shape != (size, size) or not np.isfinite(matrix).all():
        return None
    values, vectors = np.linalg.eigh((matrix + dagger(matrix)) / 2)
    values -= 8 * size * np.finfo(float).eps * abs(values[-1])
    return (values, vectors) if values[0] > 0 else None
