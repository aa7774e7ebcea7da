"""Dense linear algebra on the semidefinite cone: factors, inverses and steps to its boundary."""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs, lapack

from coherbound._base.arrays import Array, dagger

_LANCZOS_STEPS = 8
_EXACT_UP_TO = 40


def _lapack(name: str, matrix: Array) -> Any:
    return get_lapack_funcs(name, (matrix,))


def flat(matrices: Array) -> Array:
    """View the last two axes as one real one, so that dot products are Re tr(Aᴴ B)."""
    return np.ascontiguousarray(matrices).view(float).reshape(*matrices.shape[:-2], -1)


def cholesky(matrix: Array, overwrite: bool = False) -> Array | None:
    """Return the lower Cholesky factor of conj(matrix), or None if it is not positive definite.

    The conjugate is what LAPACK sees of a C-ordered Hermitian matrix without a copy. Only the upper
    triangle is read; with `overwrite`, the factor's other triangle is left as it was.
    """
    potrf = _lapack("potrf", matrix)
    factor, info = potrf(matrix.T, lower=True, clean=not overwrite, overwrite_a=overwrite)
    # OpenBLAS lets NaN through, but it always reaches the last pivot.
    return None if info or not np.isfinite(factor[-1, -1]) else np.asarray(factor)


def solve(factor: Array, vector: Array) -> Array:
    """Solve a real system from its `cholesky` factor."""
    trsv = get_blas_funcs("trsv", (factor,))
    return np.asarray(trsv(factor, trsv(factor, vector, lower=1), lower=1, trans=1, overwrite_x=1))


def inverse(factor: Array) -> Array:
    """Return the inverse of the matrix whose `cholesky` factor is given."""
    potri = _lapack("potri", factor)
    upper = potri(factor, lower=True)[0].T
    result: Array = upper + dagger(upper)
    result.flat[:: len(result) + 1] *= 0.5
    return result


def low_rank_factor(matrix: Array, tolerance: float = 1e-6) -> Array:
    """Return a thin V with V Vᴴ = matrix, to `tolerance` of its largest entry."""
    pstrf = _lapack("pstrf", matrix)
    factor, pivots, rank, _ = pstrf(matrix, tol=tolerance * np.abs(matrix).max(), lower=True)
    return np.asarray(np.tril(factor[:, :rank])[np.argsort(pivots)])


def step_to_boundary(factor: Array, direction: Array) -> float:
    """Estimate the largest t for which matrix + t·direction stays in the cone, up to 100.

    A few Lanczos steps replace a full eigenvalue problem. They can overshoot, so the caller
    confirms the step with the Cholesky factorisation that it needs anyway.
    """
    if len(factor) <= _EXACT_UP_TO:
        trtri = _lapack("trtri", factor)
        whiten = trtri(factor, lower=True)[0]
        lowest = np.linalg.eigvalsh(whiten @ direction.T @ dagger(whiten))[0]
    else:
        lowest = _lanczos(factor, direction.T)
    return float(-1 / min(lowest, -0.01))


@cache
def _start(size: int) -> Array:
    vector = np.random.default_rng(0).standard_normal(size)
    return vector / np.linalg.norm(vector)


def _lanczos(factor: Array, direction: Array) -> float:
    """Estimate the lowest eigenvalue of L⁻¹ D L⁻ᴴ."""
    trsv, axpy, norm = get_blas_funcs(("trsv", "axpy", "nrm2"), (factor,))
    vector = _start(len(factor)).astype(factor.dtype)
    previous, diagonal, off = vector, [], [0.0]
    for _ in range(_LANCZOS_STEPS):
        image = trsv(factor, direction @ trsv(factor, vector, lower=1, trans=2), lower=1)
        diagonal.append(np.vdot(vector, image).real)
        image = axpy(previous, axpy(vector, image, a=-diagonal[-1]), a=-off[-1])
        off.append(norm(image))
        if off[-1] < 1e-10:
            break
        previous, vector = vector, image / off[-1]
    if len(diagonal) == 1:
        return float(diagonal[0])
    values, vectors, _ = lapack.dstev(diagonal, off[1:-1])
    residual = off[-1] * abs(vectors[-1, 0])
    # The Ritz value's error is at most its residual, and second order if it stands apart.
    return float(values[0] - min(residual, residual**2 / max(values[1] - values[0], 1e-30)))
