"""A vector analyser's folder: one file for each row of a table of states."""

from pathlib import Path
from typing import Any

import numpy as np

from coherbound._base.arrays import Array, States
from coherbound._base.display import format_frequency
from coherbound._base.progress import counted
from coherbound.beyond.fitting.readers.exports import read_sweep
from coherbound.beyond.fitting.readers.pairing import pair, table_in
from coherbound.beyond.fitting.readers.states import read_states
from coherbound.errors import InputError
from coherbound.io.network import Network, check_unit, nearest_point, scattering
from coherbound.io.termination import references
from coherbound.io.text import check_file
from coherbound.model.origin import format_values


def read_folder(
    path: Path, folder: Path | None, wanted: float | None, z0: Any, has_ports: bool
) -> tuple[States, Array, float, tuple[str, ...]]:
    """Return the fields of `Measurements`, with the channels between all ports."""
    path = table_in(path) if path.is_dir() else path
    check_file(path)
    folder = folder or path.parent
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; name the one with the analyser's files.")
    table = read_states(path)
    files, pairing = pair(table, path, folder)
    # This is checked after the table, since naming the ports would not help with a table of another
    # layout.
    if not has_ports:
        raise InputError("Say which of the analyser's ports are the inputs and the outputs.")
    channels, frequency, ohms = _read_channels(files, wanted, {} if z0 is None else {"z0": z0})
    where = f"at {format_frequency(frequency)}, {ohms}"
    return table.states, channels, frequency, (*pairing, *table.notes, where)


def _read_channels(
    files: list[Path], wanted: float | None, options: dict[str, Any]
) -> tuple[Array, float, str]:
    """Return each file's S at one frequency, that frequency, and the references in words."""
    first = read_sweep(files[0])
    assert first.frequencies is not None
    check_unit(first.frequencies, files[0])
    point = nearest_point(first.frequencies, wanted, files[0], first.matrices)
    frequency = float(first.frequencies[point])
    z0 = references(first, [point], options, files[0])[point]
    matrices = []
    for file in counted(files, "reading", "file"):
        network = read_sweep(file)
        assert network.frequencies is not None
        same = int(np.abs(network.frequencies - frequency).argmin())
        is_near = np.isclose(network.frequencies[same], frequency, rtol=1e-7, atol=0)
        has_same_ports = _ports_at(network, same) == _ports_at(first, point)
        if not (is_near and has_same_ports and network.absent == first.absent):
            raise InputError(
                f"{file} differs from {files[0].name} in its ports, its traces, its references or "
                f"its frequencies near {format_frequency(frequency)}; export all files alike."
            )
        matrices.append(scattering(network.matrices[same], network.kind, z0, network.waves))
    ohms = f"with references of {format_values(z0)} Ω"
    if first.z0 is None and not options:
        ohms = "in references that the files do not name"
    return np.array(matrices), frequency, ohms


def _ports_at(network: Network, point: int) -> tuple[int, list[complex] | None]:
    """Return the number of ports, and the references that the file states for them."""
    stated = None if network.z0 is None else network.z0[point].tolist()
    return network.matrices.shape[-1], stated
