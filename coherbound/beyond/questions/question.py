"""A question in its normal form: what a setting is worth, and the question in words."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coherbound._base.arrays import Array, States
from coherbound._base.fields import check_array, check_finite, check_flag, read_only, set_fields
from coherbound._base.storage import storable
from coherbound.beyond.questions.expressions import (
    Condition,
    Count,
    Expression,
    Power,
    as_expression,
    check_denominator,
    check_sizes,
)
from coherbound.bounds.goal import STRENGTH_ALONE
from coherbound.bounds.question import question_rows
from coherbound.errors import InputError, brief, listed

_ROUNDING = 1e-12  # the share by which a setting may miss a condition, as for a threshold
_TINY = np.finfo(float).tiny


@storable
@dataclass(frozen=True, eq=False)
class Question:
    """Maximise min_k N_k / D such that G_l ≥ 0. A row's last column is its constant.

    Attributes
    ----------
    atoms : tuple of Power and Count
        What the other columns multiply.
    terms, conditions : (k, atoms + 1) and (l, atoms + 1) arrays
        N and G.
    denominator : (atoms + 1,) array
        D.
    lines : (N_S,) array of int
        Each element's control line, numbered from 0.
    is_minimised : bool
        Whether the user asked for the minimum of the negated objective.
    """

    atoms: tuple[Power | Count, ...]
    terms: Array
    denominator: Array
    conditions: Array
    lines: Array
    is_minimised: bool

    def __post_init__(self) -> None:
        if not self.atoms or not all(isinstance(atom, Power | Count) for atom in self.atoms):
            raise InputError("A question needs a power or a count; use coherbound.power.")
        if len(set(self.atoms)) < len(self.atoms):
            raise InputError("A question lists each power and each count once.")
        check_sizes([dict.fromkeys(self.atoms, 1.0)])
        width = len(self.atoms) + 1
        shapes = {"terms": (None, width), "denominator": (width,), "conditions": (None, width)}
        for name, shape in shapes.items():
            array = check_array(name, getattr(self, name), "real", shape)
            set_fields(self, **{name: read_only(check_finite(name, array))})
        columns = zip([*self.atoms, None], self.denominator.tolist(), strict=True)
        check_denominator({atom: value for atom, value in columns if value})
        lines = check_array("lines", self.lines, "whole", (self.atoms[0].n_elements,))
        if not len(self.terms) or set(lines.tolist()) != set(range(len(np.unique(lines)))):
            raise InputError("A question needs an objective, and lines that are numbered from 0.")
        set_fields(self, lines=read_only(lines.astype(int)))
        check_flag("is_minimised", self.is_minimised)

    @classmethod
    def posed(
        cls,
        objective: Expression,
        subject_to: Iterable[Condition] | Condition,
        lines: Iterable[Hashable] | None,
        is_minimised: bool,
    ) -> Question:
        """Bring the arguments of `maximize` or `minimize` into the normal form."""
        objective = as_expression(objective) * (-1 if is_minimised else 1)
        if objective.is_maximum and len(objective.terms) > 1:
            raise InputError(
                "A maximum cannot be maximised, nor a minimum minimised. Ask one question for each "
                "of its terms, and take the best answer."
            )
        conditions = []
        for condition in subject_to if isinstance(subject_to, Iterable) else [subject_to]:
            if not isinstance(condition, Condition):
                raise InputError(
                    f"subject_to must list comparisons, such as [power <= 0.1]; got "
                    f"{brief(condition)}."
                )
            conditions += condition.rows
        rows = [*objective.terms, objective.denominator, *conditions]
        atoms = tuple(dict.fromkeys(atom for row in rows for atom in row if atom is not None))
        table = np.array([[row.get(atom, 0.0) for atom in (*atoms, None)] for row in rows])
        k = len(objective.terms)
        numbers = _line_numbers(lines, atoms[0].n_elements) if atoms else np.zeros(0, int)
        return cls(atoms, table[:k], table[k], table[k + 1 :], numbers, is_minimised)

    @property
    def sign(self) -> int:
        """The factor that takes the normal form's objective to the user's."""
        return -1 if self.is_minimised else 1

    @property
    def n_lines(self) -> int:
        """The number of bits in a setting."""
        return int(self.lines.max()) + 1

    @cached_property
    def rows(self) -> Array:
        """The terms, followed by the conditions."""
        return np.vstack([self.terms, self.conditions])

    @cached_property
    def is_power(self) -> Array:
        """Which columns are powers."""
        return np.array([isinstance(atom, Power) for atom in (*self.atoms, None)])

    def counted(self, in_beta: Array) -> Array:
        """Return the columns' values, shape (..., atoms + 1), with 0 for every power."""
        values = np.zeros((*np.shape(in_beta), len(self.atoms) + 1))
        values[..., -1] = 1
        for column, atom in enumerate(self.atoms):
            if isinstance(atom, Count):
                values[..., column] = in_beta if atom.state == "beta" else atom.n_elements - in_beta
        return values

    def measure(self, bits: States) -> Array:
        """Return the columns' values by Eq. (2), for one bit on each line, shape (..., lines)."""
        states = bits[..., self.lines]
        values = self.counted(states.sum(axis=-1))
        for column, atom in enumerate(self.atoms):
            if isinstance(atom, Power):
                values[..., column] = atom.problem.evaluate(states)[1]
        return values

    def objective(self, values: Array, lower: Array | None = None) -> Array:
        """Return min_k N_k / D, or the most that it can be for columns from `lower` to `values`."""
        lower = values if lower is None else lower
        least = (values @ self.terms.clip(0).T + lower @ self.terms.clip(None, 0).T).min(axis=-1)
        divisor = np.where(least > 0, lower @ self.denominator, values @ self.denominator)
        with np.errstate(all="ignore"):
            ratio = least / divisor
        return np.where(np.isnan(ratio), -np.inf, ratio)  # 0/0 answers nothing

    def shortfall(self, values: Array, lower: Array | None = None) -> Array:
        """Return by how much the conditions are missed, in nepers; 0 if all are met."""
        lower = values if lower is None else lower
        needed = np.log(lower @ (-self.conditions).clip(0).T + _TINY)
        given = np.log(values @ self.conditions.clip(0).T + _TINY)
        misses: Array = (needed - given - _ROUNDING).clip(0).sum(axis=-1)
        return misses

    def tightened(self, bound: Array | float) -> Array:
        """Lower a bound by what needs no solver: powers are not negative, and counts are whole."""
        by_count = self.counted(np.arange(len(self.lines) + 1))
        if not (self.terms[:, self.is_power].any() or self.denominator[self.is_power].any()):
            attainable = np.append(-np.inf, np.sort(self.objective(by_count)))
            return np.asarray(attainable[np.searchsorted(attainable, bound, "right") - 1])
        # A term in which no power has a positive coefficient is largest where all powers are 0.
        limited = self.terms[~(self.terms[:, self.is_power] > 0).any(axis=1)]
        highest = (by_count @ limited.T).min(axis=1, initial=np.inf).max()
        if self.denominator[:-1].any():
            return np.minimum(bound, 0 if highest <= 0 else np.inf)
        return np.minimum(bound, float(highest / self.denominator[-1]))

    @cached_property
    def names(self) -> list[str]:
        """What the statement calls each atom."""
        numbers = np.cumsum(self.is_power)
        return [
            f"P{number}" if isinstance(atom, Power) else f"count({atom.state})"
            for atom, number in zip(self.atoms, numbers, strict=False)
        ]

    def in_words(self) -> dict[str, str]:
        """Return the rows that state the question, which follow from its numbers alone."""
        verb, extreme = ("minimise", "max") if self.is_minimised else ("maximise", "min")
        terms = [self._formula(self.sign * term) for term in self.terms]
        objective = terms[0] if len(terms) == 1 else f"{extreme}({', '.join(terms)})"
        if (denominator := self._formula(self.denominator)) != "1":
            numerator = _bracketed(objective) if len(terms) == 1 else objective
            objective = f"{numerator} / {_bracketed(denominator)}"
        rows = {verb: objective}
        if len(self.conditions):
            rows["subject to"] = ", ".join(map(self._inequality, self.conditions))
        if self.n_lines < len(self.lines):
            members = (listed(np.flatnonzero(self.lines == k) + 1) for k in range(self.n_lines))
            rows["lines"] = f"{self.n_lines}, with the elements {'; '.join(members)}"
        return rows

    def _formula(self, row: Array) -> str:
        text = ""
        for value, name in zip(row.tolist(), [*self.names, ""], strict=True):
            if value:
                size = "" if name and abs(value) == 1 else f"{abs(value):.12g}"
                text += f" {'-' if value < 0 else '+'} {f'{size} {name}'.strip()}"
        return ("-" + text[3:] if text.startswith(" -") else text[3:]) or "0"

    def _inequality(self, row: Array) -> str:
        """Write G ≥ 0 with positive coefficients on both sides, and a lone number on the right."""
        larger = self._formula(row.clip(0))
        smaller = self._formula((-row).clip(0))
        return f"{larger} >= {smaller}" if (row[:-1] > 0).any() else f"{smaller} <= {larger}"


def describe(power: Power) -> str:
    """Say which port, model, frequency and input a power belongs to."""
    rows = question_rows([power.problem], STRENGTH_ALONE)
    port = int(power.problem.output_port or 0) + 1
    frequency = f", at {rows['frequency']}" if "frequency" in rows else ""
    where = f"output {port} (counted from 1) of {rows['model']}{frequency}"
    return f"the power at {where}; input: {rows['input']}"


def _bracketed(formula: str) -> str:
    return f"({formula})" if " " in formula else formula


def _line_numbers(lines: Iterable[Hashable] | None, size: int) -> Array:
    """Number the user's labels in the order in which they first appear."""
    if lines is None:
        return np.arange(size)
    is_ordered = isinstance(lines, Iterable) and not isinstance(lines, Mapping | Set)
    labels = list(lines) if is_ordered else []
    if len(labels) != size or not all(isinstance(label, Hashable) for label in labels):
        raise InputError(
            f"lines needs a list with one label for each of the {size} elements, such as "
            f"[i // 4 for i in range({size})]; got {brief(lines)}."
        )
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return np.array([numbers[label] for label in labels])
