"""Coherency matrices: checking, modes, propagation and the metrics of Sec. IV-A."""

from __future__ import annotations

import os

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import zpstrf

from coherbound._base.arrays import (
    Array,
    complex_array,
    dagger,
    hermitian_part,
    power,
    without_spare_axes,
)
from coherbound.errors import InputError, warn

# All relative to the total power.
_RELATIVE_ROUNDING = 1e-13  # also relative to the ports that a mode lives on
_UNIT_TRACE = 1e-14  # what rounding leaves of the trace's distance from 1 after scaling
_SILENT = 1e-10  # a repair that is not worth a warning
_TYPED = 1e-2  # what typing a unit-trace matrix to two decimals can do
_DEGENERATE = 1e-6  # eigenvalues so close that LAPACK's choice of eigenvectors is not portable

_MANY_PORTS = 64  # above this, it pays to look for a low rank before solving for all eigenvalues


def as_coherency(matrix: ArrayLike, ports: int | None = None, name: str = "c_in") -> Array:
    """Check a coherency matrix, Eq. (3), and repair rounding in it.

    A matrix that misses being Hermitian or positive semidefinite by less than 1% of its trace is
    repaired, with a warning: its negative eigenvalues become 0, which gives the nearest coherency
    matrix and takes no power from any port. Anything worse is an error. Entry (i, j) is the mean
    of aᵢ·aⱼ*; `estimate_coherency` says how to get that from samples.

    Parameters
    ----------
    matrix : (N, N) array
    ports : int, optional
        The N that the matrix must have.
    name : str
        What messages call the matrix.

    Returns
    -------
    (N, N) array

    Examples
    --------
    >>> as_coherency([[0.5, 0.5], [0.5, 0.5]]).shape
    (2, 2)
    """
    if isinstance(matrix, str | os.PathLike):
        raise InputError(f"{name} must be a matrix; load_coherency({str(matrix)!r}) gives one.")
    c = without_spare_axes(complex_array(matrix, name))
    if c.ndim != 2 or c.shape[0] != c.shape[1] or c.size == 0:
        raise InputError(
            f"{name} must be a square matrix; got shape {c.shape}. "
            "For one coherent wave a, pass np.outer(a, a.conj())."
        )
    if ports is not None and len(c) != ports:
        raise InputError(
            f"{name} is {len(c)}×{len(c)}, but the model has {ports} ports there; "
            f"give a {ports}×{ports} matrix."
        )
    if not c.any():
        raise InputError(f"{name} is zero, so it carries no power; give a non-zero matrix.")
    total = np.abs(c.diagonal()).sum()
    skew = np.abs(c - dagger(c))
    if skew.max() > _TYPED * total:
        row, column = np.argwhere(skew == skew.max())[0] + 1
        rule = "real" if row == column else f"the conjugate of entry ({column}, {row})"
        raise InputError(
            f"{name} is not Hermitian: entry ({row}, {column}), counted from 1, must be {rule}; "
            "check the order of the entries and the signs of their imaginary parts."
        )
    c = hermitian_part(c)
    values, vectors = _eigenpairs(c)
    if values[0] < -_TYPED * total or c.diagonal().real.min() < -_SILENT * total:
        raise InputError(
            f"{name} is not positive semidefinite (eigenvalue {values[0]:.3g}); powers on the "
            "diagonal cannot be negative and correlations cannot exceed them."
        )
    if values[0] < -_SILENT * total:
        c = hermitian_part((vectors * values.clip(0)) @ dagger(vectors))
    defect = max(skew.max(), -values[0]) / total
    if defect > _SILENT:
        warn(
            f"{name} is a coherency matrix only up to rounding ({defect:.1e} of its trace); "
            f"using the repaired matrix, of rank {coherent_modes(c).shape[1]}."
        )
    return c


def as_target(target: ArrayLike, ports: int | None = None) -> Array:
    """Check a target coherency matrix and scale it to unit trace, as Sec. IV defines it."""
    rho = as_coherency(target, ports, "target")
    trace = rho.trace().real
    # Scaling a problem's target again must not change its last digits.
    if abs(trace - 1) <= _UNIT_TRACE:
        return rho
    result: Array = rho / trace
    return result


def is_same_matrix(first: Array, second: Array) -> bool:
    """Whether two coherency matrices differ only by rounding, relative to each entry's ports."""
    if first.shape != second.shape:
        return False
    size = np.sqrt(np.abs(first.diagonal()))
    return bool((np.abs(first - second) <= _RELATIVE_ROUNDING * np.outer(size, size)).all())


