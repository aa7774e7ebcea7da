"""The default back end: an infeasible primal-dual interior-point method.

It takes Helmberg–Kojima–Monteiro steps with Mehrotra's corrector, in the lifting's own arithmetic,
complex or real. Unlike Nesterov–Todd steps these need no eigenvalue problem.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from coherbound.plumbing.arrays import Array, hermitian_part
from coherbound.plumbing.limits import keep_freed_memory
from coherbound.sdp import cone
from coherbound.sdp.program import Blocks, Program, Solution, inner
from coherbound.sdp.schur import fill_schur

MAX_ITERATIONS = 100
_PATIENCE = 5  # iterations without progress after which rounding has won


@dataclass(frozen=True)
class _Iterate:
    x: Blocks
    y: Array
    dual_feasible: bool
    dual: float
    error: float
    """How far the optimum may lie below `dual`."""


def solve(program: Program, tolerance: float, floor: float, max_iterations: int | None) -> Solution:
    """Solve `program` until the gap is `tolerance` of the dual value's height above `floor`.

    It also stops once the dual value is below `floor`, which shows that a threshold is out of
    reach or that a branch holds nothing better.
    """
    interior, best, stalled, count = None, None, 0, 0
    for point in islice(_iterates(program), max_iterations or MAX_ITERATIONS):
        count += 1
        if best is None or interior is None:
            best, interior = point, point.y if point.dual_feasible else None
        if interior is None:
            continue
        if point.dual < floor or point.error <= tolerance * (point.dual - floor):
            best = point
            break
        if best is point or _improves(point, best):
            best, stalled = point, 0
        # Far from the optimum, a few steps may go to recentring.
        elif best.error < 1e-3 * (best.dual - min(floor, 0)):
            stalled += 1
            if stalled == _PATIENCE:
                break
    if best is None:
        return Solution.failed(program, 0)
    return Solution(best.x, best.y, interior, best.dual - best.error, count)


def interior_point(program: Program) -> Array | None:
    """Return strictly feasible multipliers, which usually takes two or three iterations."""
    points = islice(_iterates(program), MAX_ITERATIONS)
    return next((point.y for point in points if point.dual_feasible), None)


def _improves(point: _Iterate, best: _Iterate) -> bool:
    """Whether the gap shrinks, or the bound falls, as it does at an unreachable threshold."""
    fall = max(1e-2 * min(best.error, abs(best.dual)), 1e-9 * abs(best.dual))
    return point.error < 0.9 * best.error or point.dual < best.dual - fall


def _iterates(program: Program) -> Iterator[_Iterate]:
    """Yield the point after each step, until no step can be taken."""
    keep_freed_memory()
    path = _Path(program)
    while path.factor_schur():
        longest = path.advance(*path.correct(path.predict()))
        point = path.iterate()
        if not point.error < 1e30 or longest < 1e-8:
            return
        yield point


class _Prediction(NamedTuple):
    """What the step straight at the optimum tells the corrector."""

    right: Array
    second_order: Blocks
    target: float
    """The μ to aim for."""
    reach: float


class _Path:
    """The primal point X, the multipliers y and their slack Z, on the way to XZ = 0."""

    def __init__(self, program: Program) -> None:
        self._program, cost = program, program.cost
        # The lifting's units put the solution near the identity.
        self._x = [np.eye(len(c), dtype=c.dtype) for c in cost]
        self._z = [0.3 * np.eye(len(c), dtype=c.dtype) for c in cost]
        self._y = np.zeros(len(program.rhs))
        self._x_factors, self._z_factors = (
            [np.asfortranarray(np.sqrt(m)) for m in point] for point in (self._x, self._z)
        )
        # The dual residual only ever shrinks along itself; None once a full step has removed it.
        self._residual: Blocks | None = [-c - m for c, m in zip(cost, self._z, strict=True)]
        self._schur, self._shift = np.zeros((len(self._y), len(self._y))), 1e-15

    def factor_schur(self) -> bool:
        """Form W = Z⁻¹ and factor the Schur complement; return whether that could be done."""
        self._w = [cone.inverse(factor) for factor in self._z_factors]
        while self._shift <= 1e-4:
            fill_schur(self._schur, self._program, self._x, self._w)
            diagonal = self._schur.reshape(-1)[:: len(self._y) + 1]
            diagonal += self._shift * np.abs(diagonal) + self._shift**2 * diagonal.max()
            if (factor := cone.cholesky(self._schur, overwrite=True)) is not None:
                self._factor = factor
                return True
            # Dependent constraints, or a primal without interior, make it singular.
            self._shift *= 100
        return False

    def predict(self) -> _Prediction:
        """Aim straight at the optimum, to learn how much centring is needed."""
        x, z, w, order = self._x, self._z, self._w, sum(map(len, self._x))
        right = -self._program.rhs
        if self._residual is not None:
            right = right - self._program.apply(_products(x, _scaled(self._residual, w)))
        dz = self._dual_direction(cone.solve(self._factor, right))
        scaled = _scaled(dz, w)
        dx = [-m - d for m, d in zip(x, _products(x, scaled), strict=True)]
        primal, dual = min(1, _reach(self._x_factors, dx)), min(1, _reach(self._z_factors, dz))

        mu, reach = inner(x, z) / order, min(primal, dual)
        predicted = (
            mu * order + primal * inner(dx, z) + dual * inner(x, dz) + primal * dual * inner(dx, dz)
        )
        centring = min(1, max(predicted, 0) / (mu * order)) ** max(1.5, 3 * reach**2)
        if self._residual is not None:
            # The residual must shrink faster than μ, or no iterate would ever prove a bound.
            centring = max(centring, 0.3)
        return _Prediction(right, _products(dx, scaled), centring * mu, reach)

    def correct(self, prediction: _Prediction) -> tuple[Blocks, Array, Blocks, float]:
        """Add centring and the second-order term; return dX, dy, dZ and how far to trust them."""
        x, w = self._x, self._w
        pull = [prediction.target * m - d for m, d in zip(w, prediction.second_order, strict=True)]
        dy = cone.solve(self._factor, prediction.right + self._program.apply(pull))
        dz = self._dual_direction(dy)
        dx = [p - m - d for p, m, d in zip(pull, x, _products(x, _scaled(dz, w)), strict=True)]
        return dx, dy, dz, 0.85 + 0.13 * prediction.reach

    def advance(self, dx: Blocks, dy: Array, dz: Blocks, caution: float) -> float:
        """Take the primal and the dual step, each inside its cone; return the longer."""
        self._x, self._x_factors, primal = _advance(self._x, self._x_factors, dx, caution)
        self._z, self._z_factors, dual = _advance(self._z, self._z_factors, dz, caution)
        self._y = self._y + dual * dy
        if self._residual is not None:
            self._residual = None if dual == 1 else [(1 - dual) * r for r in self._residual]
        return max(primal, dual)

    def iterate(self) -> _Iterate:
        """Return the present point, with its dual value and its gap."""
        value = float(self._program.rhs @ self._y)
        error = max(inner(self._x, self._z), abs(value - inner(self._program.cost, self._x)))
        return _Iterate(self._x, self._y, self._residual is None, value, error)

    def _dual_direction(self, dy: Array) -> Blocks:
        dz, residual = self._program.adjoint(dy), self._residual
        return dz if residual is None else [d + r for d, r in zip(dz, residual, strict=True)]


def _scaled(dz: Blocks, w: Blocks) -> Blocks:
    return [d @ m for d, m in zip(dz, w, strict=True)]


def _products(first: Blocks, second: Blocks) -> Blocks:
    return [hermitian_part(a @ b) for a, b in zip(first, second, strict=True)]


def _reach(factors: Blocks, direction: Blocks) -> float:
    return min(map(cone.step_to_boundary, factors, direction))


def _advance(
    point: Blocks, factors: Blocks, direction: Blocks, caution: float
) -> tuple[Blocks, Blocks, float]:
    """Step along `direction` inside the cone; return the new point, its factors and the step."""
    step = min(1, caution * _reach(factors, direction))
    for attempt in range(20):
        moved = [m + step * d for m, d in zip(point, direction, strict=True)]
        found = [factor for factor in map(cone.cholesky, moved) if factor is not None]
        if len(found) == len(moved):
            return moved, found, step
        step *= 0.8 if attempt < 2 else 0.5
    return point, factors, 0.0
