"""A warm start for a node's solve, from an iterate of its parent's (ours).

A child's waves are a subspace of its parent's. So the parent's multipliers, without those of the
elements that have been fixed, are strictly feasible at once, and the parent's moments are nearly
right.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coherbound.bounds.goal import Goal
from coherbound.plumbing.arrays import Array
from coherbound.sdp import cone
from coherbound.sdp.lifting import Lifting
from coherbound.sdp.program import Blocks, Program, Solution, Start, inner
from coherbound.search.exhaustive import FREE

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
        The other multipliers, of which the last belongs to the equality "unit".
    blocks : list of arrays
        The primal point. M is in single precision, since every open node holds one.
    """

    free: Array
    lifted: Array
    extra: Array
    blocks: Blocks

    @classmethod
    def of(cls, pattern: Array, program: Program, goal: Goal, solution: Solution) -> WarmStart:
        """Keep what the children of the node `pattern` can start from."""
        lifting = program.lifting
        y, (moments, *small) = solution.warm_start or (solution.multipliers, solution.blocks)
        objective_unit, moment_units = _units(lifting, goal)
        extra = y[lifting.n_constraints :].copy()
        extra[-1] *= objective_unit
        moments = (moments * moment_units).astype(np.float32 if lifting.is_real else np.complex64)
        blocks = [moments, *(block * objective_unit for block in small)]
        return cls(pattern == FREE, lifting.physical(y), extra, blocks)

    def for_child(self, pattern: Array, program: Program, goal: Goal) -> Start | None:
        """Return the start for the child `pattern`; None if rounding has spoilt it."""
        lifting, kept = program.lifting, pattern[self.free] == FREE
        objective_unit, moment_units = _units(lifting, goal)
        lifted = self.lifted[:, kept] / lifting.multiplier_scale
        y = np.concatenate([lifted.ravel().view(float), self.extra])
        y[-1] /= objective_unit
        central = []
        for slack in program.slack(y):
            if (factor := cone.cholesky(slack)) is None:
                return None
            central.append(cone.inverse(factor))
        share = _CENTRING / inner([program.forms[-1]], [lifting.read(central[0])])

        rows = np.append(np.tile(kept, len(lifting.wave_scale)), True)  # the source comes last
        moments, *small = self.blocks
        blocks = [moments[np.ix_(rows, rows)] / moment_units, *(b / objective_unit for b in small)]
        mixed = [(1 - _CENTRING) * b + share * c for b, c in zip(blocks, central, strict=True)]
        return Start(y, mixed)


def _units(lifting: Lifting, goal: Goal) -> tuple[float, Array]:
    """Return the physical size of a unit of the objective, and of each entry of M."""
    waves = np.append(lifting.wave_scale, 1)
    # For a ratio, Eq. (50) has divided M by the output power, as it has the objective.
    unit = goal.unit(lifting)
    return unit, np.outer(waves, waves) * (unit / lifting.power_scale)
