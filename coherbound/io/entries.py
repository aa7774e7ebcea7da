"""What the readers of MATLAB's, HDF5's and NumPy's files hand over, one variable at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from coherbound._base.arrays import Array

LINK = "a link to"
"""How the description of a `Skipped` begins if its data are elsewhere, and so could be anything."""


class Stack(NamedTuple):
    """The items of a cell array, or one field of a struct array, along new leading axes."""

    array: Array


class Opaque(NamedTuple):
    """An object that only MATLAB can read, and its class."""

    kind: str


class Skipped(NamedTuple):
    """Anything else that is no array, and what it is."""

    description: str


Entry = Array | Stack | Opaque | Skipped
Entries = Iterator[tuple[str, Entry]]


def stacked(items: Sequence[object], shape: tuple[int, ...]) -> Stack | Skipped:
    """Join the `items` of a cell array of `shape`, if they are all numbers or all text."""
    arrays = [item for item in items if isinstance(item, np.ndarray)]
    kinds = {array.dtype.kind for array in arrays}
    alike = len({array.shape for array in arrays}) == 1 and (
        kinds <= set("biufc") or kinds == {"U"}
    )
    if len(arrays) < len(items) or not alike:
        return Skipped(f"{shape} cells that are not arrays of one shape")
    axes = [size for size in shape if size > 1]
    return Stack(np.stack(arrays).reshape(*axes, *arrays[0].shape))
