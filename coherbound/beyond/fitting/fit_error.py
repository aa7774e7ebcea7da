"""How far the hardware may pass a bound on its fitted model, by noise and by drift (ours)."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array, States, power
from coherbound._base.display import Summarised, rough_percent, rounded_up
from coherbound.beyond.fitting.outages import find_outages
from coherbound.beyond.fitting.result import Fit
from coherbound.beyond.fitting.screening import Defects, ScreeningFailed, screen, unusable_rows
from coherbound.beyond.proofs.proof import Proof
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Bound
from coherbound.errors import InputError, brief, listed, warn
from coherbound.model import Model
from coherbound.model.checks import indices
from coherbound.search.find import best_found

NEXT_STEP = "measure the proposed design on the hardware, which is the real test"
_NEGLIGIBLE_GAIN = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class FitErrorEstimate(Summarised):
    """Three numbers on one question: for the model, for the hardware, and as measured.

    Attributes
    ----------
    model : Model
    bound : float
        Certified, for the fitted model.
    value : float
        The bound with the fit's error. It is an estimate for the hardware, and certifies nothing.
    best_measured : float or None
        Of the rows that were kept, with the drift removed. None if no row has the elements that
        the question leaves out in the state α.
    best_row : int or None
        Counted from 0.
    best_states : (N_S,) array of bool or None
    drift_gain : float
        The factor by which `value` was raised, because the hardware became stronger after the
        first row. It is 1 if it did not.
    strongest_row : int or None
        Where the hardware was strongest, counted from 0, if `drift_gain` is above 1.
    best_uncorrected : float or None
        The best kept row as it was measured, with the drift left in.
    best_uncorrected_row : int or None

    Examples
    --------
    >>> FitErrorEstimate(small, 1.0, 1.12, None, None, None).summary()["with fit error"]
    "1.12, 12% above the model's bound; an estimate, not a certificate"
    """

    model: Model
    bound: float
    value: float
    best_measured: float | None
    best_row: int | None
    best_states: States | None
    drift_gain: float = 1.0
    strongest_row: int | None = None
    best_uncorrected: float | None = None
    best_uncorrected_row: int | None = None

    _title = "Estimate for the hardware"

    @property
    def margin(self) -> float:
        """By what share of the bound the estimate exceeds it."""
        return self.value / self.bound - 1 if self.bound else 0.0

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        above = f"{rough_percent(self.margin)} above the model's bound"
        best = "no row has the other elements in the state α"
        if self.best_row is not None:
            best = f"{self.best_measured:.4g}, in row {self.best_row + 1} (counted from 1)"
        rows = {
            "model": self.model.caption,
            "model's bound": rounded_up(self.bound),
            "with fit error": f"{rounded_up(self.value)}, {above}; an estimate, not a certificate",
        }
        if self.strongest_row is not None:
            rows["raised"] = raised_in_words(self.drift_gain, self.strongest_row + 1)
        rows["best measured"] = best
        if self.best_uncorrected_row is not None and self.best_uncorrected != self.best_measured:
            rows["best measured"] += ", with the drift removed"
            row = self.best_uncorrected_row + 1
            rows["as measured"] = f"{self.best_uncorrected:.4g}, in row {row}"
        return rows | {"next": NEXT_STEP}


def raised_in_words(gain: float, row: int) -> str:
    """Say why an estimate was raised; `row` counts from 1."""
    return (
        f"by {rough_percent(gain - 1)}, because the hardware was that much stronger at row "
        f"{row} than at the first row, which the model describes"
    )


def bound_with_fit_error(
    fit: Fit,
    result: Bound | Proof,
    inputs: ArrayLike | None = None,
    outputs: ArrayLike | None = None,
    elements: ArrayLike | None = None,
) -> FitErrorEstimate:
    """Estimate how far the hardware may exceed a bound on power or strength for its fitted model.

    √U of Eq. (27) is a norm of H, namely the sum of the singular values of Rᴴ H L. Let ε be the
    largest such norm among the residuals of the rows that were kept. Then none of those rows
    exceeds (√bound + ε)². For the configurations that were not measured, this is an estimate. It
    includes the noise, so it tends to be too high. An outlier that exceeds the estimate gets a
    warning.

    The model describes the hardware at the first row. If drift made the hardware stronger later,
    the estimate is raised by that factor, so that it covers the hardware at its strongest. While
    one port is dead, it is taken to have drifted like the others.

    Parameters
    ----------
    fit : Fit
        What `fit_model` returned.
    result : Bound or Proof
        A result for `fit.model`, on the power or the strength and without a threshold.
    inputs, outputs, elements : sequence of int, optional
        What was given to `Model.select`, if the result is for a part of the model.

    Returns
    -------
    FitErrorEstimate
        The model's bound, the estimate for the hardware, and the best measured row.

    Raises
    ------
    InputError
        If the result is for another model, for the fidelity, or for a threshold.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> states, noise = rng.random((200, 6)) < 0.5, rng.normal(0, 1e-6, (200, 4, 4))
    >>> fit = cb.fit_model(states, small.transmission(states) + noise)
    >>> estimate = bound_with_fit_error(fit, cb.concentration_bound(fit.model, np.eye(4)))
    >>> estimate.best_measured < estimate.value < 1.01 * estimate.bound
    True
    """
    if not isinstance(fit, Fit):
        raise InputError(f"fit must be what fit_model returned, not {brief(fit)}.")
    bound = _claim(result)
    problem, amplitude = result.problem, result.goal.kind.amplitude
    _check_same_model(problem.model, fit.model.select(inputs, outputs, elements))
    outputs = indices(outputs, "outputs", fit.model.n_outputs)
    inputs = indices(inputs, "inputs", fit.model.n_inputs)
    ports = np.ix_(np.arange(len(fit.states)), outputs, inputs)
    error = amplitude(fit.residuals[ports][fit.kept], problem).max()
    with np.errstate(over="ignore"):  # a row that was set aside may hold a code for overload
        measured = amplitude(fit.corrected_channels[ports], problem) ** 2
        uncorrected = amplitude(fit.channels[ports], problem) ** 2

    chosen = indices(elements, "elements", fit.model.n_elements)
    relevant = ~np.delete(fit.states, chosen, axis=1).any(axis=1)
    gain, strongest = drift_gain(fit, result, outputs, inputs)
    value = gain * float((np.sqrt(bound) + error) ** 2)
    outliers = relevant & ~fit.kept & ~unusable_rows(fit.channels)
    if (above := np.flatnonzero(outliers & (measured > value))).size:
        warn(
            f"What was set aside as a bad sweep beats the estimate for the hardware, with "
            f"{measured[above].max():.4g} against {value:.4g}: row {listed(above + 1)} (counted "
            "from 1). If that is real, the model is wrong there; measure it again."
        )
    estimate = FitErrorEstimate(problem.model, bound, value, None, None, None, gain, strongest)
    if not (rows := np.flatnonzero(relevant & fit.kept)).size:
        return estimate
    row, raw_row = (int(rows[values[rows].argmax()]) for values in (measured, uncorrected))
    return replace(
        estimate,
        value=max(value, float(uncorrected[raw_row])),
        best_measured=float(measured[row]),
        best_row=row,
        best_states=fit.states[row, chosen],
        best_uncorrected=float(uncorrected[raw_row]),
        best_uncorrected_row=raw_row,
    )


def _claim(result: Bound | Proof) -> float:
    """Return the bound, if it is on a quantity whose error can be estimated."""
    if not isinstance(result, Bound | Proof):
        raise InputError(f"result must be a Bound or a Proof, not {brief(result)}.")
    if not result.goal.is_plain_power:
        raise InputError(
            "The fit's error is estimated for power and strength only, and without a threshold; "
            "give a bound such as strength_bound(fit.model, c_in, target)."
        )
    return result.bound if isinstance(result, Proof) else result.value


def _check_same_model(given: Model, fitted: Model) -> None:
    """Compare the two by their channels, so that a change of gauge does no harm."""
    if (given.h0.shape, given.n_elements) == (fitted.h0.shape, fitted.n_elements):
        states = np.random.default_rng(0).random((4, given.n_elements)) < 0.5
        expected = fitted.transmission(states)
        if power(given.transmission(states) - expected).sum() <= 1e-12 * power(expected).sum():
            return
    raise InputError(
        "The result is not for this fit's model; bound fit.model, or give the inputs, outputs and "
        "elements that you selected from it."
    )


def drift_gain(
    fit: Fit, result: Bound | Proof, outputs: Array, inputs: Array
) -> tuple[float, int | None]:
    """Return how much stronger the best design got than at the first row, and in which row.

    `outputs` and `inputs` are the fit's ports that the result's model has.
    """
    gains = Defects(~fit.kept, fit.drift).gains() * np.ones_like(fit.channels)
    known = fit.kept.copy()
    for dead, rows in _outages_by_dead_ports(fit):
        with suppress(ScreeningFailed):  # no port shows the gain there
            rows, in_outage = _gains_in_outage(fit, gains, dead, rows)
            known[rows] = True
            gains[rows] = in_outage
    gains = gains[:, outputs][:, :, inputs]
    return _strongest(result, gains, np.flatnonzero(known)) if (gains != 1).any() else (1.0, None)


def _outages_by_dead_ports(fit: Fit) -> list[tuple[States, Array]]:
    """Return each set of ports that is dead at once, outputs first, with its rows."""
    n_r, n_t = fit.model.h0.shape
    dead = np.zeros((len(fit.states), n_r + n_t), bool)
    for outage in find_outages(fit.channels):
        dead[outage.rows, outage.position + (n_r if outage.side == "input" else 0)] = True
    patterns = [pattern for pattern in np.unique(dead, axis=0) if pattern.any()]
    return [(pattern, np.flatnonzero((dead == pattern).all(axis=1))) for pattern in patterns]


def _gains_in_outage(fit: Fit, gains: Array, dead: States, rows: Array) -> tuple[Array, Array]:
    """Return the good ones of the outage's `rows`, and their gains as the live ports show them."""
    live_outputs, live_inputs = np.split(~dead, [fit.model.n_outputs])
    if not (live_outputs.any() and live_inputs.any()):
        raise ScreeningFailed
    measured, predicted = (
        h[:, live_outputs][:, :, live_inputs]
        for h in (fit.channels, fit.model.transmission(fit.states))
    )
    judged = fit.kept.copy()
    judged[rows] = True
    with np.errstate(all="ignore"):
        bad, drift = screen(measured, predicted, judged, unusable_rows(measured), drift=True)
    if not (rows := rows[~bad[rows]]).size:
        raise ScreeningFailed
    kept = np.flatnonzero(fit.kept)
    beside = kept[np.abs(kept - rows[0]).argmin()]
    changes = np.zeros((len(dead), len(rows)), complex)
    if drift is not None:
        curves = np.array(list(drift.curves(np.append(rows, beside)).values()))
        changes[~dead] = curves[:, :-1] - curves[:, -1:]
    at_outputs, at_inputs = np.split(changes, [fit.model.n_outputs])
    for side, live in ((at_outputs, live_outputs), (at_inputs, live_inputs)):
        side[~live] = side[live].mean(axis=0)
    return rows, gains[beside] * np.exp(at_outputs.T[:, :, None] + at_inputs.T[:, None, :])


