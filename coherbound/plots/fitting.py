"""A fit's predictions against the measurements, and its residuals and drift along the rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coherbound.beyond.fitting.drift import DECIBELS
from coherbound.beyond.fitting.proxy import affine
from coherbound.beyond.fitting.result import Fit
from coherbound.plots.style import BLUE, GREEN, GREY, ORANGE, WIDTH, figure, literal, styled

_MOST_POINTS = 3000
_MOST_CURVES = 8
_ROW = "row, in the order of measurement"


@styled
def fit_figure(fit: Fit, rows: bool = False) -> Figure:
    """Draw predicted against measured channels, for the configurations kept out of the fit.

    Each dot is the real or imaginary part of one entry of H, less that entry's mean. With `rows`,
    three more panels show each row's residual, and the drift that was removed.

    Examples
    --------
    >>> states = np.random.default_rng(0).random((200, 6)) < 0.5
    >>> fit = cb.fit_model(states, small.transmission(states))
    >>> len(fit_figure(fit).axes), len(fit_figure(fit, rows=True).axes)
    (2, 5)
    """
    if not rows:
        fig, axes = figure(f"{fit.model.caption}: configurations kept out of the fit", 2)
        _draw_predictions(fit, *axes)
        return fig
    fig = Figure(figsize=(WIDTH, 7), layout="constrained")
    fig.suptitle(literal(f"{fit.model.caption}; first, the configurations kept out of the fit"))
    panels = fig.subplot_mosaic("ab;rr;gp", height_ratios=[1.2, 1, 1])
    _draw_predictions(fit, panels["a"], panels["b"])
    _draw_residuals(fit, panels["r"])
    _draw_drift(fit, panels["g"], panels["p"])
    return fig


def _draw_predictions(fit: Fit, *axes: Axes) -> None:
    judged = fit.held_out & fit.kept
    fitted = ~fit.held_out & fit.kept
    signs = np.where(fit.states, 1, -1)
    channels = fit.corrected_channels
    predictions = {
        f"without coupling: {fit.uncoupled_accuracy:.0f} dB": affine(
            signs[fitted], channels[fitted], signs[judged]
        ),
        f"Eq. (2): {fit.accuracy:.0f} dB": fit.model.transmission(fit.states[judged]),
    }
    mean = channels[fit.kept].mean(axis=0)
    for ax, (name, predicted) in zip(axes, predictions.items(), strict=True):
        x, y = (
            (h - mean).ravel().view(float)[:_MOST_POINTS] for h in (channels[judged], predicted)
        )
        ax.plot(x, y, ".", markersize=2)
        reach = 1.05 * np.abs(x).max()
        ax.plot([-reach, reach], [-reach, reach], "k-", linewidth=0.4)
        ax.set(title=name, xlim=(-reach, reach), ylim=(-reach, reach))
        ax.set(xlabel="measured, less its mean", ylabel="predicted")


def _draw_residuals(fit: Fit, ax: Axes) -> None:
    spread = np.sqrt(fit.corrected_channels[fit.kept].var(axis=0).sum())
    # The limits keep an exact fit, and an instrument's code for overload, on the page.
    shares = np.abs(fit.residuals / spread).clip(1e-16, 1e4)
    levels = 10 * np.log10((shares**2).sum(axis=(1, 2)))
    for label, marked, marker, color in (
        ("fitted", fit.kept & ~fit.held_out, ".", BLUE),
        ("kept out", fit.kept & fit.held_out, "+", GREEN),
        ("set aside", ~fit.kept, "x", ORANGE),
    ):
        if marked.any():
            ax.plot(np.flatnonzero(marked) + 1, levels[marked], marker, color=color, label=label)
    ax.set(title="all rows: what the model and the drift leave unexplained", xlabel=_ROW)
    ax.set_ylabel("residual over variance (dB)")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_drift(fit: Fit, gain_ax: Axes, phase_ax: Axes) -> None:
    limits = 1, len(fit.states)
    gain_ax.set(title="drift of the gain", xlabel=_ROW, ylabel="dB", xlim=limits)
    phase_ax.set(title="drift of the phase", xlabel=_ROW, ylabel="degrees", xlim=limits)
    if fit.drift is None:
        for ax in (gain_ax, phase_ax):
            ax.text(0.5, 0.5, "none removed", ha="center", color=GREY, transform=ax.transAxes)
            ax.set_yticks([])
        return
    knots = fit.drift.knots
    curves = fit.drift.curves(knots)
    largest = sorted(curves, key=lambda name: -np.abs(curves[name]).max())[:_MOST_CURVES]
    for k, name in enumerate(name for name in curves if name in largest):
        style: dict[str, Any] = {"linewidth": 1.3 if k < 4 else 0.6, "label": name}
        gain_ax.plot(knots + 1, DECIBELS * curves[name].real, **style)
        phase_ax.plot(knots + 1, np.degrees(curves[name].imag), **style)
    phase_ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
