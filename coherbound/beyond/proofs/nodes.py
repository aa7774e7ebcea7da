"""The nodes of a branch-and-bound tree, and checking them without solving anything (ours)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from coherbound._base.arrays import Array
from coherbound._base.fields import check_array, check_finite, check_type, read_only, set_fields
from coherbound._base.limits import one_thread
from coherbound._base.storage import storable
from coherbound.beyond.proofs import plane
from coherbound.beyond.proofs.reduction import Reduction, reduced
from coherbound.beyond.proofs.regions import conditional_bounds, region_bounds
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.claim import MACHINE_DIFFERENCE
from coherbound.bounds.formulations import Relaxation
from coherbound.bounds.goal import STRENGTH_ALONE, Goal
from coherbound.errors import DegenerateError, InputError
from coherbound.model.problem import Problem
from coherbound.search.exhaustive import FREE

_MOST_SIDES = 500
_LARGEST_LEAF = 16  # free elements; no search leaves more to enumeration, which would not finish


@storable
@dataclass(frozen=True, eq=False)
class Node:
    """What is known about the configurations that match a pattern and lie inside some cuts.

    Attributes
    ----------
    pattern : (N_S,) array of int8
    certificate : Certificate or None
        For the model of the free elements. Without one, the node was enumerated if it has no
        children, and merely split otherwise.
    children : (0 to 2, N_S) array of int8
        The patterns that remain to be searched. All else in the node is closed.
    bounds : (1 + children,) array
        The bound on the closed part, then on each child. It is 0 for a part in which no
        configuration meets the threshold.
    cuts : (n, 3) array
        The half-planes of the output t, as `plane` writes them, that lead from the root to here.
    cut : (3,) array or None
        If there is one, the two children have the same pattern, and lie on its two sides.
    sides : (n, 3) array
        The polygon in which the certificate holds. It must contain the node's configurations.
    """

    pattern: Array
    certificate: Certificate | None
    children: Array
    bounds: Array
    cuts: Array = field(default_factory=plane.NO_SIDES.copy)
    cut: Array | None = None
    sides: Array = field(default_factory=plane.NO_SIDES.copy)

    _certificate_type: ClassVar[type] = Certificate

    def __post_init__(self) -> None:
        check_type("certificate", self.certificate, self._certificate_type, optional=True)
        pattern = _patterns("pattern", self.pattern, (None,))
        children = _patterns("children", self.children, (None, len(pattern)))
        bounds = check_array("bounds", self.bounds, "real", (1 + len(children),))
        if len(children) > 2 or np.isnan(bounds).any():
            raise InputError("A node has up to two children, and a number for each bound.")
        set_fields(self, pattern=pattern, children=children, bounds=read_only(bounds))
        set_fields(self, cuts=_sides("cuts", self.cuts), sides=_sides("sides", self.sides))
        if self.cut is not None:
            cut = check_array("cut", self.cut, "real", (3,))
            set_fields(self, cut=_sides("cut", cut[None])[0])

    @property
    def child_cuts(self) -> list[Array]:
        """The `cuts` of each child. They cover the node's by construction."""
        if self.cut is None:
            return [self.cuts] * len(self.children)
        return [np.vstack([self.cuts, sign * self.cut + 0.0]) for sign in (1, -1)][
            : len(self.children)
        ]


def _sides(name: str, value: Array) -> Array:
    if value is plane.NO_SIDES:  # as in most trees, whose smallest nodes take only milliseconds
        return value
    sides = check_finite(name, check_array(name, value, "real", (None, 3))).astype(float)
    if len(sides) > _MOST_SIDES or not sides[:, :2].any(axis=1).all():
        raise InputError(f"{name} must be at most {_MOST_SIDES} lines in the plane of the output.")
    return read_only(sides + 0.0)  # without −0, so that equal entries have equal bytes


def _patterns(name: str, value: Array, shape: tuple[int | None, ...]) -> Array:
    """Return int8 patterns, so that two with equal entries have equal bytes."""
    patterns = check_array(name, value, "whole", shape)
    if not ((patterns == FREE) | (patterns == 0) | (patterns == 1)).all():
        raise InputError(f"{name} may hold only 0 for alpha, 1 for beta and {FREE} for free.")
    return read_only(patterns.astype(np.int8))


def _walk(nodes: tuple[Node, ...], size: int, cap: float) -> Iterator[tuple[Node | None, float]]:
    """Yield each region's node, or None if it is open, with the bound that its ancestors give."""
    known = {(node.pattern.tobytes(), node.cuts.tobytes()): node for node in nodes}
    pending = [(np.full(size, FREE, np.int8), plane.NO_SIDES, cap)]
    while pending:
        pattern, cuts, inherited = pending.pop()
        # A node is used once, so that the walk ends whatever the nodes say.
        node = known.pop((pattern.tobytes(), cuts.tobytes()), None)
        yield node, inherited
        if node is not None:
            below = np.minimum(node.bounds[1:], inherited)
            pending += zip(node.children, node.child_cuts, below, strict=True)


