"""Which ports of a file a model uses, and what became of the others."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise

import numpy as np

from coherbound.errors import InputError, check_count, listed
from coherbound.model.origin import ROLES
from coherbound.plumbing.arrays import Array, States
from coherbound.plumbing.fields import check_array, check_items, set_fields
from coherbound.plumbing.storage import storable


@storable
@dataclass(frozen=True, eq=False)
class PortMap:
    """The file's ports in each role, counted from 0.

    Attributes
    ----------
    counts : tuple of int
        The number of ports in the file's matrix. A file of blocks numbers its inputs, outputs and
        elements separately, and then there are three counts.
    inputs, outputs, elements : array of int
    held_in_alpha, held_in_beta : array of int
        The elements that were dropped from the model, and that stay in one state.
    fixed : array of int
        The ports that were named as elements, but whose two loads are the same.
    """

    counts: tuple[int, ...]
    inputs: Array
    outputs: Array
    elements: Array
    held_in_alpha: Array
    held_in_beta: Array
    fixed: Array = field(default_factory=lambda: np.arange(0))

    def __post_init__(self) -> None:
        counts = [check_count("counts", count) for count in check_items("counts", self.counts, int)]
        if len(counts) not in (1, 3):
            raise InputError("counts must hold the number of ports, or one number for each role.")
        names = *ROLES, "held_in_alpha", "held_in_beta", "fixed"
        checked = {name: check_array(name, getattr(self, name), "whole", (None,)) for name in names}
        set_fields(self, counts=tuple(counts), **checked)

    @classmethod
    def of_matrix(cls, size: int, inputs: Array, outputs: Array, elements: Array) -> PortMap:
        """Return the map of a scattering matrix with `size` ports."""
        return cls((size,), inputs, outputs, elements, np.arange(0), np.arange(0))

    @classmethod
    def of_blocks(cls, inputs: int, outputs: int, elements: int) -> PortMap:
        """Return the map of blocks with so many ports in each role, all of which are used."""
        counts = inputs, outputs, elements
        return cls(counts, *map(np.arange, (*counts, 0, 0)))

    @property
    def sizes(self) -> tuple[int, int, int]:
        """N_T, N_R and N_S of the model that the map belongs to."""
        return len(self.inputs), len(self.outputs), len(self.elements)

    def with_ports(self, inputs: Array, outputs: Array) -> PortMap:
        """Return the map of a model that keeps only these of its inputs and outputs."""
        return replace(self, inputs=self.inputs[inputs], outputs=self.outputs[outputs])

    def with_elements(self, kept: Array, states: States) -> PortMap:
        """Return the map of a model whose other elements are held in their `states`."""
        dropped, is_beta = np.delete(self.elements, kept), np.delete(states, kept)
        return replace(
            self,
            elements=self.elements[kept],
            held_in_alpha=np.union1d(self.held_in_alpha, dropped[~is_beta]),
            held_in_beta=np.union1d(self.held_in_beta, dropped[is_beta]),
        )

    def with_fixed_loads(self, is_fixed: Array) -> PortMap:
        """Return the map of a model in which the elements `is_fixed` are part of the network."""
        fixed = np.union1d(self.fixed, self.elements[is_fixed])
        return replace(self, elements=self.elements[~is_fixed], fixed=fixed)

    def rows(self) -> dict[str, str]:
        """Return the rows of a summary, in which ports count from 1."""
        used = [f"{role} {_ranges(getattr(self, role))}" for role in ROLES]
        held = {"α": self.held_in_alpha, "β": self.held_in_beta}
        if len(self.counts) == 1:
            roles = f"{'; '.join(used)} (of {self.counts[0]}, counted from 1)"
            taken = np.concatenate(
                [self.inputs, self.outputs, self.elements, self.fixed, *held.values()]
            )
            unused = {"": _complement(taken, self.counts[0])}
        else:
            shares = [f"{text} of {count}" for text, count in zip(used, self.counts, strict=True)]
            roles = f"{'; '.join(shares)} (counted from 1)"
            unused = {
                "inputs ": _complement(self.inputs, self.counts[0]),
                "outputs ": _complement(self.outputs, self.counts[1]),
            }
        others = [
            f"{role}{text} terminated in matched loads" for role, text in unused.items() if text
        ]
        if len(self.fixed):
            noun = "" if len(self.counts) == 1 else "elements "
            others.append(f"{noun}{_ranges(self.fixed)} terminated in fixed loads, as α equals β")
        others += [f"elements {_ranges(e)} held in state {s}" for s, e in held.items() if len(e)]
        return {"file ports": roles, "other ports": "; ".join(others) or "none"}


def _ranges(ports: Array) -> str:
    """Write ports counted from 0 as a card would, such as "1-4, 7", and in their own order."""
    runs = groupby(enumerate(ports.tolist()), key=lambda pair: pair[1] - pair[0])
    numbers = ([port for _, port in run] for _, run in runs)
    return _spans([(run[0], run[-1]) for run in numbers])


def _complement(ports: Array, count: int) -> str:
    """Write the ports below `count` that are not among `ports`."""
    edges = [-1, *np.unique(ports).tolist(), count]
    return _spans([(a + 1, b - 1) for a, b in pairwise(edges) if b - a > 1])


def _spans(spans: list[tuple[int, int]]) -> str:
    return listed(f"{a + 1}" if a == b else f"{a + 1}-{b + 1}" for a, b in spans)
