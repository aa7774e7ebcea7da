"""Slow drift of each port's gain and phase over a campaign (ours).

Row m measures D_R(m)·H(s_m)·D_T(m) with diagonal gains, whose logarithms we take as piecewise
linear in m. The logarithm of measured over predicted is then linear in all ports' curves at once.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import correlate1d

from coherbound._base.arrays import Array, power
from coherbound._base.fields import check_array, check_finite, check_items, read_only, set_fields
from coherbound._base.storage import storable
from coherbound.errors import InputError

DECIBELS = 20 / np.log(10)
"""Turns the real part of a gain's logarithm into dB."""

_ROWS_A_KNOT, _MOST_KNOTS = 5, 513
_MOST_ENTRIES = 10**7  # knots times the square of the ports
_MOST_STEPS, _BESIDE_A_STEP = 6, 3  # The second constant is a number of rows.
_SMOOTHED = 15  # rows
_MISFIT_FLOOR = 1e-18  # a misfit, as a share of the channels' power
# The penalty for each unknown, once drift has been found. Akaike's criterion uses 2.
_LENIENT_PENALTY = 3.0
_MOST_NAMED, _WORTH_NAMING = 8, 0.03  # the second is about 0.25 dB or 2°


@storable
@dataclass(frozen=True, eq=False)
class Drift:
    """Each port's complex gain along the rows, as natural logarithms at a few knots.

    What all inputs share cannot be told from what all outputs share. We give the reading in which
    the ports move least.

    Attributes
    ----------
    knots : (K,) array of int
        Rows, counted from 0. The logarithms are linear between them.
    outputs : (K, N_R) array
    inputs : (K, N_T) array
    steps : tuple of int
        The first row after each sudden change.

    Examples
    --------
    >>> drift = Drift(np.array([0, 4]), np.log([[1, 1], [0.5, 1]]), np.zeros((2, 1)))
    >>> drift.gains(np.array([2])).ravel().round(3)
    array([0.707, 1.   ])
    >>> print(drift)
    output 1 by up to -6.02 dB and +0.0°
    """

    knots: Array
    outputs: Array
    inputs: Array
    steps: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        knots = check_array("knots", self.knots, "whole", (None,)).astype(np.int64)
        if not len(knots) or (np.diff(knots) <= 0).any():
            raise InputError("knots must be rows in rising order.")
        for side in ("outputs", "inputs"):
            curves = check_array(side, getattr(self, side), "complex", (len(knots), None))
            set_fields(self, **{side: read_only(check_finite(side, curves))})
        set_fields(self, knots=read_only(knots), steps=check_items("steps", self.steps, int))
        if not set(self.steps) <= set(knots.tolist()):
            raise InputError("steps must be among the knots.")

    def curves(self, rows: Array) -> dict[str, Array]:
        """Return each port's logarithm at `rows`, under names such as "output 1"."""
        return {
            f"{side} {port}": np.interp(rows, self.knots, curve)
            for side, curves in (("output", self.outputs), ("input", self.inputs))
            for port, curve in enumerate(curves.T, start=1)
        }

    def gains(self, rows: Array) -> Array:
        """Return the factor on each entry of H at `rows`, shape (rows, N_R, N_T)."""
        gains: Array = np.exp(_logarithms(self, rows))
        return gains

    def __str__(self) -> str:
        curves = self.curves(self.knots)
        sizes = {name: np.abs(curve).max() for name, curve in curves.items()}
        least = min(max(sizes.values()) / 5, _WORTH_NAMING)  # a steady port's curve is noise
        moved = [name for name, size in sizes.items() if size >= least]
        largest = sorted(moved, key=lambda name: -sizes[name])[:_MOST_NAMED]
        parts = []
        for name in (name for name in moved if name in largest):
            gain = max(DECIBELS * curves[name].real, key=abs)
            phase = max(np.degrees(curves[name].imag), key=abs)
            parts.append(f"{name} by up to {gain:+z.2f} dB and {phase:+z.1f}°")
        if len(moved) > _MOST_NAMED:
            parts.append(f"{len(moved) - _MOST_NAMED} more ports by less")
        parts += [f"a sudden step at row {row + 1}" for row in self.steps]
        return "; ".join(parts)