def largest_bound(nodes: tuple[Node, ...], size: int) -> float:
    """Return the largest bound on any closed region, or on any child that is still open."""
    regions = (
        inherited if node is None else min(node.bounds[0], inherited)
        for node, inherited in _walk(nodes, size, np.inf)
    )
    return float(max(regions))


def tree_bound(nodes: tuple[Node, ...], size: int) -> float:
    """Return the `largest_bound` of a quantity that is not negative, with room for rounding."""
    return max(largest_bound(nodes, size), 0.0) * (1 + MACHINE_DIFFERENCE)


def nodes_hold(
    nodes: tuple[Node, ...],
    problem: Problem,
    goal: Goal = STRENGTH_ALONE,
    direction: Array | None = None,
    cap: float = np.inf,
) -> bool:
    """Check each node's split and its certificate against the model.

    `direction` is D of `plane`, and `cap` a bound on all configurations that has been checked.
    """
    size = problem.model.n_elements
    reduction = reduced(problem, goal)
    if any(len(node.pattern) != size for node in nodes):
        return False
    with one_thread(), np.errstate(all="ignore"):
        try:
            return (
                all(map(splits, nodes))
                and _polygons_cover(nodes, reduction, direction, cap)
                and all(_bounds_follow(reduction, node, direction) for node in nodes)
            )
        except (DegenerateError, np.linalg.LinAlgError):
            return False


def splits(node: Node) -> bool:
    """Whether the children refine the pattern and, if two, differ in one state or by the cut."""
    changed = node.children != node.pattern
    if changed[:, node.pattern != FREE].any():
        return False
    if node.cut is not None:
        return len(node.children) == 2 and np.array_equal(*node.children)
    if not changed.any(axis=1).all():
        return False
    if len(node.children) < 2:
        return True
    first, second = node.children
    return sorted(node.children[:, first != second].ravel().tolist()) == [0, 1]


def _polygons_cover(
    nodes: tuple[Node, ...], reduction: Reduction, direction: Array | None, cap: float
) -> bool:
    """Whether each certificate's polygon holds all of its node's region."""
    if not any(len(node.sides) for node in nodes):
        return True
    base = reduction.base
    shape = base.target_modes.shape[1], base.modes.shape[1]
    if direction is None or direction.shape != shape or not reduction.goal.kind.is_power:
        return False
    unit_reach = plane.radius(direction, 1 + MACHINE_DIFFERENCE)
    return all(
        plane.sides_follow(node.sides, node.cuts, unit_reach * np.sqrt(max(inherited, 0)))
        for node, inherited in _walk(nodes, base.model.n_elements, cap)
        if node is not None
    )


def _bounds_follow(reduction: Reduction, node: Node, direction: Array | None) -> bool:
    """Whether the node's bounds are no lower than its certificate, or its enumeration, gives."""
    pattern = node.pattern
    free = int(np.count_nonzero(node.pattern == FREE))
    proven: Array | None
    if node.certificate is not None:
        proven = _certified_bounds(reduction, node, node.certificate, direction) if free else None
    elif len(node.children):
        proven = region_bounds(pattern, node.children, np.inf, np.full((2, free), np.inf))
    elif free <= _LARGEST_LEAF:
        proven = np.array([reduction.score(reduction.enumerated(pattern))])
    else:
        return False
    claimed = np.maximum(node.bounds, 0) * (1 + MACHINE_DIFFERENCE)
    return proven is not None and bool((proven <= claimed).all())


def _certified_bounds(
    reduction: Reduction, node: Node, certificate: Certificate, direction: Array | None
) -> Array | None:
    """Return the `Node.bounds` that `certificate` proves, or None if it does not hold."""
    method = certificate.method
    goal = reduction.goal
    if not (isinstance(method, Relaxation) and reduction.allows(method)):
        return None
    problem = reduction.restricted(node.pattern)
    if problem is None or not method.applies(problem):
        return None
    lifting = method.lift(problem, certificate.centre)
    region = None
    if len(node.sides) > 1:
        if direction is None or not method.reads_overlap(problem):
            return None
        region = plane.products(node.sides, plane.coordinates(method, problem, lifting, direction))
    factor = certificate.slack_factor(problem, lifting, region=region)
    if factor is None:
        return None
    conditional = conditional_bounds(certificate, lifting, factor, goal)
    return region_bounds(node.pattern, node.children, goal.least([certificate]), conditional)