def coherent_modes(matrix: ArrayLike) -> Array:
    """Factor a coherency matrix into its coherent modes, as L Lᴴ of Eq. (34).

    The strongest mode comes first. The phases, and the basis among equal eigenvalues, are fixed by
    the ports, so that L is the same on every machine. For I/4, it is I/2.

    Parameters
    ----------
    matrix : (N, N) array
        A coherency matrix, which must be Hermitian and positive semidefinite.

    Returns
    -------
    (N, K) array
        One mode a column, weighted by the square root of its power. K is the rank.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.

    Examples
    --------
    >>> coherent_modes([[1, 0], [0, 4]]).real + 0
    array([[0., 1.],
           [2., 0.]])
    """
    values, vectors = _modes(as_coherency(matrix, name="The coherency matrix"))
    edges = np.flatnonzero(values[1:] < (1 - _DEGENERATE) * values[:-1]) + 1
    groups = np.split(np.arange(len(values)), edges)
    return np.hstack(
        [vectors[:, g] * np.sqrt(values[g]) @ _port_rotation(vectors[:, g]) for g in groups]
    )


def _modes(c: Array) -> tuple[Array, Array]:
    """Return the eigenvalues that are not rounding, largest first, and their eigenvectors.

    An entry's rounding is relative to its own two ports, so a mode far below the strongest is still
    real if it lives on weak ports. The matrix of correlations shows it.
    """
    values, vectors = _eigenpairs(c)
    keep = np.flatnonzero(values > _RELATIVE_ROUNDING * values.sum())[::-1]
    if len(keep) < len(c):
        size = np.sqrt(np.maximum(c.diagonal().real, 0))
        inverse = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
        shares, patterns = _eigenpairs(inverse[:, None] * c * inverse)
        real = shares > _RELATIVE_ROUNDING * shares.sum()
        if real.sum() > len(keep) and shares[0] > -_RELATIVE_ROUNDING * shares.sum():
            factor = size[:, None] * patterns[:, real] * np.sqrt(shares[real])
            # Multiplying the factor by its right singular vectors keeps each port's relative
            # precision, which the left singular vectors would lose.
            modes = factor @ dagger(np.linalg.svd(factor, full_matrices=False)[2])
            return power(modes, axis=0), modes / np.sqrt(power(modes, axis=0))
    return values[keep], vectors[:, keep]


def _eigenpairs(c: Array) -> tuple[Array, Array]:
    """Return what `eigh` does; a large matrix of low rank gets no pairs that are only rounding."""
    if len(c) > _MANY_PORTS:
        triangle, pivots, rank, _ = zpstrf(c, lower=True)
        if 0 < rank <= len(c) // 4:
            factor = np.tril(triangle[:, :rank])[np.argsort(pivots)]
            if (
                np.linalg.norm(c - factor @ dagger(factor))
                <= _RELATIVE_ROUNDING / 10 * c.trace().real
            ):
                vectors, sizes, _ = np.linalg.svd(factor, full_matrices=False)
                return sizes[::-1] ** 2, vectors[:, ::-1]
    values, vectors = np.linalg.eigh(c)
    return values, vectors


def _port_rotation(vectors: Array) -> Array:
    """Return the unitary that turns an eigenbasis into orthogonalised projections of the ports."""
    rest = dagger(vectors)
    columns = []
    for _ in range(vectors.shape[1]):
        weights = power(rest, axis=0)
        # Take the first port with a large weight. The arbitrary factor avoids ties for simple
        # matrices.
        port = int(np.argmax(weights > 0.437 * weights.max()))
        column = rest[:, port] / np.sqrt(weights[port])
        rest = rest - np.outer(column, column.conj() @ rest)
        columns.append(column)
    return np.array(columns).T


def spectrum(matrix: ArrayLike) -> Array:
    """Return the eigenvalues of a coherency matrix, which are the powers of its modes.

    Parameters
    ----------
    matrix : (N, N) array
        A coherency matrix, which must be Hermitian and positive semidefinite.

    Returns
    -------
    (N,) array
        The eigenvalues, largest first. Those that are only rounding errors are 0.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.

    Examples
    --------
    >>> spectrum([[0.5, 0.5], [0.5, 0.5]]).round(12)
    array([1., 0.])
    """
    c = as_coherency(matrix, name="The coherency matrix")
    values = _modes(c)[0]
    return np.pad(values, (0, len(c) - len(values)))


