"""Damped Gauss–Newton steps on the proxy, by conjugate gradients and without forming a Jacobian."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from coherbound._base.arrays import Array, is_symmetric, power
from coherbound.beyond.fitting.proxy import Jacobian, aligned, respond

EXACT = 1e-22
"""A misfit this small, for channels of unit variance, is rounding."""

_PRIOR, _FLOOR = 0.5, 0.05
_CAUCHY = 4.0  # times the median row's error, at which a row counts half
_CG_TOLERANCE = 0.05
_SLOW = 0.005  # a step that removes less than this share of the cost


class _Weights(NamedTuple):
    """A weight for each entry of θ, with other weights for the antisymmetric part of Γ."""

    entries: Array
    antisymmetric: Array

    def __call__(self, theta: Array) -> Array:
        n = len(self.antisymmetric)
        weighted: Array = self.entries * theta
        twist = (theta[:n, :n] - theta[:n, :n].T) / 2
        weighted[:n, :n] += (self.antisymmetric - self.entries[:n, :n]) * twist
        np.fill_diagonal(weighted[:n, :n], 0)  # the gauge
        return weighted


class Descent:
    """A proxy on its way downhill.

    Parameters
    ----------
    theta : (N_S + N_R, N_S + N_T) array
    signs : (M, N_S) array
    channels : (M, N_R, N_T) array
        Scaled to unit variance.
    robust : bool
        Weigh each row by Cauchy's loss, so that the proxy does not bend to reach a bad sweep.

    Attributes
    ----------
    asymmetry : float
        The prior variance of Γ's antisymmetric part over that of its symmetric part: 1 for any
        network, and 0 for a reciprocal one.
    """

    def __init__(self, theta: Array, signs: Array, channels: Array, robust: bool = False) -> None:
        self._signs, self._channels, self._n = signs, channels, signs.shape[1]
        self._damping, self.asymmetry, self._robust = 0.1, 1.0, robust
        self._move_to(theta)

    @classmethod
    def resumed(cls, theta: Array, signs: Array, channels: Array) -> Descent:
        """Carry on from a fitted `theta`, with a symmetric Γ if it has one."""
        descent, n = cls(theta, signs, channels), signs.shape[1]
        descent.asymmetry = 0.0 if is_symmetric(theta[:n, :n]) else 1.0
        return descent

    def restarted(self, theta: Array) -> Descent:
        """Return a descent on the same data, from `theta`."""
        return Descent(theta, self._signs, self._channels, self._robust)

    def _move_to(self, theta: Array) -> None:
        self.theta, self._response = theta, respond(theta, self._signs)

    @property
    def residual(self) -> Array:
        """The measured channels less the predicted ones."""
        residual: Array = self._channels - self._response.h
        return residual

    @property
    def misfit(self) -> float:
        """The mean squared residual of an entry; inf at a resonance."""
        squares = np.abs(self._row_factors() * self.residual) ** 2
        return float(np.nan_to_num(np.mean(squares), nan=np.inf))

    def _row_factors(self) -> Array:
        """Return the square roots of the rows' weights, which broadcast to the channels."""
        if not self._robust:
            return np.ones(1)
        errors = power(self.residual)[:, None, None]
        factors: Array = (1 + errors / (_CAUCHY * np.median(errors) + EXACT)) ** -0.5
        return factors

    def toward_symmetry(self, asymmetry: float) -> None:
        """Lower `asymmetry`, in the gauge where Γ is most nearly symmetric."""
        # The factors are limited, since they are arbitrary for an element whose coupling is mostly
        # noise.
        theta, n = aligned(self.theta, self._n, most=1.5).copy(), self._n
        if not asymmetry:
            theta[:n, :n] = (theta[:n, :n] + theta[:n, :n].T) / 2
        self.asymmetry = asymmetry
        self._move_to(theta)

    def steps(self, most: int, prior: bool = True) -> Iterator[None]:
        """Yield after each step, until two in a row gain next to nothing."""
        slow = 0
        for _ in range(most):
            gain = self._step(prior) if EXACT < self.misfit < np.inf else 0
            if not gain:
                return
            yield
            slow = slow + 1 if gain < _SLOW else 0
            if slow == 2:
                return

    def _ridge(self, prior: bool) -> _Weights:
        """Return the prior's weights: the noise over the expected size of each Γ_ij.

        Where A and B have low rank, as in free space, the data barely determine Γ. Taking the
        expected size from the present estimate lets the few strong couplings stay, and shrinks the
        many weak ones.
        """
        n, ridge = self._n, np.zeros(self.theta.shape)
        size = np.abs(self.theta[:n, :n]) ** 2
        size = (size + size.T) / 2
        if prior and size.any():
            ridge[:n, :n] = _PRIOR * self.misfit / (size + _FLOOR * np.median(size[size > 0]))
        return _Weights(ridge, ridge[:n, :n] / (self.asymmetry or 1))

    def _step(self, prior: bool) -> float:
        """Damp more until a step lowers the cost; return the share that it removed, or 0."""
        n, ridge, factors = self._n, self._ridge(prior), self._row_factors()
        weighted = self._response
        if self._robust:
            weighted = weighted._replace(left=factors.astype(np.float32) * weighted.left)
        jacobian = Jacobian(weighted)

        def cost(theta: Array, h: Array) -> float:
            squares = power(factors * (self._channels - h)).sum()
            return float(squares + np.vdot(theta, ridge(theta)).real)

        before = cost(self.theta, self._response.h)
        right_side = jacobian.adjoint(factors * self.residual) - ridge(self.theta)
        curvature = jacobian.curvature()
        curvature[:n, :n] = (curvature[:n, :n] + curvature[:n, :n].T) / 2
        curvature += 1e-12 * curvature.max()
        for _ in range(8):
            trial = self.theta + self._direction(jacobian, curvature, ridge, right_side)
            if not self.asymmetry:  # Γ must stay exactly symmetric.
                trial[:n, :n] = (trial[:n, :n] + trial[:n, :n].T) / 2
            response = respond(trial, self._signs)
            if (after := cost(trial, response.h)) < before:
                self.theta, self._response, self._damping = trial, response, self._damping / 4
                return 1 - after / before
            self._damping = max(8 * self._damping, 1e-4)
        return 0.0

    def _direction(
        self, jacobian: Jacobian, curvature: Array, ridge: _Weights, right_side: Array
    ) -> Array:
        """Solve the damped normal equations, scaled on both sides by their diagonal."""
        n, damped = self._n, (1 + self._damping) * curvature
        free = (self.asymmetry > 0) / np.sqrt(damped[:n, :n] + ridge.antisymmetric)
        scale = _Weights(1 / np.sqrt(damped + ridge.entries), free)

        def normal(vector: Array) -> Array:
            step = scale(vector.reshape(right_side.shape))
            image = jacobian.adjoint(jacobian.apply(step)) + self._damping * curvature * step
            return scale(image + ridge(step)).ravel()

        operator = LinearOperator((right_side.size, right_side.size), normal, dtype=np.complex128)
        # The weakly determined directions converge last, and they are worth more iterations only
        # with the prior.
        most = 100 if ridge.entries.any() else 30
        solution, _ = cg(operator, scale(right_side).ravel(), rtol=_CG_TOLERANCE, maxiter=most)
        return scale(solution.reshape(right_side.shape))
