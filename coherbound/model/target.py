"""A target, held as its matrix on the outputs that it uses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array
from coherbound._base.fields import check_array, read_only, set_fields
from coherbound._base.limits import require_memory
from coherbound._base.storage import migrates, storable
from coherbound.errors import InputError
from coherbound.model.checks import indices
from coherbound.model.coherency import as_coherency, coherent_modes, is_same_matrix


@storable
@dataclass(frozen=True, eq=False)
class Target:
    """A coherency matrix of unit trace, without its empty rows and columns.

    So a target on one port of thousands takes no more memory than any other single number.

    Attributes
    ----------
    ports : (P,) array of int
        The outputs that get power, counted from 0 and in rising order.
    block : (P, P) array
        The matrix between those outputs.
    """

    ports: Array
    block: Array

    def __post_init__(self) -> None:
        ports = check_array("ports", self.ports, "whole", (None,)).astype(np.int64)
        if (np.diff(ports) <= 0).any():
            raise InputError("A target's ports must be in rising order, each named once.")
        block = as_coherency(self.block, len(ports), "target")
        # U is defined for a unit trace, and the closed forms rely on it.
        if abs(block.trace() - 1) > 1e-13:
            raise InputError(
                f"The target's trace is {block.trace().real:.15g} and must be 1; "
                "Problem.synthesis(model, c_in, target) scales it."
            )
        set_fields(self, ports=read_only(ports), block=read_only(block))

    @classmethod
    def of(cls, given: Target | ArrayLike, outputs: int) -> Target:
        """Return the target of a model with so many `outputs`, from itself or from its matrix."""
        if isinstance(given, Target):
            indices(given.ports, "output", outputs)
            return given
        matrix = as_coherency(given, outputs, "target")
        ports = np.flatnonzero(matrix.any(axis=0))
        return cls(ports, matrix[np.ix_(ports, ports)])

    def is_same_as(self, other: Target) -> bool:
        """Whether `other` is the same matrix, up to rounding."""
        return np.array_equal(self.ports, other.ports) and is_same_matrix(self.block, other.block)

    @cached_property
    def _block_modes(self) -> Array:
        return coherent_modes(self.block)

    def modes(self, outputs: int) -> Array:
        """Return R with R Rᴴ = the matrix, shape (`outputs`, J)."""
        modes = np.zeros((outputs, self._block_modes.shape[1]), complex)
        modes[self.ports] = self._block_modes
        return modes

    def matrix(self, outputs: int) -> Array:
        """Return the whole matrix, shape (`outputs`, `outputs`)."""
        require_memory(16.0 * outputs**2, "The target's matrix", "use target_modes instead")
        matrix = np.zeros((outputs, outputs), complex)
        matrix[np.ix_(self.ports, self.ports)] = self.block
        return read_only(matrix)


@migrates("OnePort")
def on_one_port(index: int) -> Target:
    """Return the target with all its power at the output `index`, as format 4 stored it."""
    return Target(np.array([index]), np.ones((1, 1)))
