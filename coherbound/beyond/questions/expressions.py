"""Powers and counts, and the arithmetic that combines them into objectives and conditions."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.fields import check_type
from coherbound._base.storage import digest, storable
from coherbound.errors import InputError, brief, check_choice, check_count, check_number
from coherbound.model import Model
from coherbound.model.problem import Problem, check_model


@storable
@dataclass(frozen=True, eq=False)
class Power:
    """The power at one port, Eq. (6). Two are equal if their models, inputs and ports are."""

    problem: Problem

    def __post_init__(self) -> None:
        check_type("problem", self.problem, Problem)
        if self.problem.output_port is None:
            raise InputError("A power is that at one port; use coherbound.power.")

    @property
    def n_elements(self) -> int:
        """N_S."""
        return self.problem.model.n_elements

    @cached_property
    def key(self) -> tuple[str, str]:
        """The hashes of the model, and of the input with the port."""
        return digest(self.problem.model), digest([self.problem.c_in, self.problem.output_port])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Power) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


@storable
@dataclass(frozen=True)
class Count:
    """The number of elements in one state."""

    n_elements: int
    state: str

    def __post_init__(self) -> None:
        check_count("n_elements", self.n_elements)
        check_choice("state", self.state, ("alpha", "beta"))


Linear = dict[Power | Count | None, float]
"""The coefficients that are not 0. The key None stands for the constant 1."""

_ONE: Linear = {None: 1.0}


@dataclass(frozen=True, eq=False)
class Condition:
    """What a comparison of expressions gives: each of `rows` must be at least 0."""

    rows: list[Linear]

    def __bool__(self) -> NoReturn:
        raise InputError(
            "A condition is neither true nor false until a setting is chosen. List each one in "
            "subject_to, and write a <= x <= b as two."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """The least or the greatest of some linear `terms`, over one `denominator`."""

    terms: list[Linear]
    denominator: Linear
    is_maximum: bool = False

    __array_ufunc__ = None  # so that NumPy's numbers leave the arithmetic to this class

    def __post_init__(self) -> None:
        check_sizes([*self.terms, self.denominator])

    def __repr__(self) -> str:
        return "Expression (pass it to coherbound.maximize or coherbound.minimize)"

    def __add__(self, other: Expression | float) -> Expression:
        first, second = _over_one_denominator([self, other])
        kinds = {part.is_maximum for part in (first, second) if len(part.terms) > 1}
        if len(kinds) > 1:
            raise InputError("A minimum and a maximum cannot be added; make one a condition.")
        terms = [_sum(a, b) for a in first.terms for b in second.terms]
        return Expression(terms, first.denominator, True in kinds)

    def __mul__(self, other: float) -> Expression:
        if isinstance(other, Expression):
            _refuse_nonlinear()
        factor = check_number("A factor", other, -np.inf)
        terms = [_scaled(term, factor) for term in self.terms]
        return Expression(terms, self.denominator, self.is_maximum != (factor < 0))

    def __truediv__(self, other: Expression | float) -> Expression:
        divisor = as_expression(other)
        if not any(divisor.terms):
            raise InputError("The denominator is 0; divide by a power or by another number.")
        if (number := divisor.constant) is not None:
            return self * (1 / number)
        if len(divisor.terms) > 1 or self.denominator != _ONE or divisor.denominator != _ONE:
            raise InputError("Divide only once, by a sum of powers, counts and a number.")
        check_denominator(divisor.terms[0])
        return Expression(self.terms, divisor.terms[0], self.is_maximum)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Expression:
        return self * -1

    def __sub__(self, other: Expression | float) -> Expression:
        return self + -as_expression(other)

    def __rsub__(self, other: float) -> Expression:
        return -self + other

    def __rtruediv__(self, other: float) -> Expression:
        return as_expression(other) / self

    def __pow__(self, other: object) -> NoReturn:
        _refuse_nonlinear()

    def __ge__(self, other: Expression | float) -> Condition:
        margin = self - other
        if margin.is_maximum and len(margin.terms) > 1:
            raise InputError(
                "This condition asks only that one of several holds. Bound a minimum from below "
                "or a maximum from above, or ask one question for each case."
            )
        return Condition(margin.terms)  # the denominator is positive

    def __le__(self, other: Expression | float) -> Condition:
        return as_expression(other) >= self

    def __eq__(self, other: Expression | float) -> Condition:  # type: ignore[override]
        rows = (self >= other).rows + (self <= other).rows
        if any(isinstance(atom, Power) for row in rows for atom in row):
            raise InputError("No setting need give a power exactly; give a range, with <= and >=.")
        return Condition(rows)

    def __lt__(self, other: object) -> NoReturn:
        raise InputError(
            "Compare with <= or >=, and use coherbound.minimum and coherbound.maximum in place of "
            "Python's min and max."
        )

    __gt__ = __lt__

    @property
    def constant(self) -> float | None:
        """The value, if it is the same for every setting."""
        if len(self.terms) > 1 or self.denominator != _ONE or set(self.terms[0]) - {None}:
            return None
        return self.terms[0].get(None, 0.0)


def power(model: Model, c_in: ArrayLike, output: int = 0) -> Expression:
    """Return the power at one output port, Eq. (6), as an expression for `maximize`.

    Expressions can be added, subtracted, scaled, divided and compared with <= or >=. All powers in
    a question share one setting, even if their models differ.

    Parameters
    ----------
    model, c_in, output
        As for `concentration_bound`.

    Returns
    -------
    Expression

    Examples
    --------
    >>> one = cb.Model([[0.1]], [[0.5]], [[0.0]], [[0.4]], -1, 1)
    >>> round(cb.minimize(power(one, [[1]])).value, 9)  # (0.1 − 0.5 * 0.4)²
    0.01
    """
    return Expression([{Power(Problem.concentration(model, c_in, output)): 1.0}], _ONE)


def count(model: Model, state: str) -> Expression:
    """Return the number of elements in one state, as an expression like `power`.

    Parameters
    ----------
    model : Model
        Only its number of elements matters.
    state : {"alpha", "beta"}
        The state that is counted.

    Returns
    -------
    Expression

    Examples
    --------
    >>> cb.maximize(cb.power(small, np.eye(4)), [count(small, "beta") == 2]).bits.count("1")
    2
    """
    check_model(model)
    return Expression([{Count(model.n_elements, state): 1.0}], _ONE)


def minimum(*expressions: Expression | float) -> Expression:
    """Return the least of several expressions, which can be maximised or bounded from below.

    Parameters
    ----------
    *expressions : Expression or float
        Ratios among them must have the same denominator.

    Returns
    -------
    Expression

    Examples
    --------
    >>> cb.maximize(minimum(cb.count(small, "alpha"), cb.count(small, "beta"))).value
    3.0
    """
    parts = _over_one_denominator(expressions)
    if any(part.is_maximum and len(part.terms) > 1 for part in parts):
        raise InputError(
            "A minimum and a maximum cannot be nested; ask one question for each case."
        )
    return Expression([term for part in parts for term in part.terms], parts[0].denominator)


def maximum(*expressions: Expression | float) -> Expression:
    """Return the greatest of several expressions, which can be minimised or bounded from above.

    Parameters
    ----------
    *expressions
        As for `minimum`.

    Returns
    -------
    Expression

    Examples
    --------
    >>> cb.minimize(maximum(cb.count(small, "alpha"), cb.count(small, "beta"))).value
    3.0
    """
    return -minimum(*(-as_expression(part) for part in expressions))


def as_expression(value: object) -> Expression:
    """Return an expression as it is, and a number as a constant one."""
    if isinstance(value, Expression):
        return value
    if not isinstance(value, Real):
        raise InputError(
            f"Expected an expression, such as coherbound.power gives, or a real number; got "
            f"{brief(value)}. Pass a list of expressions with a star, as in minimum(*powers)."
        )
    return Expression([_scaled(_ONE, check_number("A constant", value, -np.inf))], _ONE)


def check_sizes(rows: Iterable[Linear]) -> None:
    """Refuse models that cannot share one setting."""
    sizes = sorted({atom.n_elements for row in rows for atom in row if atom is not None})
    if len(sizes) > 1:
        raise InputError(
            f"These models have {sizes[0]} and {sizes[-1]} elements, so they cannot share one "
            "setting; keep the same elements of each, with Model.select."
        )


def check_denominator(denominator: Linear) -> None:
    """Refuse a denominator that could be negative, or that is 0 if all elements are alike."""
    if min(denominator.values(), default=-1) < 0:
        raise InputError(
            "The denominator may be negative. Write it as a sum of powers, counts and a number, "
            "all with positive coefficients."
        )
    if len(denominator) == 1 and isinstance(next(iter(denominator)), Count):
        raise InputError("The denominator is a count, which may be 0; add a positive number to it.")


def _refuse_nonlinear() -> NoReturn:
    raise InputError(
        "Expressions cannot be multiplied together or raised to a power. Use a weighted sum or "
        "their minimum, or make one of them a condition."
    )


def _scaled(row: Linear, factor: float) -> Linear:
    return {atom: factor * value for atom, value in row.items() if factor * value}


def _sum(first: Linear, second: Linear) -> Linear:
    total = {atom: first.get(atom, 0) + second.get(atom, 0) for atom in first | second}
    return {atom: value for atom, value in total.items() if value}


def _over_one_denominator(values: Iterable[object]) -> list[Expression]:
    """Give the constants among `values` the denominator that all the others must share."""
    parts = [as_expression(value) for value in values]
    if not parts:
        raise InputError("Give at least one expression.")
    common = next((part.denominator for part in parts if part.constant is None), _ONE)
    for index, part in enumerate(parts):
        if part.constant is not None:
            parts[index] = Expression([_scaled(common, part.constant)], common)
        elif part.denominator != common:
            raise InputError(
                "A ratio combines only with numbers, and with ratios that have the same "
                "denominator. Make the others conditions, such as signal / noise >= 10."
            )
    return parts
