"""A warm start for the strength, the fidelity and the frontier's slopes alike (ours).

The three programs of `pose_overlap` trace one curve in the plane of S and U. Up to a scale, a
primal point of any of them is a point below that curve, and a dual one is a line above it. So an
iterate of one can be rescaled into a start for another.

The thresholds of a sweep, the slopes of a frontier and the steps of a bisection start between the
earlier solves, from their first iterates with a duality gap under 0.2%. If a warm start does not
reach the tolerance, the program is also solved from a cold start, and the lower bound is kept. The
warm start is included in the cache key, so a cached result is identical to a recomputed one.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from coherbound._base.arrays import Array
from coherbound._base.fields import check_array, set_fields
from coherbound._base.storage import storable
from coherbound.bounds.formulations.overlap import read_line
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Optimizer
from coherbound.errors import check_number
from coherbound.sdp.program import Program, Start

_LEAST_SHARE = 0.02  # a threshold's multiplier must not start at 0, on the boundary


@storable
@dataclass(frozen=True, eq=False)
class SweepStart:
    """A strictly feasible line U − slope·S ≤ level, and a relaxed point near it.

    Attributes
    ----------
    multipliers : array
        Of the equalities that the three programs have in common.
    slope, level : float
    moments, small : arrays
        M with a corner of 1, and Y without the threshold's surplus.
    """

    multipliers: Array
    slope: float
    level: float
    moments: Array
    small: Array

    def __post_init__(self) -> None:
        set_fields(
            self,
            multipliers=check_array("multipliers", self.multipliers, "real", (None,)),
            slope=check_number("slope", self.slope, -np.inf),
            level=check_number("level", self.level, -np.inf),
            moments=check_array("moments", self.moments, "complex", (None, None)),
            small=check_array("small", self.small, "complex", (None, None)),
        )

    @classmethod
    def of(cls, program: Program, goal: Goal, point: Start) -> SweepStart:
        """Take out what depends on the `goal` of a program from `pose_overlap`."""
        y, (moments, small) = point
        # With a threshold whose multiplier is λ, the coefficient of t is 1 + λ instead of 1.
        last = program.names.get("threshold", program.names["unit"])[0]
        coefficient = 1 + y[last] if "threshold" in program.names else 1
        slope, level = read_line(program, goal, y)
        kept = np.delete(np.arange(len(small)), program.blocks["surplus"])
        corner = moments[-1, -1].real
        return cls(
            multipliers=y[:last] / coefficient,
            slope=slope / coefficient,
            level=level / coefficient,
            moments=moments / corner,
            small=small[np.ix_(kept, kept)] / corner,
        )

    def toward(self, other: SweepStart, share: float) -> SweepStart:
        """Go a `share` of the way to `other`; both cones are convex, so that stays inside."""
        return SweepStart(
            (1 - share) * self.multipliers + share * other.multipliers,
            (1 - share) * self.slope + share * other.slope,
            (1 - share) * self.level + share * other.level,
            (1 - share) * self.moments + share * other.moments,
            (1 - share) * self.small + share * other.small,
        )

    def start(self, program: Program, goal: Goal) -> Start | None:
        """Return the start for `goal`; None if this line gives no bound at its threshold."""
        scale = program.lifting.power_scale
        slope = self.slope
        level = self.level / scale
        terms = goal.terms(program.lifting)
        threshold = terms.threshold
        line = np.array([slope, level])
        claimed = float(terms.per_threshold @ line)
        unit = float(terms.normalised @ line)
        if not threshold:
            return Start(np.append(self.multipliers, unit), [self.moments, self.small])
        total = program.lifting.read(self.moments)[:-1, :-1].trace().real
        t = self.small[program.blocks["t"], program.blocks["t"]].real.item()
        size = 1 / (terms.normalised @ [total, 1])
        if not 0 < threshold > claimed:
            return None
        # Raising the slope or the level keeps a line feasible.
        claimed = max(claimed, _LEAST_SHARE * threshold)
        multiplier = claimed / (threshold - claimed)
        y = np.concatenate(
            [(1 + multiplier) * self.multipliers, [multiplier, (1 + multiplier) * unit]]
        )

        # The threshold's slack variable gets the same share of the duality gap as every other row.
        gap = max(level + slope * total - t, 1e-9) / (len(self.moments) + len(self.small))
        at = program.blocks["surplus"].start
        small = np.insert(np.insert(self.small, at, 0, axis=0), at, 0, axis=1)
        small[at, at] = gap * (1 + multiplier) / multiplier
        return Start(y, [size * self.moments, size * small])


def interpolated_start(
    earlier: Iterable[tuple[SweepStart, Optimizer]], goal: Goal
) -> SweepStart | None:
    """Interpolate between the `earlier` solves on both sides of the goal's threshold."""
    places = []
    for warm_start, point in earlier:
        if point.power > 0:
            place = goal.kind.threshold_at(point.power, point.strength, warm_start.slope)
            places.append((place, warm_start))
    if not places:
        return None
    places.sort(key=lambda pair: pair[0])
    below = [pair for pair in places if pair[0] <= goal.threshold]
    above = places[len(below) :]
    if not above:
        return below[-1][1]
    if not below:
        return above[0][1]
    low, first = below[-1]
    high, second = above[0]
    share = (goal.threshold - low) / (high - low)
    return first.toward(second, share * goal.kind.share_of_higher_start)
