"""Configurations and their measured channels, from a workspace or from an analyser's files."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coherbound.errors import InputError, check_choice, warn
from coherbound.files.analyser import read_folder
from coherbound.files.network import nearest_point
from coherbound.files.quantities import parse_frequency, parse_ports
from coherbound.files.states import upright
from coherbound.files.variables import frequency_variables, plain_name, read_variables
from coherbound.model import indices
from coherbound.plumbing.arrays import Array, States

_STATES = "states state configs config configurations configuration bits patterns codes"
_CHANNELS = "channels channel h hmeas hmeasured s s21 sparams sparameters measurements data"
_AXES = {"c": "configurations", "o": "outputs", "i": "inputs", "f": "frequencies"}


@dataclass(frozen=True, eq=False)
class Measurements:
    """What `fit_model` needs, and how it was read.

    Attributes
    ----------
    states : (M, N_S) array of bool
    channels : (M, N_R, N_T) array
    frequency : float or None
        In hertz.
    reading : tuple of str
        Which variables and axes were taken, or which file went with which row.

    Examples
    --------
    >>> np.savez(folder / "lab.npz", states=["01", "10", "11"], H=[1j, 2j, 3j])
    >>> load_measurements(folder / "lab.npz").reading
    ('states: states, 3 configurations of 2 elements', 'channels: H (3,) as configurations')
    """

    states: States
    channels: Array
    frequency: float | None
    reading: tuple[str, ...]


def load_measurements(
    source: str | os.PathLike[str],
    folder: str | os.PathLike[str] | None = None,
    *,
    inputs: Any = None,
    outputs: Any = None,
    frequency: float | str | None = None,
    states: str | None = None,
    channels: str | None = None,
    axes: str | None = None,
    z0: Any = None,
) -> Measurements:
    """Read a .mat or .npz file of states and channels, or a table of states with Touchstone files.

    Parameters
    ----------
    source : str or path
        The workspace, the table, or a folder that holds one .csv file.
    folder : str or path, optional
        Where the Touchstone files are, one for each row; by default beside the table. They are
        paired by a column of file names if there is one, and otherwise in natural order.
    inputs, outputs : sequence of int, optional
        Ports, counted from 0; text such as "1-4" counts from 1. Touchstone files need them.
    frequency : float or str, optional
        Needed if there are several.
    states, channels : str, optional
        The variables' names, if they are unusual.
    axes : str, optional
        The channels' axes as letters, such as "oicf": configurations, outputs, inputs, frequencies.
        Without it they are told by their lengths, and outputs come before inputs.
    z0 : complex or sequence, optional
        For Touchstone files, as for `load_model`.

    Examples
    --------
    >>> np.savez(folder / "lab.npz", bits=np.eye(2, 9), H=np.full((3, 4, 9), 1j))
    >>> found = load_measurements(folder / "lab.npz")
    >>> found.states.shape, found.channels.shape
    ((9, 2), (9, 3, 4))
    """
    path = Path(source).expanduser()
    wanted = None if frequency is None else parse_frequency(frequency)
    if path.suffix.lower() in (".mat", ".npz"):
        if folder is not None or z0 is not None:
            raise InputError(f"{path} holds its own channels; leave the folder and z0 out.")
        found = _from_workspace(path, wanted, states, channels, axes)
    else:
        if inputs is None or outputs is None:
            raise InputError("Say which of the analyser's ports are the inputs and the outputs.")
        beside = None if folder is None else Path(folder).expanduser()
        found = Measurements(*read_folder(path, beside, wanted, {} if z0 is None else {"z0": z0}))
    rows = _ports(outputs, "outputs", found.channels.shape[1])
    columns = _ports(inputs, "inputs", found.channels.shape[2])
    chosen = found.channels[:, rows][..., columns]
    return Measurements(found.states, chosen, found.frequency, found.reading)


def _ports(given: Any, role: str, count: int) -> Array:
    if not isinstance(given, str):
        return indices(given, role, count)
    if max(ports := parse_ports(given, role), default=0) >= count:
        raise InputError(f"{role}: there is no port {max(ports) + 1}; choose from 1 to {count}.")
    return indices(ports, role, count)


def _from_workspace(
    path: Path, wanted: float | None, states: str | None, channels: str | None, axes: str | None
) -> Measurements:
    found = read_variables(path, text=True)
    if not any(map(np.iscomplexobj, found.values())):
        found.refuse_objects(path)
    numbers = {name: value for name, value in found.items() if value.dtype.kind not in "SU"}
    channels = _variable(numbers, channels, _CHANNELS, "channels", path)
    others = {name: value for name, value in found.items() if name != channels}
    states = _variable(others, states, _STATES, "states", path)
    bits, h = upright(found[states]), found[channels]
    sweeps = frequency_variables(numbers, path).values()
    sweep = max((f for f in sweeps if len(f) in (1, *h.shape)), key=len, default=None)
    letters = _letters(h.shape, len(bits), 1 if sweep is None else len(sweep), axes, channels)
    order = " × ".join(_AXES.get(letter, "1") for letter in letters)
    reading = (
        f"states: {states}, {len(bits)} configurations of {bits.shape[1]} elements",
        f"channels: {channels} {h.shape} as {order}",
    )
    h = h.transpose([letters.index(k) for k in "fcoi" if k in letters] + _spare(letters))
    sizes = dict(zip(letters, found[channels].shape, strict=True))
    h = h.reshape([sizes.get(k, 1) for k in "fcoi"])
    if len(h) != (1 if sweep is None else len(sweep)):
        raise InputError(f"{path} needs a variable freq with the {len(h)} frequencies, in hertz.")
    if sweep is None and wanted is not None:
        warn(
            f"{path} has no variable freq, so {channels} is taken as {h.shape[2]} outputs by "
            f"{h.shape[3]} inputs at the one frequency that you gave; add it if that is a sweep."
        )
    point = nearest_point(sweep, wanted, path)
    return Measurements(bits, h[point], wanted if sweep is None else float(sweep[point]), reading)


def _spare(letters: str) -> list[int]:
    return [axis for axis, letter in enumerate(letters) if letter not in _AXES]


def _variable(found: dict[str, Array], given: str | None, usual: str, role: str, path: Path) -> str:
    """Return the name of the variable that holds `role`: as given, by its name, or by its kind."""
    if given is not None:
        check_choice(f"variable in {path}:", given, found)
        return given
    complex_ = role == "channels"
    fitting = [name for name, value in found.items() if value.size > 1]
    named = [name for name in fitting if plain_name(name) in usual.split()]

    def of_kind(name: str) -> bool:
        value = found[name]
        two_valued = value.dtype.kind in "SU" or len(np.unique(value)) == 2
        return np.iscomplexobj(value) if complex_ else not np.iscomplexobj(value) and two_valued

    for names in ([name for name in named if of_kind(name)], named, list(filter(of_kind, fitting))):
        if len(names) == 1:
            return names[0]
        if names:
            break
    raise InputError(
        f"Cannot tell which variable of {path} holds the {role} (found: "
        f"{', '.join(found) or 'nothing'}); name it with the option {role}."
    )


def _letters(shape: tuple[int, ...], count: int, points: int, axes: str | None, name: str) -> str:
    """Return a letter of `_AXES` for each axis, or "1" for a spare one of length 1."""
    how = 'give axes, such as "oic": o for outputs, i inputs, c configurations, f frequencies'
    if axes is not None:
        letters = axes.lower()
        if not (len(set(letters) & set(_AXES)) == len(letters) == len(shape) and "c" in letters):
            raise InputError(f"axes = {axes!r} does not fit {name}, of shape {shape}; {how}.")
        return letters
    if count not in shape:
        raise InputError(
            f"The counts differ: {count} configurations, and no axis of {name}, shape {shape}, has "
            "that length; give one channel for each configuration."
        )
    known = {"c": count} | ({"f": points} if points > 1 and points in shape else {})
    ambiguous = InputError(f"The axes of {name}, of shape {shape}, are ambiguous; {how}.")
    if any(shape.count(size) > 1 for size in known.values()) or count == points:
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
