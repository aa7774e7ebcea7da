"""Trying a student's answer, apart from whatever else the notebook holds, and giving a verdict."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from types import CodeType
from typing import Any

from numpy.typing import ArrayLike

from coherbound.errors import listed
from coherbound.model import Model
from coherbound.plots.hints import difference, explain_error, matches

Expected = ArrayLike | set[float]

_NOT_STARTED = "Not started: replace `return None` by your code, and run the cell again."
_ONLY_THE_FIRST = "It is right for the notebook's system, but not for another."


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
        A number may also be answered as a 1 × 1 array, and a list as a row or a column.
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
    elif matches(answer, expected, tolerance):
        print("Correct.")
    else:
        hints = _fitting(answer, mistakes or {}, tolerance)
        print("Not yet.", hints[0] if len(hints) == 1 else difference(answer, expected, tolerance))


def check_function(
    function: Callable[..., Any],
    answers: Callable[..., tuple[Expected, Mapping[str, ArrayLike]]],
    questions: Iterable[tuple[Any, ...]],
    tolerance: float = 1e-6,
    *,
    given: Mapping[str, Any] | None = None,
) -> None:
    """Try a student's `function` on several systems, and print a verdict as `check` does.

    The function gets copies of the arguments, and so may change them. A slip is named only if it
    explains the result for every question.

    Parameters
    ----------
    function : callable
    answers : callable
        For the same arguments, it returns the `expected` and the `mistakes` of `check`. A set as
        `expected` holds several numbers that are all right.
    questions : iterable of tuple
        The arguments: first those of the notebook's own system, and then others. The first argument
        stands for the system.
    tolerance : float
    given : mapping, optional
        The notebook's variables that the exercise lets the function read, with the values that
        they have while it is tried.

    Examples
    --------
    >>> check_function(lambda x: 9, lambda x: (x**2, {}), [(3,), (4,)])  # doctest: +ELLIPSIS
    Not yet. It is right for the notebook's system, but not for another. ...
    """
    questions, fault = list(questions), ""
    given = given or {}
    slips: list[str] | None = None  # those that explain every result so far
    for arguments in questions:
        expected, mistakes = deepcopy(answers(*arguments))
        try:
            with _holding(function, given):
                answer = function(*deepcopy(arguments))
        except Exception as error:
            if (explanation := explain_error(error)) is None:
                raise  # the traceback shows the student's own line
            print(f"Not yet. {explanation}")
            return
        if answer is None and _is_empty(function):
            print(_NOT_STARTED)
            return
        fitting = _fitting(answer, mistakes, tolerance)
        slips = [slip for slip in fitting if slips is None or slip in slips]
        right = sorted(expected) if isinstance(expected, set) else [expected]
        if not fault and not any(matches(answer, one, tolerance) for one in right):
            hint = difference(answer, right[0], tolerance, _has_solver(function))
            parts = [_ignored(function), _asked(arguments), hint]
            if arguments[0] is not questions[0][0]:
                parts.insert(0, _ONLY_THE_FIRST)
            fault = " ".join(filter(None, parts))
        if fault and not slips:
            break
    if not fault:
        print("Correct.")
    elif slips and len(slips) == 1 and not _ignored(function, allowed=given):
        print(f"Not yet. {slips[0]}")
    else:
        print(f"Not yet. {fault}")


def _fitting(answer: Any, mistakes: Mapping[str, ArrayLike], tolerance: float) -> list[str]:
    """Return the hints for the slips that would give `answer`."""
    return [hint for hint, wrong in mistakes.items() if matches(answer, wrong, tolerance)]


def _variables(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the variables of the notebook in which `function` was written."""
    return getattr(inspect.unwrap(function), "__globals__", {})


def _has_solver(function: Callable[..., Any]) -> bool:
    """Whether the function's notebook imports cvxpy."""
    modules = filter(inspect.ismodule, _variables(function).values())
    return any(module.__name__ == "cvxpy" for module in modules)


@contextmanager
def _holding(function: Callable[..., Any], values: Mapping[str, Any]) -> Iterator[None]:
    """Let the function's global variables have copies of `values`, and then their own again."""
    variables = _variables(function)
    before = {name: variables[name] for name in values if name in variables}
    variables.update(deepcopy(values))
    try:
        yield
    finally:
        for name in values:
            variables.pop(name, None)
        variables.update(before)


def _asked(arguments: tuple[Any, ...]) -> str:
    """Name a question that consists of a model and numbers, so that the student can try it."""
    model, *numbers = arguments or (None,)
    if not (isinstance(model, Model) and numbers and all(isinstance(n, float) for n in numbers)):
        return ""
    return f"The arguments were {model.caption}, and {listed(f'{n:.4g}' for n in numbers)}."


def _ignored(function: Callable[..., Any], allowed: Iterable[str] = ()) -> str:
    """Say which arguments the function never reads, and which models of the notebook it does.

    The models whose names are `allowed` are left out.
    """
    if not inspect.isfunction(function):
        return ""
    code, read = function.__code__, set(_names_read(function.__code__))
    unused = [f"`{name}`" for name in code.co_varnames[: code.co_argcount] if name not in read]
    models = [
        f"`{name}`"
        for name in sorted(read - {*code.co_varnames, *allowed})
        if isinstance(function.__globals__.get(name), Model)
    ]
    remarks = []
    if unused:
        remarks.append(f"never uses the argument {listed(unused)}")
    if models:
        remarks.append(f"reads the notebook's {listed(models)}")
    return f"Your function {', and '.join(remarks)}." if remarks else ""


def _names_read(code: CodeType) -> Iterator[str]:
    """Yield the variables that `code` reads, in its inner functions and comprehensions too."""
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _names_read(step.argval)
        elif any(kind in step.opname for kind in ("LOAD_FAST", "LOAD_DEREF", "LOAD_GLOBAL")):
            # Since Python 3.13, one step can read two variables.
            yield from step.argval if isinstance(step.argval, tuple) else [step.argval]


def _is_empty(function: Callable[..., Any]) -> bool:
    """Whether `function` has no code but a `return` of a constant."""
    idle = {"RESUME", "NOP", "LOAD_CONST", "RETURN_CONST", "RETURN_VALUE"}
    code = getattr(function, "__code__", None)
    return code is not None and all(step.opname in idle for step in dis.get_instructions(code))
