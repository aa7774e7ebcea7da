"""Configurations and their measured channels, from a workspace or from an analyser's files."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from coherbound._base.arrays import Array, States
from coherbound._base.resources import locate
from coherbound.beyond.fitting.checks import RECIPE, unmeasured_path
from coherbound.beyond.fitting.readers.analyser import read_folder
from coherbound.beyond.fitting.readers.workspace import read_workspace
from coherbound.errors import InputError
from coherbound.io.quantities import parse_frequency, parse_ports
from coherbound.io.text import check_file
from coherbound.io.variables import HDF5
from coherbound.model.checks import indices

# What laboratories also keep campaigns in, each in a layout of their own.
_UNREAD = (".json", ".jsonl", ".npy", ".pkl", ".pickle", ".pt", ".parquet", ".xls", ".xlsx", ".ods")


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
        Which variables and axes were taken and which not, or which file went with which row.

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
    """Read a .mat, .npz or .h5 file of states and channels, or a table of states with sweeps.

    The sweeps are Touchstone, CITI or Keysight's CSV files. docs/fitting.md lists the layouts, and
    has a recipe for any other.

    Parameters
    ----------
    source : str or path
        The file of arrays, the table of states, or a folder that holds one .csv file.
    folder : str or path, optional
        Where the sweeps are, one file for each row; by default they are beside the table. They are
        paired with the rows by a column of names if there is one, and otherwise in the order of the
        numbers in their names.
    inputs, outputs : sequence of int, optional
        The ports, counted from 0. Text such as "1-4" counts from 1. Sweeps need them.
    frequency : float or str, optional
        The frequency to use, if the measurements have several.
    states, channels : str, optional
        The names of these variables, if they are unusual.
    axes : str, optional
        The order of the channels' axes, such as "oicf" for outputs, inputs, configurations and
        frequencies. By default they are told apart by their lengths, with outputs before inputs.
        A "1" stands for a spare axis of length 1.
    z0 : complex or sequence, optional
        The reference impedances of the sweeps, as for `load_model`.

    Returns
    -------
    Measurements
        The `states` and `channels` for `fit_model`, and a `reading` that says how they were found.

    Raises
    ------
    InputError
        As for `load_model`.

    Examples
    --------
    >>> np.savez(folder / "lab.npz", bits=np.eye(2, 9), H=np.full((3, 4, 9), 1j))
    >>> found = load_measurements(folder / "lab.npz")
    >>> found.states.shape, found.channels.shape
    ((9, 2), (9, 3, 4))
    """
    path = locate(source)
    wanted = None if frequency is None else parse_frequency(frequency)
    if path.suffix.lower() in _UNREAD:
        check_file(path)
        raise InputError(
            "Measurements are read from .mat, .npz and .h5 files and from tables, and "
            f"{path} is none of those; {RECIPE}."
        )
    is_workspace = path.suffix.lower() in (".mat", ".npz", *HDF5)
    if is_workspace:
        if folder is not None or z0 is not None:
            raise InputError(f"{path} holds its own channels; leave the folder and z0 out.")
        found = Measurements(*read_workspace(path, wanted, states, channels, axes))
    else:
        beside = None if folder is None else locate(folder)
        has_ports = inputs is not None and outputs is not None
        found = Measurements(*read_folder(path, beside, wanted, z0, has_ports))
    rows = _ports(outputs, "outputs", found.channels.shape[1])
    columns = _ports(inputs, "inputs", found.channels.shape[2])
    chosen = found.channels[:, rows][..., columns]
    # A workspace may be a simulation's, where a zero can be true; there the fit decides.
    cause = unmeasured_path(chosen, rows, columns)
    if cause and not is_workspace:
        raise InputError(f"{cause}, so it was never measured; name only ports whose paths were.")
    return Measurements(found.states, chosen, found.frequency, found.reading)


def _ports(given: Any, role: str, count: int) -> Array:
    if not isinstance(given, str):
        return indices(given, role, count)
    ports = parse_ports(given, role)
    if max(ports, default=0) >= count:
        raise InputError(f"{role}: there is no port {max(ports) + 1}; choose from 1 to {count}.")
    return indices(ports, role, count)
