"""When and where the search cuts the plane of the output (ours).

Without a direct path, a surface has a nearly optimal configuration for each phase of its output,
and a relaxation mixes them. A cut parts them, which fixing an element hardly does.

The output is t = tr(Dᴴ Rᴴ H L). The matrix D is the direction in which the root's relaxation has
the most output, scaled so that |t|² ≤ U. The search starts with eight sectors, each closed by a
tangent to the disc |t|² ≤ its parent's bound. A node whose solution has a large variance of t is
cut through the mean of t, across the main axis of that variance; any other is split on an element.
Cuts do not pay in rich scattering, so a probe decides at the root whether to use them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coherbound._base.arrays import Array
from coherbound.beyond.proofs import plane, polygons
from coherbound.beyond.proofs.polygons import Polygon, Spread
from coherbound.bounds.formulations.relaxation import REGION, Relaxation
from coherbound.bounds.goal import Goal
from coherbound.bounds.solving import Settings
from coherbound.model.problem import Problem
from coherbound.sdp.program import Program, Start

FIRST_HALVINGS = 3
"""The plane is halved this often before anything is solved, since wider sectors gain little."""

MOST_CUTS = 100
"""After this many cuts a polygon is as good as a point, and only elements are fixed."""

SETTINGS = Settings(tolerance=0.8, warm_start_gap=0.3)
"""For a node with a polygon. A cut moves the solution far, so children start from early on."""

EARLY = Settings(tolerance=0.5, warm_start_gap=0.5)
"""For a solve of the root that only has to give such a start."""

# Fixing elements closes a gap below this over N_S² sooner than cuts do. That is 5% for 60 elements,
# and under 1% for 144.
_LEAST_GAP = 180
_PINNED_WIDTH = 0.05  # of the probe's square, as a share of |t|
_LEFT_BY_PROBE = 0.25  # the most of the root's gap that the probe may leave
_VARIANCE_SHARE = 0.5  # of a node's gap, above which a cut does more than fixing an element


class Confined(NamedTuple):
    """A node's program, with the output confined to a polygon if there is one.

    Attributes
    ----------
    program : Program
    polygon : Polygon
    forms : array or None
        The products of the polygon's sides, as `Certificate.slack_factor` takes them.
    """

    program: Program
    polygon: Polygon = polygons.WHOLE_PLANE
    forms: Array | None = None


class Output(NamedTuple):
    """The output t, as one node's lifting sees it.

    Attributes
    ----------
    program : Program
        The node's program without a polygon.
    rows : (3, ports) array
        Its `plane.coordinates`.
    """

    program: Program
    rows: Array

    @classmethod
    def of(cls, method: Relaxation, problem: Problem, program: Program, direction: Array) -> Output:
        """Find the output along `direction` in the `program` that `method` posed for `problem`."""
        return cls(program, plane.coordinates(method, problem, program.lifting, direction))

    def inside(self, polygon: Polygon) -> Confined:
        """Confine the program to `polygon`."""
        forms = plane.products(polygon.sides, self.rows)
        return Confined(self.program.with_inequalities(REGION, forms), polygon, forms)

    def pinned(self, t: complex) -> Confined:
        """Confine the program to a small square about `t`."""
        return self.inside(polygons.around(t, _PINNED_WIDTH * (abs(t) or 1)))

    def spread(self, moments: Array) -> Spread:
        """Return the mean and the covariance of t at a relaxed point."""
        return Spread.of(self.rows @ self.program.lifting.read(moments) @ self.rows.T)


def is_mixed(spread: Spread, gap: float) -> bool:
    """Whether the variance of t explains much of the `gap` between a bound and the incumbent."""
    return bool(spread.covariance.trace() > _VARIANCE_SHARE * gap)


def may_pay(goal: Goal, bound: float, cutoff: float, elements: int) -> bool:
    """Whether a probe is worth its solve.

    The fidelity does not depend on the size of the output, and pinning t leaves most of its gap.
    """
    return goal.kind.is_power and 0 < cutoff * (1 + _LEAST_GAP / elements**2) < bound < np.inf


def pays(pinned: Program, start: Start | None, goal: Goal, bound: float, value: float) -> bool:
    """Whether most of the root's gap goes when t is `pinned` to that of the incumbent.

    That is no bound, but it shows about what cuts would leave. The solve ends as soon as the answer
    is clear.
    """
    aim = (value + _LEFT_BY_PROBE * (bound - value)) / goal.unit(pinned.lifting)
    solution = SETTINGS.run(pinned, aim, start)
    return solution.interior is not None and bool(pinned.rhs @ solution.multipliers < aim)
