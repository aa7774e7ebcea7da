"""A warm start for a node's solve, from an iterate of its parent's (ours).

A child's waves are a subspace of its parent's. So the parent's multipliers, without those of the
elements that have been fixed, are strictly feasible at once, and the parent's moments are nearly
right.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import nnls

from coherbound._base.arrays import Array
from coherbound.bounds.formulations.relaxation import REGION
from coherbound.bounds.goal import Goal
from coherbound.sdp import cone
from coherbound.sdp.lifting import Lifting
from coherbound.sdp.program import Blocks, Program, Solution, Start, inner
from coherbound.search.exhaustive import FREE

_RAISE = 0.3  # the share of the way to the boundary by which the multipliers of a polygon grow
_CENTRING = 0.45  # the share of Z⁻¹, which is on the central path, in the child's first point


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An iterate of a node's solve in the model's units, which its children share.

    Attributes
    ----------
    free : (N_S,) array of bool
    lifted : (pairs, free elements) array
        The multipliers of the lifting's equalities.
    extra : array
        Those of the goal's equalities, of which the last is "unit".
    sides : (n, 3) array
        The node's polygon.
    shares : array
        The multipliers of the products of those sides.
    blocks : list of arrays
        The primal point, without the polygon's slack variables. M is in single precision, since
        every open node holds one.
    """

    free: Array
    lifted: Array
    extra: Array
    sides: Array
    shares: Array
    blocks: Blocks

    @classmethod
    def of(
        cls, pattern: Array, sides: Array, program: Program, goal: Goal, solution: Solution
    ) -> WarmStart:
        """Keep what the children of the node `pattern` can start from."""
        lifting = program.lifting
        count = len(program.names.get(REGION, ()))
        y, (moments, *small) = solution.warm_start or (solution.multipliers, solution.blocks)
        objective_unit, moment_units = _units(lifting, goal)
        extra = y[lifting.n_constraints : len(y) - count].copy()
        shares = y[len(y) - count :]
        extra[-1] *= objective_unit
        moments = (moments * moment_units).astype(np.float32 if lifting.is_real else np.complex64)
        size = program.small_forms.shape[1] - count
        blocks = [moments, *(block[:size, :size] * objective_unit for block in small if size)]
        shares = shares * objective_unit
        return cls(pattern == FREE, lifting.physical(y), extra, sides, shares, blocks)

    def for_child(self, pattern: Array, sides: Array, program: Program, goal: Goal) -> Start | None:
        """Return the start for the child `pattern`; None if rounding has spoilt it."""
        lifting = program.lifting
        kept = pattern[self.free] == FREE
        objective_unit, moment_units = _units(lifting, goal)
        lifted = self.lifted[:, kept] / lifting.multiplier_scale
        y = np.concatenate([lifted.ravel().view(float), self.extra])
        y[-1] /= objective_unit
        try:
            shares = _carried(self.sides, self.shares, sides) / objective_unit
        except RuntimeError:  # SciPy's nnls has not converged
            return None
        y = np.append(y, shares)
        if len(shares):
            y[-len(shares) :] += _room(program, y)
        central = []
        for slack in program.slack(y):
            if (factor := cone.cholesky(slack)) is None:
                return None
            central.append(cone.inverse(factor))
        unit = program.forms[-1 - len(shares)]
        share = _CENTRING / inner([unit], [lifting.read(central[0])])

        rows = np.append(np.tile(kept, len(lifting.wave_scale)), True)  # the source comes last
        moments, *small = self.blocks
        blocks = [moments[np.ix_(rows, rows)] / moment_units, *(b / objective_unit for b in small)]
        if len(shares):
            # The parent's point need not lie in the polygon, so these start on the central path.
            slacks = np.diag(share / _CENTRING / y[-len(shares) :] + 0j)
            blocks = [blocks[0], block_diag(*blocks[1:], slacks)]
        mixed = [(1 - _CENTRING) * b + share * c for b, c in zip(blocks, central, strict=True)]
        return Start(y, mixed)


def _carried(old: Array, shares: Array, new: Array) -> Array:
    """Return multipliers for the products of the `new` sides that do all that the `old` ones did.

    The new polygon lies in the old one, so each old side is a sum of new ones with weights ≥ 0.
    Multiplied out, the old products are then new products, and squares that only add to Z.
    """
    if not (len(shares) and len(new)):
        return np.zeros(math.comb(len(new), 2))
    scale = np.abs(new).max(axis=0)
    weights = np.array([nnls((new / scale).T, side / scale)[0] for side in old])
    table = np.zeros((len(old), len(old)))
    table[np.triu_indices(len(old), 1)] = shares
    carried: Array = (weights.T @ (table + table.T) @ weights)[np.triu_indices(len(new), 1)]
    return carried


def _room(program: Program, y: Array) -> float:
    """Return how far to raise the polygon's multipliers, some of which are 0, before Z fails."""
    if (factor := cone.cholesky(program.slack(y)[0])) is None:
        return 0.0
    rows = program.lifting.readout[0]
    whitened = solve_triangular(factor, rows.T, lower=True, check_finite=False)
    together = program.forms[-len(program.names[REGION]) :].sum(axis=0)
    lowest = float(np.linalg.eigvals(whitened.T @ whitened @ together).real.min())
    return -_RAISE / lowest if lowest < 0 else 0.0


def _units(lifting: Lifting, goal: Goal) -> tuple[float, Array]:
    """Return the physical size of a unit of the objective, and of each entry of M."""
    waves = np.append(lifting.wave_scale, 1)
    # For a ratio, Eq. (50) has divided M by the output power, as it has the objective.
    unit = goal.unit(lifting)
    return unit, np.outer(waves, waves) * (unit / lifting.power_scale)
