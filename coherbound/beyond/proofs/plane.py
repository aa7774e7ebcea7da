"""The plane of one complex output t, in which a node may be confined to a polygon (ours).

With M = Rᴴ H L and a fixed matrix D, the output is t = tr(Dᴴ M). A *side* (a, b, c) stands for the
half-plane ℓ = a·Re t + b·Im t + c ≥ 0. That alone would confine only the mean of a mixture of
configurations, so a relaxation gets the products ℓᵢ·ℓⱼ ≥ 0, which confine each of its members.

A proof stores D and each node's cut. The two children of a cut are its two sides, so the regions
cover every configuration whatever D is. The check asks that each side of a certificate's polygon is
one of the cuts above it, or lies outside the disc that a verified bound allows.
"""

from __future__ import annotations

import numpy as np

from coherbound._base.arrays import Array, dagger, hermitian_part
from coherbound._base.fields import read_only
from coherbound.bounds.formulations import Relaxation
from coherbound.model.problem import Problem
from coherbound.sdp.lifting import Lifting

NO_SIDES = read_only(np.empty((0, 3)))
"""The whole plane."""

_ALLOWANCE = 1e-13  # on each product, for rounding


def output(problem: Problem, direction: Array, states: Array) -> complex:
    """Return t of one configuration, by Eq. (2); `direction` is D, of shape (J, K)."""
    return complex(np.vdot(direction, dagger(problem.target_modes) @ problem.fields(states)))


def main_direction(method: Relaxation, problem: Problem, lifting: Lifting, moments: Array) -> Array:
    """Return the D along which a relaxed point has most of M, scaled so that |t|² ≤ U."""
    rows = _overlap_rows(method, problem, lifting)
    strongest = np.linalg.eigh(rows @ lifting.read(moments) @ dagger(rows))[1][:, -1]
    direction = strongest.reshape(problem.modes.shape[1], -1).T
    return np.asarray(direction / np.linalg.norm(direction, 2))


def coordinates(method: Relaxation, problem: Problem, lifting: Lifting, direction: Array) -> Array:
    """Return the rows that read Re t, Im t and 1 off the lifting's readout, shape (3, ports)."""
    t = direction.T.ravel().conj() @ _overlap_rows(method, problem, lifting)
    return np.array([t.real, t.imag, np.eye(len(t))[-1]])


def _overlap_rows(method: Relaxation, problem: Problem, lifting: Lifting) -> Array:
    """Return the complex rows that read vec M, in the model's units, off a real readout."""
    rows = dagger(method.onto(problem)) * np.sqrt(lifting.power_scale)
    return np.hstack([rows, 1j * rows, np.zeros((len(rows), 1))])


def products(sides: Array, rows: Array) -> Array:
    """Return the form of each ℓᵢ·ℓⱼ with i < j, rounded up; `rows` are the `coordinates`."""
    i, j = np.triu_indices(len(sides), 1)
    lines = sides @ rows
    sizes = np.abs(sides) @ np.linalg.norm(rows, axis=1)
    allowance = _ALLOWANCE * (sizes[i] * sizes[j])[:, None, None] * np.eye(rows.shape[1])
    forms: Array = hermitian_part(lines[i, :, None] * lines[j, None, :]) + allowance
    return forms


def tangent(angle: float, direction: Array, strength: float) -> Array:
    """Return the side at `angle` that holds every t whose U is at most `strength`."""
    return np.array([-np.cos(angle), -np.sin(angle), radius(direction, strength) * (1 + 1e-9)])


def radius(direction: Array, strength: float) -> float:
    """Return the largest |t| at that `strength`; |tr(Dᴴ M)| ≤ ‖D‖·√U, as √U is M's nuclear norm."""
    return float(np.linalg.norm(direction, 2) * np.sqrt(strength))


def sides_follow(sides: Array, cuts: Array, reach: float) -> bool:
    """Whether each side is a multiple of one of the `cuts`, or holds the disc |t| ≤ reach."""
    sides = unit_sides(sides)
    cuts = unit_sides(cuts)
    is_cut = (sides[:, None] == cuts).all(axis=2).any(axis=1)
    return bool((is_cut | (sides[:, 2] >= reach)).all())


def unit_sides(sides: Array) -> Array:
    """Scale each side so that ℓ is the distance from its line."""
    scaled: Array = sides / np.hypot(sides[:, :1], sides[:, 1:2])
    return scaled
