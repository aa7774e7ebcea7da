"""Saying how a student's result differs from the right one, and what cvxpy's errors mean."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array

_NO_RESULT = (
    "Your function returns None. End it with `return` and your result, and remove any "
    "`return None` before that."
)
_NOT_REAL = (
    "cvxpy needs a real expression for an objective, and on both sides of <= and >=. It counts "
    "even a trace or a diagonal entry of a complex matrix as complex, so wrap that in `cp.real`."
)
_INFEASIBLE = "infeasible: its constraints contradict each other, so look for one too many"
_UNBOUNDED = "unbounded: nothing limits its objective, so look for a missing constraint"
_NOT_LINEAR = (
    "cvxpy cannot tell that your program is convex. Keep the objective and the constraints linear "
    "in the unknowns; square or divide only the number that the solve returns."
)
_HUGE = 100  # times the right result, which no slip in a bounded program gives


def explain_error(error: Exception) -> str | None:
    """Say what an error of cvxpy means for a student's program; None for any other error."""
    import cvxpy as cp

    text = str(error)
    if isinstance(error, cp.DCPError):
        return _NOT_LINEAR
    if isinstance(error, cp.SolverError):
        statuses = {"infeasible": _INFEASIBLE, "unbounded": _UNBOUNDED}
        meanings = [meaning for status, meaning in statuses.items() if status in text]
        if not meanings:
            return text
        return f"Your program is {'; or it is '.join(meanings)}."
    if isinstance(error, AttributeError) and error.name == "real" and _is_from_cvxpy(error.obj):
        return _NOT_REAL
    if isinstance(error, ValueError) and ("must be real" in text or "cannot be complex" in text):
        # The real part would not help with a power or a root.
        return _NOT_LINEAR if text.lower().startswith("arguments to power") else _NOT_REAL
    return None


def matches(answer: Any, other: ArrayLike, tolerance: float) -> bool:
    """Whether `answer` equals `other`, to a `tolerance` that is relative to its largest entry."""
    other = np.asarray(other, complex)
    given = _numbers(answer, other)
    if given is None or given.shape != other.shape:
        return False
    return bool(np.abs(given - other).max() <= tolerance * np.abs(other).max())


def difference(answer: Any, expected: ArrayLike, tolerance: float, is_program: bool = False) -> str:
    """Say how a wrong `answer` differs from the `expected` one.

    Constraints are blamed only if `is_program` says that the answer may come from a solver.
    """
    if answer is None:
        return _NO_RESULT
    if _is_from_cvxpy(answer):
        return (
            "Your result is a cvxpy object, and not yet a number. Solve the program, and return "
            "the value that the solver finds."
        )
    right = np.asarray(expected, complex)
    if (given := _numbers(answer, right)) is None:
        return f"Return a number or an array; your result has the type `{type(answer).__name__}`."
    if matches(given, right.T, tolerance):
        return "Your result is the transpose of the right one."
    if matches(given, right.conj(), tolerance):
        return "Your result is the complex conjugate of the right one."
    if given.shape != right.shape:
        return f"Your result has shape {given.shape}, and the right one {right.shape}."
    if np.isinf(given).any():
        if not is_program:
            return "Your result is infinite; look for a division by 0, or the logarithm of 0."
        return (
            "Your result is infinite. cvxpy answers so if the program is "
            f"{_INFEASIBLE}; or if it is {_UNBOUNDED}."
        )
    if np.isnan(given).any():
        return "Your result holds NaN; look for 0/0, or the root of a negative number."
    if _is_in_decibels(given, right):
        return "Your result is in decibels. Return the number itself, without the logarithm."
    text = _numerical_difference(given, right, tolerance)
    if is_program and right.ndim == 0 and abs(given) > _HUGE * abs(right) > 0:
        text += (
            " A solver can return such a large number for a program that is unbounded, so look for "
            "a missing constraint."
        )
    return text


def _is_in_decibels(given: Array, right: Array) -> bool:
    """Whether `given` is `right` in decibels, as a power or as an amplitude, to three digits."""
    # An answer of 0 to a right 1 is a plain mistake, although it is also 0 dB.
    if not (given.any() and (right.real > 0).all()):
        return False
    return any(matches(given, factor * np.log10(right), 5e-3) for factor in (10, 20))


def _numerical_difference(given: Array, right: Array, tolerance: float) -> str:
    if given.any() and _is_rounded(given, right):
        return "Your result is the right one, but rounded. Return all its digits."
    if right.size > 1 and right.any():
        factor = np.vdot(right, given) / np.vdot(right, right)
        if matches(given, factor * right, tolerance):
            return f"Your result is {_told_apart(factor, 1)[0]} times the right one."
    worst = np.unravel_index(np.abs(given - right).argmax(), right.shape)
    where = f"At index {list(map(int, worst))} you" if worst else "You"
    yours, ours = _told_apart(given[worst], right[worst])
    return f"{where} get {yours}, where {ours} is right."


def _is_rounded(given: Array, right: Array) -> bool:
    """Whether `given` is `right` with a few decimals, rounded in either direction."""
    for decimals in range(1, 12):
        step = 10.0**-decimals
        if np.array_equal(given, given.round(decimals)):
            has_two_digits = np.abs(right).max() >= 10 * step
            return bool(has_two_digits and np.abs(given - right).max() < step)
    return False


def _told_apart(first: Any, second: Any) -> tuple[str, str]:
    """Write two numbers with four digits, or with as many more as it takes to differ."""
    for digits in range(4, 17):
        if _short(first, digits) != _short(second, digits):
            break
    return _short(first, digits), _short(second, digits)


def _short(number: Any, digits: int) -> str:
    if abs(number.imag) <= 1e-9 * abs(number):
        number = number.real
    return f"{number:.{digits}g}"


def _numbers(answer: Any, right: Array) -> Array | None:
    """Return `answer` as an array, or None if it holds no numbers."""
    if answer is None or _is_from_cvxpy(answer):
        return None
    try:
        given = np.asarray(answer, complex)
    except (TypeError, ValueError, NotImplementedError):
        return None
    # A product of matrices gives a number as a 1 × 1 array, and a list as a row or a column.
    if right.ndim < 2 and given.squeeze().shape == right.squeeze().shape:
        return given.reshape(right.shape)
    return given


def _is_from_cvxpy(value: object) -> bool:
    return type(value).__module__.startswith("cvxpy")
