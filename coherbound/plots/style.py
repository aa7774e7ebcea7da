"""The one style of all figures, and turning a figure into files."""

from __future__ import annotations

import io
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from coherbound.studies.run.parameters import Run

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
