"""Starting a node's solve from its parent's (ours).

A child's waves are a subspace of its parent's. So the parent's multipliers, without the elements
that have been fixed, are strictly feasible at once, and the parent's moments are nearly right.
"""

from typing import NamedTuple

import numpy as np

from coherbound.plumbing.arrays import Array
from coherbound.proofs.tree import FREE
from coherbound.sdp import cone
from coherbound.sdp.lifting import Lifting
from coherbound.sdp.program import Program, Solution, Start

_CENTRING = 0.45  # the share of Z⁻¹, which is on the central path, in the child's first moments


class Inheritance(NamedTuple):
    """An iterate of a node's solve in the model's units, which its children share.

    Attributes
    ----------
    free : (N_S,) array of bool
    multipliers : (4, free elements) array
    level : float
    moments : (2·free elements + 1,) square array
        In single precision, since every open node holds one.
    """

    free: Array
    multipliers: Array
    level: float
    moments: Array


def bequeath(pattern: Array, program: Program, solution: Solution) -> Inheritance:
    """Keep what the children of the node `pattern` can start from."""
    lifting = program.lifting
    y, blocks = solution.waypoint or (solution.multipliers, solution.blocks)
    level = program.multipliers(y, "unit").item() * lifting.power_scale
    units = _units(lifting)
    moments = (blocks[0] * np.outer(units, units)).astype(np.float32)
    return Inheritance(pattern == FREE, lifting.physical(y), level, moments)


def inherit(parent: Inheritance, pattern: Array, program: Program) -> Start | None:
    """Return the start for the child `pattern`; None if rounding has spoilt it."""
    lifting, kept = program.lifting, pattern[parent.free] == FREE
    scaled = parent.multipliers[:, kept] / lifting.multiplier_scale
    y = np.append(scaled, parent.level / lifting.power_scale)
    factor = cone.cholesky(program.slack(y)[0])
    if factor is None:
        return None
    central, units = cone.inverse(factor), _units(lifting)
    rows = np.concatenate([kept, kept, [True]])  # real parts, imaginary parts, and the source
    moments = parent.moments[np.ix_(rows, rows)] / np.outer(units, units)
    return Start(y, [(1 - _CENTRING) * moments + _CENTRING * central / central[-1, -1]])


def _units(lifting: Lifting) -> Array:
    """Return the physical size of a unit of each lifted entry."""
    return np.append(lifting.wave_scale, 1)
