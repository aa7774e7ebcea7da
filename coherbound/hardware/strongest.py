"""How much stronger than its fitted model the hardware became during the campaign (ours)."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Bound
from coherbound.fitting.outages import find_outages
from coherbound.fitting.result import Fit
from coherbound.fitting.screening import Defects, ScreeningFailed, screen, unusable_rows
from coherbound.plumbing.arrays import Array, States
from coherbound.proofs.proof import Proof
from coherbound.search.find import best_found

_NEGLIGIBLE_GAIN = 1e-4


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
