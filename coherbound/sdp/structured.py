"""The default back end: an infeasible primal-dual interior-point method.

It takes Helmberg–Kojima–Monteiro steps with Mehrotra's corrector, in the lifting's own arithmetic,
complex or real. Unlike Nesterov–Todd steps these need no eigenvalue problem.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from coherbound._base import deadline
from coherbound._base.arrays import Array, hermitian_part
from coherbound._base.limits import keep_freed_memory
from coherbound.sdp import cone
from coherbound.sdp.program import Blocks, Solution, StandardForm, Start, inner

MAX_ITERATIONS = 100
# An iterate with this duality gap is near enough to help a similar program, and still well inside
# the cone.
WARM_START_GAP = 2e-3
# After this many iterations without progress, rounding errors dominate and the solve stops.
_PATIENCE = 5


@dataclass(frozen=True)
class _Iterate:
    x: Blocks
    y: Array
    dual_feasible: bool
    dual: float
    error: float
    """How far the optimum may lie below `dual`."""


def solve(
    program: StandardForm,
    tolerance: float,
    floor: float,
    max_iterations: int | None,
    start: Start | None = None,
    warm_start_gap: float = WARM_START_GAP,
) -> Solution:
    """Solve `program` to a duality gap of `tolerance` times the dual value's height above `floor`.

    It also stops once the dual value is below `floor`, which shows that a threshold is out of
    reach or that a branch holds nothing better. If the way from `start` does not get there, the
    program is solved from the usual start too, and the lower dual value wins. The first iterate
    with a relative duality gap below `warm_start_gap` is kept as a warm start for similar programs.
    """
    most = max_iterations or MAX_ITERATIONS
    path = None if start is None else _Path.warm(program, start)
    if path is None:
        return _follow(_Path.cold(program), tolerance, floor, most, warm_start_gap)[0]
    warm, has_arrived = _follow(path, tolerance, floor, most, warm_start_gap)
    if has_arrived:
        return warm
    cold = _follow(_Path.cold(program), tolerance, floor, most, warm_start_gap)[0]
    feasible = [solution for solution in (cold, warm) if solution.interior is not None]
    lower = min(feasible, key=lambda solution: program.rhs @ solution.multipliers, default=cold)
    return replace(lower, iterations=warm.iterations + cold.iterations)


def _follow(
    path: _Path, tolerance: float, floor: float, most: int, warm_start_gap: float
) -> tuple[Solution, bool]:
    """Return the best point on the path, and whether it met the tolerance or the floor."""
    interior, best, warm_start, stalled, count, has_arrived = None, None, None, 0, 0, False
    for point in islice(_iterates(path), most):
        count += 1
        if best is None or interior is None:
            best, interior = point, point.y if point.dual_feasible else None
        if interior is None:
            continue
        if warm_start is None and point.error <= warm_start_gap * (point.dual - min(floor, 0)):
            warm_start = Start(point.y, point.x)
        if point.dual < floor or point.error <= tolerance * (point.dual - floor):
            best, has_arrived = point, True
            break
        if best is point or _improves(point, best):
            best, stalled = point, 0
        # Far from the optimum, a few steps may go to recentring.
        elif best.error < 1e-3 * (best.dual - min(floor, 0)):
            stalled += 1
            if stalled == _PATIENCE:
                break
    if best is None:
        return Solution.failed(path.program, 0), False
    primal = best.dual - best.error
    return Solution(best.x, best.y, interior, primal, count, warm_start), has_arrived


def interior_point(program: StandardForm) -> Array | None:
    """Return strictly feasible multipliers, which usually takes two or three iterations."""
    points = islice(_iterates(_Path.cold(program)), MAX_ITERATIONS)
    return next((point.y for point in points if point.dual_feasible), None)


def _improves(point: _Iterate, best: _Iterate) -> bool:
    """Whether the gap shrinks, or the bound falls, as it does at an unreachable threshold."""
    fall = max(1e-2 * min(best.error, abs(best.dual)), 1e-9 * abs(best.dual))
    return point.error < 0.9 * best.error or point.dual < best.dual - fall


def _iterates(path: _Path) -> Iterator[_Iterate]:
    """Yield the point after each step, until no step can be taken."""
    keep_freed_memory()
    while path.factor_schur():
        deadline.check()
        try:
            longest = path.advance(*path.correct(path.predict()))
        except np.linalg.LinAlgError:  # the direction has overflowed, or is only rounding
            return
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

    def __init__(self, program: StandardForm, x: Blocks, y: Array, z: Blocks) -> None:
        self.program, self._x, self._y, self._z = program, x, y, z
        self._x_factors, self._z_factors = _factors(x), _factors(z)
        # Each step scales the dual residual down. It is None once a full step has removed it.
        self._residual: Blocks | None = None
        self._schur, self._shift = np.zeros((len(y), len(y))), 1e-15

    @classmethod
    def cold(cls, program: StandardForm) -> _Path:
        """Start near the identity, where the lifting's units put the solution."""
        x = [np.eye(len(c), dtype=c.dtype) for c in program.cost]
        z = [0.3 * m for m in x]
        path = cls(program, x, np.zeros(len(program.rhs)), z)
        path._residual = [-c - m for c, m in zip(program.cost, z, strict=True)]
        return path

    @classmethod
    def warm(cls, program: StandardForm, start: Start) -> _Path | None:
        """Start from a given point; None if it is not inside the cones."""
        path = cls(program, start.blocks, start.multipliers, program.slack(start.multipliers))
        is_inside = len(path._x_factors) == len(path._z_factors) == len(program.cost)
        return path if is_inside else None

    def factor_schur(self) -> bool:
        """Form W = Z⁻¹ and factor the Schur complement; return whether that could be done."""
        self._w = [cone.inverse(factor) for factor in self._z_factors]
        while self._shift <= 1e-4:
            self.program.fill_schur(self._schur, self._x, self._w)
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
        right = -self.program.rhs
        if self._residual is not None:
            right = right - self.program.apply(_products(x, _scaled(self._residual, w)))
        dz = self._dual_direction(cone.solve(self._factor, right))
        scaled = _scaled(dz, w)
        dx = [-m - d for m, d in zip(x, _products(x, scaled), strict=True)]
        primal, dual = min(1, _reach(self._x_factors, dx)), min(1, _reach(self._z_factors, dz))

        mu, reach = inner(x, z) / order, min(primal, dual)
        # If the dual has no interior, X grows without limit and rounding errors dominate.
        if not mu > 0:
            raise np.linalg.LinAlgError("The gap between X and Z is lost in rounding.")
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
        correction = [
            prediction.target * m - d for m, d in zip(w, prediction.second_order, strict=True)
        ]
        dy = cone.solve(self._factor, prediction.right + self.program.apply(correction))
        dz = self._dual_direction(dy)
        dx = [
            p - m - d for p, m, d in zip(correction, x, _products(x, _scaled(dz, w)), strict=True)
        ]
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
        value = float(self.program.rhs @ self._y)
        error = max(inner(self._x, self._z), abs(value - inner(self.program.cost, self._x)))
        return _Iterate(self._x, self._y, self._residual is None, value, error)

    def _dual_direction(self, dy: Array) -> Blocks:
        dz, residual = self.program.adjoint(dy), self._residual
        return dz if residual is None else [d + r for d, r in zip(dz, residual, strict=True)]


def _factors(blocks: Blocks) -> Blocks:
    """Return the Cholesky factors of those `blocks` that are positive definite."""
    return [factor for factor in map(cone.cholesky, blocks) if factor is not None]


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
        found = _factors(moved)
        if len(found) == len(moved):
            return moved, found, step
        step *= 0.8 if attempt < 2 else 0.5
    return point, factors, 0.0