def _strongest(result: Bound | Proof, gains: Array, rows: Array) -> tuple[float, int | None]:
    """Return how much stronger the best design gets under `gains` in any of `rows`, and where.

    `gains`, shape (M, N_R, N_T), is the drift's factor on each entry of H.
    """
    problem, amplitude = result.problem, result.goal.kind.amplitude
    # No search leaves the input free, so for a transmission the total power stands in.
    goal = result.goal if result.goal.kind.needs_target else Goal("total power")
    design = result.design if isinstance(result, Proof) else None
    states = (design or best_found(problem, goal, None, 0)).states
    h = problem.model.transmission(states)
    first = amplitude(h[None], problem)[0]
    row = int(rows[amplitude(gains[rows] * h, problem).argmax()])

    # If the ports drifted unequally, another configuration may be the best one there.
    at_outputs, at_inputs = gains[row, :, 0], gains[row, 0] / gains[row, 0, 0]
    model = problem.model
    h0, a = at_outputs[:, None] * model.h0 * at_inputs, at_outputs[:, None] * model.a
    drifted = replace(model, h0=h0, a=a, b=model.b * at_inputs)
    other = best_found(problem._with_model(drifted), goal, None, 0, states[None]).states
    later = amplitude(drifted.transmission(np.array([states, other])), problem).max()
    gain = float(later / first) ** 2 if first else 1.0
    return (gain, row) if gain > 1 + _NEGLIGIBLE_GAIN else (1.0, None)
