"""Drawings without results: the simulated scenes, and the lessons' block diagrams and trees."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import Affine2D

from coherbound.model.environments import ENVIRONMENTS, scene
from coherbound.plots.style import BLUE, GREEN, GREY, ORANGE, WIDTH, shared_legend, styled

_FILLS = {"plain": "#eef2f7", "good": "#def3dc", "bad": "#fde3e1", "marked": "#ffedcf"}


@styled
def sketch(
    title: str,
    boxes: Mapping[Any, tuple[Any, ...]],
    arrows: Iterable[tuple[Any, ...]],
    height: float = 2.2,
) -> Figure:
    """Draw boxes joined by arrows.

    Parameters
    ----------
    title : str
    boxes : mapping
        From a name to (x, y, text), and optionally "plain", "good", "bad" or "marked".
    arrows : iterable
        Each is (from, to, label), and optionally a bend such as 0.3.
    height : float
        In inches.

    Examples
    --------
    >>> fig = sketch("A link", {1: (0, 0, "source"), 2: (1, 0, "load")}, [(1, 2, "a")])
    >>> [text.get_text() for text in fig.axes[0].texts if text.get_text()]
    ['source', 'load', 'a']
    """
    fig = Figure(figsize=(WIDTH, height), layout="constrained")
    fig.suptitle(title)
    ax = fig.subplots()
    ax.set_axis_off()
    centred: dict[str, Any] = {"ha": "center", "va": "center"}
    drawn = {}
    for name, (x, y, text, *kind) in boxes.items():
        fill = _FILLS[kind[0] if kind else "plain"]
        frame = {"boxstyle": "round,pad=0.4", "fc": fill, "ec": "0.4", "lw": 0.6}
        drawn[name] = ax.text(x, y, text, bbox=frame, **centred).get_bbox_patch()
    for start, end, label, *bend in arrows:
        arc = f"arc3,rad={bend[0] if bend else 0}"
        ends = {"patchA": drawn[start], "patchB": drawn[end], "connectionstyle": arc}
        shaft = {"arrowstyle": "-|>", "color": "0.2", "lw": 0.8, **ends}
        arrow = ax.annotate("", boxes[end][:2], boxes[start][:2], arrowprops=shaft)
        if label:
            # On the arc's midpoint, which is known only in the coordinates of the page.
            def middle(_: Any, arrow: Any = arrow.arrow_patch) -> Any:
                first, control, last = arrow.get_path().vertices[:3]
                return Affine2D().translate(*(first + 2 * control + last) / 4)

            paper = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none"}
            ax.annotate(label, (0, 0), xycoords=middle, bbox=paper, **centred)
    places = np.array([box[:2] for box in boxes.values()], float)
    room = np.ptp(places, axis=0).clip(1e-3) * (0.14, 0.45 / height)
    low = places.min(axis=0) - room
    high = places.max(axis=0) + room
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    return fig


@styled
def scenes_figure() -> Figure:
    """Draw the four environments from above, in place of the photographs of the paper's Fig. 1.

    Examples
    --------
    >>> scenes_figure().axes[0].get_title()
    'rich (simulated)'
    """
    fig = Figure(figsize=(WIDTH, 2.45), layout="constrained")
    for ax, name in zip(fig.subplots(1, 4, sharey=True), ENVIRONMENTS, strict=True):
        place = scene(name)
        ax.axvspan(-2, 0, color="0.75", label="conducting wall")
        for points, style, color, label in (
            (place.elements, "s", GREEN, "surface"),
            (place.transmitters, "<", BLUE, "inputs"),
            (place.receivers, "o", ORANGE, "outputs"),
            (place.scatterers, "x", GREY, "metal objects"),
        ):
            ax.plot(*points[:, :2].T, style, color=color, markersize=2, label=label)
        if place.chamber_loss is not None:
            walls = Rectangle(
                (0, -8), 23, 23, fill=False, linestyle="--", label="chamber (schematic)"
            )
            ax.add_patch(walls)
            ax.text(11.5, -7, f"loss parameter {place.chamber_loss:g}", ha="center", fontsize=7)
        ax.set(title=f"{name} (simulated)", xlabel="x (wavelengths)", xlim=(-2, 24), ylim=(-9, 16))
        ax.set_aspect("equal")
    fig.axes[0].set_ylabel("y (wavelengths)")
    shared_legend(fig, columns=6)
    return fig