def propagate(h: ArrayLike, c_in: ArrayLike) -> Array:
    """Return the coherency matrix of the output, H C_in Hᴴ of Eq. (4).

    Parameters
    ----------
    h : (..., N_R, N_T) array
        One transmission matrix or a batch, for example from `Model.transmission`.
    c_in : (N_T, N_T) array
        As for `concentration_bound`.

    Returns
    -------
    (..., N_R, N_R) array
        C_out for each H.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.

    Examples
    --------
    >>> propagate([[1, 1]], [[1, 0], [0, 1]]).real  # incoherent powers add
    array([[2.]])
    """
    h = np.atleast_2d(complex_array(h, "h"))
    return hermitian_part(h @ as_coherency(c_in, h.shape[-1]) @ dagger(h))


def field_metrics(fields: Array, target_modes: Array) -> tuple[Array, Array]:
    """Return F and U, Eqs. (26) and (27), of the output C_out = Y Yᴴ.

    U is the squared sum of the singular values of Rᴴ Y, which avoids the square root of a singular
    matrix and the eight digits that it loses. F is 0 where no power arrives.

    Parameters
    ----------
    fields : (..., N_R, K) array
        Y, the output field of each coherent mode.
    target_modes : (N_R, J) array
        R, with R Rᴴ the unit-trace target.
    """
    overlap = dagger(target_modes) @ fields
    if min(overlap.shape[-2:]) == 1:
        strength = power(overlap)
    else:
        strength = np.linalg.svd(overlap, compute_uv=False).sum(axis=-1) ** 2
    return np.minimum(strength / np.maximum(power(fields), np.finfo(float).tiny), 1.0), strength


def _metrics(c_out: ArrayLike, target: ArrayLike) -> tuple[Array, Array]:
    c_out = as_coherency(c_out, name="c_out")
    return field_metrics(coherent_modes(c_out), coherent_modes(as_target(target, len(c_out))))


def fidelity(c_out: ArrayLike, target: ArrayLike) -> float:
    """Return the squared Uhlmann–Jozsa fidelity of an output to a target, Eqs. (25) and (26).

    Parameters
    ----------
    c_out : (N_R, N_R) array
        The coherency matrix of the output waves, for example from `propagate`.
    target : (N_R, N_R) array
        As for `strength_bound`.

    Returns
    -------
    float
        A number from 0 to 1, which is 1 if the two matrices are proportional.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.

    Examples
    --------
    >>> round(fidelity([[3, 0], [0, 0]], np.eye(2)), 12)
    0.5
    """
    return float(_metrics(c_out, target)[0])


def useful_strength(c_out: ArrayLike, target: ArrayLike) -> float:
    """Return the output power weighted by its fidelity, Eq. (27).

    Parameters
    ----------
    c_out : (N_R, N_R) array
        The coherency matrix of the output waves, for example from `propagate`.
    target : (N_R, N_R) array
        As for `strength_bound`.

    Returns
    -------
    float
        The total output power times the fidelity.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.

    Examples
    --------
    >>> round(useful_strength([[3, 0], [0, 0]], np.eye(2)), 12)
    1.5
    """
    return float(_metrics(c_out, target)[1]) if np.any(c_out) else 0.0


def estimate_coherency(samples: ArrayLike) -> Array:
    """Estimate the coherency matrix E[a aᴴ] of Eq. (3) from samples, without subtracting a mean.

    Entry (i, j) is the mean of aᵢ·aⱼ*. With n snapshots in the rows of X, that is
    `X.T @ X.conj() / n` in NumPy and `X.' * conj(X) / n` in MATLAB. MATLAB's `cov(X)` and `X' * X`
    give its complex conjugate, which is another wave, and no check can tell the two apart.

    Parameters
    ----------
    samples : (n_samples, N) array
        Each row is one snapshot of the complex waves at all N ports.

    Returns
    -------
    (N, N) array
        The average of a aᴴ over the samples.

    Raises
    ------
    InputError
        If the samples are not a finite matrix, or are all zero.

    Examples
    --------
    >>> estimate_coherency([[1, 1], [1, -1]]).real
    array([[1., 0.],
           [0., 1.]])
    """
    a = without_spare_axes(complex_array(samples, "samples"))
    if a.ndim != 2 or a.size == 0:
        raise InputError(
            f"samples needs one row a snapshot and one column a port; got shape {a.shape}."
        )
    if len(a) < a.shape[1]:
        warn(
            f"{len(a)} samples of {a.shape[1]} ports cannot show a rank above {len(a)}; "
            "if the rows are the ports, transpose the array without conjugation (.' in MATLAB)."
        )
    return as_coherency(a.T @ a.conj() / len(a), name="The samples' coherency matrix")
