"""What a model's blocks, loads, states and ports must be like."""

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array, States, complex_array
from coherbound.errors import InputError, brief

LEAST_ACCURACY = 3.0
"""In dB. Predicting the mean channel scores 0 dB, so a fit below this has learnt almost nothing."""


def as_states(states: ArrayLike, size: int) -> States:
    """Return `states` as booleans of shape (..., size), or say what is wrong with them."""
    array = np.asarray(states)
    if array.dtype.kind == "U":  # as pasted from a list, or written in groups
        words = [re.sub(r"[\s,;\[\]]", "", word) for word in array.flat]
        array = np.array(words, str).reshape(array.shape)
    if array.dtype.kind == "U" and all(
        re.fullmatch(f"[01]{{{size}}}|[ab]{{{size}}}", w) for w in array.flat
    ):
        # Text such as `Design.bits`, or the column "states" of a table of results.
        digits = [[digit in "1b" for digit in word] for word in array.flat]
        array = np.array(digits, bool).reshape(*array.shape, size)
    elif array.dtype.kind == "U":
        raise InputError(
            f"As text, a configuration must be {size} digits 0 and 1, or {size} letters a and b."
        )
    if array.dtype != bool and not (array.dtype.kind in "iuf" and np.isin(array, (0, 1)).all()):
        raise InputError("states must be False or 0 for alpha and True or 1 for beta.")
    if array.shape[-1:] != (size,):
        raise InputError(
            f"states must end in an axis of {size}, one entry an element; got shape {array.shape}."
        )
    return array.astype(bool)


def indices(chosen: Any, role: str, count: int) -> Array:
    """Return `chosen` as distinct indices below `count`; None stands for all of them."""
    if chosen is None or isinstance(chosen, slice):
        chosen = np.arange(count)[chosen or slice(None)]
    array = np.atleast_1d(chosen)
    if array.size == 0:
        raise InputError(f"{role} is empty; name at least one.")
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise InputError(f"{role} must be whole numbers, counted from 0; got {brief(chosen)}.")
    outside = array[(array < 0) | (array >= count)]
    if outside.size:
        raise InputError(
            f"{role}: there is no index {outside[0]}; choose from 0 to {count - 1} "
            "(Python counts from 0)."
        )
    if len(np.unique(array)) < len(array):
        raise InputError(f"{role} holds an index twice; name each once.")
    return array


def check_blocks(**given: ArrayLike) -> dict[str, Array]:
    """Return read-only copies of H₀, A, Γ and B, if their shapes fit each other."""
    blocks = {name: complex_array(values, name) for name, values in given.items()}
    for name, block in blocks.items():
        if block.ndim != 2 or block.size == 0:
            raise InputError(
                f"{name} must be a matrix with at least one row and column; "
                f"got shape {block.shape}."
            )
        block.flags.writeable = False
    (n_r, n_t), n_s = blocks["h0"].shape, len(blocks["gamma"])
    for name, shape in (("gamma", (n_s, n_s)), ("a", (n_r, n_s)), ("b", (n_s, n_t))):
        if blocks[name].shape != shape:
            hint = "check the blocks"
            if blocks[name].shape == shape[::-1]:
                hint = "transpose it, without conjugation"
            raise InputError(
                f"{name} has shape {blocks[name].shape}, but {n_t} inputs, {n_r} outputs and "
                f"{n_s} elements need {shape}; {hint}."
            )
    return blocks


def _load(values: ArrayLike, name: str, size: int) -> complex | Array:
    load = complex_array(values, name)
    if load.size == 1:
        return complex(load.item())
    if load.squeeze().shape != (size,):
        raise InputError(
            f"{name} must be one number or {size}, one an element; got shape {load.shape}."
        )
    load = load.reshape(size)
    load.flags.writeable = False
    return load


def check_loads(alpha: ArrayLike, beta: ArrayLike, size: int) -> dict[str, complex | Array]:
    """Return both loads, each as one number or as one for each of `size` elements."""
    loads = {"alpha": _load(alpha, "alpha", size), "beta": _load(beta, "beta", size)}
    same = np.flatnonzero(np.atleast_1d(loads["alpha"] == loads["beta"]))
    if same.size:
        if np.all(loads["alpha"] == loads["beta"]):
            raise InputError(
                "alpha equals beta, so switching changes nothing; give two different loads."
            )
        raise InputError(
            f"alpha equals beta at element {same[0] + 1} (counted from 1; index {same[0]} in "
            "Python), so it is no switch. Give it any other beta, and then select the other "
            "elements with Model.select, which holds this one in the state alpha."
        )
    return loads


def check_accuracy(accuracy: float | None, remedy: str = "fit it again") -> None:
    """Refuse a fitted model that predicts hardly better than the mean channel."""
    if accuracy is not None and accuracy < LEAST_ACCURACY:
        raise InputError(
            f"The fit predicts hardly better than the mean channel: its accuracy is {accuracy:.1f} "
            f"dB, and a bound needs at least {LEAST_ACCURACY:g} dB; {remedy}."
        )
