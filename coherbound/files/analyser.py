"""A vector analyser's folder: one Touchstone file for each row of a table of states."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from coherbound.errors import InputError
from coherbound.files import touchstone
from coherbound.files.loads import is_file_name
from coherbound.files.network import nearest_point, scattering
from coherbound.files.quantities import format_frequency
from coherbound.files.states import read_states
from coherbound.files.termination import references
from coherbound.files.text import check_file
from coherbound.model import format_values
from coherbound.plumbing.arrays import Array, States
from coherbound.plumbing.progress import counted


def read_folder(
    path: Path, folder: Path | None, wanted: float | None, options: dict[str, Any]
) -> tuple[States, Array, float, tuple[str, ...]]:
    """Return the fields of `Measurements`, with the channels between all ports."""
    path = _table_in(path) if path.is_dir() else path
    check_file(path)
    folder = folder or path.parent
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; name the one with the Touchstone files.")
    bits, words = read_states(path)
    files, named = _in_order(folder, words, path)
    if len(files) != len(bits):
        raise InputError(
            f"The counts differ: {path} has {len(bits)} configurations, and {folder} has "
            f"{len(files)} Touchstone files; add a column of file names, or remove the extra ones."
        )
    channels, frequency, z0 = _read_channels(files, wanted, options)
    reading = _pairing(bits, files, named)
    reading.append(f"at {format_frequency(frequency)}, with references of {format_values(z0)} Ω")
    if skipped := len(words) - named:
        reading.append(f"columns of words that were passed over: {skipped}")
    return bits, channels, frequency, tuple(reading)


def _table_in(folder: Path) -> Path:
    tables = [p for p in sorted(folder.iterdir()) if p.suffix.lower() == ".csv" and _visible(p)]
    if len(tables) != 1:
        raise InputError(f"{folder} holds {len(tables)} .csv files; name the table of states.")
    return tables[0]


def _in_order(folder: Path, words: list[list[str]], table: Path) -> tuple[list[Path], bool]:
    """Return the files in the order of the rows, and whether a column of `words` named them."""
    files = [p for p in folder.iterdir() if touchstone.SUFFIX.fullmatch(p.suffix) and _visible(p)]
    present = {key.lower(): p for p in files for key in (p.name, p.stem)}
    for column in words:
        names = [re.split(r"[\\/]", cell)[-1] for cell in column]
        if any(name.lower() in present or is_file_name(name) for name in names):
            if missing := [name for name in names if name.lower() not in present]:
                raise InputError(
                    f"{table} names {missing[0]}, which is not in {folder}; check both."
                )
            return [present[name.lower()] for name in names], True
    return sorted(files, key=_natural), False


def _pairing(bits: States, files: list[Path], named: bool) -> list[str]:
    """Return the lines that show which file went with which row."""
    how = "by the table's names" if named else "in the order of the numbers in their names"
    lines = [f"{len(bits)} configurations of {bits.shape[1]} elements, paired {how}:"]
    # The rows around 10 are where an alphabetical order would go wrong.
    for row in sorted({0, 1, 8, 9, 10, len(files) - 1} & set(range(len(files)))):
        digits = "".join("01"[bit] for bit in bits[row, :24].tolist()) + "…" * (bits.shape[1] > 24)
        lines.append(f"  row {row + 1:<6} {digits}  {files[row].name}")
    return lines


def _visible(path: Path) -> bool:
    return path.is_file() and not path.name.startswith((".", "~$"))


def _natural(path: Path) -> list[Any]:
    """Sort "run9" before "run10"."""
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", path.stem.lower())]


def _read_channels(
    files: list[Path], wanted: float | None, options: dict[str, Any]
) -> tuple[Array, float, Array]:
    """Return each file's S at one frequency, that frequency, and the references; all must agree."""
    matrices: list[Array] = []
    for file in counted(files, "reading", "file"):
        network = touchstone.read_touchstone(file)
        assert network.frequencies is not None
        if not matrices:
            point = nearest_point(network.frequencies, wanted, file)
            frequency = network.frequencies[point]
            z0 = references(network, [point], options, file)[point]
            stated = network.z0 is not None and network.z0[point].tolist()
        same = np.flatnonzero(np.isclose(network.frequencies, frequency, rtol=1e-7, atol=0))
        own = same.size and network.z0 is not None and network.z0[same[0]].tolist()
        if not (same.size and len(network.matrices[0]) == len(z0) and own == stated):
            raise InputError(
                f"{file} differs from {files[0].name} in its ports, its references or its "
                f"frequencies near {format_frequency(frequency)}; export all files alike."
            )
        matrices.append(scattering(network.matrices[same[0]], network.kind, z0, network.waves))
    return np.array(matrices), float(frequency), z0
