"""The order of a fit: starts for a general Γ, the prior, and then toward a symmetric Γ."""

from collections.abc import Generator, Iterator

import numpy as np

from coherbound._base.arrays import Array, power
from coherbound.beyond.fitting.descent import EXACT, Descent
from coherbound.beyond.fitting.proxy import aligned, asymmetry_of, regress, uncoupled

# Unless Γ is clearly symmetric, making it so at once would lock in wrong factors between A and B.
_ASYMMETRIES = (0.5, 0.3, 0.2, 0.1, 0.05, 0.02)
_STEPS = {"first": 30, "restart": 40, "general": 6, "symmetric": 12, "retry": 150}
_WORK = 5e7  # restarts stay within about the cost of one fit at the paper's size
_MOST_STARTS = 100

# A stage yields as `stages` does, and returns its best descent.
_Stage = Generator[tuple[str, Descent], None, Descent]


def default_starts(count: int, elements: int, outputs: int) -> int:
    """Return how many starts `count` configurations can afford."""
    return int(np.clip(_WORK // (count * outputs * (elements + outputs) ** 2), 1, _MOST_STARTS))


def stages(
    signs: Array,
    channels: Array,
    reciprocal: bool,
    starts: int,
    robust: bool,
    rng: np.random.Generator,
) -> Iterator[tuple[str, Descent]]:
    """Yield the stage's name and its best proxy so far, at the start and after each step."""
    best = yield from _general(signs, channels, starts, robust, rng)
    if not reciprocal:
        return
    theta = best.theta
    for _ in range(3):
        theta = aligned(theta, signs.shape[1], most=100)
    symmetric = yield from _symmetric(best, theta, signs.shape[1])

    # Near a resonance the prior can hold the fit away from a symmetric Γ that explains the data.
    if starts > 1 and symmetric.misfit > 1.5 * best.misfit:
        other = best.restarted(theta)
        other.toward_symmetry(0)
        yield from _during(other.steps(_STEPS["retry"], prior=False), "symmetric", symmetric)
        yield from _during(other.steps(_STEPS["general"]), "symmetric", symmetric)
        yield "symmetric", min(symmetric, other, key=lambda descent: descent.misfit)


def _during(steps: Iterator[None], stage: str, best: Descent) -> Iterator[tuple[str, Descent]]:
    return ((stage, best) for _ in steps)


def _general(
    signs: Array, channels: Array, starts: int, robust: bool, rng: np.random.Generator
) -> _Stage:
    """Fit any Γ, from the uncoupled model and then from other starts."""
    plain = uncoupled(regress(signs, channels))
    best = Descent(plain, signs, channels, robust)
    yield "general", best
    yield from _during(best.steps(_STEPS["first" if starts > 1 else "general"]), "general", best)

    # Strong coupling leaves local minima. We stop when the lowest has been found again.
    confirmations = 0
    for start in range(1, starts):
        if best.misfit <= EXACT or confirmations >= (1 if best.misfit < 1e-3 else 3):
            break
        fresh = start % 2 == 1
        theta = _shaken(plain, signs, rng) if fresh else _reseeded(best, signs, rng)
        other = best.restarted(theta)
        yield from _during(other.steps(_STEPS["restart"], prior=False), "general", best)
        if other.misfit < 0.8 * best.misfit:
            best, confirmations = other, 0
        elif fresh and other.misfit < 1.05 * best.misfit:
            confirmations += 1
    if starts > 1:
        yield from _during(best.steps(_STEPS["general"]), "general", best)
    yield "general", best
    return best


def _symmetric(general: Descent, balanced: Array, n: int) -> _Stage:
    """Go from a `general` fit to a symmetric Γ; `balanced` is its θ in the most symmetric gauge."""
    clear = asymmetry_of(balanced, n) < _ASYMMETRIES[-1]
    descent = general.restarted(balanced if clear else general.theta)
    for asymmetry in () if clear else _ASYMMETRIES:
        descent.toward_symmetry(asymmetry)
        yield from _during(descent.steps(1), "nearly symmetric", descent)
    descent.toward_symmetry(0)
    yield "symmetric", descent
    yield from _during(descent.steps(_STEPS["symmetric"]), "symmetric", descent)
    return descent


def _shaken(plain: Array, signs: Array, rng: np.random.Generator) -> Array:
    """Return the uncoupled start with a random, weak Γ."""
    n, theta = signs.shape[1], plain.copy()
    theta[:n, :n] = 0.2 / np.sqrt(n) * rng.standard_normal((n, 2 * n)).view(complex)
    np.fill_diagonal(theta[:n, :n], 0)
    return theta


def _reseeded(best: Descent, signs: Array, rng: np.random.Generator) -> Array:
    """Return `best` with a few elements started afresh, mostly ones that its errors depend on."""
    n, theta = signs.shape[1], best.theta.copy()
    errors = power(best.residual)
    blame = np.abs((errors - errors.mean()) @ signs) + 1e-3 * errors.mean()
    chosen = rng.choice(n, min(n, rng.integers(1, 4)), replace=False, p=blame / blame.sum())
    theta[chosen], theta[:, chosen] = 0, 0
    again = _shaken(uncoupled(regress(signs, best.restarted(theta).residual)), signs, rng)
    theta[chosen], theta[:, chosen] = again[chosen], again[:, chosen]
    return theta
