"""A figure in words: alternative text for a page, and something for nbval to compare."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from coherbound.plumbing.arrays import Array

# This keeps numbers such as 0.125 off a rounding tie, which the last bit would decide.
_OFF_TIE = 1 + 1e-3 / np.pi


def describe(fig: Figure) -> str:
    """Return the title and, a line a panel, the range of each thing drawn.

    Two digits are the same on every machine, and still change if a curve is a tenth off.

    Examples
    --------
    >>> fig, ax = cb.plots.figure("Squares")
    >>> _ = ax.plot([1, 2], [1, 4], label="square")
    >>> print(describe(fig))
    Figure: Squares
    square (1 to 2, 1 to 4)
    """
    lines = [f"Figure: {fig.get_suptitle()}"]
    for ax in fig.axes:
        drawn = [
            f"{'' if name.startswith('_') else name} ({', '.join(map(_span, values))})".lstrip()
            for name, values in _contents(ax)
            if values.size
        ]
        if drawn and ax.axison and ax.get_label() != "<colorbar>":
            lines.append("; ".join(drawn))
    return "\n".join(lines)


def _contents(ax: Axes) -> Iterator[tuple[str, Array]]:
    """Yield each artist's label and its numbers, one row a coordinate."""
    for line in ax.lines:
        yield str(line.get_label()), np.asarray(line.get_xydata()).T
    for bars in ax.containers:
        yield str(bars.get_label()), np.array([getattr(bars, "datavalues", [])])
    for patch in ax.patches:
        if isinstance(patch, Polygon):
            yield str(patch.get_label()), patch.get_xy().T
    for image in ax.images:
        yield "image", np.array([image.get_array()])
    for area in ax.collections:
        if paths := area.get_paths():
            yield str(area.get_label()), np.vstack([path.vertices for path in paths]).T


def _span(values: Array) -> str:
    finite = values[np.isfinite(values)] * _OFF_TIE
    if not finite.any():
        return "0"
    digits = 1 - int(np.floor(np.log10(np.abs(finite).max())))
    low, high = (f"{round(float(end), digits) + 0:g}" for end in (finite.min(), finite.max()))
    return low if low == high else f"{low} to {high}"