def estimate_drift(measured: Array, predicted: Array, used: Array) -> Drift | None:
    """Return the drift, or None if the Bayesian information criterion prefers none.

    Parameters
    ----------
    measured, predicted : (M, N_R, N_T) array
    used : (M,) array of bool
        The rows to estimate it from.
    """
    ratios = _Ratios(measured, predicted, np.flatnonzero(used))
    # This is the Bayesian information criterion's penalty for each unknown.
    strict = np.log(2 * measured[used].size)

    def best(trials: list[_Trial], penalty: float) -> _Trial:
        return min(trials, key=lambda trial: trial.score(penalty))

    grids = ratios.grids(())
    if len(best(grids, strict).drift.knots) == 1:
        return None
    steps: tuple[int, ...] = ()
    while len(steps) < _MOST_STEPS:
        more = (*steps, ratios.likeliest_step(best(grids, strict).drift, steps))
        stepped = ratios.grids(more)
        if best(stepped, strict).score(strict) >= best(grids, strict).score(strict):
            break
        grids, steps = stepped, more
    # The first row's gains become part of the model, and straight lines err most at their ends.
    trials = [best(grids, _LENIENT_PENALTY)]
    while (second := trials[-1].drift.knots[1] // 2) > ratios.rows[0]:
        trials.append(ratios.fit(np.insert(trials[-1].drift.knots, 1, second), steps))
    return best(trials, _LENIENT_PENALTY).drift


def from_first_row(drift: Drift) -> tuple[Drift, Array, Array]:
    """Return the drift since the first row, and the outputs' and the inputs' gains at that row."""
    outputs, inputs = drift.outputs - drift.outputs[0], drift.inputs - drift.inputs[0]

    def movement(shift: Array) -> float:
        # The factor breaks a tie in favour of steady inputs.
        of_outputs = np.linalg.norm(outputs + shift[:, None], axis=0).sum()
        return float(of_outputs + 1.1 * np.linalg.norm(inputs - shift[:, None], axis=0).sum())

    # Each of these shifts makes one port steady.
    shift = min([*inputs.T, *-outputs.T], key=movement)[:, None]
    since = replace(drift, outputs=outputs + shift, inputs=inputs - shift)
    return since, np.exp(drift.outputs[0]), np.exp(drift.inputs[0])


def _logarithms(drift: Drift, rows: Array) -> Array:
    """Return the logarithm of the gain on each entry of H, shape (rows, N_R, N_T)."""
    left, share = _place(drift.knots, rows)
    curves = np.hstack([drift.outputs, drift.inputs])
    right = np.minimum(left + 1, len(curves) - 1)
    ports, n_r = (1 - share) * curves[left] + share * curves[right], drift.outputs.shape[1]
    logarithms: Array = ports[:, :n_r, None] + ports[:, None, n_r:]
    return logarithms


def _place(knots: Array, rows: Array) -> tuple[Array, Array]:
    """Return the knot before each row, and the share of the way to the next, shape (rows, 1)."""
    share, left = np.modf(np.interp(rows, knots, np.arange(len(knots))))
    return left.astype(int), share[:, None]


class _Trial(NamedTuple):
    """One choice of knots, with its negative log-likelihood."""

    drift: Drift
    neg_log_likelihood: float
    unknowns: int

    def score(self, penalty: float) -> float:
        return self.neg_log_likelihood + penalty * self.unknowns


class _Ratios:
    """The logarithms of measured over predicted, weighted so that their errors are those of H."""

    def __init__(self, measured: Array, predicted: Array, rows: Array) -> None:
        self.rows, self._last = rows, len(measured) - 1
        base = 1j * _rough_phases(measured[rows] * predicted[rows].conj())
        measured, predicted = measured[rows], predicted[rows] * np.exp(base)
        self._weights = np.abs(measured * predicted)
        ratios = np.divide(measured, predicted, np.ones_like(measured), where=self._weights > 0)
        self._values = base + np.log(ratios)

    def grids(self, steps: tuple[int, ...]) -> list[_Trial]:
        """Fit 1, 2, 3, 5, 9, … even knots, with one more on each side of each step."""
        affordable = _MOST_ENTRIES // sum(self._values.shape[1:]) ** 2
        most = min(len(self.rows) // _ROWS_A_KNOT, _MOST_KNOTS, affordable)
        beside = [self.rows[step - side] for step in steps for side in (0, 1)]
        trials = []
        for count in [1, *(2**k + 1 for k in range(most.bit_length()) if 2**k < most)]:
            knots = self.rows[np.linspace(0, len(self.rows) - 1, count).astype(int)]
            knots[-1], knots[0] = self._last, 0
            trials.append(self.fit(np.unique([*knots, *beside]), steps))
        return trials

    def likeliest_step(self, drift: Drift, steps: tuple[int, ...]) -> int:
        """Return the used row, by its position among them, that a further step leads to."""
        errors = self._weights * (self._values - _logarithms(drift, self.rows))
        weights, errors = _by_port(self._weights), _by_port(errors)
        after = np.repeat([0, 1], _BESIDE_A_STEP)
        means, totals = [], []
        for window in (after, 1 - after):
            totals.append(correlate1d(weights, window, axis=0) + np.finfo(float).tiny)
            means.append(correlate1d(errors, window, axis=0) / totals[-1])
        jumps = power((means[0] - means[1]) * np.sqrt(np.minimum(*totals)), axis=1)
        inner = np.arange(len(jumps))[_BESIDE_A_STEP:-_BESIDE_A_STEP]
        nearby = inner[np.abs(inner - inner[jumps[inner].argmax()]) <= _BESIDE_A_STEP]

        low, high = self.rows[[nearby[0] - 1, nearby[-1]]]
        needed = [0, self._last, *(self.rows[step - side] for step in steps for side in (0, 1))]
        away = np.union1d(drift.knots[(drift.knots < low) | (drift.knots > high)], needed)

        def neg_log_likelihood(step: int) -> float:
            knots = np.union1d(away, self.rows[step - 1 : step + 1])
            return self.fit(knots, (*steps, step)).neg_log_likelihood

        # The knots have smeared the step, so the largest jump is only near it.
        return int(min(nearby, key=neg_log_likelihood))

    def fit(self, knots: Array, steps: tuple[int, ...]) -> _Trial:
        """Fit all ports' curves by least squares; `steps` are positions among the used rows."""
        rows, (_, n_r, n_t) = self.rows, self._values.shape
        left, share = _place(knots, rows)
        edges = np.searchsorted(left, np.arange(len(knots) + 1))

        def after_each_knot(terms: Array) -> Array:
            """Sum over the rows from each knot up to the next."""
            sums = np.cumsum(np.concatenate([0 * terms[:1], terms]), axis=0)
            return np.diff(sums[edges], axis=0)

        def at_each_knot(near: Array, far: Array) -> Array:
            # No row lies after the last knot, so rolling brings only zeros to the first.
            return np.asarray(after_each_knot(near) + np.roll(after_each_knot(far), 1, axis=0))

        right_side, weights, u = (
            _by_port(self._weights * self._values),
            self._weights,
            share[..., None],
        )
        curves = _solve(
            at_each_knot((1 - u) ** 2 * weights, u**2 * weights),
            after_each_knot(u * (1 - u) * weights),
            at_each_knot((1 - share) * right_side, share * right_side),
        )
        after_steps = tuple(sorted(int(rows[step]) for step in steps))
        drift = Drift(knots, curves[:, :n_r], curves[:, n_r:], after_steps)

        errors = np.abs(self._values - _logarithms(drift, rows)) ** 2
        misfit = np.sum(self._weights * (errors + _MISFIT_FLOOR)) + np.finfo(float).tiny
        unknowns = len(knots) * (n_r + n_t - 1) + len(steps)
        return _Trial(drift, errors.size * np.log(misfit), unknowns)


def _rough_phases(products: Array) -> Array:
    """Follow the ports' phases along the rows, so that no logarithm is taken across its cut."""
    phases = np.zeros(products.shape)
    for other_side in (2, 1):
        rest = (products * np.exp(-1j * phases)).sum(axis=other_side, keepdims=True)
        phases += np.unwrap(np.angle(correlate1d(rest, np.ones(_SMOOTHED), axis=0)), axis=0)
    return phases


def _by_port(entries: Array) -> Array:
    """Sum (rows, N_R, N_T) over each output's entries and then each input's: (rows, N_R + N_T)."""
    return np.hstack([entries.sum(axis=2), entries.sum(axis=1)])


def _solve(own: Array, shared: Array, right_side: Array) -> Array:
    """Solve the normal equations for the curves, shape (K, N_R + N_T) like `right_side`.

    Each entry of H ties an output to an input, at one knot with the weight `own` and between it and
    the next with the weight `shared`, both (K, N_R, N_T). So the matrix is banded.
    """
    (count, ports), n_r = right_side.shape, own.shape[1]
    port = np.arange(ports)
    # Each knot's rows of the matrix, from its own columns on; the zeros fill up the band.
    strips = np.zeros((count, ports, 3, ports))
    for block, weights in enumerate((own, shared)):
        strips[:, :n_r, block, n_r:] = weights
        strips[:, n_r:, block, :n_r] = weights.swapaxes(1, 2)
        strips[:, port, block, port] = _by_port(weights)
    from_diagonal = port[:, None] + np.arange(2 * ports)
    band = (
        strips.reshape(count, ports, -1)[:, port[:, None], from_diagonal].reshape(-1, 2 * ports).T
    )
    # A tiny ridge penalty picks one of the equivalent ways to share a drift between inputs and
    # outputs.
    band[0] += 1e-10 * band[0] + 1e-14 * band[0].max() + np.finfo(float).tiny
    parts = solveh_banded(
        band, right_side.reshape(-1, 1).view(float), lower=True, check_finite=False
    )
    return np.asarray(parts @ [1, 1j]).reshape(count, ports)
