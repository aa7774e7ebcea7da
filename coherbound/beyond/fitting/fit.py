"""`fit_model`, and how well a model predicts measured channels."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base import kernel
from coherbound._base.arrays import Array, States, generator
from coherbound._base.limits import keep_freed_memory, one_thread
from coherbound._base.progress import progress_of
from coherbound.beyond.fitting import checks
from coherbound.beyond.fitting.diagnosis import decibels
from coherbound.beyond.fitting.drift import from_first_row
from coherbound.beyond.fitting.proxy import as_model
from coherbound.beyond.fitting.result import Fit, measure_accuracies
from coherbound.beyond.fitting.rounds import Candidate, Rounds
from coherbound.beyond.fitting.screening import unusable_rows
from coherbound.beyond.fitting.stages import default_starts
from coherbound.beyond.fitting.states import as_measured_states
from coherbound.errors import InputError, check_count
from coherbound.model import Model
from coherbound.model.checks import LEAST_ACCURACY
from coherbound.model.problem import check_model


def accuracy(model: Model, states: ArrayLike, channels: ArrayLike) -> float:
    """Return how well `model` predicts measured channels, in dB: our reading of Sec. VI-A's ζ.

    It is the channels' variance over the configurations, divided by the mean squared error of the
    predictions, both summed over the entries. The static part of H does not count, so predicting
    the mean channel scores 0 dB.

    Parameters
    ----------
    model : Model
        The model whose predictions are judged.
    states : (M, N_S) array
        The M configurations, as False/True, 0/1, ±1, or strings of bits, of a and b, or of hex.
        True, 1, +1 and b mean the load β.
    channels : (M, N_R, N_T) complex array
        The measured H of each configuration. With one antenna at each end, the shape may be (M,).

    Returns
    -------
    float
        The accuracy in dB. Higher is better.

    Raises
    ------
    InputError
        If the shapes do not match, or if the channels do not vary.

    Examples
    --------
    >>> one = Model([[0.1]], [[0.5]], [[0.0]], [[0.4]], -1, 1)  # predicts 0.1 ∓ 0.2
    >>> round(accuracy(one, [[0], [1]], [-0.1 + 0.02j, 0.3 + 0.02j]), 6)
    20.0
    """
    check_model(model)
    bits = as_measured_states(states)
    measured = checks.as_channels(channels, len(bits))
    if measured.shape[1:] != model.h0.shape:
        raise InputError(
            f"The channels are {measured.shape[1:]} and the model's are {model.h0.shape}; give "
            "outputs along the second axis and inputs along the third."
        )
    if not (variance := measured.var(axis=0).mean()):
        raise InputError("The channels do not vary; give at least two different configurations.")
    return decibels(variance, model.transmission(bits) - measured)


def fit_model(
    states: ArrayLike,
    channels: ArrayLike,
    seed: int = 0,
    *,
    reciprocal: bool = True,
    starts: int | None = None,
    progress: bool = True,
    name: str = "model",
    simulated: bool = False,
    frequency: float | None = None,
    drift: bool = True,
) -> Fit:
    """Fit a model of the form of Eq. (2) to measured channels, as in Sec. VI-A.

    A tenth of the configurations is held out, to measure the accuracy. Drift is removed and
    outliers are set aside, which the paper does not do; print the fit to see them. A fit under
    3 dB is refused, and one under 20 dB gets a warning. Ctrl-C returns the best fit so far, if that
    has reached 3 dB. docs/fitting.md has the method and its limits.

    Parameters
    ----------
    states : (M, N_S) array
        The M configurations, as False/True, 0/1, ±1, or strings of bits, of a and b, or of hex.
        True, 1, +1 and b mean the load β.
    channels : (M, N_R, N_T) complex array
        The measured H of each configuration. With one antenna at each end, the shape may be (M,).
    seed : int
        The seed of the random numbers. The same seed gives the same result.
    reciprocal : bool
        Whether to try a symmetric Γ too. It is kept if it predicts better.
    starts : int, optional
        The most starting points to try. By default small systems get many, and large ones get one.
    progress : bool
        Whether a long fit shows its progress.
    name, simulated, frequency : optional
        The model's labels, as for `Model`.
    drift : bool
        Whether to remove slow changes of each port's gain and phase. The rows must then be in the
        order of measurement, and the model describes the hardware at the first row.

    Returns
    -------
    Fit
        Its `model` is the fitted model, and its `accuracy` is in dB.

    Raises
    ------
    InputError
        If the measurements cannot determine a model, for example because there are too few, or
        if the fit predicts them hardly better than their mean does.
    TooLargeError
        If there are over 512 elements or 100,000 configurations.

    Examples
    --------
    >>> states = np.random.default_rng(0).random((200, 8)) < 0.5
    >>> fit = fit_model(states, cb.simulate_cavity(8).transmission(states))
    >>> fit.accuracy > 100, fit.uncoupled_accuracy < 10
    (True, True)
    """
    bits = as_measured_states(states)
    checks.check_counts(len(bits), bits.shape[1])  # before the channels are copied
    measured = checks.as_channels(channels, len(bits))
    checks.check_counts(len(bits), bits.shape[1], sum(measured.shape[1:]))
    checks.check_plan(bits, measured)
    checks.check_paths(measured, simulated)
    rng = generator(seed)
    unusable = unusable_rows(measured)
    checks.check_usable(bits, measured, unusable)
    held = _held_out(bits, rng)
    if unusable[held].all() or unusable[~held].all():
        held[:] = False
        held[~unusable] = _held_out(bits[~unusable], rng)
    if starts is None:
        starts = default_starts(int((~held).sum()), bits.shape[1], measured.shape[1])
    signs = np.where(bits, 1.0, -1.0)
    rounds = Rounds(
        signs, measured, held, unusable, reciprocal, check_count("starts", starts), drift, rng
    )

    kernel.refuse_after_stop()
    keep_freed_memory()
    # A trial step may overflow near a resonance, and is then refused for its cost.
    with one_thread(), np.errstate(all="ignore"):
        status = "interrupted"
        with suppress(KeyboardInterrupt), progress_of("fit", shown=progress) as advance:
            for candidate in rounds.run():
                level = -10 * np.log10(candidate.misfit + 1e-30)
                advance(f"{rounds.stage}, {level:.1f} dB on its own data")
            advance("checking the held-out rows")
            best = rounds.best(at_once=False)
            status = "finished"
        if status == "interrupted":
            kernel.remember_stop()
            best = rounds.best(at_once=True)
        if best is None:
            raise KeyboardInterrupt
        try:
            fit = _as_fit(best, bits, measured, held, status)
        except KeyboardInterrupt:  # The search is over, so only this short step is repeated.
            kernel.remember_stop()
            fit = _as_fit(best, bits, measured, held, "interrupted")
    if fit.status == "interrupted" and fit.accuracy < LEAST_ACCURACY:
        raise KeyboardInterrupt  # nothing is worth keeping yet
    model = replace(fit.model, name=name, simulated=simulated, frequency=frequency)
    fit = replace(fit, model=model)
    fit.check_quality()
    return fit


def _as_fit(best: Candidate, states: States, measured: Array, held: States, status: str) -> Fit:
    """Refer the proxy to the first row, and judge it on the rows that were not set aside."""
    model = as_model(best.theta, states.shape[1], best.unit)
    set_aside, drift = best.defects
    if drift is not None:
        drift, output_gains, input_gains = from_first_row(drift)
        model = model.between(np.diag(input_gains), np.diag(output_gains))
    fit = Fit(model, 0, 0, states, measured, held, status, set_aside, drift)
    achieved, training, uncoupled = measure_accuracies(fit)
    model = replace(model, accuracy=achieved)
    return replace(fit, model=model, training_accuracy=training, uncoupled_accuracy=uncoupled)


def _held_out(states: States, rng: np.random.Generator) -> States:
    """Choose configurations with all their repeats, which the fit would otherwise have seen."""
    _, first, group = np.unique(states, axis=0, return_index=True, return_inverse=True)
    repeats = np.setdiff1d(np.arange(len(states)), first)
    # With very few elements the fit needs every configuration, so only repeated measurements can be
    # held out.
    if len(first) == 2 ** states.shape[1] <= 32 and len(repeats):
        chosen = rng.permutation(repeats)[: max(1, round(checks.HELD_OUT * len(states)))]
        return np.isin(np.arange(len(states)), chosen)
    chosen = rng.permutation(len(first))[: max(1, round(checks.HELD_OUT * len(first)))]
    return np.isin(group.ravel(), chosen)  # NumPy 2.0.0 returns the groups as a column
