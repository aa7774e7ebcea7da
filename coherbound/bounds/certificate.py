"""The one kind of proof behind every bound: a half-plane that all configurations lie in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from coherbound.arrays import Array, dagger, hermitian_part, power
from coherbound.bounds.spectral import brightness_bound, rank_fidelity_bound
from coherbound.limits import one_thread
from coherbound.model import Model
from coherbound.problem import Problem
from coherbound.sdp.cone import cholesky
from coherbound.sdp.lifting import Lifting, lift
from coherbound.storage import storable

_ROUNDING = 1e-12  # allowance on closed forms, which come from eigenvalues


@storable
@dataclass(frozen=True)
class Method:
    """Which argument a certificate makes.

    Attributes
    ----------
    route : str
        With multipliers: "forward" (Sec. IV-E), "reciprocal" (Sec. III, for a rank-one target),
        "brightness" (Eq. 33), and "power" (Eq. 49) and "transmission" (Sec. IV-B), which bound the
        total power and the squared norm of H in place of U. Closed forms: "rank" (Eq. 29), "unity"
        (F ≤ 1) and, for passive models, "maximum brightness" (Eq. 31) and "passivity" (the
        transmission factor is at most 1).
    repetition : {"single", "all-pairs"}
    real : bool
        Real lifting (ours).
    rank_aware : bool
        Rank-aware fidelity (ours).
    """

    route: str
    repetition: str = "single"
    real: bool = False
    rank_aware: bool = False

    def lift(self, problem: Problem) -> Lifting:
        """Return the lifting that the multipliers belong to."""
        if self.route in ("transmission", "brightness"):
            return lift(problem.model, free_input=True)
        return lift(self.system(problem), self.repetition, self.real)

    def system(self, problem: Problem) -> Model:
        """Return the model, with one input an excitation, whose waves are lifted."""
        return problem.reciprocal if self.route == "reciprocal" else problem.forward

    def __str__(self) -> str:
        notes = {"all pairs": self.repetition != "single"}
        notes |= {"real lifting": self.real, "rank-aware": self.rank_aware}
        return ", ".join([self.route, *(note for note, used in notes.items() if used)])


@storable
@dataclass(frozen=True, eq=False)
class Certificate:
    """A proof that U − slope·S ≤ level for every configuration, S being the total output power.

    Attributes
    ----------
    method : Method
    slope, level : float
    multipliers : (pairs, N_S) array or None
        y in Re Σ y·conj(p)·q, with p and q the factors of Eq. (38) divided by (β − α)/2.
    weight : (J, J) array or None
        For the forward route, a Q ≻ 0 with U ≤ tr(Q·Rᴴ C_out R).

    Examples
    --------
    >>> bound = cb.concentration_bound(small, np.eye(4) / 4)
    >>> bound.certificate.holds(bound.problem), bound.certificate.multipliers.shape
    (True, (1, 6))
    """

    method: Method
    slope: float
    level: float
    multipliers: Array | None = None
    weight: Array | None = None

    def holds(self, problem: Problem) -> bool:
        """Rebuild the proof from the model and check it. Nothing is solved."""
        match self.method.route:
            case "unity":
                return self.slope >= 1 and self.level >= 0
            case "rank":
                limit = rank_fidelity_bound(problem.c_in, problem.target)
                return self.slope >= limit - _ROUNDING / 2 and self.level >= 0
            case "maximum brightness":
                limit = brightness_bound(problem.c_in, problem.target) * (1 - _ROUNDING)
                return self.slope >= 0 and self.level >= limit and problem.model.is_passive
            case "passivity":
                return self.slope >= 0 and self.level >= 1 and problem.model.is_passive
        if not self._applies(problem):
            return False
        with one_thread():
            return self.slack_factor(problem, self.method.lift(problem)) is not None

    def _applies(self, problem: Problem) -> bool:
        route = self.method.route
        if route == "reciprocal":
            return problem.target_modes.shape[1] == 1 and self.slope == 0
        if self.method.real and problem.modes.shape[1] > 1:
            return False
        return route == "forward" or (
            route in ("power", "transmission", "brightness") and self.slope == 0
        )

    def slack_factor(self, problem: Problem, lifting: Lifting, margin: float = 1) -> Array | None:
        """Factor the slack matrix less `margin` times its rounding; None if that is indefinite."""
        weight, y = self._output_weight(problem, lifting.model.n_outputs), self.multipliers
        if weight is None or y is None or y.shape != lifting.multiplier_scale.shape:
            return None
        if y.dtype != lifting.coupling.dtype or not np.isfinite([self.level, y.sum()]).all():
            return None
        form = lifting.form(-weight, self.level / lifting.power_scale)
        slack, rounding = lifting.slack((y / lifting.multiplier_scale).ravel().view(float), form)
        slack.flat[:: len(slack) + 1] -= margin * rounding
        return cholesky(slack)

    def _output_weight(self, problem: Problem, ports: int) -> Array | None:
        """Return a W with U − slope·S ≤ tr(W·C), C being the lifted model's output."""
        if self.method.route == "brightness":
            return brightness_bound(problem.c_in, problem.target) * np.eye(ports)
        if self.method.route != "forward":
            return np.eye(ports)
        r, q = problem.target_modes, self.weight
        if q is None or q.shape != (r.shape[1],) * 2 or not np.isfinite(self.slope):
            return None
        if not weight_excess(q, self.method, problem) <= 1:
            return None
        return hermitian_part(r @ q @ dagger(r)) - self.slope * np.eye(ports)

    def scaled(self, factor: float) -> Certificate:
        """Return the certificate with every number multiplied by `factor`."""
        y, q = (None if v is None else factor * v for v in (self.multipliers, self.weight))
        return replace(
            self, slope=factor * self.slope, level=factor * self.level, multipliers=y, weight=q
        )

    def max_strength(self, fidelity: float) -> float:
        """Bound U where F ≥ `fidelity`: inf if this says nothing, −inf if nothing gets there."""
        if self.slope <= 0:
            return self.level if self.level >= 0 else -np.inf
        # F is computed, so a threshold within rounding of the slope has not passed it.
        if fidelity <= self.slope + _ROUNDING:
            return np.inf
        return self.level * fidelity / (fidelity - self.slope) if self.level > 0 else -np.inf

    def max_fidelity(self, strength: float) -> float:
        """Bound F where U ≥ `strength`: inf if this says nothing, −inf if nothing gets there."""
        if self.level > 0 and strength <= self.level:
            return np.inf
        if self.slope <= 0:
            return -np.inf
        return self.slope * (strength / (strength - self.level) if self.level > 0 else 1)


