"""Telling a student what is wrong with an answer."""

from __future__ import annotations

import dis
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coherbound.plumbing.arrays import Array

_NOT_STARTED = "Not started: replace `return None` by your code, and run the cell again."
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
_NOT_CONVEX = (
    "cvxpy raised a DCPError, which says that it cannot tell that your program is convex. Keep the "
    "objective and the constraints linear in the unknowns; square or divide only the number that "
    "the solve returns."
)


def check(
    answer: Any,
    expected: ArrayLike,
    mistakes: Mapping[str, ArrayLike] | None = None,
    tolerance: float = 1e-6,
) -> None:
    """Print whether `answer` is right and, if not, the likely reason. It never raises.

    Parameters
    ----------
    answer : array or None
        None is an exercise that has not been started.
    expected : array
    mistakes : mapping, optional
        From a hint to the answer that a common slip would give.
    tolerance : float
        Relative to the largest entry.

    Examples
    --------
    >>> check(3, 9, {"This is the amplitude; square it.": 3})
    Not yet. This is the amplitude; square it.
    >>> check([2, 4], [1, 2])
    Not yet. Your result is 2 times the right one.
    """
    if answer is None:
        print(_NOT_STARTED)
        return
    fault = _fault(answer, np.asarray(expected, complex), mistakes or {}, tolerance)
    print(f"Not yet. {fault}" if fault else "Correct.")


def check_function(
    function: Callable[..., Any],
    answers: Callable[..., tuple[ArrayLike, Mapping[str, ArrayLike]]],
    questions: Iterable[tuple[Any, ...]],
    tolerance: float = 1e-6,
) -> None:
    """Try a student's `function` on several systems, and print a verdict as `check` does.

    Parameters
    ----------
    function : callable
    answers : callable
        For the same arguments, it returns the `expected` and the `mistakes` of `check`.
    questions : iterable of tuple
        The arguments: first those of the notebook's own system, and then others. The first argument
        stands for the system.
    tolerance : float

    Examples
    --------
    >>> check_function(lambda x: 9, lambda x: (x**2, {}), [(3,), (4,)])  # doctest: +ELLIPSIS
    Not yet. It is right for the notebook's system, but not for another. ...
    """
    import cvxpy as cp

    questions = list(questions)
    for arguments in questions:
        is_own_system = arguments[0] is questions[0][0]
        try:
            answer = function(*arguments)
        except cp.DCPError:
            fault = _NOT_CONVEX
        except cp.SolverError as error:
            meanings = [m for m in (_INFEASIBLE, _UNBOUNDED) if m.partition(":")[0] in str(error)]
            fault = f"Your program is {meanings[0]}." if meanings else str(error)
        except (ValueError, AttributeError) as error:
            if not _is_about_real_part(error):
                raise  # the traceback shows the student's own line
            fault = _NOT_REAL
        else:
            if answer is None and _is_empty(function):
                print(_NOT_STARTED)
                return
            expected, mistakes = answers(*arguments)
            fault = _fault(answer, np.asarray(expected, complex), mistakes, tolerance)
        if fault and not is_own_system:
            fault = (
                "It is right for the notebook's system, but not for another. Does it use a "
                f"variable of the notebook in place of an argument? {fault}"
            )
        if fault:
            print(f"Not yet. {fault}")
            return
    print("Correct.")


def _is_about_real_part(error: Exception) -> bool:
    """Whether cvxpy refused a complex expression, or NumPy's `.real` was used on one."""
    if isinstance(error, AttributeError):
        return error.name == "real" and _is_from_cvxpy(error.obj)
    return "must be real valued" in str(error) or "cannot be complex" in str(error)


def _is_from_cvxpy(value: object) -> bool:
    return type(value).__module__.startswith("cvxpy")


def _is_empty(function: Callable[..., Any]) -> bool:
    """Whether `function` has no code but a `return` of a constant."""
    idle = {"RESUME", "NOP", "LOAD_CONST", "RETURN_CONST", "RETURN_VALUE"}
    code = getattr(function, "__code__", None)
    return code is not None and all(step.opname in idle for step in dis.get_instructions(code))


def _fault(answer: Any, right: Array, mistakes: Mapping[str, ArrayLike], tolerance: float) -> str:
    if answer is None:
        return _NO_RESULT
    if _is_from_cvxpy(answer):
        return (
            "Your result is a cvxpy object, and not yet a number. Solve the program, and return "
            "the value that the solver finds."
        )
    try:
        given = np.asarray(answer, complex)
    except (TypeError, ValueError, NotImplementedError):
        return f"Return a number or an array; your result has the type `{type(answer).__name__}`."

    def equals(other: ArrayLike) -> bool:
        other = np.asarray(other, complex)
        near = tolerance * np.abs(other).max()
        return given.shape == other.shape and bool(np.abs(given - other).max() <= near)

    if equals(right):
        return ""
    general = {
        "Your result is the transpose of the right one.": right.T,
        "Your result is the complex conjugate of the right one.": right.conj(),
    }
    for hint, wrong in {**mistakes, **general}.items():
        if equals(wrong):
            return hint
    if given.shape != right.shape:
        return f"Your result has shape {given.shape}, and the right one {right.shape}."
    if np.isinf(given).any():
        return (
            "Your result is infinite. cvxpy answers so if the program is "
            f"{_INFEASIBLE}; or if it is {_UNBOUNDED}."
        )
    if np.isnan(given).any():
        return "Your result holds NaN; look for 0/0, or the root of a negative number."
    if right.size > 1:
        factor = np.vdot(right, given) / np.vdot(right, right)
        if equals(factor * right):
            return f"Your result is {_short(factor)} times the right one."
    worst = np.unravel_index(np.abs(given - right).argmax(), right.shape)
    where = f"At index {list(map(int, worst))} you" if worst else "You"
    return f"{where} get {_short(given[worst])}, where {_short(right[worst])} is right."


def _short(number: Any) -> str:
    return f"{number.real if abs(number.imag) <= 1e-9 * abs(number) else number:.4g}"
