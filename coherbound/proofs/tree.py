"""A branch-and-bound tree as a proof that can be checked without solving (ours)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from coherbound.bounds.arguments import Reciprocal
from coherbound.bounds.certificate import Certificate
from coherbound.errors import DegenerateError, InputError, check_choice, check_number
from coherbound.plumbing.arrays import Array, States, dagger, power
from coherbound.plumbing.cache import caching
from coherbound.plumbing.display import Summarised, rough_percent
from coherbound.plumbing.fields import check_array, check_items, check_type, read_only, set_fields
from coherbound.plumbing.limits import one_thread
from coherbound.plumbing.storage import migrates, storable
from coherbound.problem import Problem
from coherbound.sdp.lifting import Lifting
from coherbound.search.design import Design
from coherbound.search.exhaustive import exhaustive_search

FREE = -1
"""In a pattern, an element that is not fixed; 0 is α and 1 is β."""

METHOD = Reciprocal(real=True)

TOLERANCE = 1e-4
STATUSES = ("proven", "time limit", "node limit", "interrupted")

_ROUNDING = 1e-9  # between two machines' evaluations of one number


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
        The bound on the closed part, then on each child.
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


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Proof(Summarised):
    """The best configuration found, and a bound on every other.

    Attributes
    ----------
    design : Design
    bound : float
    status : {"proven", "time limit", "node limit", "interrupted"}
    nodes : tuple of Node
    tolerance : float
        "proven" says that the bound exceeds the design by no more than this share.

    Examples
    --------
    >>> proof = cb.prove_concentration(small, np.eye(4) / 4)
    >>> proof.status, proof.gap < 1e-4, proof.verify()
    ('proven', True, True)
    """

    design: Design
    bound: float
    status: str
    nodes: tuple[Node, ...]
    tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        check_type("design", self.design, Design)
        check_choice("status", self.status, STATUSES)
        # Before the first node is done, nothing is known.
        is_unknown = isinstance(self.bound, float) and self.bound == np.inf
        set_fields(
            self,
            bound=np.inf if is_unknown else check_number("bound", self.bound, 0),
            nodes=check_items("nodes", self.nodes, Node),
            tolerance=check_number("tolerance", self.tolerance, 0, 1),
        )

    @property
    def states(self) -> States:
        """The best configuration: False is α, True is β."""
        return self.design.states

    @property
    def value(self) -> float:
        """Its concentrated power or useful strength, by Eq. (2)."""
        return self.design.value

    @property
    def gap(self) -> float:
        """The share of the bound that the design misses."""
        return 1 - self.value / self.bound if self.bound else 0.0

    def verify(self) -> bool:
        """Check the design, the status, every node, and that the nodes cover all 2^N_S states."""
        problem = self.design.problem
        return (
            self.design.verify()
            and (self.status != "proven" or is_closed(self.bound, self.value, self.tolerance))
            and nodes_hold(self.nodes, problem)
            and tree_bound(self.nodes, problem.model.n_elements) <= self.bound
        )

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        return {
            "model": self.design.problem.model.caption,
            "achieved": f"{self.value:.4g}",
            "bound": f"{self.bound:.4g}",
            "status": f"{status_in_words(self)} (gap {self.gap:.2%})",
        } | self.design.problem.model.provenance


@migrates("Proof")
def _from_any_format(**fields: Any) -> Proof:
    """Before format 3 a proof did not keep its tolerance, so its own gap has to stand for that."""
    proof = Proof(**fields)
    if "tolerance" in fields or proof.status != "proven" or not proof.value:
        return proof
    return replace(proof, tolerance=min(max(TOLERANCE, proof.bound / proof.value - 1), 1))


def status_in_words(proof: Proof) -> str:
    """Return the status, with the tolerance if "proven" means less than usual."""
    if proof.status == "proven" and not is_closed(proof.bound, proof.value, TOLERANCE):
        return f"proven only to within {rough_percent(proof.tolerance)}"
    return proof.status


def is_closed(bound: float, value: float, tolerance: float) -> bool:
    """Whether `bound` exceeds the achieved `value` by no more than the share `tolerance`."""
    return bound <= value * (1 + tolerance + 10 * _ROUNDING)


def single_output(problem: Problem) -> Problem:
    """Return a concentration problem whose power is the U of `problem`, in every configuration.

    With a coherent end Rᴴ H L is a row or a column, and U its squared norm. A row is one combined
    output port, and a column is one of the transposed model.
    """
    model = problem.model.between(problem.modes, dagger(problem.target_modes))
    if not problem.has_coherent_end:
        raise InputError(
            f"Optima can be proven only if the input or the target is coherent, and these have "
            f"{model.n_inputs} and {model.n_outputs} modes; bound the strength with the "
            'relaxation "tightest", or use exhaustive_search for up to about 25 elements.'
        )
    model = model if model.n_outputs == 1 else model.transposed()
    return Problem.concentration(model, np.eye(model.n_inputs))


def restricted(base: Problem, pattern: Array) -> Problem:
    """Return the problem of the elements that `pattern` leaves free."""
    model = base.model.freeze(pattern == 1, keep=np.flatnonzero(pattern == FREE))
    return Problem(model, base.c_in, base.target)


def enumerated(base: Problem, pattern: Array) -> tuple[States, float]:
    """Return the best configuration that matches `pattern`, and its power."""
    states = pattern == 1
    if (pattern == FREE).any():
        states[pattern == FREE] = exhaustive_search(restricted(base, pattern)).states
    return states, float(base.evaluate(states)[1])


def conditional_bounds(certificate: Certificate, lifting: Lifting, factor: Array) -> Array:
    """Bound the objective with each element held in each state; shape (2, N_S), α first.

    A configuration's value is level − wᵀZw. Holding an element in α means p = 0, so ℓ = e + λᵀp
    gives ℓ·w = 1 for any λ, and then wᵀZw ≥ 1 / (ℓ Z⁻¹ ℓᵀ). Needs a real lifting.
    """
    rows = np.array(lifting.rows)
    source = np.eye(1, lifting.size, lifting.size - 1)
    stacked = np.vstack([rows.reshape(-1, lifting.size), source])
    whitened = solve_triangular(factor, stacked.T, lower=True, check_finite=False).T
    held, e = whitened[:-1].reshape(rows.shape).swapaxes(1, 2), whitened[-1]
    gram = held @ held.swapaxes(-1, -2)
    gram += 1e-14 * np.trace(gram, axis1=-2, axis2=-1)[..., None, None] * np.eye(2)
    best = np.linalg.solve(gram, (held @ e)[..., None])
    loss = (1 - 1e-6) / power(e - (best * held).sum(axis=-2), axis=-1)
    bounds: Array = certificate.level - lifting.power_scale * loss
    return bounds


def region_bounds(pattern: Array, children: Array, level: float, held: Array) -> Array:
    """Return `Node.bounds` from a node's `conditional_bounds`, shape (2, free elements)."""
    if not len(children):
        return np.array([min(level, held.max(axis=0).min())])
    fixed = children[:, pattern == FREE]
    settled = np.flatnonzero((fixed != FREE).all(axis=0) & (fixed == fixed[0]).all(axis=0))
    # Whatever is in no child has at least one settled element in its other state.
    bounds = [held[1 - fixed[0, settled], settled].max(initial=0)]
    for child in fixed:
        e = np.flatnonzero(child != FREE)
        bounds.append(held[child[e], e].min())
    return np.minimum(bounds, level)


