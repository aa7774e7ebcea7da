"""Checks on the fields of stored classes, which may come from a file that anyone has edited."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from coherbound._base.arrays import Array
from coherbound.errors import InputError, brief

_Kind = TypeVar("_Kind")
_DTYPES = {"bool": "b", "whole": "iu", "real": "iuf", "complex": "iufc"}


def set_fields(frozen: object, **checked: Any) -> None:
    """Replace fields of a `frozen` dataclass by their `checked` forms, while it is being built."""
    for name, value in checked.items():
        object.__setattr__(frozen, name, value)


def check_type(name: str, value: object, kind: type[Any], optional: bool = False) -> None:
    """Refuse a `value` of the field `name` that is no `kind`, nor None if that is `optional`."""
    if not isinstance(value, kind) and not (optional and value is None):
        raise InputError(f"{name} must be of the type {kind.__name__}; got {brief(value)}.")


def check_flag(name: str, value: object) -> bool:
    """Return `value` as True or False, if it is one of them, or 1 or 0."""
    if isinstance(value, int | np.integer | np.bool_) and value in (0, 1):
        return bool(value)
    raise InputError(f"{name} must be True or False; got {brief(value)}.")


def check_items(name: str, values: object, kind: type[_Kind]) -> tuple[_Kind, ...]:
    """Return `values` as a tuple, if each is a `kind`."""
    if not isinstance(values, Iterable) or isinstance(values, str | dict | np.ndarray):
        raise InputError(f"{name} must be a tuple of {kind.__name__}; got {brief(values)}.")
    items = tuple(values)
    for item in items:
        check_type(f"Each of {name}", item, kind)
    return items


def check_array(name: str, value: Any, entries: str, shape: tuple[int | None, ...]) -> Array:
    """Return a copy of `value` in full precision, so that no check depends on its data type.

    Parameters
    ----------
    entries : {"bool", "whole", "real", "complex"}
        What the entries may be at most. Real ones stay real.
    shape : tuple
        None stands for any length.
    """
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in _DTYPES[entries]:
        raise InputError(f"{name} must be an array of {entries} entries; got {brief(value)}.")
    if array.ndim != len(shape) or any(
        wanted not in (None, size) for wanted, size in zip(shape, array.shape, strict=True)
    ):
        wanted_shape = ", ".join("any" if size is None else str(size) for size in shape)
        raise InputError(f"{name} must have the shape ({wanted_shape}); got {array.shape}.")
    if entries in ("bool", "whole"):
        return array.copy()
    return array.astype(complex if array.dtype.kind == "c" else float)


def check_finite(name: str, array: Array) -> Array:
    """Return `array`, if it holds neither NaN nor infinity."""
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; give finite numbers.")
    return array


def read_only(array: Array) -> Array:
    """Lock an `array` of one's own, so that what was checked, or derived from it, stays true."""
    array.flags.writeable = False
    return array
