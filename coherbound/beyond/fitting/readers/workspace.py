"""A campaign in one file of arrays: which variables hold it, and what their axes are."""

import re
from pathlib import Path

import numpy as np

from coherbound._base.arrays import Array, States
from coherbound.beyond.fitting.checks import other_layout
from coherbound.beyond.fitting.readers.states import one_configuration_a_row
from coherbound.beyond.fitting.states import hex_reading
from coherbound.errors import InputError, check_choice, listed
from coherbound.io.entries import LINK
from coherbound.io.naming import nearest, refuse_rivals
from coherbound.io.network import check_chosen_unit, check_unit, nearest_point
from coherbound.io.quantities import FREQUENCY_UNITS
from coherbound.io.variables import (
    Variables,
    check_bare_frequency,
    frequency_variables,
    plain_name,
    read_variables,
)

_USUAL_NAMES = {
    "states": "states state configs config configurations configuration bits patterns codes",
    "channels": "channels channel h hmeas hmeasured s s21 sparams sparameters measurements data",
}
_AXES = {"c": "configurations", "o": "outputs", "i": "inputs", "f": "frequencies"}
_HOW = (
    'give axes, such as "oic" or "cof" (--axes): o for outputs, i inputs, c configurations, '
    "f frequencies, of which --frequency then picks one"
)
_MANY_PORTS = 16


def read_workspace(
    path: Path, wanted: float | None, states: str | None, channels: str | None, axes: str | None
) -> tuple[States, Array, float | None, tuple[str, ...]]:
    """Return the fields of `Measurements`; see `load_measurements`."""
    found = read_variables(path, text=True)
    arrays = found | found.stacks
    if not any(map(np.iscomplexobj, arrays.values())):
        found.refuse_objects(path)
    channels = _variable(found, channels, "channels", None, path)
    states = _variable(found, states, "states", channels, path)
    bits, notes = _configurations(arrays[states])
    h = arrays[channels]

    others = {n: v for n, v in found.items() if n not in (states, channels)}
    sweep_name, sweep = _sweep(others, channels, h.shape, len(bits), axes, path)
    try:
        letters = _letters(h.shape, len(bits), 1 if sweep is None else len(sweep), axes, channels)
    except InputError as error:
        raise other_layout(str(error).rstrip("."), path, found.contents().values()) from None
    order = " × ".join(_AXES.get(letter, "1") for letter in letters)
    reading = [
        f"states: {states}, {len(bits)} configurations of {bits.shape[1]} elements",
        *notes,
        f"channels: {channels} {h.shape} as {order}",
    ]
    if sweep is not None:
        reading.append(f"frequencies: {sweep_name}")
    taken = states, channels, sweep_name
    if unused := [text for name, text in found.contents().items() if name not in taken]:
        reading.append(f"not used: {listed(unused, 40)}")

    h = _in_order(h, letters)
    if len(h) != (1 if sweep is None else len(sweep)):
        raise InputError(f"{path} needs a variable freq with the {len(h)} frequencies, in hertz.")
    if axes is None and "f" not in letters and max(h.shape[2:]) > 1:
        # A single frequency in the file may be the centre of a sweep, so it settles nothing.
        expects_sweep = wanted is not None or any("freq" in plain_name(n) for n in _links(found))
        has_spare_axis = "1" in letters[:-1] and min(h.shape[2:]) > 1
        if expects_sweep or has_spare_axis or max(h.shape[2:]) > _MANY_PORTS:
            raise InputError(
                f"An axis of {channels} in {path} may be a sweep, whose frequencies are missing. "
                f"If it holds {h.shape[2]} outputs by {h.shape[3]} inputs at one frequency, add "
                f'--axes {letters} (axes="{letters}"). Otherwise save the frequencies in a '
                "variable freq, and mark their axis with an f in --axes."
            )
    if sweep is None:
        check_chosen_unit(wanted)
        numbers = {name: value for name, value in others.items() if value.dtype.kind not in "SU"}
        check_bare_frequency(numbers, wanted, path)
    check_unit(sweep, path)
    point = nearest_point(sweep, wanted, path, h)
    return bits, h[point], wanted if sweep is None else float(sweep[point]), tuple(reading)


