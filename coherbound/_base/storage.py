"""The file format of models, bounds, proofs and cache entries: a .npz archive, without pickle.

The entry "coherbound" is JSON with the format's version and the tree of values. A dataclass is
{"class": name, "fields": {...}} and an array is {"array": entry} or, if small, its bytes in hex.
A dictionary is {"dict": {...}} if its keys are text, and otherwise {"pairs": [[key, value], ...]}.
A complex number is {"complex": [re, im]}, and bytes in hex are in C order.
Class and field names are therefore part of the format: renaming one needs a new version and a
function that `migrates` it.
"""

from __future__ import annotations

import dataclasses
import hashlib
import importlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from coherbound._base.arrays import Array
from coherbound._base.atomic import write_atomically
from coherbound._base.resources import cannot_open, locate, refuse_placeholder
from coherbound.errors import InputError

FORMAT_VERSION = 7
MANIFEST = "coherbound"
_INLINE_BYTES = 512  # below this, an entry's headers would outweigh it

_Class = TypeVar("_Class", bound=type)
_CLASSES: dict[str, type] = {}
_Builder = Callable[..., Any]
_MIGRATIONS: dict[str, _Builder] = {}

# A class is registered when it is imported, so loading first imports the module that brings it in.
_MODULES = {
    "model.problem": "Model OnePort Origin PortMap Problem Target",
    "bounds.formulations": (
        "AllOutputs MaximumBrightness Method OneSided Passivity Rank Reciprocal ScaledBrightness "
        "TotalPower Transmission TwoSided Uncoupled Unity"
    ),
    "bounds.solving": "Bound Certificate Goal Optimizer Settings Solved SweepStart",
    "search.design": "Design Objective",
    "search.pareto": "Frontier",
    "beyond.cells": "FourStateCells",
    "beyond.fitting.result": "Drift Fit",
    "beyond.proofs.proof": "Node Proof",
    "beyond.questions.answer": "Answer Count Power Question QuestionCertificate QuestionNode",
    "beyond.saved": "BoundWithDesign BoundsWithSetting PartialSweep",
}
_MODULE_OF = {name: module for module, names in _MODULES.items() for name in names.split()}


def storable(cls: _Class) -> _Class:
    """Let files hold the dataclass `cls`, which `_MODULES` must list; they hold no other class."""
    _CLASSES[cls.__name__] = cls
    return cls


def migrates(name: str) -> Callable[[_Builder], _Builder]:
    """Let a function build today's object from the fields of an earlier format's class `name`."""
    return lambda function: _MIGRATIONS.setdefault(name, function)


def save(result: object, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Store models and results, with their certificates, in one file.

    The file is written atomically, and `load` reads it.

    Parameters
    ----------
    result : object
        A model, a bound, a frontier, a proof, a design or a fit. These may be nested in lists,
        tuples and dictionaries, among numbers, text and arrays. Lists come back as tuples.
    path : str or path
        The file, which gets exactly this name. The usual ending is ".npz".
    overwrite : bool
        Whether an existing file may be replaced.

    Returns
    -------
    None
        Nothing is returned.

    Raises
    ------
    InputError
        If the file exists or cannot be written, or if something could not be read back whole.

    Examples
    --------
    >>> cb.save(cb.transmission_bound(small), folder / "bound.npz")
    >>> cb.load(folder / "bound.npz").verify()
    True
    """
    path = Path(path).expanduser()
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name or pass overwrite=True.")
    try:
        content = to_bytes(result)
    except RecursionError:
        raise InputError("A list or a dictionary that holds itself cannot be stored.") from None
    write_atomically(path, content)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` stored, in this release or in any earlier one.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    object
        The stored models and results. Loading checks that the file is intact; to check what a
        result claims, call its `verify` method.

    Raises
    ------
    InputError
        If the file is missing or damaged, or is from a later release.

    Examples
    --------
    >>> cb.save(small, folder / "model.npz")
    >>> cb.load(folder / "model.npz").n_elements
    6
    """
    try:
        with (
            locate(path).open("rb") as file,
            np.load(file, allow_pickle=False) as archive,
        ):
            manifest = json.loads(archive[MANIFEST].tobytes())
            if manifest["version"] <= FORMAT_VERSION:
                return _decode(manifest["content"], archive)
    except InputError as error:
        raise InputError(f"{path} holds something that coherbound never writes: {error}") from error
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise cannot_open(path, error) from error
    except (*DAMAGE, KeyError, TypeError, AttributeError, OverflowError) as error:
        with suppress(OSError):
            refuse_placeholder(locate(path))
        raise InputError(
            f"{path} is damaged or was not written by coherbound.save; compute and save it again."
        ) from error
    raise InputError(
        f"{path} has format version {manifest['version']} and this release reads up to "
        f"{FORMAT_VERSION}; upgrade coherbound."
    )


DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error)
"""What reading a damaged archive can raise."""


