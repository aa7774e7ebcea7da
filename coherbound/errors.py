"""What coherbound raises and warns, and the argument checks that all layers share."""

import difflib
import numbers
import os
import sys
import warnings
from collections.abc import Iterable
from contextlib import suppress
from math import inf, isfinite
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent) + os.sep


class Stopped(KeyboardInterrupt):
    """Ctrl-C, or a notebook's Stop button, ended the work; the message says what was kept."""


class CoherboundError(Exception):
    """Base of every error that coherbound raises on purpose; the message names a remedy."""


class InputError(CoherboundError, ValueError):
    """An argument or a file cannot be used."""


class TooLargeError(InputError):
    """The problem would not fit in memory or would not finish."""


class DegenerateError(InputError):
    """The network transmits nothing, or resonates without loss."""


class ThresholdError(InputError):
    """No configuration was found that meets a threshold on the fidelity or the strength.

    Attributes
    ----------
    closest : Design or array
        The configuration that came nearest to the threshold. An `Answer` gives only its states.
    is_proven : bool
        True if no configuration can meet the threshold, and False if the search merely found none.
    """

    closest: Any
    is_proven: bool


class SolverError(CoherboundError, RuntimeError):
    """The solver found no multipliers that prove a bound."""


class CoherboundWarning(UserWarning):
    """The answer stands, with a caveat."""


class CacheWarning(CoherboundWarning):
    """A result could not be kept for the next run."""


def warn(message: str, category: type[CoherboundWarning] = CoherboundWarning) -> None:
    """Issue a `CoherboundWarning` at the nearest line outside this package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def brief(value: object) -> str:
    """Return enough of `value` to recognise it in a message of one line."""
    text = repr(value)
    shown = text.partition("\n")[0][:60]
    return shown if shown == text else f"{shown} …"


def listed(items: Iterable[object], most: int = 16) -> str:
    """Return the first few `items` between commas, and say how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def suggestion(word: object, options: Iterable[str]) -> str:
    """Return a sentence that offers the option nearest to a mistyped `word`, or lists them all."""
    known = {option.lower(): option for option in options}
    near = difflib.get_close_matches(str(word).lower(), known, n=1)
    if near:
        return f"Did you mean {known[near[0]]!r}?"
    return f"Choose from {', '.join(map(repr, known.values()))}."


def check_choice(name: str, value: object, options: Iterable[str]) -> None:
    """Refuse a `value` of the argument `name` that is not among `options`."""
    options = tuple(options)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"Unknown {name} {brief(value)}. {suggestion(value, options)}")


def check_number(name: str, value: object, low: float, high: float = inf) -> float:
    """Return `value` as a float, if it is a finite real number from `low` to `high`."""
    if isinstance(value, numbers.Real):
        with suppress(OverflowError):
            if isfinite(value) and low <= float(value) <= high:
                return float(value)
    limits = ""
    if high < inf:
        limits = f" from {low:g} to {high:g}"
    elif low > -inf:
        limits = f" of at least {low:g}"
    raise InputError(f"{name} must be a finite number{limits}; got {brief(value)}.")


def check_count(name: str, value: object, low: int = 1) -> int:
    """Return `value` as an int, if it is a whole number of at least `low`."""
    if isinstance(value, numbers.Integral) and int(value) >= low:
        return int(value)
    raise InputError(f"{name} must be a whole number of at least {low}; got {brief(value)}.")