def weight_excess(weight: Array, method: Method, problem: Problem) -> float:
    """Return κ in U ≤ κ·tr(Q·Rᴴ C_out R), rounded up; inf unless Q ≻ 0.

    By Cauchy–Schwarz κ is tr(P Q⁻¹), with P the projector on the range of Rᴴ C_out R. The paper
    takes P = I. But P has rank K at most, so the K largest eigenvalues of Q⁻¹ are enough.
    """
    if not np.isfinite(weight).all():
        return np.inf
    values = np.linalg.eigvalsh(hermitian_part(weight))
    values -= 8 * len(values) * np.finfo(float).eps * abs(values[-1])
    rank = problem.modes.shape[1] if method.rank_aware else len(values)
    return float((1 / values[:rank]).sum()) if values[0] > 0 else np.inf


def conditional_bounds(certificate: Certificate, lifting: Lifting, factor: Array) -> Array:
    """Bound the objective with each element held in each state; shape (2, N_S), α first.

    A configuration's value is level − wᵀZw. Holding an element in α means p = 0, so ℓ = e + λᵀp
    gives ℓ·w = 1 for any λ, and then wᵀZw ≥ 1 / (ℓ Z⁻¹ ℓᵀ). Needs a real lifting.
    """
    rows = np.array(lifting.rows)
    source = np.eye(1, lifting.size, lifting.size - 1)
    stacked = np.vstack([rows.reshape(-1, lifting.size), source])
    whitened = solve_triangular(factor, stacked.T, lower=True, check_finite=False).T
    held, e = whitened[:-1].reshape(rows.shape).swapaxes(1, 2), whitened[-1]
    gram = held @ held.swapaxes(-1, -2)
    gram += 1e-14 * np.trace(gram, axis1=-2, axis2=-1)[..., None, None] * np.eye(2)
    best = np.linalg.solve(gram, (held @ e)[..., None])
    loss = (1 - 1e-6) / power(e - (best * held).sum(axis=-2), axis=-1)
    bounds: Array = certificate.level - lifting.power_scale * loss
    return bounds
