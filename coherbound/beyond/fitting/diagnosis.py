"""What a fit's residuals say of its accuracy, and of the elements."""

import numpy as np

from coherbound._base.arrays import Array, States, is_symmetric, power
from coherbound.beyond.fitting.proxy import regress
from coherbound.model import Model

_BEST = 300.0  # dB; double precision ends here
_SAMPLE = 24  # rows, which are enough to see an element's usual effect
_NEGLIGIBLE_EFFECT = 1e-10  # an effect's power, as a share of the largest
# These thresholds are multiples of the effect that noise alone would give. A dead element's fitted
# effect can reach about ten times that.
_ALIVE, _CLEAR = 20.0, 4.0
# An unfinished descent leaves less than this share of a bit's power in the residuals.
_TRACE = 1e-3


def decibels(variance: float, errors: Array) -> float:
    """Return `variance` over the mean square of `errors`, in dB."""
    with np.errstate(all="ignore"):
        squared = np.nan_to_num(np.mean(np.abs(errors) ** 2) / variance, nan=np.inf)
    return float(-10 * np.log10(np.clip(squared, 10 ** (-_BEST / 10), 10 ** (_BEST / 10))))


def dead_elements(model: Model, states: States, residuals: Array) -> Array:
    """Return the elements whose effect is no more than their unknowns would draw from the noise.

    `states`, shape (M, N_S), and `residuals`, shape (M, N_R, N_T), are those of the fitted rows.
    """
    n, (count, n_r, n_t) = model.n_elements, residuals.shape
    signs = np.where(states[:: max(1, count // _SAMPLE)], 1.0, -1.0)
    halves = []
    for s in signs:
        # Flipping element i changes K = diag s − Γ in one entry, and so H by a matrix of rank one.
        inverse = np.linalg.inv(np.diag(s) - model.gamma)
        waves = power(model.a @ inverse, axis=0) * power(inverse @ model.b, axis=1)
        halves.append(waves / np.abs(1 - 2 * s * inverse.diagonal()) ** 2)
    effects = np.median(halves, axis=0)
    unknowns = n_r + n_t + (n if is_symmetric(model.gamma) else 2 * n)
    noise = _noise(residuals, n) * unknowns / count
    return np.flatnonzero(effects < max(_ALIVE * noise, _NEGLIGIBLE_EFFECT * effects.max()))


def group_bits(model: Model, states: States, residuals: Array) -> Array:
    """Return the bits whose own effect on H is still in the residuals; see `dead_elements`.

    One element changes H by a matrix of rank one, which the fit takes out. Several on one bit leave
    the rest of a higher rank. With one input or one output there is no such rest.
    """
    count, n_r, n_t = residuals.shape
    if not (freedom := (n_r - 1) * (n_t - 1)):
        return np.zeros(0, int)
    signs = np.where(states, 1.0, -1.0)
    left = regress(signs, residuals)
    design = np.column_stack([np.ones(count), signs])
    unexplained = residuals - np.tensordot(design, left, axes=1)
    variances = np.linalg.pinv(design.T @ design).diagonal()[1:] * _noise(unexplained, 0)
    # The fit's own rank-one parts are near enough to each bit's whole effect.
    whole = power(model.a, axis=0) * power(model.b, axis=1)
    rest = power(left[1:])
    return np.flatnonzero((rest > _CLEAR * (freedom + 4) * variances) & (rest > _TRACE * whole))


def _noise(residuals: Array, elements: int) -> float:
    """Return an entry's variance, allowing for what the unknowns of `elements` have absorbed."""
    unknowns = elements * ((elements - 1) / 2 + sum(residuals.shape[1:]))
    return float(power(residuals).sum() / max(residuals.size - unknowns, residuals.size / 10))
