"""The checks in a lesson: of a student's answer, and of the text's claims after a change."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coherbound.course.hints import difference, explain_error, matches
from coherbound.errors import listed
from coherbound.model import Model

Expected = ArrayLike | set[float]

_NOT_STARTED = "Not started: replace `return None` by your code, and run the cell again."
_ONLY_THE_FIRST = (
    "It is right for the notebook's system, but not for another. Check that it uses each of its "
    "arguments."
)


@contextmanager
def claim(sentence: str) -> Iterator[None]:
    """Say so, and go on, if the assertions in a `with` block do not bear out `sentence`.

    Nothing is printed for a claim that holds, so nbval notices if a stored lesson breaks one.

    Examples
    --------
    >>> with claim("Two is less than one."):
    ...     assert 2 < 1
    With your changes, this claim of the text no longer holds: Two is less than one.
    """
    try:
        yield
    except AssertionError:
        print(f"With your changes, this claim of the text no longer holds: {sentence}")
    except Exception as error:
        print(
            f"This claim of the text cannot be checked: {sentence} A variable that it needs has "
            f"changed or is missing ({type(error).__name__}: {error})."
        )


def check_function(
    function: Callable[..., Any],
    answers: Callable[..., tuple[Expected, Mapping[str, ArrayLike]]],
    questions: Iterable[tuple[Any, ...]],
    tolerance: float = 1e-6,
    *,
    given: Mapping[str, Any] | None = None,
) -> None:
    """Try a student's `function` on several systems, and print whether it is right.

    The function gets copies of the arguments, and so may change them. A slip is named only if it
    explains the result for every question.

    Parameters
    ----------
    function : callable
    answers : callable
        For the same arguments, it returns the right result, and a mapping from each hint to the
        result that a common slip would give. A set holds several numbers that are all right. A
        number may also be answered as a 1 × 1 array, and a list as a row or a column.
    questions : iterable of tuple
        The arguments: first those of the notebook's own system, and then others. The first argument
        stands for the system.
    tolerance : float
        Relative to the largest entry.
    given : mapping, optional
        The notebook's variables that the exercise lets the function read, with the values that
        they have while it is tried.

    Examples
    --------
    >>> check_function(lambda x: x, lambda x: (x**2, {"Square it.": x}), [(3,), (4,)])
    Not yet. Square it.
    >>> check_function(lambda x: 9, lambda x: (x**2, {}), [(3,), (4,)])  # doctest: +ELLIPSIS
    Not yet. It is right for the notebook's system, but not for another. ...
    """
    questions = list(questions)
    given = given or {}
    fault = ""  # the description of the first wrong result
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
        if answer is None and arguments is questions[0] and _is_empty(function):
            print(_NOT_STARTED)
            return
        fitting = [hint for hint, wrong in mistakes.items() if matches(answer, wrong, tolerance)]
        slips = [slip for slip in fitting if slips is None or slip in slips]
        right = sorted(expected) if isinstance(expected, set) else [expected]
        if not fault and not any(matches(answer, one, tolerance) for one in right):
            hint = difference(answer, right[0], tolerance, _has_solver(function))
            parts = [_notebook_models(function), _asked(arguments), hint]
            if arguments[0] is not questions[0][0]:
                parts.insert(0, _ONLY_THE_FIRST)
            elif _ignores_the_system(function, questions, given):
                parts.insert(0, "It seems that your function never uses its first argument.")
            fault = " ".join(filter(None, parts))
        if fault and not slips:
            break
    if not fault:
        print("Correct.")
    elif slips and len(slips) == 1 and not _notebook_models(function, allowed=given):
        print(f"Not yet. {slips[0]}")
    else:
        print(f"Not yet. {fault}")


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


def _ignores_the_system(
    function: Callable[..., Any], questions: list[tuple[Any, ...]], given: Mapping[str, Any]
) -> bool:
    """Whether the first question gets the same result with the last question's system."""
    if len(questions) < 2 or len(questions[0]) < 2 or questions[0][0] is questions[-1][0]:
        return False
    swapped = questions[-1][0], *questions[0][1:]
    # A function that does use the system may fail, since its other arguments no longer fit.
    with suppress(Exception), _holding(function, given):
        own, other = (function(*deepcopy(arguments)) for arguments in (questions[0], swapped))
        return own is not None and np.array_equal(own, other)
    return False


def _asked(arguments: tuple[Any, ...]) -> str:
    """Name a question that consists of a model and numbers, so that the student can try it."""
    model, *numbers = arguments or (None,)
    if not (isinstance(model, Model) and numbers and all(isinstance(n, float) for n in numbers)):
        return ""
    return f"The arguments were {model.caption}, and {listed(f'{n:.4g}' for n in numbers)}."


def _notebook_models(function: Callable[..., Any], allowed: Iterable[str] = ()) -> str:
    """Say which of the notebook's models the function reads, apart from the `allowed` ones."""
    if not inspect.isfunction(function):
        return ""
    code = function.__code__
    names = sorted(set(code.co_names) - {*code.co_varnames, *code.co_cellvars, *allowed})
    models = [f"`{name}`" for name in names if isinstance(function.__globals__.get(name), Model)]
    if not models:
        return ""
    return f"Your function reads the notebook's {listed(models)}."


def _is_empty(function: Callable[..., Any]) -> bool:
    """Whether `function` names nothing but its arguments, as an untouched exercise does."""
    if not inspect.isfunction(function):
        return False
    code = function.__code__
    return not code.co_names and code.co_nlocals == code.co_argcount
