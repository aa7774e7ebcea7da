"""The nodes of a branch-and-bound tree, and checking them without solving anything (ours)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from coherbound.bounds.certificate import Certificate
from coherbound.bounds.formulations import Relaxation
from coherbound.bounds.goal import STRENGTH_ALONE, Goal
from coherbound.errors import DegenerateError, InputError
from coherbound.plumbing.arrays import Array
from coherbound.plumbing.fields import check_array, check_type, read_only, set_fields
from coherbound.plumbing.limits import one_thread
from coherbound.plumbing.storage import storable
from coherbound.problem import Problem
from coherbound.proofs.reduction import Reduction, reduced
from coherbound.proofs.regions import conditional_bounds, region_bounds
from coherbound.search.exhaustive import FREE

MACHINE_DIFFERENCE = 1e-9
"""The most by which two machines' evaluations of one number differ."""

_LARGEST_LEAF = 16  # free elements; no search leaves more to enumeration, which would not finish


@storable
@dataclass(frozen=True, eq=False)
class Node:
    """What is known about the configurations that match a pattern.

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
    """

    pattern: Array
    certificate: Certificate | None
    children: Array
    bounds: Array

    def __post_init__(self) -> None:
        check_type("certificate", self.certificate, Certificate, optional=True)
        pattern = _patterns("pattern", self.pattern, (None,))
        children = _patterns("children", self.children, (None, len(pattern)))
        bounds = check_array("bounds", self.bounds, "real", (1 + len(children),))
        if len(children) > 2 or np.isnan(bounds).any():
            raise InputError("A node has up to two children, and a number for each bound.")
        set_fields(self, pattern=pattern, children=children, bounds=read_only(bounds))


def _patterns(name: str, value: Array, shape: tuple[int | None, ...]) -> Array:
    """Return int8 patterns, so that two with equal entries have equal bytes."""
    patterns = check_array(name, value, "whole", shape)
    if not ((patterns == FREE) | (patterns == 0) | (patterns == 1)).all():
        raise InputError(f"{name} may hold only 0 for alpha, 1 for beta and {FREE} for free.")
    return read_only(patterns.astype(np.int8))


def tree_bound(nodes: tuple[Node, ...], size: int) -> float:
    """Return the largest bound on any closed region, or on any child that is still open."""
    known = {node.pattern.tobytes(): node for node in nodes}

    def regions() -> Iterator[float]:
        pending = [(np.full(size, FREE, np.int8), np.inf)]
        while pending:
            pattern, parent_bound = pending.pop()
            if (node := known.get(pattern.tobytes())) is None:
                yield parent_bound
            else:
                closed, *below = np.minimum(node.bounds, parent_bound)
                pending += zip(node.children, below, strict=True)
                yield closed

    return max(float(max(regions())), 0.0) * (1 + MACHINE_DIFFERENCE)


def nodes_hold(nodes: tuple[Node, ...], problem: Problem, goal: Goal = STRENGTH_ALONE) -> bool:
    """Check each node's split and its certificate against the model."""
    if any(len(node.pattern) != problem.model.n_elements for node in nodes):
        return False
    reduction = reduced(problem, goal)
    with one_thread(), np.errstate(all="ignore"):
        try:
            return all(_splits(node) and _bounds_follow(reduction, node) for node in nodes)
        except (DegenerateError, np.linalg.LinAlgError):
            return False


def _splits(node: Node) -> bool:
    """Whether the children refine the pattern and, if two, differ in just one element's state."""
    changed = node.children != node.pattern
    if changed[:, node.pattern != FREE].any() or not changed.any(axis=1).all():
        return False
    if len(node.children) < 2:
        return True
    first, second = node.children
    return sorted(node.children[:, first != second].ravel().tolist()) == [0, 1]


def _bounds_follow(reduction: Reduction, node: Node) -> bool:
    """Whether the node's bounds are no lower than its certificate, or its enumeration, gives."""
    pattern, free = node.pattern, int(np.count_nonzero(node.pattern == FREE))
    proven: Array | None
    if node.certificate is not None:
        proven = _certified_bounds(reduction, node, node.certificate) if free else None
    elif len(node.children):
        proven = region_bounds(pattern, node.children, np.inf, np.full((2, free), np.inf))
    elif free <= _LARGEST_LEAF:
        proven = np.array([reduction.score(reduction.enumerated(pattern))])
    else:
        return False
    claimed = np.maximum(node.bounds, 0) * (1 + MACHINE_DIFFERENCE)
    return proven is not None and bool((proven <= claimed).all())


def _certified_bounds(reduction: Reduction, node: Node, certificate: Certificate) -> Array | None:
    """Return the `Node.bounds` that `certificate` proves, or None if it does not hold."""
    method, goal = certificate.method, reduction.goal
    if not (isinstance(method, Relaxation) and reduction.allows(method)):
        return None
    problem = reduction.restricted(node.pattern)
    if problem is None or not method.applies(problem):
        return None
    lifting = method.lift(problem, certificate.centre)
    factor = certificate.slack_factor(problem, lifting)
    if factor is None:
        return None
    conditional = conditional_bounds(certificate, lifting, factor, goal)
    return region_bounds(node.pattern, node.children, goal.least([certificate]), conditional)
