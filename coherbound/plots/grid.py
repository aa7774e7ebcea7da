"""The paper's layout: a column a model, a row an input or a transformation, one legend."""

import textwrap
from collections.abc import Callable
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coherbound.plots.style import SERIES, WIDTH, literal


def grid(
    table: pd.DataFrame,
    rows: "pd.Series[str]",
    draw: Callable[[Axes, pd.DataFrame], None],
    *,
    title: str,
    xlabel: str,
    ylabel: str,
    **shared: Any,
) -> Figure:
    """Call `draw` on each panel's part of `table`; `rows` names the row of each line."""
    models, names = table["model"].unique(), rows.unique()
    size = WIDTH * max(1, len(models) / 4), 1.0 + (1.4 if len(models) > 2 else 1.9) * len(names)
    fig = Figure(figsize=size, layout="constrained")
    axes = fig.subplots(len(names), len(models), squeeze=False, **shared)
    for i, name in enumerate(names):
        axes[i, 0].set_ylabel(f"{_wrapped(name, 22)}\n{ylabel}")
        for j, model in enumerate(models):
            draw(axes[i, j], table[(rows == name) & (table["model"] == model)])
    for j, model in enumerate(models):
        axes[0, j].set_title(_wrapped(model, 96 // max(min(len(models), 4), 1)), pad=12)
        axes[-1, j].set_xlabel(xlabel)
    fig.align_ylabels(axes[:, 0])
    fig.suptitle(title)
    shared_legend(fig, columns=5)
    return fig


def shared_legend(fig: Figure, columns: int) -> None:
    """Put one legend below the figure, with each label of its axes once."""
    handles: dict[str, Any] = {}
    for ax in fig.axes:
        handles.update(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    fig.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=columns)


def markers(ax: Axes, x: Any, y: Any, series: str) -> None:
    """Draw one search's results as open markers."""
    if len(x):
        ax.plot(x, y, linestyle="none", fillstyle="none", label=series, **SERIES[series])


def _wrapped(text: str, width: int) -> str:
    return literal(textwrap.fill(text, width))