def is_stored(path: Path) -> bool:
    """Whether `path` is an archive that `save` wrote, whatever its name."""
    with suppress(*DAMAGE), zipfile.ZipFile(path) as archive:
        return f"{MANIFEST}.npy" in archive.namelist()
    return False


def to_bytes(content: object) -> bytes:
    """Return the archive that holds `content`; equal content gives equal bytes."""
    arrays: dict[str, Array] = {}
    manifest = json.dumps({"version": FORMAT_VERSION, "content": _encode(content, arrays)})
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in {MANIFEST: np.frombuffer(manifest.encode(), np.uint8), **arrays}.items():
            entry = io.BytesIO()
            np.save(entry, array, allow_pickle=False)
            # Floating-point digits do not compress, and trying is slow.
            method = zipfile.ZIP_STORED if array.dtype.kind in "fc" else zipfile.ZIP_DEFLATED
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), entry.getvalue(), method)
    return buffer.getvalue()


def digest(content: object) -> str:
    """Return a SHA-256 hash of `content` that depends on nothing but its values."""
    return hashlib.sha256(json.dumps(_encode(content, {})).encode()).hexdigest()


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.generic) and value.dtype.kind in "biufcU":
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, np.ndarray):
        return _encode_array(value, arrays)
    if type(value) in _CLASSES.values():
        # Such a class stores its fields in another form than it shows them.
        if hasattr(value, "_stored_fields"):
            fields = value._stored_fields()
        else:
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        encoded = {name: _encode(item, arrays) for name, item in fields.items()}
        return {"class": type(value).__name__, "fields": encoded}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, dict):
        if all(isinstance(key, str) for key in value):
            return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
        return {"pairs": [_encode(pair, arrays) for pair in value.items()]}
    raise InputError(f"A {type(value).__name__} cannot be stored; pass a model or a result.")


def _encode_array(value: Array, arrays: dict[str, Array]) -> Any:
    if value.dtype.hasobject:
        raise InputError("An array of Python objects cannot be stored; pass its .tolist().")
    if isinstance(value, np.ma.MaskedArray):
        raise InputError("A masked array cannot be stored; pass its .data and its .mask.")
    array = np.asarray(value, order="C")
    if array.dtype.names is None and array.nbytes <= _INLINE_BYTES:
        return {"hex": array.tobytes().hex(), "dtype": array.dtype.str, "shape": array.shape}
    # Named by content, so that a model shared by many bounds is stored once.
    dtype = array.dtype.str if array.dtype.names is None else array.dtype.descr
    name = hashlib.sha256(f"{dtype}{array.shape}".encode() + array.tobytes()).hexdigest()[:32]
    arrays[name] = array
    return {"array": name}


def _decode(node: Any, archive: Any) -> Any:
    match node:
        case list():
            return tuple(_decode(item, archive) for item in node)
        case {"complex": [real, imaginary]}:
            return complex(real, imaginary)
        case {"array": name}:
            return archive[name]
        case {"hex": digits, "dtype": dtype, "shape": shape}:
            return np.frombuffer(bytearray.fromhex(digits), dtype).reshape(shape)
        case {"dict": items}:
            return {key: _decode(item, archive) for key, item in items.items()}
        case {"pairs": pairs}:
            return dict(_decode(pairs, archive))
        case {"class": name, "fields": fields}:
            importlib.import_module(f"coherbound.{_MODULE_OF[name]}")
            build = _MIGRATIONS.get(name) or _CLASSES[name]
            return build(**{key: _decode(item, archive) for key, item in fields.items()})
        case dict():
            raise KeyError(node)
    return node
