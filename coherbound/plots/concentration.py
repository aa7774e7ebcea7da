"""Fig. 2, its companion, and a bound over frequency."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from coherbound.bounds.goal import Goal
from coherbound.bounds.question import bands
from coherbound.plots.style import BLUE, GREEN, ORANGE, figure, grid, markers, styled
from coherbound.studies.rows import ACHIEVED, RANDOM

_SMALLEST_GAP = 1e-3  # per cent
_ELEMENTS = r"elements $N_\mathrm{S}$"


@styled
def concentration_figure(fig2: pd.DataFrame) -> Figure:
    """Draw Fig. 2 from the study "fig2".

    Each panel gives the best power over the mean of random states, at its largest size.

    Examples
    --------
    >>> run = cb.studies.Run.from_parameters(models="free", sizes=[2, 4], output_dir=folder)
    >>> concentration_figure(cb.studies.compute("fig2", run)).axes[0].get_title()
    'free (simulated)'
    """

    def draw(ax: Axes, panel: pd.DataFrame) -> None:
        bound = panel[panel["series"] == "SDR"]
        ax.plot(bound["elements"], bound["strength"], "_-", color=BLUE, label="SDR bound, Eq. (23)")
        for series in ("ES", "CD", "GA", "P-SDR"):
            found = panel[panel["series"] == series]
            markers(ax, found["elements"], found["strength"], series)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 2.5, 5, 10]))
        ax.margins(0.07)
        # The axes do not start at 0, so a steep curve may be a very small change.
        for mean in panel[panel["kind"] == RANDOM].to_dict("records"):
            found = panel[(panel["kind"] == ACHIEVED) & (panel["elements"] == mean["elements"])]
            if mean["strength"] > 0:
                note = f"best / random\n= {found['strength'].max() / mean['strength']:#.3g}"
                ax.text(0.04, 0.96, note, transform=ax.transAxes, va="top", fontsize=7)

    port = fig2["target"].iloc[0].removeprefix("port ")
    title = f"Power concentrated into output port {port}, after the paper's Fig. 2"
    ylabel = f"$P_{{{port}}}$ (a.u.)"
    return grid(fig2, _rows(fig2), draw, title=title, xlabel=_ELEMENTS, ylabel=ylabel)


@styled
def gap_figure(gaps: pd.DataFrame) -> Figure:
    """Draw the gap against size from `studies.concentration_gaps` (ours).

    Examples
    --------
    >>> run = cb.studies.Run.from_parameters(models="free", sizes=[2, 4], output_dir=folder)
    >>> tables = [cb.studies.compute(study, run) for study in ("fig2", "fig2_tight")]
    >>> len(gap_figure(cb.studies.concentration_gaps(*tables)).axes)
    3
    """
    lines = {
        "paper gap": ("paper's bound, Eq. (23)", BLUE, "o-"),
        "tight gap": ("tight bound (ours)", ORANGE, "s--"),
        "proven gap": ("branch and bound (ours)", GREEN, "^:"),
    }

    def draw(ax: Axes, panel: pd.DataFrame) -> None:
        for column, (label, color, style) in lines.items():
            percent = np.maximum(100 * panel[column], _SMALLEST_GAP)
            ax.semilogy(panel["elements"], percent, style, color=color, label=label, markersize=2.5)
        ax.yaxis.set_minor_locator(NullLocator())
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 2.5, 5, 10]))
        ax.grid(axis="y", linewidth=0.3)

    title = (
        "Beyond the paper: share of each bound that the best design misses "
        f"(drawn no lower than {_SMALLEST_GAP}%)"
    )
    return grid(
        gaps, _rows(gaps), draw, title=title, xlabel=_ELEMENTS, ylabel="gap (%)", sharey=True
    )


def _rows(table: pd.DataFrame) -> pd.Series[str]:
    """Name each line's row of panels. The paper uses "FC" and "PC" for two matrices each."""
    return table["input"].replace({"FC": "FC of Eq. (56)", "PC": "PC of Eq. (56)"})


@styled
def sweep_figure(sweep: pd.DataFrame, title: str, goal: Goal, one_setting: bool = False) -> Figure:
    """Draw the bound and the achieved value at each frequency, for --sweep or for --band."""
    if goal.kind.is_power:
        suffix = "_db"
        ylabel = "power (dB)"
    else:
        suffix = ""
        ylabel = goal.quantity
    fig, ax = figure(title, xlabel="frequency (GHz)", ylabel=ylabel)
    if one_setting:
        # An empty row between two bands keeps the lines from joining them.
        between = [band[-1] + 1 for band in bands(sweep["frequency_hz"])[:-1]]
        if between:
            gaps = pd.DataFrame({"frequency_hz": between})
            sweep = pd.concat([sweep, gaps]).sort_values("frequency_hz", ignore_index=True)
    gigahertz = sweep["frequency_hz"] / 1e9
    is_ruled_out = sweep["status"] == "infeasible"
    bound = sweep[f"bound{suffix}"].astype(float).mask(is_ruled_out)
    ax.plot(gigahertz, bound, marker="_", label="bound")
    achieved = sweep[f"achieved{suffix}"].astype(float)
    if one_setting:
        ax.plot(gigahertz, achieved, "o-", label="the setting's response")
        if not is_ruled_out.any():
            ax.axhline(bound.min(), color="0.4", linestyle=":", label="ceiling on its worst value")
    else:
        # No line joins the designs, since it would look like the response of one configuration.
        ax.plot(gigahertz, achieved, "o", label="best configuration found at each frequency")
    if is_ruled_out.any():
        bottom = ax.get_xaxis_transform()
        ruled_out = gigahertz[is_ruled_out]
        heights = [0.03] * len(ruled_out)
        ax.plot(ruled_out, heights, "kx", transform=bottom, label="threshold out of reach")
    note = "The surface is optimised again at each frequency."
    if one_setting:
        note = "One setting serves all frequencies."
    fig.legend(title=note, loc="outside lower center", ncols=3)
    return fig