def _variable(found: Variables, given: str | None, role: str, taken: str | None, path: Path) -> str:
    """Return the name of the variable that holds `role`: as given, by its name, or by its kind."""
    arrays = {n: v for n, v in (found | found.stacks).items() if n != taken}
    if role == "channels":
        arrays = {name: value for name, value in arrays.items() if value.dtype.kind not in "SU"}
    if given is not None and given not in found.skipped:
        check_choice(f"variable in {path}:", given, arrays)
        return given

    def is_of_kind(name: str) -> bool:
        value = arrays[name]
        if role == "channels":
            return np.iscomplexobj(value)
        is_text = value.dtype.kind in "SU"
        return is_text or (not np.iscomplexobj(value) and len(np.unique(value)) == 2)

    fitting = [name for name, value in arrays.items() if value.size > 1]
    named = [name for name in fitting if plain_name(name) in _USUAL_NAMES[role].split()]
    # A variable with a usual name is taken even if it has a bad entry, so that the error can point
    # to that entry.
    names = [name for name in named if is_of_kind(name)]
    if not names and role == "states":
        names = named
    if not names:
        names = [name for name in fitting if is_of_kind(name)]
    # A plain array goes before cells.
    names = [name for name in names if name not in found.stacks] or names
    # What could not be read is a rival if it has a usual name. Beside an array that was only found
    # by its kind, any link is one.
    rivals = [name for name in found.skipped if plain_name(name) in _USUAL_NAMES[role].split()]
    if not set(names) & set(named):
        rivals += _links(found)
    # HDF5 may give one dataset several names.
    is_one = all(np.array_equal(arrays[name], arrays[names[0]]) for name in names[1:])
    if names and is_one and not rivals and given is None:
        return names[0]
    cause = f"Cannot tell which variable of {path} holds the {role}; name it with --{role}"
    unread = given or next(iter(rivals), None)
    if unread in _links(found):
        cause = (
            f"{unread} in {path} may hold the {role}, but it is {found.skipped[unread]}; "
            "copy the data into this file"
        )
        if names:
            cause += f", or add --{role} {names[0]} if that holds them"
    elif given is not None:
        cause = f"{given} in {path} is not an array, or cells of one shape"
    elif role == "channels" and not names:
        cause = (
            f"No variable of {path} is complex, and the fit needs S-parameters with their phase: "
            "powers without phase cannot be fitted, and real and imaginary parts must be joined"
        )
    raise other_layout(cause, path, found.contents().values())


def _links(found: Variables) -> list[str]:
    """Return the names of the HDF5 links that were not followed."""
    return [name for name, what in found.skipped.items() if what.startswith(LINK)]


def _configurations(value: Array) -> tuple[States, list[str]]:
    """Return the states, shape (M, N_S), and what the user should check of the elements' order."""
    notes = []
    if value.ndim > 2:
        value = np.moveaxis(value, int(np.argmax(value.shape)), 0)
        mask = [size for size in value.shape[1:] if size > 1]
        if len(mask) > 1:
            sizes = " × ".join(map(str, mask))
            notes.append(f"each is a mask of {sizes}, and the elements are numbered row by row")
        value = value.reshape(len(value), -1)
    bits = one_configuration_a_row(value)
    return bits, notes + hex_reading(value, bits)


