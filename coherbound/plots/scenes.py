"""Our four simulated scenes, in place of the photographs of the paper's Fig. 1."""

from __future__ import annotations

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from coherbound.environments import ENVIRONMENTS, scene
from coherbound.plots.grid import shared_legend
from coherbound.plots.style import BLUE, GREEN, GREY, ORANGE, WIDTH, styled


@styled
def scenes_figure() -> Figure:
    """Draw the four environments from above.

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
