"""One name for a coherency matrix: a scenario, an array or a file."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array, without_spare_axes
from coherbound._base.resources import locate, where_searched
from coherbound.errors import InputError, check_choice, suggestion
from coherbound.io import variables
from coherbound.io.delimited import read_delimited
from coherbound.model.coherency import as_coherency
from coherbound.model.scenarios import SCENARIOS, concentration_scenario, synthesis_scenario

_FAMILIES = {"concentration": concentration_scenario, "synthesis": synthesis_scenario}


def load_coherency(
    source: ArrayLike | os.PathLike[str], ports: int | None = None, family: str = "concentration"
) -> Array:
    """Return a checked coherency matrix from a scenario's name, a file or an array.

    Entry (i, j) must be the mean of aᵢ·aⱼ*. With n snapshots in the rows of X, that is
    `X.T @ X.conj() / n` in NumPy and `X.' * conj(X) / n` in MATLAB, and not MATLAB's `cov(X)` or
    `X' * X`. `estimate_coherency` takes X itself.

    Parameters
    ----------
    source : str, path or array
        "FC", "PC" or "IC", a matrix, or a file that `load_matrix` reads.
    ports : int, optional
        The number of ports that the matrix must have. Scenarios have 4 by default.
    family : {"concentration", "synthesis"}
        Whether a scenario's name means Eq. (56) or Eq. (58).

    Returns
    -------
    (N, N) array
        The matrix. Small rounding errors in it are repaired.

    Raises
    ------
    InputError
        If the file cannot be read, or if it holds no coherency matrix of that size.

    Examples
    --------
    >>> load_coherency("IC", ports=2).real
    array([[0.5, 0. ],
           [0. , 0.5]])
    """
    check_choice("family", family, _FAMILIES)
    if isinstance(source, str) and source.upper() in SCENARIOS:
        return _FAMILIES[family](source.upper(), 4 if ports is None else ports)
    if not isinstance(source, str | os.PathLike):
        return as_coherency(source, ports, "The coherency matrix")
    if not Path(source).suffix and not locate(source).exists():
        raise InputError(
            f"No scenario, and no file{where_searched(Path(source))}, is called {source!r}. "
            + suggestion(source, SCENARIOS)
        )
    matrix = load_matrix(source)
    if matrix.shape[1] == 2 * matrix.shape[0]:
        raise InputError(
            f"{source} has twice as many columns as rows, which could be real and imaginary parts "
            "or decimal commas; write each entry as 0.5-0.2i, or separate them with semicolons."
        )
    return as_coherency(matrix, ports, str(source))


def load_matrix(path: str | os.PathLike[str]) -> Array:
    """Read one complex matrix from a .npy, .npz, .mat or delimited text file.

    It may be a coherency matrix, or the snapshots for `estimate_coherency`. In text, titles, a
    header and row labels are skipped, also if they are numbers, as pandas writes them.

    Parameters
    ----------
    path : str or path
        The file. If it holds several matrices, append the variable's name, as in "waves.mat:C".

    Returns
    -------
    array
        The matrix, with two axes.

    Raises
    ------
    InputError
        If the file is missing, damaged or ambiguous. The message says what was found and what to
        do.

    Examples
    --------
    >>> _ = (folder / "c.csv").write_text("0,5;0,1i")
    >>> load_matrix(folder / "c.csv")
    array([[0.5+0.j , 0. +0.1j]])
    """
    file, chosen = variables.split_choice(path)
    if file.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise InputError(f"{file} is a workbook; save the sheet as CSV.")
    if file.suffix.lower() not in variables.SUFFIXES:
        return read_delimited(file)
    found = variables.read_variables(file)
    if chosen or not found:
        found.refuse_objects(file, chosen)
    matrices = {name: value for name, value in found.items() if value.size > 1} or found
    if chosen:
        check_choice(f"variable in {file}:", chosen, found)
        matrices = {chosen: found[chosen]}
    if len(matrices) != 1:
        raise InputError(
            f"{file} holds {len(matrices)} matrices ({', '.join(matrices)}); name one, as in "
            f"{file.name}:C."
        )
    (matrix,) = matrices.values()
    matrix = without_spare_axes(matrix)
    if matrix.ndim > 2:
        raise InputError(f"{file} holds an array of shape {matrix.shape}; save one matrix.")
    return np.atleast_2d(matrix).astype(complex)
