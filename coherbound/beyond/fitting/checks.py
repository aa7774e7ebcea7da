"""What measurements must be like before a fit is worth starting."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array, States
from coherbound._base.limits import require_memory
from coherbound.beyond.fitting.outages import describe, find_outages
from coherbound.errors import InputError, TooLargeError, listed

MAX_ELEMENTS, MAX_CONFIGURATIONS = 512, 100_000
HELD_OUT = 0.1
"""The share of the configurations that is kept out of the fit."""

RECIPE = (
    "read the file in Python and call fit_model, as docs/fitting.md shows under 'Other layouts'"
)


_RARE = 5  # times in one state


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
    bad = ~np.isfinite(array).all(axis=(1, 2))
    if bad.any():
        raise InputError(
            f"Configuration {bad.argmax() + 1} (counted from 1) has NaN or infinity in its channel "
            f"({bad.sum()} in all); measure it again, or leave it out of both lists."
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
    """Refuse measurements that cannot determine a model."""
    count, n = states.shape
    if not channels.imag.any():
        raise InputError(
            "The channels are real, as magnitudes or decibels without phase are; the fit needs "
            f"complex S-parameters from a vector analyser. If the phase is elsewhere, {RECIPE}."
        )
    if (channels == channels[0]).all():
        raise InputError(
            "All configurations have the same channel; check that the surface switches."
        )
    distinct = len(np.unique(states, axis=0))
    fewest, good = configurations_needed(n, *channels.shape[1:])
    too_few = distinct < fewest or count < 4
    # Identical columns also reduce the number of distinct rows, so they are reported first, unless
    # there are so few rows that columns agree by chance.
    groups = _groups(states)
    is_exhaustive = len(groups) > 1 and distinct == 2 ** len(groups)
    if not too_few or distinct > 2 * np.log2(n) + 4 or is_exhaustive:
        _check_independent(groups)
    if too_few:
        raise InputError(
            f"{distinct} distinct configurations are too few for {n} elements; measure about "
            f"{max(good, 4)} random ones."
        )
    rarer = np.minimum(states.sum(axis=0), (~states).sum(axis=0))
    if not rarer.all():
        raise InputError(
            f"Element {rarer.argmin() + 1} (counted from 1) never switches; leave its column out, "
            "which makes it part of the room, or measure it in both states."
        )
    # The held-out rows would hardly test such an element, so the accuracy could hide a wrong one.
    if rarer.min() < min(_RARE, count // 8):
        raise InputError(
            f"Element {rarer.argmin() + 1} (counted from 1) is in one of its states only "
            f"{rarer.min()} times, which is too few to fit and test it; add random configurations."
        )


def check_paths(channels: Array, simulated: bool) -> None:
    """Refuse a path that was never measured. In a simulation, a constant may be the truth."""
    if not simulated and (path := unmeasured_path(channels)):
        raise InputError(
            f"{path}, as when it was never measured; fit only the ports that were (--inputs, "
            "--outputs), or add --simulated (simulated=True) if a simulation gave that value."
        )


def check_usable(states: States, channels: Array, unusable: States) -> None:
    """Refuse a campaign that has too little left without its `unusable` rows."""
    if not unusable.any():
        return
    left, (count, n) = states[~unusable], states.shape
    fewest = configurations_needed(n, *channels.shape[1:])[0]
    is_enough = len(left) >= 4 and len(np.unique(left, axis=0)) >= fewest
    kept = channels[~unusable]
    if is_enough and (left != left[0]).any(axis=0).all() and (kept != kept[0]).any():
        return
    cause = f"{unusable.sum()} of the {count} sweeps are exactly zero or overloaded"
    remedy = "measure them again"
    if outages := find_outages(channels):
        cause, remedy = describe(outages), "leave that port out, or measure those rows again"
    raise InputError(f"{cause}. The other {len(left)} rows cannot determine a model; {remedy}.")


def _groups(states: States) -> list[list[int]]:
    """Group the elements that switch, counted from 1, by their equal or opposite columns."""
    columns: dict[bytes, list[int]] = {}
    for element, flips in enumerate((states != states[0]).T, start=1):
        if flips.any():
            columns.setdefault(flips.tobytes(), []).append(element)
    return list(columns.values())


def _check_independent(groups: list[list[int]]) -> None:
    """Refuse elements that cannot be told apart."""
    together = [f"{listed(group[:-1], 32)} and {group[-1]}" for group in groups if len(group) > 1]
    if together:
        more = f" and {len(together) - 8} more groups" if len(together) > 8 else ""
        raise InputError(
            f"Elements {'; '.join(together[:8])}{more} (counted from 1) always switch together, so "
            "they cannot be told apart. Keep one column of states for each group. If a group is "
            "several elements, as when a surface is switched in columns, that model is only an "
            "approximation: it can be good in the open, gets worse as the elements get closer, and "
            "fails in a reverberant room, so heed the fit's accuracy. For an exact model, measure "
            "configurations in which the elements switch independently."
        )


def unmeasured_path(
    channels: Array, outputs: Array | None = None, inputs: Array | None = None
) -> str:
    """Name an entry of H that holds a fill value in every row, or return "" if there is none.

    An analyser writes a constant, such as 0, 0 dB or −200 dB, for a path that it did not measure.
    `outputs` and `inputs` are the analyser's ports, from 0, if the message is to use those.
    """
    is_constant = (channels == channels[0]).all(axis=0)
    if is_constant.all():  # which says that the surface does not switch, unless all is zero
        is_constant = ~channels.any(axis=0)
    if not is_constant.any():
        return ""
    row, column = np.argwhere(is_constant)[0]
    path = f"input {column + 1} to output {row + 1}"
    if outputs is not None and inputs is not None:
        path = f"port {inputs[column] + 1} to port {outputs[row] + 1}"
    size = abs(channels[0, row, column])
    value = f"the same, {20 * math.log10(size):z.0f} dB," if size else "zero"
    return f"The path from {path} is exactly {value} in every configuration"


def other_layout(cause: str, path: Path, contents: Iterable[str]) -> InputError:
    """Return the error for a file that no reader takes, with its `contents` and the recipe."""
    return InputError(
        f"{cause}. {path.name} holds {listed(contents, 40) or 'nothing'}. For any other layout, "
        f"{RECIPE}."
    )
