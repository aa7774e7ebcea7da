"""Bounds on a region, the configurations that match a pattern of fixed and free elements (ours).

The search and the check of a finished proof both take their numbers from here.
"""

import numpy as np
from scipy.linalg import solve_triangular

from coherbound._base.arrays import Array, dagger, power
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.goal import STRENGTH_ALONE, Goal
from coherbound.sdp.lifting import Lifting
from coherbound.search.exhaustive import FREE

SAFETY = 1 - 1e-6  # on what fixing an element takes off a bound, against rounding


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
    source = np.eye(1, lifting.size, lifting.size - 1)
    outputs = lifting.readout[:, :-1]
    is_ratio = not goal.kind.is_power
    read = [source, outputs.reshape(-1, lifting.size)] if is_ratio else [source]
    left = outside_fixed_rows(factor, rows, np.vstack(read))

    slope, level = certificate.slope, certificate.level
    levels = level - lifting.power_scale * SAFETY / power(left[..., 0, :], axis=-1)
    bounds = [goal.under_line(slope, lower) for lower in levels.ravel().tolist()]
    if is_ratio:
        largest = np.linalg.eigvalsh(left[..., 1:, :] @ dagger(left[..., 1:, :]))[..., -1]
        slopes = (slope - SAFETY / np.maximum(largest, 1e-100)).ravel().tolist()
        bounds = np.minimum(bounds, [goal.under_line(lower, level) for lower in slopes]).tolist()
    return np.maximum(bounds, 0).reshape(levels.shape)


def outside_fixed_rows(factor: Array, rows: Array, read: Array) -> Array:
    """Whiten the rows `read`, and remove their part along each element's rows p, and along its q.

    `rows` has the shape (2, channels, N_S, size), and the result (2, N_S, len(read), size).
    """
    count = rows.size // len(factor)
    stacked = np.vstack([rows.reshape(count, -1), read])
    # `factor` is that of conj(Z), so a row r becomes r·L⁻ᴴ = (factor⁻¹·rᵀ)ᵀ.
    whitened = solve_triangular(factor, stacked.T, lower=True, check_finite=False).T
    fixed = whitened[:count].reshape(rows.shape).swapaxes(1, 2)
    read_rows = whitened[count:]
    gram = fixed @ dagger(fixed)
    gram += 1e-14 * np.trace(gram, axis1=-2, axis2=-1)[..., None, None] * np.eye(gram.shape[-1])
    # Any combination of the fixed rows may be removed, so an inexact solve costs only tightness.
    left: Array = read_rows - dagger(np.linalg.solve(gram, fixed @ dagger(read_rows))) @ fixed
    return left


def children_of(pattern: Array, is_closed: Array, merit: Array | None) -> Array:
    """Return the patterns that remain once the closed states, shape (2, free), are left out.

    An element with one closed state is fixed in the other. Two children differ in the element of
    highest `merit`; without one they are alike, for a cut to tell apart.
    """
    if is_closed.all(axis=0).any():
        return np.empty((0, len(pattern)), np.int8)
    free = np.flatnonzero(pattern == FREE)
    is_fixed = is_closed.any(axis=0)
    children = pattern[None].copy()
    children[0, free[is_fixed]] = is_closed[0, is_fixed]
    if not is_fixed.all():
        children = np.repeat(children, 2, axis=0)
        if merit is not None:
            children[:, free[np.where(is_fixed, -np.inf, merit).argmax()]] = 0, 1
    return children


def region_bounds(pattern: Array, children: Array, whole: float, conditional: Array) -> Array:
    """Return `Node.bounds` from the bound on the `whole` region and its `conditional_bounds`."""
    if not len(children):
        return np.array([min(whole, conditional.max(axis=0).min())])
    states = children[:, pattern == FREE]
    fixed = np.flatnonzero((states != FREE).all(axis=0) & (states == states[0]).all(axis=0))
    # Whatever is in no child has at least one newly fixed element in its other state.
    bounds = [conditional[1 - states[0, fixed], fixed].max(initial=-np.inf)]
    for child in states:
        e = np.flatnonzero(child != FREE)
        bounds.append(conditional[child[e], e].min(initial=np.inf))
    return np.minimum(bounds, whole)
