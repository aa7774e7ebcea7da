"""An HDF5 file's arrays, as h5py or MATLAB's -v7.3 wrote them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from coherbound._base.arrays import Array
from coherbound.errors import InputError
from coherbound.io.entries import LINK, Entries, Entry, Opaque, Skipped, stacked
from coherbound.io.text import check_size, truncated


def read_hdf5(path: Path) -> Entries:
    """Read every dataset; a group gives "group.name"."""
    try:
        file = h5py.File(path)
    except OSError as error:
        if "truncated" in str(error):
            raise truncated(path) from error
        if isinstance(error, BlockingIOError) or re.search("lock file|already open", str(error)):
            raise InputError(
                f"{path} is open for writing in another program, such as the logger; let that "
                "program close it. If it has crashed, copy the file, and clear the mark with "
                "'h5clear -s --increment COPY', which is one of HDF5's own tools."
            ) from error
        raise
    with file:
        items = dict(_walk(file))
        stored = {item.id: item for item in items.values() if isinstance(item, h5py.HLObject)}
        check_size(sum(getattr(item, "nbytes", 0) for item in stored.values()), path)
        if any("OCTAVE_NEW_FORMAT" in item.attrs for item in stored.values()):
            raise octave_format(path)
        for name, item in items.items():
            if isinstance(item, str):
                yield name, Skipped(f"{LINK} {item}")
            elif source := _missing_source(item):
                yield name, Skipped(f"{LINK} {source}, which is missing from this folder")
            elif not _is_part(name, item) and (value := _value(item, path)) is not None:
                yield name, value


def _is_part(name: str, item: Any) -> bool:
    """MATLAB keeps the items of cells, and the parts of sparse matrices, as datasets too."""
    return name.startswith("#") or "MATLAB_sparse" in item.parent.attrs


def _walk(group: Any, prefix: str = "", above: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Yield each item under each of its names, and the target of each link that is not followed.

    Only links within the file are followed. h5py's own visit passes over all links, and over an
    item's second name.
    """
    above = (*above, group.id)
    for name in group:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            yield prefix + name, f"{link.path} in {link.filename}, which is not followed"
            continue
        item = group.get(name)
        if isinstance(link, h5py.SoftLink) and (item is None or item.file != group.file):
            yield prefix + name, link.path
            continue
        yield prefix + name, group[name]
        if isinstance(item, h5py.Group) and item.id not in above:
            yield from _walk(item, f"{prefix}{name}.", above)


def _missing_source(item: Any) -> str | None:
    """Name a source of a virtual dataset that is not there; HDF5 would read it as zeros."""
    if not getattr(item, "is_virtual", False):
        return None
    own = Path(item.file.filename)
    for _, name, dataset, _ in item.virtual_sources():
        # These are the places in which HDF5 looks.
        places = [own.parent / name, own.parent / Path(name).name, Path(name)]
        found = own if name == "." else next(filter(Path.is_file, places), None)
        missing: str | None = f"{dataset} in {name}"
        if found and h5py.is_hdf5(found):
            with h5py.File(found) as source:
                missing = _missing_source(source[dataset]) if dataset in source else missing
        if missing:
            return missing
    return None


def octave_format(path: Path) -> InputError:
    """Return the error for a file that only Octave reads."""
    return InputError(
        f"{path} is in one of Octave's own formats; in Octave, load it and run "
        "save('-v7', 'plain.mat')."
    )


def dense(matrix: Any, path: Path) -> Array:
    """Return a sparse `matrix` as an array, if that is within the limit."""
    check_size(16.0 * matrix.shape[0] * matrix.shape[1], path)
    return np.asarray(matrix.toarray())


def _value(item: Any, path: Path, is_cell: bool = False) -> Entry | None:
    """Return what a dataset or a sparse matrix holds; None for any other group."""
    kind = item.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if "MATLAB_object_decode" in item.attrs:
        return Opaque(kind)
    if "MATLAB_sparse" in item.attrs:
        return _sparse(item, path)
    if not isinstance(item, h5py.Dataset):
        return None
    if "MATLAB_empty" in item.attrs or item.shape is None:
        return Skipped("empty")
    if h5py.check_string_dtype(item.dtype):
        return np.asarray(item.asstr(errors="replace")[()], str)
    value = _complex(np.asarray(item[()]))
    if kind or path.suffix.lower() == ".mat":
        value = value.T  # MATLAB is column-major, so HDF5 holds the axes reversed.
    if h5py.check_ref_dtype(item.dtype):
        if is_cell or not all(value.flat):
            return Skipped("cells within cells")
        cells = [item.file[reference] for reference in value.flat]
        check_size(sum(getattr(cell, "nbytes", 0) for cell in cells), path)
        return stacked([_value(cell, path, is_cell=True) for cell in cells], value.shape)
    if kind == "char":
        return np.array(["".join(map(chr, row)) for row in value.reshape(len(value), -1)])
    return value


def _sparse(group: Any, path: Path) -> Array:
    starts = group["jc"][()]
    data, rows = (
        _complex(group[k][()]) if k in group else np.zeros(0, int) for k in ("data", "ir")
    )
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    matrix = sparse.csc_array((data, rows, starts), shape=shape)
    matrix.check_format()
    return dense(matrix, path)


def _complex(value: Array) -> Array:
    is_pair = value.dtype.names == ("real", "imag")
    return np.asarray(value["real"] + 1j * value["imag"]) if is_pair else value