def _sweep(
    others: dict[str, Array],
    channels: str,
    shape: tuple[int, ...],
    count: int,
    axes: str | None,
    path: Path,
) -> tuple[str | None, Array | None]:
    """Return the name and the values, in hertz, of the frequencies that fit the channels."""
    numbers = {name: value for name, value in others.items() if value.dtype.kind not in "SU"}
    sizes = {size for size in shape if size != count or shape.count(size) > 1}
    if axes is not None and len(axes) == len(shape):
        sizes = {size for size, letter in zip(shape, axes.lower(), strict=True) if letter == "f"}
    sweeps = {n: f for n, f in frequency_variables(numbers, path).items() if len(f) in (1, *sizes)}
    if all(len(sweep) == 1 for sweep in sweeps.values()):
        for name, value in numbers.items():
            if value.size not in sizes or not _could_be_a_sweep(name, value):
                continue
            if axes is None and "freq" not in plain_name(name):
                raise InputError(
                    f"{name} in {path} could be the frequencies of the channels' axis of length "
                    f"{value.size}; {_HOW}."
                )
            unit = re.search(r"[kmgt]?hz$", plain_name(name))
            sweeps[name] = value.ravel() * FREQUENCY_UNITS[unit[0] if unit else "hz"]
    if not sweeps:
        return None, None
    longest = max(map(len, sweeps.values()))
    names = [name for name, sweep in sweeps.items() if len(sweep) == longest]
    # A list beside the channels goes before one in another struct, such as a calibration's.
    near = nearest(names, channels.rpartition(".")[0]) or names
    refuse_rivals(near[0], {name: sweeps[name] for name in near}, path)
    return near[0], sweeps[near[0]]


def _could_be_a_sweep(name: str, value: Array) -> bool:
    """Whether `value` rises, and is named like frequencies, as large, or a narrow band."""
    if value.squeeze().ndim != 1 or value.dtype.kind not in "iuf":
        return False
    points = value.ravel().astype(float)
    if not (np.isfinite(points).all() and (np.diff(points) >= 0).all()):
        return False
    if points[0] == points[-1] and len(points) > 1:
        return False
    is_narrow = points[-1] < 1.5 * points[0] and not (np.diff(points) == 1).all()
    return bool(re.search(r"^f|freq|hz$", plain_name(name)) or points[-1] > 1e6 or is_narrow)


def _letters(shape: tuple[int, ...], count: int, points: int, axes: str | None, name: str) -> str:
    """Return a letter of `_AXES` for each axis, or "1" for a spare one of length 1."""
    if axes is not None:
        letters = axes.lower()
        named = [a for a, size in zip(letters, shape, strict=False) if (a, size) != ("1", 1)]
        are_distinct = len(set(named) & set(_AXES)) == len(named)
        if not (are_distinct and len(letters) == len(shape) and "c" in letters):
            raise InputError(f"axes = {axes!r} does not fit {name}, of shape {shape}; {_HOW}.")
        return letters
    if count not in shape:
        raise InputError(
            f"The counts differ: {count} configurations, and no axis of {name}, shape {shape}, has "
            "that length; give one channel for each configuration."
        )
    known = {"c": count} | ({"f": points} if points > 1 else {})
    ambiguous = InputError(f"The axes of {name}, of shape {shape}, are ambiguous; {_HOW}.")
    if any(shape.count(size) > 1 for size in known.values()):
        raise ambiguous
    found = {shape.index(size): letter for letter, size in known.items()}
    rest = [axis for axis in range(len(shape)) if axis not in found]
    if len(rest) > 2:
        rest = [axis for axis in rest if shape[axis] > 1]
    if len(rest) > 2:
        raise InputError(f"{name} has shape {shape}; a sweep needs a variable freq of that length.")
    if len(rest) == 2:
        found |= dict(zip(rest, "oi", strict=True))
    elif rest and shape[rest[0]] > 1:
        raise ambiguous
    return "".join(found.get(axis, "1") for axis in range(len(shape)))


def _in_order(h: Array, letters: str) -> Array:
    """Return the channels with the shape (frequencies, configurations, outputs, inputs)."""
    sizes = dict(zip(letters, h.shape, strict=True))
    spare = [axis for axis, letter in enumerate(letters) if letter not in _AXES]
    h = h.transpose([letters.index(letter) for letter in "fcoi" if letter in letters] + spare)
    return h.reshape([sizes.get(letter, 1) for letter in "fcoi"])
