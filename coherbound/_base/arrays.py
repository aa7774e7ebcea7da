"""Array type names and the few array helpers that every layer uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coherbound.errors import InputError, brief, check_count

Array: TypeAlias = NDArray[Any]
"""Real or complex; the docstring that uses it gives the shape."""

States: TypeAlias = NDArray[np.bool_]
"""One entry an element: False is the load α, True is β."""


def dagger(matrix: Array) -> Array:
    """Return the conjugate transpose of the last two axes."""
    return matrix.conj().swapaxes(-1, -2)


def hermitian_part(matrix: Array) -> Array:
    """Return (M + Mᴴ) / 2."""
    result: Array = matrix + dagger(matrix)
    result *= 0.5
    return result


def is_symmetric(matrix: Array) -> bool:
    """Whether `matrix` is exactly its own transpose."""
    return bool(np.array_equal(matrix, matrix.T))


def power(field: Array, axis: int | tuple[int, ...] = (-2, -1)) -> Array:
    """Return the sum of squared magnitudes over `axis`."""
    result: Array = (field.real**2 + field.imag**2).sum(axis=axis)
    return result


def without_spare_axes(array: Array) -> Array:
    """Drop axes of length 1 until two axes are left, as from a sweep with one frequency."""
    while array.ndim > 2 and 1 in array.shape:
        array = array.squeeze(array.shape.index(1))
    return array


def as_bits(states: States) -> str:
    """Write one configuration as text, with 0 for α and 1 for β, first element first."""
    return "".join("01"[state] for state in states.tolist())


def generator(seed: int) -> np.random.Generator:
    """Return the random stream of `seed`."""
    return np.random.default_rng(check_count("seed", seed, 0))


def complex_array(values: ArrayLike, name: str) -> Array:
    """Return a finite complex copy of `values`, or say what is wrong with the argument `name`."""
    try:
        array = np.array(values, dtype=complex, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} must hold numbers, in rows of equal length; got {brief(values)}."
        ) from error
    if not np.isfinite(array).all():
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise InputError(
            f"{name} holds NaN or infinity at index {index} (counted from 0); "
            "replace it by a finite value."
        )
    return array
