"""The proxy's parameters as one matrix, its predictions, and their derivatives.

With loads s = ±1, Eq. (2) reads H = H₀ + A (diag s − Γ)⁻¹ B. The parameters are θ = [[Γ, B],
[A, H₀]], in the gauge where Γ has a zero diagonal. With X = K⁻¹B and Y = AK⁻¹ for K = diag s − Γ,

    dH = [Y  I] · dθ · [X; I],

so the Jacobian and its adjoint are each one matrix product over all configurations.
"""

from typing import NamedTuple

import numpy as np

from coherbound._base.arrays import Array, dagger, is_symmetric, power
from coherbound.model import Model

_BATCH_ENTRIES = 2**17


class Response(NamedTuple):
    """The predictions for M configurations, and the two factors of their derivative.

    Attributes
    ----------
    h : (M, N_R, N_T) array
    left : (M, N_R, N_S + N_R) array
        [Y I]. The factors are in single precision, which is enough to choose a step.
    right : (M, N_S + N_T, N_T) array
        [X; I].
    """

    h: Array
    left: Array
    right: Array


def respond(theta: Array, signs: Array) -> Response:
    """Evaluate the proxy at `signs`, shape (M, N_S); a resonance gives infinity."""
    count, n = signs.shape
    h0, a, b = theta[n:, n:], theta[n:, :n], theta[:n, n:]
    left = np.tile(np.eye(len(a), len(theta), n, np.complex64), (count, 1, 1))
    right = np.tile(np.eye(theta.shape[1], b.shape[1], -n, np.complex64), (count, 1, 1))
    h, gamma = np.empty((count, *h0.shape), complex), theta[:n, :n]
    step, symmetric = max(1, _BATCH_ENTRIES // gamma.size), is_symmetric(gamma)
    for part in (slice(start, start + step) for start in range(0, count, step)):
        system = np.tile(-gamma, (len(signs[part]), 1, 1))
        system.reshape(len(system), -1)[:, :: n + 1] += signs[part]
        try:
            if symmetric:  # one factorisation serves both sides
                x, y = np.split(np.linalg.solve(system, np.hstack([b, a.T])), [b.shape[1]], -1)
            else:
                x, y = np.linalg.solve(system, b), np.linalg.solve(system.swapaxes(1, 2), a.T)
        except np.linalg.LinAlgError:
            return Response(np.full_like(h, np.inf), left, right)
        h[part], left[part, :, :n], right[part, :n] = h0 + a @ x, y.swapaxes(1, 2), x
    return Response(h, left, right)


class Jacobian:
    """The derivative of the predictions with respect to θ, as an operator."""

    def __init__(self, response: Response) -> None:
        self._left = response.left
        self._rows = self._left.reshape(-1, self._left.shape[-1])
        self._right, self._right_dagger = response.right, dagger(response.right).copy()
        self._rows_dagger = dagger(self._rows)

    def apply(self, step: Array) -> Array:
        """Return the change of the predictions for a `step` in θ."""
        moved = self._rows @ step.astype(np.complex64)
        change: Array = moved.reshape(*self._left.shape[:2], -1) @ self._right
        return change

    def adjoint(self, residual: Array) -> Array:
        """Return Jᴴ times a `residual` of the predictions, in the shape of θ."""
        spread = residual.astype(np.complex64, copy=False) @ self._right_dagger
        return (self._rows_dagger @ spread.reshape(len(self._rows), -1)).astype(complex)

    def curvature(self) -> Array:
        """Return the diagonal of JᴴJ, in the shape of θ."""
        return np.asarray(power(self._left, axis=1).T @ power(self._right, axis=2), float)


def regress(signs: Array, channels: Array) -> Array:
    """Fit H = H₀ + Σ sᵢ·Cᵢ, which has no coupling; return H₀ and the Cᵢ along the first axis."""
    design = np.column_stack([np.ones(len(signs)), signs])
    terms = np.linalg.lstsq(design, channels.reshape(len(signs), -1))[0]
    return np.asarray(terms).reshape(-1, *channels.shape[1:])


def affine(signs: Array, channels: Array, others: Array) -> Array:
    """Return what the model of `regress` predicts for the configurations `others`."""
    terms = regress(signs, channels)
    predicted: Array = terms[0] + np.tensordot(others, terms[1:], axes=1)
    return predicted


def as_model(theta: Array, n: int, unit: float) -> Model:
    """Return the model of `theta`, which has `n` elements and gives H in units of `unit`."""
    a, b = np.sqrt(unit) * theta[n:, :n], np.sqrt(unit) * theta[:n, n:]
    return Model(unit * theta[n:, n:], a, theta[:n, :n], b, alpha=-1, beta=1)


def as_theta(model: Model, unit: float) -> Array:
    """Undo `as_model`."""
    root = np.sqrt(unit)
    return np.block([[model.gamma, model.b / root], [model.a / root, model.h0 / unit]])


def uncoupled(terms: Array) -> Array:
    """Return the θ with Γ = 0 whose columns of A and rows of B best make the Cᵢ of `regress`."""
    u, values, vh = np.linalg.svd(terms[1:])
    root = np.sqrt(values[:, :1])
    a, b = (u[..., 0] * root).T, vh[:, 0] * root
    return np.block([[np.zeros((len(b), len(b))), b], [a, terms[0]]])


def aligned(theta: Array, n: int, most: float) -> Array:
    """Rescale the waves of each of the `n` elements so that Γ is as symmetric as it can be.

    No prediction changes. The factors c solve Γ_ij·c_j² = Γ_ji·c_i² by least squares, with
    |c|² kept between 1/`most` and `most`.
    """
    gamma = theta[:n, :n]
    size = np.abs(gamma) ** 2 + np.abs(gamma.T) ** 2
    if not size.any(axis=0).all():
        return theta
    weight = 1 / np.sqrt(size + np.median(size[size > 0]))
    normal = np.diag((weight * np.abs(gamma) ** 2).sum(axis=0)) - weight * gamma.T.conj() * gamma
    # Each element is normalised by its own coupling. Otherwise the lowest eigenvector would
    # concentrate on the weakest element.
    unit = 1 / np.sqrt((weight * size).sum(axis=0))
    squares = unit * np.linalg.eigh(normal * np.outer(unit, unit))[1][:, 0]
    ratio = np.abs(squares) / (np.median(np.abs(squares)) or 1)
    c = np.sqrt(ratio.clip(1 / most, most) * np.exp(1j * np.angle(squares)))
    scaled = theta.copy()
    scaled[:n] /= c[:, None]
    scaled[:, :n] *= c
    return scaled


def asymmetry_of(theta: Array, n: int) -> float:
    """Return the power in Γ's antisymmetric part over that in its symmetric part."""
    gamma = theta[:n, :n]
    return float(power(gamma - gamma.T) / (power(gamma + gamma.T) or 1))
