"""Telling a student what is wrong with an answer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coherbound.plumbing.arrays import Array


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
        print("Not started: replace `return None` by your code, and run the cell again.")
        return
    fault = _fault(answer, np.asarray(expected, complex), mistakes or {}, tolerance)
    print(f"Not yet. {fault}" if fault else "Correct.")


def _fault(answer: Any, right: Array, mistakes: Mapping[str, ArrayLike], tolerance: float) -> str:
    try:
        given = np.asarray(answer, complex)
    except (TypeError, ValueError, NotImplementedError):
        return f"Return numbers; this is a {type(answer).__name__}."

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
    if not np.isfinite(given).all():
        return "Your result holds NaN or infinity."
    if right.size > 1:
        factor = np.vdot(right, given) / np.vdot(right, right)
        if equals(factor * right):
            return f"Your result is {_short(factor)} times the right one."
    worst = np.unravel_index(np.abs(given - right).argmax(), right.shape)
    where = f"At index {list(map(int, worst))} you" if worst else "You"
    return f"{where} get {_short(given[worst])}, where {_short(right[worst])} is right."


def _short(number: Any) -> str:
    return f"{number.real if abs(number.imag) <= 1e-9 * abs(number) else number:.4g}"
