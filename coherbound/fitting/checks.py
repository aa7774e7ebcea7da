"""What measurements must be like before a fit is worth starting."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coherbound.errors import InputError, TooLargeError, warn
from coherbound.plumbing.arrays import Array, States
from coherbound.plumbing.limits import require_memory

MAX_ELEMENTS, MAX_CONFIGURATIONS = 512, 100_000
HELD_OUT = 0.1
"""The share of the configurations that is kept out of the fit."""

_WORDS = {"true": 1, "false": 0, "1": 1, "0": 0, "+1": 1, "-1": -1}
_RARE = 5  # times in one state


def as_measured_states(states: Any) -> States:
    """Return booleans, shape (M, N_S), from 0/1, ±1, true/false or strings of bits."""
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
        raise InputError(f"{_row(np.isnan(array).any(axis=1))} has NaN for a state; leave it out.")
    values = np.unique(array).tolist()
    if set(values) <= {0, 1} or set(values) <= {-1, 1}:
        return np.asarray(array == 1)
    cause = "more than two states, and only two are supported" if len(values) > 2 else "other codes"
    listed = ", ".join(f"{value:g}" for value in values[:6]) + ", …" * (len(values) > 6)
    raise InputError(f"states holds {listed}: {cause}; write them as 0/1, ±1 or true/false.")


def state_of(word: str) -> float | None:
    """Return the number that one cell of text stands for, if it is a single state."""
    word = word.strip().lower()
    try:
        return _WORDS[word] if word in _WORDS else float(word.replace(",", "."))
    except ValueError:
        return None


def _from_text(cells: Array) -> Array:
    rows = cells.reshape(-1, 1) if cells.ndim < 2 else cells
    if rows.shape[1] == 1 and not any(word.strip().lower().isalpha() for word in rows[:, 0]):
        bits = [word.strip().strip("'").removeprefix("0b").replace(" ", "") for word in rows[:, 0]]
        if len(lengths := sorted({len(word) for word in bits})) > 1 and "-1" not in bits:
            raise InputError(
                f"The strings of bits have {lengths[0]} to {lengths[-1]} digits, as when a "
                "spreadsheet drops leading zeros; store them as text, or one element a column."
            )
        rows = rows if "-1" in bits else np.array([list(word) for word in bits])
    words, index = np.unique(rows, return_inverse=True)
    numbers = [state_of(word) for word in words.tolist()]
    if None in numbers:
        raise InputError(
            f"states holds {str(words[numbers.index(None)])!r:.30}; write them as 0/1, ±1, "
            "true/false or strings of bits."
        )
    return np.array(numbers)[index].reshape(rows.shape)


def as_channels(channels: ArrayLike, count: int) -> Array:
    """Return the finite complex channels of `count` configurations, shape (M, N_R, N_T)."""
    try:
        array = np.array(channels, complex)
    except (TypeError, ValueError):
        raise InputError("channels must hold numbers, in matrices of one shape.") from None
    array = array.reshape(-1, 1, 1) if array.ndim == 1 else array
    if array.ndim != 3 or not array.size:
        raise InputError(
            f"channels must have the shape (configurations, outputs, inputs); got {array.shape}."
        )
    if len(array) != count:
        raise InputError(
            f"The counts differ: {count} configurations, and {len(array)} channels along the first "
            "axis; give one channel for each configuration."
        )
    if (bad := ~np.isfinite(array).all(axis=(1, 2))).any():
        raise InputError(
            f"{_row(bad)} has NaN or infinity in its channel ({bad.sum()} in all); measure it "
            "again, or leave it out of both lists."
        )
    return array


def check_counts(count: int, elements: int, ports: int = 2) -> None:
    """Refuse measurements past the limits, or past this machine's memory."""
    if elements > MAX_ELEMENTS or count > MAX_CONFIGURATIONS:
        what = f"{elements} elements" if elements > MAX_ELEMENTS else f"{count:,} configurations"
        raise TooLargeError(
            f"A fit takes up to {MAX_ELEMENTS} elements and {MAX_CONFIGURATIONS:,} configurations, "
            f"and this has {what}; hold some elements fixed, or use fewer configurations."
        )
    require_memory(
        48.0 * count * (elements + ports) * ports, "This fit", "use fewer configurations"
    )


def configurations_needed(elements: int, outputs: int, inputs: int) -> tuple[int, int]:
    """Return the fewest distinct configurations that can determine a model, and a good number."""
    unknowns = elements * (elements - 1) / 2 + elements * (outputs + inputs) + outputs * inputs
    even = unknowns / (outputs * inputs)
    counts = max(elements + 2, even / (1 - HELD_OUT)), max(10 * elements, 3 * even)
    fewest, good = (min(math.ceil(count), 2**elements) for count in counts)
    return fewest, good


def check_plan(states: States, channels: Array) -> None:
    """Refuse measurements that cannot determine a model, and warn of those that hardly can."""
    count, n = states.shape
    if not channels.imag.any():
        raise InputError(
            "The channels are real, as magnitudes or decibels without phase are; the fit needs "
            "complex S-parameters from a vector analyser."
        )
    if (channels == channels[0]).all():
        raise InputError(
            "All configurations have the same channel; check that the surface switches."
        )
    distinct = len(np.unique(states, axis=0))
    fewest, good = configurations_needed(n, *channels.shape[1:])
    few = f"{distinct} distinct configurations are too few for {n} elements"
    if distinct < fewest or count < 4:
        raise InputError(f"{few}; measure about {max(good, 4)} random ones.")
    rarer = np.minimum(states.sum(axis=0), (~states).sum(axis=0))
    if not rarer.all():
        raise InputError(
            f"Element {rarer.argmin() + 1} (counted from 1) never switches; leave its column out, "
            "which makes it part of the room, or measure it in both states."
        )
    signs = np.where(states, 1.0, -1.0)
    agreement = np.triu(np.abs(signs.T @ signs), 1)
    if (agreement == count).any():
        first, second = np.argwhere(agreement == count)[0] + 1
        raise InputError(
            f"Elements {first} and {second} (counted from 1) always switch together, so they "
            "cannot be told apart; measure configurations in which they are independent."
        )
    if distinct < good:
        warn(f"{few} to be safe; about {good} different ones are needed.")
    elif rarer.min() < min(_RARE, count // 4):
        warn(
            f"Element {rarer.argmin() + 1} (counted from 1) is in one of its states only "
            f"{rarer.min()} times, so the accuracy says little about it; use random configurations."
        )


def _row(marked: Array) -> str:
    return f"Configuration {marked.argmax() + 1} (counted from 1)"
