"""The one style and layout of all figures, and turning a figure into files."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from coherbound.studies.parameters import Run

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

WIDTH = 7.16
"""Two columns of an IEEE journal, in inches."""

BLUE, ORANGE, GREEN, PURPLE, GREY = "#0b5cad", "#d55e00", "#0a5c2b", "#7b3294", "#666666"

_RC: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 8,
    "figure.labelsize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    # Dashes as well as colours, for print and for colour-blind readers.
    "axes.prop_cycle": cycler(
        color=[BLUE, ORANGE, GREEN, PURPLE], linestyle=["-", "--", "-.", ":"]
    ),
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    "hatch.linewidth": 0.4,
    "pdf.fonttype": 42,
    # The labels are written for Matplotlib's own mathematics, and LaTeX may not be installed.
    "text.usetex": False,
    "text.parse_math": True,
}

SERIES: dict[str, dict[str, Any]] = {
    "ES": {"marker": "s", "color": GREEN, "markersize": 6},
    "CD": {"marker": "o", "color": ORANGE, "markersize": 4.5},
    "GA": {"marker": "x", "color": PURPLE, "markersize": 3},
    "P-SDR": {"marker": "^", "color": "black", "markersize": 3},
    "rounding": {"marker": "D", "color": "black", "markersize": 2.5},
}
"""The searches' markers, sized so that coinciding ones nest."""


def use_style() -> None:
    """Apply the style to all later figures, as the notebooks do.

    Examples
    --------
    >>> with mpl.rc_context():
    ...     use_style()
    ...     mpl.rcParams["font.size"]
    8.0
    """
    mpl.rcParams.update(_RC)


def styled(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Run `function` in the style, and leave the user's settings as they are."""

    @wraps(function)
    def wrapper(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with mpl.rc_context(_RC):
            return function(*args, **kwargs)

    return wrapper


def literal(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


@styled
def figure(title: str = "", columns: int = 1, **labels: Any) -> tuple[Figure, Any]:
    """Return a figure with one row of axes; `labels` such as `xlabel` go to each.

    Examples
    --------
    >>> fig, ax = figure("A title", xlabel="x")
    >>> ax.get_xlabel()
    'x'
    """
    fig = Figure(figsize=(WIDTH if columns > 1 else 0.75 * WIDTH, 2.7), layout="constrained")
    axes = fig.subplots(1, columns, subplot_kw=labels)
    if title:
        fig.suptitle(literal(title))
    return fig, axes


def grid(
    table: pd.DataFrame,
    rows: pd.Series[str],
    draw: Callable[[Axes, pd.DataFrame], None],
    *,
    title: str,
    xlabel: str,
    ylabel: str,
    **shared: Any,
) -> Figure:
    """Return the paper's layout, with a column of panels for each model and one legend.

    `rows` names the row of panels for each line of `table`, and `draw` gets each panel's lines.
    """
    models = table["model"].unique()
    names = rows.unique()
    row_height = 1.4 if len(models) > 2 else 1.9
    size = (WIDTH * max(1, len(models) / 4), 1.0 + row_height * len(names))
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
        artists, labels = ax.get_legend_handles_labels()
        handles.update(zip(labels, artists, strict=True))
    fig.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=columns)


def markers(ax: Axes, x: Any, y: Any, series: str) -> None:
    """Draw one search's results as open markers."""
    if len(x):
        ax.plot(x, y, linestyle="none", fillstyle="none", label=series, **SERIES[series])


def _wrapped(text: str, width: int) -> str:
    return literal(textwrap.fill(text, width))


@styled
def render(fig: Figure, kind: str = "png", dpi: int = 200) -> bytes:
    """Return the figure as a file's content, without a date, so that reruns give equal bytes."""
    buffer = io.BytesIO()
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    fig.savefig(buffer, format=kind, dpi=dpi, metadata=undated)
    return buffer.getvalue()


def save(fig: Figure, name: str, run: Run) -> None:
    """Write `name`.pdf and `name`.png into the run's output folder.

    Examples
    --------
    >>> save(figure()[0], "empty", Run.from_parameters(output_dir=folder))
    >>> sorted(path.name for path in folder.glob("empty.*"))
    ['empty.pdf', 'empty.png']
    """
    for kind in ("pdf", "png"):
        run.folder.write(f"{name}.{kind}", render(fig, kind))
