"""Finding a campaign's outliers and drift, given a model's predictions (ours)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from coherbound._base.arrays import Array, States, power
from coherbound.beyond.fitting.drift import Drift, estimate_drift
from coherbound.beyond.fitting.outages import LOST, find_outages

_HARMLESS = 1e-7  # an error, as a share of the channels' variance
_OVERLOAD = 1e4  # times the median row's power
_NEIGHBOURS = 11
_FEWEST_KEPT = 0.25  # the share of the usable rows below which screening has lost its way


class Defects(NamedTuple):
    """What is taken out of the measurements before they are fitted.

    Attributes
    ----------
    set_aside : (M,) array of bool
    drift : Drift or None
    """

    set_aside: States
    drift: Drift | None = None

    def gains(self) -> Array:
        """Return the drift's factors, which broadcast to (M, N_R, N_T)."""
        rows = np.arange(len(self.set_aside))
        return np.ones((len(rows), 1, 1)) if self.drift is None else self.drift.gains(rows)


class ScreeningFailed(Exception):
    """Nearly every row looks bad, so the model that judged them cannot tell good rows from bad."""


def unusable_rows(measured: Array) -> States:
    """Mark what needs no model to be seen: exact zeros, dead ports, and codes for overload."""
    size = np.abs(measured).max(axis=(1, 2))
    unusable: States = size == 0
    for outage in find_outages(measured):
        unusable[outage.rows] = True
    if not unusable.all():
        unusable |= size / np.sqrt(_OVERLOAD) > np.median(size[~unusable])
    return unusable


def screen(
    measured: Array, predicted: Array, fitted: States, unusable: States, drift: bool
) -> Defects:
    """Find the drift, if `drift`, and the bad sweeps among the rows `fitted`.

    `measured` and `predicted` have the shape (M, N_R, N_T), and `unusable` is `unusable_rows`.
    """
    unusable = fitted & unusable
    judged = fitted & ~unusable

    def bad_rows(found: Drift | None, locally: bool) -> States:
        factors = Defects(judged, found).gains()
        gains = np.abs(factors)
        bad = unusable.copy()
        errors = row_errors(measured[judged], (factors * predicted)[judged])
        usual = median_filter(errors, _NEIGHBOURS, mode="mirror") if locally else 0
        bad[judged] = errors > limit(measured) * np.maximum(usual, np.median(errors))
        peaks = gains[judged].max(axis=0)
        bad[judged] |= (gains[judged] < LOST * peaks).any(axis=(1, 2))
        if (~bad[judged]).mean() < _FEWEST_KEPT or not np.isfinite(gains).all() or not gains.all():
            raise ScreeningFailed
        return bad

    if not drift:
        return Defects(bad_rows(None, locally=False))
    # Until the drift is known, only a row that stands out from its neighbours is suspect. The rows
    # after a step would all stand out from the whole.
    found: Drift | None = None
    last: States | None = None
    for locally in (True, True, False):
        suspect = bad_rows(found, locally)
        if last is None or (suspect != last).any():
            found, last = estimate_drift(measured, predicted, fitted & ~suspect), suspect
    return Defects(bad_rows(found, locally=False), found)


def row_errors(measured: Array, predicted: Array, scale: Array | None = None) -> Array:
    """Return each row's squared error, with each output's in units of `scale`, shape (N_R,).

    By default that is the output's `usual_errors`, so that a weak one counts like a strong one.
    """
    scale = usual_errors(measured, predicted) if scale is None else scale
    errors: Array = (power(measured - predicted, axis=2) / scale).mean(axis=1)
    # Rounding errors have heavy tails, so small errors are clipped to keep them from looking like
    # outliers.
    return np.asarray(np.nan_to_num(errors, nan=np.inf).clip(min=0.5))


def usual_errors(measured: Array, predicted: Array) -> Array:
    """Return the median over the rows of each output's squared error, shape (N_R,)."""
    spread = np.median(power(measured - np.median(measured, axis=0), axis=2), axis=0).mean()
    floor = max(_HARMLESS * spread, np.finfo(float).tiny)
    usual: Array = np.maximum(np.median(power(measured - predicted, axis=2), axis=0), floor)
    return usual


def limit(measured: Array) -> float:
    """Return how many times the median row's error makes a bad sweep; few entries scatter more."""
    return 3 + 20 / int(measured[0].size)