def tree_bound(nodes: tuple[Node, ...], size: int) -> float:
    """Return the largest bound on any closed region, or on any child that is still open."""
    known = {node.pattern.tobytes(): node for node in nodes}

    def regions() -> Iterator[float]:
        pending = [(np.full(size, FREE, np.int8), np.inf)]
        while pending:
            pattern, inherited = pending.pop()
            if (node := known.get(pattern.tobytes())) is None:
                yield inherited
            else:
                closed, *below = np.minimum(node.bounds, inherited)
                pending += zip(node.children, below, strict=True)
                yield closed

    return float(max(regions())) * (1 + _ROUNDING)


def nodes_hold(nodes: tuple[Node, ...], problem: Problem) -> bool:
    """Check each node's split and its certificate against the model."""
    size = problem.model.n_elements
    if not problem.has_coherent_end or any(len(node.pattern) != size for node in nodes):
        return False
    base = single_output(problem)
    # An enumeration must be done here, and not be taken from a cache.
    with one_thread(), caching(None), np.errstate(all="ignore"):
        try:
            return all(_splits(node) and _bounds_follow(base, node) for node in nodes)
        except DegenerateError:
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


def _bounds_follow(base: Problem, node: Node) -> bool:
    """Whether the node's bounds are no lower than its certificate, or its enumeration, gives."""
    certificate, free = node.certificate, int(np.count_nonzero(node.pattern == FREE))
    if certificate is None and not len(node.children):
        proven = np.array([enumerated(base, node.pattern)[1]])
    elif certificate is None:
        proven = region_bounds(node.pattern, node.children, np.inf, np.full((2, free), np.inf))
    else:
        if certificate.method != METHOD or not free:
            return False
        problem = restricted(base, node.pattern)
        lifting = METHOD.lift(problem, certificate.centre)
        factor = certificate.slack_factor(problem, lifting)
        if factor is None:
            return False
        held = conditional_bounds(certificate, lifting, factor)
        proven = region_bounds(node.pattern, node.children, certificate.level, held)
    return bool((proven <= node.bounds + _ROUNDING * np.abs(node.bounds)).all())
