"""Fig. 3 and its companion."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from coherbound.plots.style import BLUE, GREEN, grid, markers, styled
from coherbound.studies.rows import ACHIEVED
from coherbound.studies.tables import product_bound

# The colours of the paper's caption.
_PINK = "#d81b7a"
_BROWN = "#8b4513"
_LIGHT_RED = "#fde3e1"
_LIGHT_GREEN = "#def3dc"
_AMBER = "#ffc966"


@styled
def pareto_figure(fig3: pd.DataFrame, close_up: bool = False) -> Figure:
    """Draw Fig. 3 from the study "fig3"; `close_up` fits the axes to the sweeps and designs.

    Examples
    --------
    >>> options = {"models": "free", "sizes": 4, "transformations": "FC->IC"}
    >>> run = cb.studies.Run.from_parameters(output_dir=folder, **options)
    >>> pareto_figure(cb.studies.compute("fig3", run)).axes[0].get_xlabel()
    'fidelity $F$'
    """

    def draw(ax: Axes, panel: pd.DataFrame) -> None:
        (rank,), _ = _points(panel, "rank")
        _, (brightness,) = _points(panel, "scaled brightness")
        f, u = _points(panel, "fidelity sweep")
        if close_up:
            found = panel[panel["kind"] == ACHIEVED]
            right = _points(panel, "strength sweep")[0].max()
            ax.set_xlim(0.9 * found["fidelity"].min(), 1.05 * right)
            ax.set_ylim(0.8 * found["strength"].min(), 1.1 * u.max())
        else:
            ax.set(xlim=(0, 1.04), ylim=(0, 1.12 * max(u.max(), brightness)))
            ax.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "0.25", "0.5", "0.75", "1"])
        _shade(ax, *_points(panel, "frontier"))
        ax.plot(f, u, ".-", color=BLUE, markersize=3.5, label="sweep of Eq. (48)")
        f, u = _points(panel, "strength sweep")
        ax.plot(f, u, "+--", color=GREEN, markersize=3.5, label="sweep of Eq. (52)")
        if rank <= ax.get_xlim()[1]:  # or the legend would list a line that is out of view
            ax.axvline(rank, color=_PINK, linestyle="-.", label=r"$F_\mathrm{rank}$, Eq. (29)")
        if brightness <= ax.get_ylim()[1]:
            ax.axhline(brightness, color=_BROWN, ls=":", label=r"$U_\mathrm{SMB}$, Eq. (33)")
        for series in ("CD", "GA"):
            markers(ax, *_points(panel, series), series)
        markers(ax, *_points(panel, "P-SDR, fidelity sweep", "P-SDR, strength sweep"), "P-SDR")

    return _panels(fig3, draw, "Strength against fidelity{}, after the paper's Fig. 3")


@styled
def tight_pareto_figure(fig3: pd.DataFrame, tight: pd.DataFrame) -> Figure:
    """Draw the paper's frontier and ours from the studies "fig3" and "fig3_tight", close up.

    Examples
    --------
    >>> options = {"models": "free", "sizes": 4, "transformations": "FC->IC"}
    >>> run = cb.studies.Run.from_parameters(output_dir=folder, **options)
    >>> len(tight_pareto_figure(*(cb.studies.compute(s, run) for s in ("fig3", "fig3_tight"))).axes)
    1
    """

    def draw(ax: Axes, panel: pd.DataFrame) -> None:
        f, u = _points(panel, "frontier")
        found = panel[panel["series"].isin(["CD", "GA", "rounding"]) & (panel["kind"] == ACHIEVED)]
        left = min(found["fidelity"].min(), 0.9 * f.max())
        margin = 0.15 * (f.max() - left)
        ax.set(xlim=(max(left - margin, 0), f.max() + margin), ylim=(0, 1.12 * u.max()))
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ours = _points(panel, "tight frontier")
        _shade(ax, *ours)
        # Between the hatching and the green, so that only the strip between the frontiers shows.
        ax.fill_between(f, 0, u, facecolor=_AMBER, lw=0, label="newly ruled out", zorder=0.7)
        ax.plot(f, u, "--", color=BLUE, label="the paper's bounds, intersected", zorder=3)
        product = r"$F_\mathrm{rank}\bar S$, Eqs. (29) and (49)"
        ax.axhline(product_bound(panel).item(), color=_BROWN, linestyle=":", label=product)
        ax.plot(*ours, "-", color="black", linewidth=0.8, label="tight bound (ours)")
        for series in ("CD", "GA", "rounding"):
            markers(ax, *_points(panel, series), series)

    both = pd.concat([fig3, tight], ignore_index=True)
    return _panels(both, draw, "Beyond the paper: both frontiers close up{}, each with Eq. (39)")


def _shade(ax: Axes, fidelity: Any, strength: Any) -> None:
    """Shade the axes as ruled out, but for the region under a frontier's outline."""
    hatched: dict[str, Any] = {"facecolor": _LIGHT_RED, "edgecolor": "#eeb4b0", "hatch": "////"}
    ax.fill_between(
        [0, 1], 0, 1, transform=ax.transAxes, lw=0, label="ruled out", zorder=0.5, **hatched
    )
    ax.fill_between(fidelity, 0, strength, facecolor=_LIGHT_GREEN, lw=0, label="not excluded")


def _points(panel: pd.DataFrame, *series: str) -> tuple[Any, Any]:
    rows = panel[panel["series"].isin(series) & (panel["status"] != "infeasible")]
    return rows["fidelity"].to_numpy(), rows["strength"].to_numpy()


def _panels(table: pd.DataFrame, draw: Any, title: str) -> Figure:
    sizes = " or ".join(map(str, table["elements"].unique()))
    title = title.format(f" at {sizes} elements")
    # The paper uses "FC" and "PC" for two matrices each.
    names = table[["input", "target"]].replace({"FC": "FC of Eq. (58)", "PC": "PC of Eq. (58)"})
    rows = names["input"] + " → " + names["target"]
    return grid(table, rows, draw, title=title, xlabel="fidelity $F$", ylabel="$U$ (a.u.)")
