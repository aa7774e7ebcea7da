"""What a model remembers of the file that it was read from, and how that is shown."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array, States
from coherbound._base.fields import check_array, check_items, check_type, set_fields
from coherbound._base.storage import storable
from coherbound.errors import InputError, check_choice, check_count, listed

ROLES = ("inputs", "outputs", "elements")
WAVES = ("power", "pseudo", "traveling")


@storable
@dataclass(frozen=True, eq=False)
class Origin:
    """How a file's numbers were understood.

    Attributes
    ----------
    references : dict
        The reference impedances, in ohms, of the "inputs", the "outputs" and the "elements".
    waves : {"power", "pseudo", "traveling"}
    reading : str
        What was taken from the file.
    """

    references: dict[str, Array]
    waves: str
    reading: str

    def __post_init__(self) -> None:
        check_type("references", self.references, dict)
        if set(self.references) != set(ROLES):
            raise InputError(f"references must have the keys {listed(ROLES)}.")
        checked = {
            role: check_array(f"references[{role!r}]", z0, "complex", (None,))
            for role, z0 in self.references.items()
        }
        set_fields(self, references=checked)
        check_choice("wave definition", self.waves, WAVES)
        check_type("reading", self.reading, str)

    def of(self, **kept: Array) -> Origin:
        """Return the origin of a model that keeps only these indices of each role."""
        chosen = {role: self.references[role][ports] for role, ports in kept.items()}
        return replace(self, references=self.references | chosen)

    def impedance(self, load: complex | Array) -> Array:
        """Return the ohms of each element's reflection coefficient `load`; inf if it is open."""
        z0 = self.references["elements"]
        ohms = z0 + load * (z0.conj() if self.waves == "power" else z0)
        return np.where(load == 1, np.inf, ohms / np.where(load == 1, 1, 1 - load))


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
        none = np.arange(0)
        return cls(counts, np.arange(inputs), np.arange(outputs), np.arange(elements), none, none)

    @property
    def sizes(self) -> tuple[int, int, int]:
        """N_T, N_R and N_S of the model that the map belongs to."""
        return len(self.inputs), len(self.outputs), len(self.elements)

    def with_ports(self, inputs: Array, outputs: Array) -> PortMap:
        """Return the map of a model that keeps only these of its inputs and outputs."""
        return replace(self, inputs=self.inputs[inputs], outputs=self.outputs[outputs])

    def with_elements(self, kept: Array, states: States) -> PortMap:
        """Return the map of a model whose other elements are held in their `states`."""
        dropped = np.delete(self.elements, kept)
        is_beta = np.delete(states, kept)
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


def termination_rows(
    alpha: complex | Array, beta: complex | Array, origin: Origin | None
) -> dict[str, str]:
    """Return the rows that show the loads and, for a model from a file, the references."""
    rows = {}
    for name, load in (("load α", alpha), ("load β", beta)):
        rows[name] = f"r = {format_values(load)}"
        if origin is not None:
            ohms = format_values(origin.impedance(load))
            rows[name] += f"; {ohms}" if ohms.endswith("open") else f"; {ohms} Ω"
    if origin is not None:
        parts = [f"{role} {format_values(z0)} Ω" for role, z0 in origin.references.items()]
        if any(z0.imag.any() for z0 in origin.references.values()):
            parts.append(f"{origin.waves} waves")
        rows["references"] = "; ".join(parts)
        rows["read"] = origin.reading
    return rows


def format_values(values: ArrayLike, most: int = 6) -> str:
    """Return one number if all are equal, and otherwise the first few."""
    texts = [_format_value(value) for value in np.ravel(values).astype(complex).tolist()]
    if len(set(texts)) == 1:
        return texts[0]
    return ", ".join(texts if len(texts) <= most else [*texts[:most], "…"])


def _format_value(value: complex) -> str:
    if np.isinf(value):
        return "open"
    real, imaginary = (0 if abs(x) < 1e-9 * abs(value) else x for x in (value.real, value.imag))
    return f"{real:.4g}{imaginary:+.4g}j" if imaginary else f"{real:.4g}"
