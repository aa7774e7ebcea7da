"""A MATLAB workspace's numbers and text, and what else it holds.

SciPy and h5py read them. mat-io would also decode strings, tables and dates, which we skip anyway.
"""

import io
import struct
import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse
from scipy.io import matlab

from coherbound.errors import InputError
from coherbound.io.entries import Entries, Opaque, Skipped, stacked
from coherbound.io.hdf5 import dense, octave_format, read_hdf5
from coherbound.io.text import check_size, truncated

_HEADER = 128


def read_matlab(path: Path) -> Entries:
    """Read any version up to -v7.3."""
    with path.open("rb") as file:
        start = file.read(_HEADER)
    if start.startswith((b"# Created by Octave", b"# name:", b"Octave-1-", b"\x1f\x8b")):
        raise octave_format(path)
    if h5py.is_hdf5(path):
        return read_hdf5(path)
    if start.startswith(b"MATLAB") and (len(start) < _HEADER or start.startswith(b"MATLAB 7.3")):
        raise truncated(path)
    if start[-2:] in (b"IM", b"MI"):
        return _version_5(path, "<" if start[-2:] == b"IM" else ">")
    if 0 not in start[:4]:
        raise InputError(
            f"{path} is not a MAT-file, and may be text from save -ascii; save it again with "
            "save('plain.mat', '-v7')."
        )
    return _loaded(io.BytesIO(path.read_bytes()), path)


def _version_5(path: Path, order: str) -> Entries:
    """Read one variable at a time, since SciPy cannot even list a file that holds an object."""
    raw = path.read_bytes()
    parts, start = [], _HEADER
    while start < len(raw):
        end = start + 8 + struct.unpack(f"{order}II", raw[start : start + 8].ljust(8, b"\0"))[1]
        if end > len(raw):
            raise truncated(path)
        if end > start + 8:
            parts.append(io.BytesIO(raw[:_HEADER] + raw[start:end]))
        start = end
    check_size(sum(map(_unpacked_size, parts)), path)
    for part in parts:
        yield from _loaded(part, path)


def _unpacked_size(part: Any) -> float:
    try:
        listed = matlab.whosmat(part)
    except TypeError:  # an object has no shape
        return 0
    return float(
        sum(8 * np.prod(shape, dtype=float) for _, shape, kind in listed if kind != "sparse")
    )


def _loaded(stream: Any, path: Path) -> Entries:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = matlab.loadmat(stream)
    except matlab.MatReadError as error:
        raise ValueError(error) from error
    for name, value in variables.items():
        if isinstance(value, matlab.MatlabOpaque) and name == "None":
            name = value[0][0].decode()
        if not name.startswith("__"):
            yield from _walk(name, value, path)


def _walk(name: str, value: Any, path: Path) -> Entries:
    if isinstance(value, matlab.MatlabOpaque):
        names = [item for item in value[0].tolist() if isinstance(item, bytes | str)]
        yield name, Opaque(names[-1].decode() if isinstance(names[-1], bytes) else names[-1])
    elif sparse.issparse(value):
        yield name, dense(value, path)
    elif not isinstance(value, np.ndarray):
        yield name, Skipped("not an array")
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _walk(f"{name}.{field}", value[field].item(), path)
    elif value.dtype.names and value.size:
        for field in value.dtype.names:
            yield f"{name}.{field}", stacked(value[field].ravel().tolist(), value.shape)
    elif value.dtype == object and value.size:
        cells = value.ravel().tolist()
        if all(isinstance(c, np.ndarray) and c.dtype.kind == "U" and c.size == 1 for c in cells):
            yield name, np.concatenate(cells)
        else:
            yield name, stacked(cells, value.shape)
    else:
        yield name, value
