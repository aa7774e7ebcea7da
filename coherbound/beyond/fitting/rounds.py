"""Fitting and screening in turn, until the model and the defects agree (ours).

The first round takes the measurements as they are. A model without coupling would be a quicker
first judge, but in an optimiser's trace its own errors look like drift and bad sweeps. Only if that
round's residuals show a defect do others follow, so a clean campaign costs one fit.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from coherbound._base.arrays import Array, States, power
from coherbound.beyond.fitting.descent import Descent
from coherbound.beyond.fitting.proxy import respond
from coherbound.beyond.fitting.screening import (
    Defects,
    ScreeningFailed,
    limit,
    row_errors,
    screen,
    usual_errors,
)
from coherbound.beyond.fitting.stages import stages

_COLD_ROUNDS, _ALTERNATING_ROUNDS, _STEPS_A_ROUND = 4, 25, 2
_CONVERGED = 0.99  # The rounds stop when one leaves more than this share of the misfit.
_STEPS_TO_LEARN, _LEARNT = 5, 0.3  # the share of its error that a learnt row keeps
_POOR = 1e-3  # A misfit above this counts as poor.
_OVERFITTED = 3.0  # the held-out rows' misfit over the fitted rows'
# The fit to the raw measurements must win by this factor, 0.3 dB, since less could be chance.
_RAW_MARGIN = 1.07


@dataclass(frozen=True, eq=False)
class Candidate:
    """A proxy, with what was taken out of the measurements for it.

    Attributes
    ----------
    theta : (N_S + N_R, N_S + N_T) array
        It gives H in units of `unit`.
    misfit : float
        Its mean squared error on its own data, in the same units.
    """

    theta: Array
    unit: float
    misfit: float
    defects: Defects

    def predict(self, signs: Array) -> Array:
        """Return H without drift, shape (M, N_R, N_T)."""
        return self.unit * respond(self.theta, signs).h


class Rounds:
    """One campaign's fit.

    Parameters
    ----------
    signs : (M, N_S) array
    measured : (M, N_R, N_T) array
    held : (M,) array of bool
        The rows that neither the model nor the drift may see.
    unusable : (M,) array of bool
        The rows that are bad whatever the model.
    reciprocal, starts, drift
        As for `fit_model`.

    Attributes
    ----------
    stage : str
        What the fit is doing, in words.
    """

    def __init__(
        self,
        signs: Array,
        measured: Array,
        held: States,
        unusable: States,
        reciprocal: bool,
        starts: int,
        drift: bool,
        rng: np.random.Generator,
    ) -> None:
        self._signs, self._measured, self._held = signs, measured, held
        self._reciprocal, self._starts, self._drift, self._rng = reciprocal, starts, drift, rng
        self._unusable, self.stage = unusable, "starting"
        self._raw: dict[str, Candidate] = {}
        self._screened: list[Candidate] = []

    def run(self) -> Iterator[Candidate]:
        """Yield the present proxy after each step; `best` may be asked at any time."""
        defects = Defects(self._unusable & ~self._held)
        yield from self._fit_from_cold(
            defects, _unit(self._measured[~self._unusable]), False, self._raw
        )
        # The proxies found so far remain, and the best of them is judged like any fit.
        with suppress(ScreeningFailed):
            yield from self._remove_defects(defects)

    def _remove_defects(self, defects: Defects) -> Iterator[Candidate]:
        """Fit again without the drift and the bad sweeps that the first round's residuals show."""
        last, error = self._leader(self._raw)
        found = self._screen(last)
        is_clean = found.drift is None and (found.set_aside == defects.set_aside).all()
        # With few antennas, the proxy can fit an outlier with a spurious resonance, which hides the
        # outlier.
        may_hide = last.misfit > _POOR and error > _OVERFITTED * last.misfit
        if is_clean and not may_hide:
            return
        # A proxy that has overfitted the defects may be in a local minimum, so each round has a
        # cold start.
        for _ in range(_COLD_ROUNDS):
            fresh: dict[str, Candidate] = {}
            yield from self._fit_from_cold(found, _unit(self._cleaned(found)[1]), True, fresh)
            start = self._leader(fresh)[0]
            self._screened.append(start)
            for refined in self._alternate(start):
                self._screened[-1] = refined
                yield refined
            if refined.misfit > start.misfit / 2:
                return
            found = refined.defects

    def best(self, at_once: bool) -> Candidate | None:
        """Return the proxy that predicts the held-out rows best, with their bad sweeps marked.

        Telling a bad sweep takes a few more steps; `at_once`, all held-out rows count.
        """
        candidates = [*self._raw.values(), *self._screened]
        if not candidates:
            return None
        squared, suspects = self._held_out_errors(candidates)
        squared[: len(self._raw)] *= _RAW_MARGIN
        best = candidates[int(squared[:, ~suspects[self._held]].mean(axis=1).argmin())]
        bad = unusable = self._held & self._unusable
        if (doubtful := suspects & ~unusable).any() and not at_once:
            bad = unusable | self._beyond_reach(best, doubtful)
        if bad[self._held].all():  # the accuracy needs a row, however poor
            bad = unusable
        best = candidates[int(squared[:, ~bad[self._held]].mean(axis=1).argmin())]
        return replace(best, defects=Defects(best.defects.set_aside | bad, best.defects.drift))

    def _beyond_reach(self, candidate: Candidate, suspects: States) -> States:
        """Return those held-out `suspects` that the proxy cannot learn without harm to the rest.

        The others are configurations that the fitted rows say too little about. They show that the
        model is poor, and must count in its accuracy.
        """
        rows = suspects | (~self._held & ~candidate.defects.set_aside)
        channels = (self._measured / candidate.defects.gains())[rows] / candidate.unit
        descent = Descent.resumed(candidate.theta, self._signs[rows], channels)
        before = power(descent.residual)
        for _ in descent.steps(_STEPS_TO_LEARN, prior=False):
            pass
        after, is_suspect = power(descent.residual), suspects[rows]
        harm = max(0, (after - before)[~is_suspect].sum()) / before[is_suspect].sum()
        bad = suspects.copy()
        bad[suspects] = after[is_suspect] / before[is_suspect] + harm > _LEARNT
        return bad

    def _cleaned(self, defects: Defects) -> tuple[Array, Array]:
        """Return the signs and the channels to fit."""
        kept = ~self._held & ~defects.set_aside
        return self._signs[kept], (self._measured / defects.gains())[kept]

    def _fit_from_cold(
        self, defects: Defects, unit: float, robust: bool, latest: dict[str, Candidate]
    ) -> Iterator[Candidate]:
        """Fit from a cold start, and keep each stage's best proxy in `latest`."""
        signs, channels = self._cleaned(defects)
        work = stages(signs, channels / unit, self._reciprocal, self._starts, robust, self._rng)
        for stage, descent in work:
            self.stage = f"{'refit' if robust else 'first fit'} with {stage} coupling"
            latest[stage] = Candidate(descent.theta, unit, descent.misfit, defects)
            yield latest[stage]

    def _alternate(self, candidate: Candidate) -> Iterator[Candidate]:
        """Screen and descend in turn, from where `candidate` is."""
        self.stage = "removing drift and bad sweeps"
        for _ in range(_ALTERNATING_ROUNDS):
            before, defects = candidate, self._screen(candidate)
            signs, channels = self._cleaned(defects)
            descent = Descent.resumed(candidate.theta, signs, channels / candidate.unit)
            for _ in descent.steps(_STEPS_A_ROUND):
                pass
            candidate = replace(before, theta=descent.theta, misfit=descent.misfit, defects=defects)
            yield candidate
            same_rows = (defects.set_aside == before.defects.set_aside).all()
            if same_rows and candidate.misfit > _CONVERGED * before.misfit:
                return

    def _screen(self, candidate: Candidate) -> Defects:
        predicted = candidate.predict(self._signs)
        return screen(self._measured, predicted, ~self._held, self._unusable, self._drift)

    def _leader(self, latest: dict[str, Candidate]) -> tuple[Candidate, float]:
        """Return the stage that predicts the held-out rows best, and its misfit on them."""
        candidates = list(latest.values())
        squared, suspects = self._held_out_errors(candidates)
        errors = squared[:, ~suspects[self._held]].mean(axis=1)
        leader = candidates[errors.argmin()]
        return leader, errors.min() / (self._measured[0].size * leader.unit**2)

    def _held_out_errors(self, candidates: list[Candidate]) -> tuple[Array, States]:
        """Return each candidate's squared error on each held-out row, and mark what none predicts.

        These rows are judged among themselves. Against the fitted rows, all of them would look bad
        just when the model is poor.
        """
        held, measured = self._held, self._measured[self._held]
        predictions = [c.predict(self._signs[held]) * c.defects.gains()[held] for c in candidates]
        squared = np.array([power(measured - predicted) for predicted in predictions])
        squared = np.nan_to_num(squared, nan=np.inf, posinf=np.inf)
        usable = ~self._unusable[held]
        leader = predictions[np.median(squared[:, usable], axis=1).argmin()]
        scale = usual_errors(measured[usable], leader[usable])
        errors = np.array([row_errors(measured, predicted, scale) for predicted in predictions])
        bad = np.zeros(len(held), bool)
        bad[held] = (
            errors.min(axis=0) > limit(measured) * np.median(errors[:, usable], axis=1).min()
        )
        return squared, bad | (held & self._unusable)


def _unit(channels: Array) -> float:
    return float(np.sqrt(channels.var(axis=0).mean()))
