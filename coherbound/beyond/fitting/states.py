"""Configurations as laboratories spell them: 0/1, ±1, true/false, strings of bits, or hex."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from coherbound._base.arrays import Array, States, as_bits
from coherbound.beyond.fitting.checks import MAX_CONFIGURATIONS, check_counts
from coherbound.errors import InputError, listed

SPELLINGS = "0/1, ±1, true/false, strings of bits or of a and b, or hex after 0x"

_WORDS = {"true": 1, "false": 0}
_LETTERS = str.maketrans("ab", "01")
_HEX = re.compile(r"\s*[!#']?0x([\da-f]+)\s*", re.IGNORECASE)  # "!" sets a pattern on some surfaces


def as_measured_states(states: Any) -> States:
    """Return booleans, shape (M, N_S), from any of `SPELLINGS`."""
    try:
        array = np.asarray(states)
    except ValueError:
        raise InputError("The configurations differ in length; give each all elements.") from None
    if array.ndim and len(array) > MAX_CONFIGURATIONS:
        check_counts(len(array), 1)
    if array.dtype.kind in "OSU":
        array = _from_text(array.astype(str))
    if array.ndim != 2 or not array.size:
        raise InputError(
            f"states needs one row a configuration and one column an element; got {array.shape}."
        )
    if array.dtype == bool:
        return array
    if np.isnan(array).any():
        raise InputError(f"{_first(np.isnan(array))} has NaN for a state; leave that row out.")
    values, counts = np.unique(array, return_counts=True)
    if set(values) <= {0, 1} or set(values) <= {-1, 1}:
        return np.asarray(array == 1)
    if len(values) <= 2:
        codes = listed(f"{value:g}" for value in values)
        raise InputError(f"states holds {codes}: other codes; write them as {SPELLINGS}.")
    strays = ~np.isin(array, values[np.argsort(counts)[-2:]])
    if strays.sum() <= max(1, len(array) // 20):
        raise InputError(
            f"{_first(strays)} has {array[strays][0]:g} for a state, which makes more than two "
            "states; correct it."
        )
    raise InputError(f"states holds {more_states(values.tolist())}.")


def more_states(values: Sequence[float]) -> str:
    """Return the cause and the remedy for elements that take all these `values`."""
    found = f"{len(values)} states ({listed((f'{value:g}' for value in values), 6)})"
    remedy = "give each element of three or four states as two columns of bits"
    if len(values) > 4:
        remedy = f"write each element's state as {SPELLINGS}"
    return f"{found}, and more than two states a column are not supported; {remedy}"


@lru_cache(maxsize=1024)
def state_of(word: str) -> float | None:
    """Return the finite number that one cell of text stands for."""
    word = word.strip().lower()
    try:
        number = _WORDS[word] if word in _WORDS else float(word.replace(",", "."))
    except ValueError:
        return None
    # A string of over 308 bits overflows.
    return number if math.isfinite(number) or word.isdecimal() else None


def is_hex(word: str) -> bool:
    """Whether one cell of text is a whole pattern such as 0x1F."""
    return _HEX.fullmatch(word) is not None


def hex_reading(cells: Array, states: States) -> list[str]:
    """Return the line that shows the order of the bits, if `states` came from `cells` in hex."""
    word = str(cells.flat[0].astype(str)).strip() if cells.dtype.kind in "SU" else ""
    if not is_hex(word):
        return []
    bits = as_bits(states[0])
    return [f"hex: element 1 is the highest bit that is ever set, so {word} is {bits}"]


def in_digits(word: str) -> str:
    """Return "0010" for "aaba", as our tables of results spell it, and any other word as it is."""
    return word.translate(_LETTERS) if re.fullmatch(r"\s*[ab]+\s*", word) else word


def _from_text(cells: Array) -> Array:
    spelt, index = np.unique(cells, return_inverse=True)
    shape = (-1, 1) if cells.ndim < 2 else cells.shape
    rows: Array = np.array([in_digits(word) for word in spelt.tolist()], str)[index].reshape(shape)
    if rows.shape[1] == 1 and any(map(is_hex, rows[:, 0])):
        return _from_hex(rows[:, 0].tolist())
    if rows.shape[1] == 1 and not any(word.strip().lower().isalpha() for word in rows[:, 0]):
        bits = [word.strip().strip("'").removeprefix("0b").replace(" ", "") for word in rows[:, 0]]
        lengths = sorted({len(word) for word in bits})
        if len(lengths) > 1 and "-1" not in bits:
            raise InputError(
                f"The strings of bits have {lengths[0]} to {lengths[-1]} digits, as when a "
                "spreadsheet drops leading zeros; store them as text, as hex after 0x, or one "
                "element a column."
            )
        rows = rows if "-1" in bits else np.array([list(word) for word in bits])
    words, index = np.unique(rows, return_inverse=True)
    numbers = [state_of(word) for word in words.tolist()]
    if None in numbers:
        word = str(words[numbers.index(None)])
        raise InputError(f"{_first(rows == word)} has {word!r:.30}; write states as {SPELLINGS}.")
    return np.array(numbers)[index].reshape(rows.shape)


def _from_hex(words: list[str]) -> Array:
    """Return the bits, the highest first; those above the highest that is ever set are padding."""
    numbers = []
    for row, word in enumerate(words, start=1):
        if not (match := _HEX.fullmatch(word)):
            raise InputError(
                f"Configuration {row} (counted from 1) is {word!r:.30} among patterns in hex; "
                "write it as they are, after 0x."
            )
        numbers.append(int(match[1], 16))
    width = max(1, max(numbers).bit_length())
    check_counts(len(numbers), width)
    return np.array([[digit == "1" for digit in f"{number:0{width}b}"] for number in numbers])


def _first(marked: Array) -> str:
    row, column = np.argwhere(marked)[0][:2] + 1
    return f"Configuration {row}, element {column} (counted from 1)"
