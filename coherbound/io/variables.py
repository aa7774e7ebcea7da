"""The numeric variables of a .mat, .npz, .npy or HDF5 file, by name."""

import os
import re
import zipfile
from pathlib import Path

import numpy as np

from coherbound._base.arrays import Array
from coherbound._base.display import format_frequency
from coherbound._base.resources import locate
from coherbound._base.storage import DAMAGE
from coherbound.errors import InputError
from coherbound.io.entries import Entries, Opaque, Skipped, Stack
from coherbound.io.quantities import FREQUENCY_UNITS
from coherbound.io.text import check_file, check_size, truncated

SUFFIXES = (".mat", ".npz", ".npy")
HDF5 = (".h5", ".hdf5", ".hdf")

_NOT_NUMBERS = ("string", "datetime", "duration", "categorical", "function_handle")
_LOWEST_F = 1e6  # hertz
_FREQUENCY = re.compile(r"(?:f0?|freqs?|frequency|frequencies)([kmgt]?hz)?")


def plain_name(name: str) -> str:
    """Return a variable's or a field's name in lower case, without underscores or other signs."""
    return re.sub(r"[\W_]", "", name.rpartition(".")[2].lower())


def frequency_variables(variables: dict[str, Array], path: Path) -> dict[str, Array]:
    """Return, in hertz, the vectors that are named like frequencies."""
    found = {}
    for name, value in variables.items():
        unit = _FREQUENCY.fullmatch(plain_name(name))
        if unit and value.squeeze().ndim < 2 and not _is_bare_frequency(name, value):
            found[name] = value.ravel().real * FREQUENCY_UNITS[unit[1] or "hz"]
            if not np.isfinite(found[name]).all():
                raise InputError(f"The frequencies in {path} hold NaN or infinity; correct them.")
    return found


def _is_bare_frequency(name: str, value: Array) -> bool:
    """Whether this is a lone small f: a loop's counter, or a frequency in an unnamed unit."""
    return plain_name(name) in ("f", "f0") and value.size == 1 and abs(value.item()) < _LOWEST_F


def check_bare_frequency(variables: dict[str, Array], wanted: float | None, path: Path) -> None:
    """Refuse a lone small f that is not the `wanted` frequency in any unit."""
    for name, value in variables.items():
        if wanted is None or not _is_bare_frequency(name, value) or not value.item():
            continue
        readings = abs(value.item()) * np.array(list(FREQUENCY_UNITS.values()))
        if not np.isclose(readings, wanted, rtol=1e-4, atol=0).any():
            raise InputError(
                f"{path} holds {name} = {value.item():g}, which may be its frequency and is not "
                f"{format_frequency(wanted)}; name the variable with its unit, as in freq_GHz, or "
                "remove it if it is something else."
            )


class Variables(dict[str, Array]):
    """A file's arrays by name.

    Attributes
    ----------
    stacks : dict
        The cell arrays, and the fields of struct arrays, whose items have one shape.
    objects : dict
        The class of each MATLAB object.
    skipped : dict
        What each other variable is.
    """

    def __init__(self) -> None:
        self.stacks: dict[str, Array] = {}
        self.objects: dict[str, str] = {}
        self.skipped: dict[str, str] = {}

    def contents(self) -> dict[str, str]:
        """Return, by name, each variable's name with its shape and kind."""
        kinds = {"c": " complex", "S": " text", "U": " text"}
        arrays = (self | self.stacks).items()
        described = {name: f"{a.shape}{kinds.get(a.dtype.kind, '')}" for name, a in arrays}
        described |= {name: f"[{what}]" for name, what in (self.objects | self.skipped).items()}
        return {name: f"{name} {text}" for name, text in described.items()}

    def refuse_objects(self, path: Path, wanted: str | None = None) -> None:
        """Say how to save an object readably, if it is `wanted` or may hold what was not found."""
        for name, kind in self.objects.items():
            if name == wanted or (wanted is None and kind not in _NOT_NUMBERS):
                # The object keeps its name, and the frequencies and references stay beside it.
                convert = "table2array" if kind == "table" else "struct"
                how = f"{name} = {convert}({name}); save('plain.mat')"
                if kind in ("sparameters", "zparameters", "yparameters"):
                    how = (
                        f"p = sparameters({name}); S = p.Parameters; freq = p.Frequencies; "
                        "z0 = p.Impedance; save('plain.mat', 'S', 'freq', 'z0')"
                    )
                raise InputError(
                    f"{name} in {path} is an object ({kind}) that only MATLAB can read; there, "
                    f"load the file and run: {how}"
                )


def split_choice(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Split "file.mat:NAME" into the file and the name."""
    named = re.fullmatch(r"(.*\.(?:mat|npz)):([\w.]+(?::\w)?)", os.fspath(source), re.IGNORECASE)
    return locate(named[1] if named else source), named[2] if named else None


def read_variables(path: Path, text: bool = False) -> Variables:
    """Return the arrays as their author indexed them; a struct gives "struct.field"."""
    check_file(path)
    found, kinds = Variables(), "biufcSU" if text else "biufc"
    try:
        for name, value in _entries(path):
            if isinstance(value, Opaque):
                found.objects[name] = value.kind
            elif isinstance(value, Skipped):
                found.skipped[name] = value.description
            elif isinstance(value, Stack):
                found.stacks[name] = value.array
            elif value.dtype.kind in kinds and value.size:
                found[name] = value
            else:
                found.skipped[name] = f"{value.shape} of {value.dtype}"
    except InputError:
        raise
    except (*DAMAGE, IndexError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged, or is not a {path.suffix} file of plain arrays; save it again."
        ) from error
    return found


def _entries(path: Path) -> Entries:
    # SciPy's and HDF5's readers are slow to import, and the bundled models do not need them.
    if path.suffix.lower() == ".mat":
        from coherbound.io.matlab import read_matlab

        return read_matlab(path)
    if path.suffix.lower() in HDF5:
        from coherbound.io.hdf5 import read_hdf5

        return read_hdf5(path)
    return _numpy(path)


def _numpy(path: Path) -> Entries:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            if file.read(4) == b"PK\x03\x04":  # an archive's index comes last
                raise truncated(path)
        # Mapped, so that a header cannot ask for more memory than the file has.
        yield path.stem, np.array(np.load(path, mmap_mode="r", allow_pickle=False))
        return
    with np.load(path, allow_pickle=False) as archive:
        check_size(sum(entry.file_size for entry in archive.zip.infolist()), path)
        for name in archive.files:
            try:
                yield name, np.asarray(archive[name])
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                yield name, Skipped("Python objects, which are never unpickled")
