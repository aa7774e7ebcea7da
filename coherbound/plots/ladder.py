"""How far each kind of bound lies above the best design, over many systems."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from coherbound.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, WIDTH, literal, styled

_SMALLEST = 0.01  # per cent; where branch and bound stops
_RUNGS = {
    "paper": ("the paper's lowest bound", BLUE, "o"),
    "combined": ("the paper's, combined", GREY, "x"),
    "tight": ("tight (ours)", ORANGE, "s"),
    "tightest": ("tightest (ours)", PURPLE, "D"),
    "proven": ("branch and bound (ours)", GREEN, "^"),
}
_SHAPES = "os^vD"


@styled
def ladder_figure(ratios: pd.DataFrame, title: str = "") -> Figure:
    r"""Draw `studies.ladder_ratios`: a marker for each model, and a bar at their median.

    Up to five models get a shape each. A column "family" splits the models into panels.

    Examples
    --------
    >>> ratios = cb.studies.ladder_ratios(cb.studies.stored_table("ladder"))
    >>> ladder_figure(ratios).axes[0].get_xticklabels()[0].get_text()
    'PC → port 1\nU'
    """
    families: list[tuple[object, pd.DataFrame]] = [("", ratios)]
    if "family" in ratios:
        families = list(ratios.groupby("family", sort=False))
    models = ratios["model"].unique().tolist()
    shapes = {}
    if len(models) <= len(_SHAPES):
        shapes = dict(zip(models, _SHAPES, strict=False))
    fig = Figure(figsize=(WIDTH, 1.4 + 2.2 * len(families)), layout="constrained")
    axes = fig.subplots(len(families), sharex=True, sharey=True, squeeze=False)[:, 0]
    for ax, (family, rows) in zip(axes, families, strict=True):
        _draw(ax, rows, ratios["question"].unique().tolist(), shapes)
        ax.set_title(literal(str(family)))
    fig.suptitle(literal(title or ", ".join(ratios["model"].unique())))
    rungs = [
        Patch(color=color, label=name) if shapes else _mark(name, color, marker)
        for name, color, marker in _RUNGS.values()
    ]
    marks = [_mark(name, "k", shape) for name, shape in ({"median": "_"} | shapes).items()]
    legend = fig.legend(
        handles=[*rungs, *marks], loc="outside lower center", ncols=4 if shapes else 3
    )
    if ratios["question"].str.contains("^[FP]C →|→ [FP]C,").any():
        legend.set_title("FC and PC are those of Eq. (56) for a port, and of Eq. (58) otherwise.")
    return fig


def _mark(name: str, color: str, marker: str) -> Line2D:
    return Line2D([], [], ls="none", color=color, marker=marker, mfc="none", label=literal(name))


def _draw(ax: Axes, ratios: pd.DataFrame, questions: list[str], shapes: dict[str, str]) -> None:
    for number, (column, (_, color, marker)) in enumerate(_RUNGS.items()):
        rows = ratios.dropna(subset=column)
        x = rows["question"].map(questions.index) + 0.17 * (number - 2)
        percent = np.maximum(100 * (rows[column] - 1), _SMALLEST)
        for model, heights in pd.Series(percent).groupby(rows["model"], sort=False):
            style = {"color": color, "fillstyle": "none", "ms": 3.5, "label": f"{column}, {model}"}
            ax.semilogy(x[heights.index], heights, shapes.get(str(model), marker), **style)
        medians = pd.Series(percent).groupby(x).median()
        ax.semilogy(medians, "k_", ms=9, mew=1.2, label=f"{column}, median")
    names = [literal("\n".join(question.rsplit(", ", 1))) for question in questions]
    ax.set_xticks(range(len(questions)), names)
    ax.set_xticks(np.arange(len(questions) + 1) - 0.5, minor=True)
    ax.grid(which="minor", axis="x", linewidth=0.5)
    for place in np.flatnonzero(np.diff([question.endswith("F") for question in questions])):
        ax.axvline(place + 0.5, color="k", ls="-", lw=0.8)  # between strength and fidelity
    ax.grid(axis="y", linewidth=0.3)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylabel(f"bound above the best design (%),\ndrawn no lower than {_SMALLEST}")
